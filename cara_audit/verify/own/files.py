"""What the auditor's files say, as plain values. The verifier opens none of them: `auditing.py` does."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cara_audit.inventory import Amounts, Inventory
from cara_audit.units import Unit
from cara_audit.verify.record.registration import Data


@dataclass(frozen=True, eq=False)
class Measured:
    """The auditor's loads of the ledger's VMs, on its grid and its clock."""

    steps: range
    loads: np.ndarray  # [vm, step], with as many rows again if the auditor gave memory in use
    measured: np.ndarray  # the same before any stand-in, with zero where the file has no load
    gone: tuple[int, ...]  # VMs that the file lacks from some step on
    added: Mapping[str, float]  # the share of all load of each VM that the ledger lacks
    notes: tuple[str, ...]
    capacities: Mapping[str, int]  # the auditor's own, by host, if their files give any
    memory: Mapping[str, int]  # likewise, on the grid of memory in use

    def during(self, steps: range, table: np.ndarray) -> np.ndarray:
        return table[:, steps.start - self.steps.start : steps.stop - self.steps.start]


class OwnFiles(Protocol):
    """Each file is read only once the ledger's names are known to be sound. A bad one raises InputError."""

    @property
    def given(self) -> Collection[str]:
        """Which of `placement`, `released`, `hosts` and `loads` there are. Each has a check of that name."""

    @property
    def drops_strangers(self) -> bool:
        """Whether the auditor accepts that running VMs were left out of the ledger."""

    @property
    def gives_memory(self) -> bool:
        """Whether their loads come with memory in use."""

    def inventory(self, ledger: Inventory) -> tuple[Inventory, list[str]]:
        """The placement and the hosts in the ledger's spelling, and what in them may be an unread rule."""

    def released(self, ledger: Inventory) -> Inventory:
        """The placement after the moves, on the auditor's hosts if no other placement is given."""

    def capacities(self, unit: Unit | None) -> Amounts | None:
        """Of the hosts that `inventory` read, for the auditor's loads or, with none, for loads in `unit`."""

    def measured(self, source: Data, first: int, mean: float, unmeasured: Collection[int] | None) -> Measured:
        """The loads from step `first` on. `mean` is the ledger's mean load, to which their scale is held.

        The ledger has stand-ins for the VMs `unmeasured`, which is None if its format knows of none.
        """
