"""Development-B: the order in which generators are tried, frozen before any formal bank opens."""

import math
from collections.abc import Iterable, Mapping

from cara_audit.engine.exact.ranks import midranks
from cara_audit.engine.stages.evaluation import REPORTED, Means
from cara_audit.protocol.records import Frozen
from cara_audit.protocol.settings import GENERATORS


class Freeze(Frozen, frozen=True):
    eligible: dict[str, int]
    order: tuple[str, ...]


def freeze(cells: Iterable[Mapping[str, Means]]) -> Freeze:
    """From each cell's means for its eligible generators: most eligible first, then leximin of midranks."""
    eligible = dict.fromkeys(GENERATORS, 0)
    ranks: dict[str, list[int]] = {name: [] for name in GENERATORS}
    for means in cells:
        for name in means:
            eligible[name] += 1
        for e in range(len(REPORTED)):
            values = [means[name][e] if name in means else math.inf for name in GENERATORS]
            for name, rank in zip(GENERATORS, midranks(values), strict=True):
                ranks[name].append(rank)
    order = sorted(GENERATORS, key=lambda name: (-eligible[name], sorted(ranks[name], reverse=True)))
    return Freeze(eligible, tuple(order))
