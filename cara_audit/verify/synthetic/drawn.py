"""Synthetic banks: their scenes, and the burdens of actions on them.

A study draws billions of loads, so this is compiled.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from cara_audit.compiling import lean
from cara_audit.verify.decision.banks import Banks
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.record.cells import CellRecord
from cara_audit.verify.record.registration import Synthetic
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.synthetic.law import Law, environment, normals, stream_of

GROUP = 64  # scenes at a time


@lean
def _group(
    law: Law, offset: int, table: np.ndarray, words: np.ndarray, n: np.ndarray, out: np.ndarray
) -> None:
    """The loads [vm, time, 64] of one group of scenes. `n` is room for its normals."""
    vms, horizon = law.centre.shape
    for w in range(len(n)):
        for s in range(64):
            n[w, s] = table[words[w, s]]
    for t in range(1, horizon):  # u takes the place of the first T normals; |u| < 2^19
        for s in range(64):
            n[t, s] = (law.memory * n[t - 1, s] + law.innovation * n[t, s] + 2**15) >> 16
    for i in range(vms):
        phase = law.weights[i, 0]
        c_common = law.weights[i, 1]
        c_bin = law.weights[i, 2]
        c_own = law.weights[i, 3]
        for t in range(horizon):
            common = n[t]
            shared = n[horizon * (1 + phase) + t]
            own = n[horizon * (1 + horizon + i) + t]
            centre = law.centre[i, t] + offset
            loads = out[i, t]
            for s in range(len(loads)):
                noise = (c_common * common[s] + c_bin * shared[s] + c_own * own[s] + 2**11) >> 12
                loads[s] = min(max(centre + noise, 0), law.ceiling)


def scenes(law: Law, key: bytes, count: int, shifted: bool) -> Iterator[np.ndarray]:
    """A bank's loads [vm, time, scene], 64 scenes at a time. Each group overwrites the last."""
    vms, horizon = law.centre.shape
    shape = horizon * (1 + horizon + vms), 64
    stream = stream_of(key)
    zeros = bytes(2 * shape[0] * 64)
    buffer = bytearray(len(zeros) + 16)
    words = np.frombuffer(buffer, "<u2", shape[0] * 64).reshape(shape)
    room = np.empty(shape, np.int32)
    out = np.empty((vms, horizon, 64), np.int32 if vms * law.ceiling < 2**30 else np.int64)
    for start in range(0, count, 64):
        stream.update_into(zeros, buffer)
        _group(law, law.shift if shifted else 0, normals(), words.astype(np.uint16, copy=False), room, out)
        yield np.ascontiguousarray(out[:, :, : count - start])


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
        load = loads[host]
        burden = out[host]
        for s in range(load.shape[1]):
            burden[1, s] = burden[2, s] = 0
        for t in range(load.shape[0]):
            for s in range(load.shape[1]):
                over = load[t, s] - capacity
                burden[1, s] += over > tolerance
                burden[2, s] += max(over, 0)
        for s in range(load.shape[1]):
            burden[0, s] = burden[1, s] > 0


def rows_on(groups: Iterator[np.ndarray], scenes: int, actions: Sequence[Action], scale: Scale) -> np.ndarray:
    """Rows [action, scene, 3] of well-formed actions, on a bank that comes in groups of scenes."""
    labels = [(np.array(action), max(action) + 1) for action in actions]
    most = max((hosts for _, hosts in labels), default=1)
    rows = np.empty((len(actions), 3, scenes), np.int64)
    start = 0
    for group in groups:
        width = group.shape[2]
        loads = np.empty((most, *group.shape[1:]), group.dtype)
        burdens = np.empty((most, 3, width), np.int64)
        for row, (action, hosts) in zip(rows, labels, strict=True):
            host_burdens(group, action, scale.capacity, scale.tolerance, loads, burdens)
            burdens[:hosts].sum(axis=0, out=row[:, start : start + width])
        start += width
    return rows.transpose(0, 2, 1)


class DrawnBanks(Banks):
    """The banks of a synthetic cell, drawn a group at a time and never kept."""

    def __init__(self, record: CellRecord, source: Synthetic) -> None:
        super().__init__(record)
        self._source = source

    @cached_property
    def _law(self) -> Law:
        return environment(self._source, self.record.cell.context or 0, self.record.keys["environment"])

    def _groups(self, role: str) -> Iterator[np.ndarray]:
        count = self.record.settings.scenes(role)
        return scenes(self._law, self.record.keys[role], count, role == "shifted")

    def whole(self, role: str) -> np.ndarray:
        bank = np.empty(0)
        for index, group in enumerate(self._groups(role)):
            if index == 0:
                bank = np.empty((*group.shape[:2], self.record.settings.scenes(role)), group.dtype)
            bank[:, :, GROUP * index : GROUP * (index + 1)] = group
        return bank

    def replay(self, loads: np.ndarray, actions: Sequence[Action], scale: Scale) -> np.ndarray:
        return rows_on(iter([loads]), loads.shape[2], actions, scale)

    def rows(self, role: str, actions: Sequence[Action], scale: Scale) -> np.ndarray:
        return rows_on(self._groups(role), self.record.settings.scenes(role), actions, scale)
