"""What the auditor's files say, as plain values. The verifier opens none of them: `auditing.py` does."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np

from cara_audit.verify.record.registration import Data

Names = frozenset[str]


@dataclass(frozen=True)
class Stated:
    """A placement, a list of hosts or both, in the ledger's spelling and units.

    Where the files have no such column, a field is None or empty.
    """

    host_of: Mapping[str, str]  # each running VM's host
    pinned: Names | None
    apart: Mapping[str, Names] | None  # by label
    together: Mapping[str, Names] | None
    allowed: Mapping[str, Names] | None  # the hosts of each VM that may not use them all
    unresolved: Names  # VMs allowed on a group of hosts that the files do not define
    vm_sizes: Mapping[str, Mapping[str, Fraction]]  # by limit
    vm_widths: Mapping[str, int]
    hosts: tuple[str, ...] | None
    capacities: Mapping[str, float]
    capacity_factor: float  # by which they were multiplied, on the guess that their unit is another
    host_sizes: Mapping[str, Mapping[str, Fraction]]
    host_widths: Mapping[str, int]
    clusters: Mapping[str, str]
    groups: Mapping[str, Names] | None  # the hosts of each group
    drained: Names
    closed: Names
    columns: Mapping[str, Mapping[str, str]]  # those of `within` and `zones`
    unread_rules: tuple[str, ...]  # the headers of columns that may be rules, and were not read


@dataclass(frozen=True, eq=False)
class Measured:
    """The auditor's loads of the ledger's VMs, on its grid and its clock."""

    steps: range
    loads: np.ndarray  # [vm, step]
    gone: tuple[int, ...]  # VMs that the file lacks from some step on, which count as idle from then
    added: Mapping[str, int]  # the total load of each VM that the ledger lacks
    notes: tuple[str, ...]
    capacities: Mapping[str, int]  # the auditor's own, by host, if their files give any

    def during(self, steps: range) -> np.ndarray:
        return self.loads[:, steps.start - self.steps.start : steps.stop - self.steps.start]


class OwnFiles(Protocol):
    """Each file is read only once the ledger's names are known to be sound. A bad one raises InputError."""

    @property
    def given(self) -> Collection[str]:
        """Which of `placement`, `released`, `hosts` and `loads` there are. Each has a check of that name."""

    @property
    def drops_strangers(self) -> bool:
        """Whether the auditor accepts that running VMs were left out of the ledger."""

    def stated(self, source: Data) -> Stated:
        """The placement and the hosts."""

    def released(self, source: Data) -> Mapping[str, str]:
        """Each running VM's host after the moves."""

    def measured(self, source: Data, first: int, mean: float) -> Measured:
        """The loads from step `first` on. `mean` is the ledger's mean load, to which their scale is held."""
