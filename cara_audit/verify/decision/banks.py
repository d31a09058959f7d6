"""A cell's banks, and the burdens of actions on them.

Loads are [vm, time, scene], in a type that holds the sum over all VMs. Rows are [action, scene, (D, L, E)].
"""

from collections.abc import Iterator, Sequence

import numpy as np

from cara_audit.verify.decision import drawn, law
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.record.cells import CellRecord
from cara_audit.verify.record.registration import Synthetic
from cara_audit.verify.record.shapes import Action

GROUP = 64  # scenes at a time


def host_loads(loads: np.ndarray, action: Action) -> Iterator[tuple[int, np.ndarray]]:
    """Each host that holds a VM, with the sum of its VMs' loads."""
    labels = np.array(action)
    for host in sorted(set(action)):
        yield host, loads[labels == host].sum(axis=0)


def replay(loads: np.ndarray, actions: Sequence[Action], scale: Scale) -> np.ndarray:
    """The rows of well-formed actions: the definition, in plain NumPy."""
    rows = np.zeros((len(actions), 3, loads.shape[2]), np.int64)
    for (hosts, steps, excess), action in zip(rows, actions, strict=True):
        for host, load in host_loads(loads, action):
            over = load - scale.capacity_of(host)
            violations = (over > scale.tolerance).sum(axis=0)
            hosts += violations > 0
            steps += violations
            excess += np.maximum(over, 0).sum(axis=0)
    return rows.transpose(0, 2, 1)


class Banks:
    """The banks of stored loads."""

    def __init__(self, record: CellRecord) -> None:
        self.record = record

    def whole(self, role: str) -> np.ndarray:
        return self.record.loads[role].transpose(1, 2, 0).astype(np.int64, order="C")

    def replay(self, loads: np.ndarray, actions: Sequence[Action], scale: Scale) -> np.ndarray:
        """Rows on a bank that `whole` gave."""
        return replay(loads, actions, scale)

    def rows(self, role: str, actions: Sequence[Action], scale: Scale) -> np.ndarray:
        return replay(self.record.loads[role].transpose(1, 2, 0), actions, scale)


class DrawnBanks(Banks):
    """The banks of a synthetic cell, drawn a group at a time and never kept."""

    def __init__(self, record: CellRecord, source: Synthetic, context: int) -> None:
        super().__init__(record)
        self._law = law.environment(source, context, record.keys["environment"])

    def _groups(self, role: str) -> Iterator[np.ndarray]:
        count = self.record.settings.scenes(role)
        return drawn.scenes(self._law, self.record.keys[role], count, role == "shifted")

    def whole(self, role: str) -> np.ndarray:
        bank = np.empty(0)
        for index, group in enumerate(self._groups(role)):
            if index == 0:
                bank = np.empty((*group.shape[:2], self.record.settings.scenes(role)), group.dtype)
            bank[:, :, GROUP * index : GROUP * (index + 1)] = group
        return bank

    def replay(self, loads: np.ndarray, actions: Sequence[Action], scale: Scale) -> np.ndarray:
        return drawn.rows_on(iter([loads]), loads.shape[2], actions, scale)

    def rows(self, role: str, actions: Sequence[Action], scale: Scale) -> np.ndarray:
        return drawn.rows_on(self._groups(role), self.record.settings.scenes(role), actions, scale)


def banks_of(record: CellRecord) -> Banks:
    source, context = record.source, record.cell.context
    return DrawnBanks(record, source, context or 0) if isinstance(source, Synthetic) else Banks(record)
