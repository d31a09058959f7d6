"""A cell's banks, and the burdens of actions on them.

Loads are [vm, time, scene], in a type that holds the sum over all VMs. Rows are [action, scene, (D, L, E)].
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.record.cells import CellRecord
from cara_audit.verify.record.grouping import members
from cara_audit.verify.record.shapes import Action


def _total(loads: np.ndarray, vms: tuple[int, ...]) -> np.ndarray:
    return loads[list(vms)].sum(axis=0)


def host_loads(loads: np.ndarray, action: Action) -> Iterator[tuple[int, np.ndarray]]:
    """Each host that holds a VM, with the sum of its VMs' loads."""
    for host, vms in sorted(members(action).items()):
        yield host, _total(loads, vms)


def replay(loads: np.ndarray, actions: Sequence[Action], scale: Scale) -> np.ndarray:
    """The rows of well-formed actions: the definition, in plain NumPy."""
    sharing = defaultdict(list)  # the actions that put these VMs on this host; most differ in few hosts
    for number, action in enumerate(actions):
        for host, vms in members(action).items():
            sharing[host, vms].append(number)
    rows = np.zeros((len(actions), 3, loads.shape[2]), np.int64)
    for (host, vms), numbers in sharing.items():
        over = _total(loads, vms) - scale.capacity_of(host)
        if over.max() > 0:
            violations = (over > scale.tolerance_of(host)).sum(axis=0)
            rows[numbers] += np.stack([violations > 0, violations, np.maximum(over, 0).sum(axis=0)])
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
