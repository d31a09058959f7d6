"""What the search asks of a key.

A key judges an action by its *profile*, which is all that matters of its moves and of its loads on the Search
bank. More load never improves a key. A key begins with a row of *heights*, of which greater is better.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search.neighbourhood import Leaves, Neighbourhood


class Replayed(NamedTuple):
    """Of some actions, leaves or roots."""

    profiles: np.ndarray
    summaries: np.ndarray  # the few numbers that a bound needs


class Key(Protocol):
    def of_actions(self, actions: Sequence[Action]) -> Replayed:
        """Of whole actions, by the definition."""

    def of_leaves(self, neighbourhood: Neighbourhood, leaves: Leaves) -> Replayed:
        """The same of leaves or roots, from the two hosts on which each differs from its seed."""

    def summaries(self, neighbourhood: Neighbourhood, leaves: Leaves) -> np.ndarray:
        """Their summaries alone, for when they are too many to hold their profiles."""

    def order(self, profile: np.ndarray) -> tuple[Any, ...]:
        """The whole key, arranged so that smaller is better: the negated heights come first."""
