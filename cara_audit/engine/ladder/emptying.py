"""Empty one host: its largest bundle first, each to the host where it adds least strain."""

from dataclasses import dataclass

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.packing import Packing
from cara_audit.engine.ladder.stop import Stop

_SHORTLIST = 16  # the hosts on which a bundle's strain is worked out, so that a large fleet stays quick
_CROWDED_HOSTS = 8  # those on which we try to make room for a bundle
_EVICTED = 3  # the most bundles that leave a host to make that room
_WHOLE = 2**20  # of a share of a limit


@dataclass(frozen=True)
class Emptier:
    """Strain up to `slight` counts as none. Among such hosts, `snug` takes the fullest, else the roomiest."""

    packing: Packing
    slight: int
    snug: bool

    def _shares(self, sizes: Array) -> Array:
        """For each row of sizes, its largest share of the largest host's limit."""
        largest = np.maximum(self.packing.rules.room.max(axis=0), 1)
        return np.asarray((sizes / largest * _WHOLE).astype(np.int64).max(axis=-1, initial=0))

    def _largest_first(self, bundles: Array) -> list[int]:
        if self.snug:
            bundles = bundles[np.argsort(-self._shares(self.packing.bundles.sizes[bundles]), kind="stable")]
        return [int(bundle) for bundle in bundles]

    def _best_host(self, bundle: int, hosts: Array) -> int:
        packing = self.packing
        listed = packing.roomiest(hosts, _SHORTLIST)
        if self.snug:
            free = self._shares(packing.rules.room[hosts] - packing.state.used[hosts])
            listed = np.concatenate([hosts[np.argsort(free, kind="stable")[:_SHORTLIST]], listed])
        added = []
        for host in listed.tolist():
            added.append(packing.strains_with(host, np.array([bundle])).item())
            if added[-1] <= self.slight:
                break
        return int(listed[np.argmin(added)])

    def _place(self, bundle: int) -> bool:
        hosts = np.flatnonzero(self.packing.open_to(bundle))
        if len(hosts):
            self.packing.move(bundle, self._best_host(bundle, hosts))
        return len(hosts) > 0

    def _permitted(self, bundle: int) -> Array:
        """The hosts that the bundle could go to if they held no VM."""
        packing = self.packing
        vms = packing.bundles[bundle][:, None]
        enters = packing.rules.may_enter(vms, np.arange(packing.rules.hosts)).all(axis=0)
        return np.flatnonzero(enters & packing.switched_on)

    def _evict_for(self, bundle: int, host: int) -> bool:
        """Send a few of the host's bundles elsewhere, until it admits this one."""
        packing = self.packing
        sizes = packing.bundles.sizes
        lacking = sizes[bundle] - (packing.rules.room[host] - packing.state.used[host])
        there = packing.on(host)
        there = there[packing.movable[there]]
        # A rival first; then the smallest that is enough alone; then the largest.
        rivals = [rival for vm in packing.bundles[bundle].tolist() for rival in packing.rules.rivals(vm)]
        friendly = np.array([not np.isin(packing.bundles[other], rivals).any() for other in there], bool)
        enough = (sizes[there] >= lacking).all(axis=1)
        shares = self._shares(sizes[there])
        evicted = 0
        for other in there[np.lexsort((np.where(enough, shares, -shares), ~enough, friendly))].tolist():
            evicted += self._place(other)
            if packing.open_to(bundle)[host]:
                return True
            if evicted == _EVICTED:
                break
        return False

    def _make_room(self, bundle: int) -> bool:
        packing = self.packing
        hosts = self._permitted(bundle)
        free = self._shares(packing.rules.room[hosts] - packing.state.used[hosts])
        for host in hosts[np.argsort(-free, kind="stable")[:_CROWDED_HOSTS]].tolist():
            mark = len(packing.log)
            if self._evict_for(bundle, host):
                packing.move(bundle, host)
                return True
            packing.undo(mark)
        return False

    def _obstacle(self, bundle: int, host: int) -> Stop:
        """The limit that shuts the bundle out of most of the hosts that no other rule does."""
        packing = self.packing
        rules = packing.rules
        hosts = self._permitted(bundle)
        hosts = hosts[~packing.state.meets_rival(packing.bundles[bundle][:, None], hosts).any(axis=0)]
        full = packing.state.used[hosts] + packing.bundles.sizes[bundle] > rules.room[hosts]
        shut = full[:, : len(rules.inventory.limits)].sum(axis=0)
        if not shut.any():
            return Stop("rule", host)
        return Stop("limit", host, int(shut.argmax()))

    def empty(self, host: int) -> Stop | None:
        """The host must be switched off. After a failure, the caller takes the moves back."""
        for bundle in self._largest_first(self.packing.on(host)):
            if not (self._place(bundle) or self._make_room(bundle)):
                return self._obstacle(bundle, host)
        return Stop("moves", host) if self.packing.spare_moves < 0 else None
