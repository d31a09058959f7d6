"""What the stored loads show of any placement. Nothing here decides."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from cara_audit.facts.fleet import EarlyGain
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.record.entries import Moves, Restarts
from cara_audit.verify.record.shapes import Action

_STEPS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Replay:
    """One placement on some whole scenes."""

    rows: np.ndarray  # [scene, (D, L, E)]
    shares: list[float]  # of the time that each host is overloaded


def restarted(action: Action, loss: Restarts) -> Iterator[tuple[int, int | None]]:
    """Each VM of the lost hosts, with its new host."""
    return zip(np.flatnonzero(np.isin(action, loss.lost)).tolist(), loss.hosts, strict=True)


class Observed:
    """`table` holds one fleet's loads as [vm, step], later loads included. `nowhere` carries none."""

    def __init__(self, table: np.ndarray, scale: Scale, nowhere: Iterable[int] = ()) -> None:
        self.nowhere = list(nowhere)
        self.table = table
        self.scale = scale
        self._replays: dict[tuple[Action, range, Action], Replay] = {}

    def host_loads(self, action: Action, steps: range, hosts: int = 0) -> np.ndarray:
        """[host, step], with a row for each host of the inventory, and at least `hosts` rows."""
        hosts = max(hosts, len(self.scale.capacities or ()), self.scale.hosts, max(action) + 1)
        sums = np.zeros((hosts, len(steps)), np.int64)
        for loads, host in zip(self.table[:, steps.start : steps.stop], action, strict=True):
            sums[host] += loads
        sums[self.nowhere] = 0
        return sums

    def _excess(self, action: Action, steps: range) -> np.ndarray:
        """[host, step]: load less capacity."""
        sums = self.host_loads(action, steps)
        sums -= np.array([[self.scale.capacity_of(host)] for host in range(len(sums))])
        return sums

    def _over(self, excess: np.ndarray) -> np.ndarray:
        """[host, step]: whether each excess is an overload."""
        return excess > np.array([[self.scale.tolerance_of(host)] for host in range(len(excess))])

    def replay(self, action: Action, steps: range, off: Action = ()) -> Replay:
        """On the whole scenes of these steps. The hosts that are `off` carry nothing."""
        if (action, steps, off) not in self._replays:
            horizon = self.scale.horizon
            whole = steps[: len(steps) - len(steps) % horizon]
            excess = self._excess(action, whole)
            excess[list(off)] = 0
            over = self._over(excess).reshape(-1, len(whole) // horizon, horizon)
            excess = excess.reshape(over.shape)
            hosts = over.any(axis=2).sum(axis=0)
            columns = hosts, over.sum(axis=(0, 2)), np.maximum(excess, 0, out=excess).sum(axis=(0, 2))
            shares = over.sum(axis=(1, 2)) / len(whole)
            self._replays[action, steps, off] = Replay(np.stack(columns, axis=1), shares.tolist())
        return self._replays[action, steps, off]

    def fullness(self, action: Action, steps: range, clusters: Iterable[list[int]]) -> float:
        """While a host overloads, the load of its cluster's hosts over their capacity: the median."""
        excess = self._excess(action, steps)
        over = self._over(excess)
        shares = []
        for hosts in clusters:
            full = 1 + excess[hosts].sum(axis=0) / sum(map(self.scale.capacity_of, hosts))
            shares.append(np.repeat(full, over[hosts].sum(axis=0)))
        found = np.concatenate(shares)
        return float(np.median(found)) if len(found) else 0.0

    def losses(
        self, action: Action, losses: Iterable[Restarts], steps: range
    ) -> Iterator[tuple[Restarts, np.ndarray]]:
        """Each loss, with the steps in which each host is overloaded once the VMs have restarted."""
        excess = self._excess(action, steps)
        before = self._over(excess).sum(axis=1)
        for loss in losses:
            arrivals = defaultdict(list)
            for vm, target in restarted(action, loss):
                if target is not None:
                    arrivals[target].append(vm)
            counts = before.copy()
            for target, vms in arrivals.items():
                added = self.table[vms, steps.start : steps.stop].sum(axis=0)
                counts[target] = np.count_nonzero(excess[target] + added > self.scale.tolerance_of(target))
            counts[list(loss.lost)] = 0
            yield loss, counts

    def _peak(self, excess: np.ndarray) -> float:
        peaks = excess.max(axis=1).tolist()
        return max(1 + peak / self.scale.capacity_of(host) for host, peak in enumerate(peaks))

    def early_gain(self, start: Action, moves: Moves, steps: range) -> EarlyGain | None:
        """`moves` are each a VM and its next host. None if the last is needed too."""
        excess = self._excess(start, steps)
        counts = self._over(excess).sum(axis=1)
        at = list(start)
        totals = []
        for vm, host in moves:
            for changed, sign in ((at[vm], -1), (host, 1)):
                excess[changed] += sign * self.table[vm, steps.start : steps.stop]
                counts[changed] = np.count_nonzero(excess[changed] > self.scale.tolerance_of(changed))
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

    def stale(self, steps: range) -> tuple[int, int]:
        """Of these steps, those that equal an earlier one, and those in which no VM has any load.

        A copy is found wherever it starts, which a count of whole scenes would miss.
        """
        seen: set[bytes] = set()
        idle = repeated = 0
        starts = range(0, steps.stop, _STEPS_AT_ONCE)
        parts = (self.table[:, : steps.stop][:, start : start + _STEPS_AT_ONCE].T.copy() for start in starts)
        for step, loads in enumerate(chain.from_iterable(parts)):
            digest = hashlib.sha256(loads.data).digest()
            if step in steps and not loads.any():
                idle += 1
            elif step in steps and digest in seen:
                repeated += 1
            seen.add(digest)
        return repeated, idle
