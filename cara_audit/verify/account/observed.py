"""What the stored loads show of any placement. Nothing here decides, and no test covers it."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.decision.outcome import compare
from cara_audit.verify.record.entries import Moves
from cara_audit.verify.record.shapes import Action

_STEPS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Replay:
    """One placement on some whole scenes."""

    scale: Scale
    rows: np.ndarray  # [scene, (D, L, E)]
    counts: np.ndarray  # [host]: the steps in which it is overloaded
    steps: int

    def overload(self, hosts: int) -> float:
        """The share of time that this many hosts spend overloaded."""
        return int(self.counts.sum()) / (hosts * self.steps)

    def share(self, host: int) -> float:
        return int(self.counts[host]) / self.steps

    def means(self, hosts: int) -> dict[str, float]:
        """J, V, R, S and raw, as shares of this many hosts."""
        sums = compare(replace(self.scale, hosts=hosts), self.rows, self.rows)
        return {name: before for name, (before, _) in sums.means.items()}


@dataclass(frozen=True)
class Loss:
    """A host is lost and its VMs restart: the share of time that the other hosts are overloaded."""

    host: int
    overload: float
    worst: int  # of the other hosts
    worst_share: float


@dataclass(frozen=True)
class EarlyGain:
    """The first so many moves leave no more overload than all of them. Peaks are shares of capacity."""

    moves: int
    peak: float  # of the fullest host, after those moves
    final_peak: float


@dataclass(frozen=True)
class Stale:
    """Of some steps: those in which no VM has any load, and the others that equal an earlier step."""

    steps: int
    idle: int
    repeated: int


class Observed:
    """`table` holds one fleet's loads as [vm, step], later loads included."""

    def __init__(self, table: np.ndarray, scale: Scale) -> None:
        self.table = table
        self.scale = scale
        self._replays: dict[tuple[Action, range], Replay] = {}
        self._losses: dict[tuple[Action, Action, range], Loss] = {}

    def host_loads(self, action: Action, steps: range) -> np.ndarray:
        """[host, step], with a row for each host of the inventory."""
        hosts = len(self.scale.capacities) if self.scale.capacities else max(action) + 1
        sums = np.zeros((hosts, len(steps)), np.int64)
        for loads, host in zip(self.table[:, steps.start : steps.stop], action, strict=True):
            sums[host] += loads
        return sums

    def _excess(self, action: Action, steps: range) -> np.ndarray:
        """[host, step]: load less capacity."""
        sums = self.host_loads(action, steps)
        sums -= np.array([[self.scale.capacity_of(host)] for host in range(len(sums))])
        return sums

    def replay(self, action: Action, steps: range) -> Replay:
        """On the whole scenes of these steps."""
        if (action, steps) not in self._replays:
            horizon = self.scale.horizon
            whole = steps[: len(steps) - len(steps) % horizon]
            excess = self._excess(action, whole).reshape(-1, len(whole) // horizon, horizon)
            over = excess > self.scale.tolerance
            columns = (
                over.any(axis=2).sum(axis=0),
                over.sum(axis=(0, 2)),
                np.maximum(excess, 0, out=excess).sum(axis=(0, 2)),
            )
            found = Replay(self.scale, np.stack(columns, axis=1), over.sum(axis=(1, 2)), len(whole))
            self._replays[action, steps] = found
        return self._replays[action, steps]

    def _each_loss(self, action: Action, restarts: Action, steps: range) -> Iterator[Loss]:
        excess = self._excess(action, steps)
        before = (excess > self.scale.tolerance).sum(axis=1)
        arrivals: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for vm, (lost, target) in enumerate(zip(action, restarts, strict=True)):
            arrivals[lost][target].append(vm)
        for lost, targets in sorted(arrivals.items()):
            counts = before.copy()
            for target, vms in targets.items():
                added = self.table[vms, steps.start : steps.stop].sum(axis=0)
                counts[target] = np.count_nonzero(excess[target] + added > self.scale.tolerance)
            counts[lost] = 0
            overload = int(counts.sum()) / ((len(arrivals) - 1) * len(steps))
            yield Loss(lost, overload, int(counts.argmax()), int(counts.max()) / len(steps))

    def worst_loss(self, action: Action, restarts: Action, steps: range) -> Loss | None:
        """None if only one host is in use."""
        if len(set(action)) == 1:
            return None
        if (key := (action, restarts, steps)) not in self._losses:
            self._losses[key] = max(self._each_loss(*key), key=lambda loss: loss.overload)
        return self._losses[key]

    def _peak(self, excess: np.ndarray) -> float:
        peaks = excess.max(axis=1).tolist()
        return max(1 + peak / self.scale.capacity_of(host) for host, peak in enumerate(peaks))

    def early_gain(self, start: Action, moves: Moves, steps: range) -> EarlyGain | None:
        """`moves` are each a VM and its next host. None if the last is needed too."""
        excess = self._excess(start, steps)
        counts = (excess > self.scale.tolerance).sum(axis=1)
        at = list(start)
        totals = []
        for vm, host in moves:
            for changed, sign in ((at[vm], -1), (host, 1)):
                excess[changed] += sign * self.table[vm, steps.start : steps.stop]
                counts[changed] = np.count_nonzero(excess[changed] > self.scale.tolerance)
            at[vm] = host
            totals.append(int(counts.sum()))
        enough = 1 + next(k for k, total in enumerate(totals) if total <= totals[-1])
        if enough == len(moves):
            return None
        at = list(start)
        for vm, host in moves[:enough]:
            at[vm] = host
        return EarlyGain(enough, self._peak(self._excess(tuple(at), steps)), self._peak(excess))

    def total(self, steps: range, vms: Sequence[int] | None = None) -> int:
        """The summed load of these VMs, or of all."""
        loads = self.table[:, steps.start : steps.stop]
        if vms is not None:
            loads = loads[list(vms)]
        return sum(loads.sum(axis=0).tolist())

    def _columns(self, stop: int) -> Iterator[np.ndarray]:
        for start in range(0, stop, _STEPS_AT_ONCE):
            yield from np.ascontiguousarray(self.table[:, start : min(start + _STEPS_AT_ONCE, stop)].T)

    def stale(self, steps: range) -> Stale:
        """A copy is found wherever it starts, which a count of whole scenes would miss."""
        seen: set[bytes] = set()
        idle = repeated = 0
        for step, loads in enumerate(self._columns(steps.stop)):
            digest = hashlib.sha256(loads.data).digest()
            if step in steps and not loads.any():
                idle += 1
            elif step in steps and digest in seen:
                repeated += 1
            seen.add(digest)
        return Stale(len(steps), idle, repeated)
