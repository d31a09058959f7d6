"""What the stored loads show of any placement. Nothing here decides."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cara_audit.facts.fleet import EarlyGain
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.record.entries import Moves
from cara_audit.verify.record.shapes import Action

_STEPS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Replay:
    """One placement on some whole scenes."""

    rows: np.ndarray  # [scene, (D, L, E)]
    shares: list[float]  # of the time that each host is overloaded


class Observed:
    """`table` holds one fleet's loads as [vm, step], later loads included."""

    def __init__(self, table: np.ndarray, scale: Scale) -> None:
        self.table = table
        self.scale = scale
        self._replays: dict[tuple[Action, range], Replay] = {}

    def host_loads(self, action: Action, steps: range, hosts: int = 0) -> np.ndarray:
        """[host, step], with a row for each host of the inventory, and at least `hosts` rows."""
        hosts = max(hosts, len(self.scale.capacities or ()), max(action) + 1)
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
            shares = over.sum(axis=(1, 2)) / len(whole)
            self._replays[action, steps] = Replay(np.stack(columns, axis=1), shares.tolist())
        return self._replays[action, steps]

    def losses(self, action: Action, restarts: Action, steps: range) -> Iterator[tuple[int, np.ndarray]]:
        """Each host in use, with the steps in which each other is overloaded once its VMs have restarted."""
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
            yield lost, counts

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

    def total(self, steps: range, vms: list[int] | slice = slice(None)) -> int:
        """The summed load of these VMs, or of all."""
        return sum(self.table[vms, steps.start : steps.stop].sum(axis=0).tolist())

    def _columns(self, stop: int) -> Iterator[np.ndarray]:
        for start in range(0, stop, _STEPS_AT_ONCE):
            yield from np.ascontiguousarray(self.table[:, start : min(start + _STEPS_AT_ONCE, stop)].T)

    def stale(self, steps: range) -> tuple[int, int]:
        """Of these steps, those that equal an earlier one, and those in which no VM has any load.

        A copy is found wherever it starts, which a count of whole scenes would miss.
        """
        seen: set[bytes] = set()
        idle = repeated = 0
        for step, loads in enumerate(self._columns(steps.stop)):
            digest = hashlib.sha256(loads.data).digest()
            if step in steps and not loads.any():
                idle += 1
            elif step in steps and digest in seen:
                repeated += 1
            seen.add(digest)
        return repeated, idle
