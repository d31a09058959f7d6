"""A cell's banks, and the burdens of actions on them."""

from collections.abc import Iterator, Sequence

import numpy as np

from cara_audit.verify.cell.record import CellRecord
from cara_audit.verify.decision import law
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.search.fast.filters import lean
from cara_audit.verify.search.validity import Action


@lean
def host_burden(load: np.ndarray, capacity: int, tolerance: int, out: np.ndarray) -> None:
    """One host's [D, L, E][scene], from its load [time, scene]."""
    for s in range(load.shape[1]):
        out[1, s] = out[2, s] = 0
    for t in range(load.shape[0]):
        for s in range(load.shape[1]):
            over = load[t, s] - capacity
            out[1, s] += over > tolerance
            out[2, s] += max(over, 0)
    for s in range(load.shape[1]):
        out[0, s] = out[1, s] > 0


@lean
def host_burdens(
    bank: np.ndarray, action: np.ndarray, capacity: int, tolerance: int, loads: np.ndarray, out: np.ndarray
) -> None:
    """Every host's load [time, scene] and burden [D, L, E][scene]."""
    hosts = 0
    for vm in range(len(action)):
        host = action[vm]
        fresh = host == hosts  # hosts are numbered by first appearance
        hosts += fresh
        for t in range(bank.shape[1]):
            for s in range(bank.shape[2]):
                loads[host, t, s] = bank[vm, t, s] + (0 if fresh else loads[host, t, s])
    for host in range(hosts):
        host_burden(loads[host], capacity, tolerance, out[host])


def rows_on(groups: Iterator[np.ndarray], scenes: int, actions: Sequence[Action], scale: Scale) -> np.ndarray:
    """Rows [action, scene, 3] of well-formed actions, on a bank that comes in groups of scenes."""
    labels = [(np.array(action), max(action) + 1) for action in actions]
    most = max((hosts for _, hosts in labels), default=1)
    rows, start = np.empty((len(actions), 3, scenes), np.int64), 0
    for group in groups:
        width = group.shape[2]
        loads, burdens = np.empty((most, *group.shape[1:]), group.dtype), np.empty((most, 3, width), np.int64)
        for row, (action, hosts) in zip(rows, labels, strict=True):
            host_burdens(group, action, scale.capacity, scale.tolerance, loads, burdens)
            burdens[:hosts].sum(axis=0, out=row[:, start : start + width])
        start += width
    return rows.transpose(0, 2, 1)


class Banks:
    """Loads are [vm, time, scene], in a type that holds the sum over all VMs."""

    def __init__(self, record: CellRecord) -> None:
        self.record = record
        self.law = None
        if record.context is not None:
            self.law = law.environment(record.source, record.context, record.keys["environment"])

    def size(self, role: str) -> int:
        return int(self.record.settings[("evaluation" if role == "shifted" else role) + "_scenes"])

    def groups(self, role: str) -> Iterator[np.ndarray]:
        if self.law is not None:
            yield from law.scenes(self.law, self.record.keys[role], self.size(role), role == "shifted")
            return
        for start in range(0, self.size(role), 64):
            yield self.record.loads[role][start : start + 64].transpose(1, 2, 0).astype(np.int64, order="C")

    def whole(self, role: str) -> np.ndarray:
        bank = np.empty(0)
        for index, group in enumerate(self.groups(role)):
            if index == 0:
                bank = np.empty((*group.shape[:2], self.size(role)), group.dtype)
            bank[:, :, 64 * index : 64 * index + 64] = group
        return bank

    def rows(self, role: str, actions: Sequence[Action], scale: Scale) -> np.ndarray:
        return rows_on(self.groups(role), self.size(role), actions, scale)
