"""The Search bank, and the profiles and masses on it of actions, roots and leaves."""

from collections.abc import Callable, Sequence

import numpy as np

from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search import burdens
from cara_audit.verify.search.neighbourhood import ROOT, Leaves, Neighbourhood, runs

BATCH = 2**16  # leaves times scenes, replayed at a time
Replay = Callable[[np.ndarray, Sequence[Action], Scale], np.ndarray]  # as `banks.replay`


class SearchBank:
    """Masses are [anchor][endpoint][harmful, helpful]. Keys ask for much the same, so answers are kept."""

    def __init__(self, loads: np.ndarray, scale: Scale, replay: Replay, anchors: Sequence[Action]) -> None:
        self.loads = loads
        self.scale = scale
        self.scenes = loads.shape[2]
        self._replay = replay
        self.anchors = list(dict.fromkeys(anchors))
        self._capacities = np.array(scale.capacities or [scale.capacity] * scale.hosts)
        self._tolerances = np.array([scale.tolerance_of(host) for host in range(len(self._capacities))])
        self._profiles: dict[Action, np.ndarray] = {}
        self._masses: dict[Neighbourhood, tuple[np.ndarray, np.ndarray]] = {}  # leaves as numbers, sorted
        self._seeds: dict[Action, np.ndarray] = {}

    def profiles(self, actions: Sequence[Action]) -> np.ndarray:
        """By the decision layer's replay."""
        if len(self._profiles) * self.scenes > 2**20:
            self._profiles.clear()
        if new := list(set(actions) - self._profiles.keys()):
            rows = self._replay(self.loads, new, self.scale)
            self._profiles.update(zip(new, self.scale.profile(rows), strict=True))
        return np.array([self._profiles[action] for action in actions])

    def masses(self, neighbourhood: Neighbourhood, leaves: Leaves) -> np.ndarray:
        numbers = (leaves.block << 15) + leaves.mask
        none = np.array([2**62]), np.zeros((1, len(self.anchors), 4, 2), np.int64)
        known, values = self._masses.get(neighbourhood, none)
        places = np.searchsorted(known, numbers)
        masses = values[places]
        new = known[places] != numbers
        masses[new] = self.replay(neighbourhood, leaves.take(new), keep=False)[1]
        if len(known) + len(numbers) <= 2**17:
            known, first = np.unique(np.append(known, numbers), return_index=True)
            self._masses = {neighbourhood: (known, np.concatenate([values, masses])[first])}
        return masses

    def replay(
        self, neighbourhood: Neighbourhood, leaves: Leaves, keep: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The profiles, if `keep`, and the masses."""
        scale = self.scale
        blocks = neighbourhood.blocks
        batch = max(1, BATCH // self.scenes)
        divisors = float(scale.capacity), float(scale.hosts * scale.horizon), scale.kappa
        anchors = self.profiles(self.anchors)
        profiles = np.empty((len(leaves.block) if keep else 1, 4, self.scenes), np.int64)
        masses = np.empty((len(leaves.block), len(anchors), 4, 2), np.int64)
        emptied = (leaves.mask == ROOT) & ~blocks.holds[leaves.block]
        for seed, span in runs(blocks.seed[leaves.block]):
            old = self._of_seed(neighbourhood.seeds[seed])
            for start in span[::batch]:
                part = slice(start, min(start + batch, span.stop))
                rows = np.full((4, part.stop - start), -1)  # the last row of `new` is an empty host
                rows[:2] = blocks.hosts[leaves.block[part]].T
                new = np.zeros_like(old[:1])
                if (rebuilt := ~emptied[part]).any():
                    new = self._burdens(*neighbourhood.rebuilt(leaves.take(part).take(rebuilt)))
                    rows[2:, rebuilt] = np.arange(len(new) - 1).reshape(2, -1)
                out = profiles[part] if keep else profiles, masses[part]
                burdens.of_leaves(old, new, rows, divisors, anchors, out)
        return profiles, masses

    def _burdens(self, vms: np.ndarray, hosts: np.ndarray) -> np.ndarray:
        """[D, L, E][scene] of some hosts, from flags for their VMs; and last, of an empty host."""
        flat = self.loads.reshape(len(self.loads), -1)
        out = np.empty((len(hosts) + 1, 3, self.scenes), np.int64)
        load = np.zeros_like(flat[0])
        burdens.of_hosts(flat, vms, self._capacities[hosts], self._tolerances[hosts], load, out)
        out[-1] = 0
        return out

    def _of_seed(self, seed: Action) -> np.ndarray:
        """The same of a seed's hosts; but last, their total."""
        if seed not in self._seeds:
            hosts = np.arange(len(self._capacities))
            if len(self._seeds) * len(hosts) * self.scenes > 2**20:
                self._seeds.clear()
            out = self._seeds[seed] = self._burdens(np.array(seed) == hosts[:, None], hosts)
            out[-1] = out.sum(axis=0)
        return self._seeds[seed]
