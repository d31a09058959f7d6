"""Hosts for VMs that must move. A bundle that fits nowhere displaces others, which then wait in their turn.

A bundle is dearer to displace each time that it has found no room, so that the search does not circle.
"""

import math

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.packing import NONE, Packing
from cara_audit.engine.placement.rules import NOWHERE
from cara_audit.engine.scenes.stream import Stream

_SHORTLIST = 16  # the hosts on which a bundle's strain is worked out, so that a large fleet stays quick
_HOSTS_TRIED = 12  # for each bundle that must displace others
_TIE = 0.05  # the most that size adds to a choice, in moves
_WHOLE = 2**20  # of a share of a limit


class Ejection:
    """`work` counts how often a bundle was held against the hosts. `noise`, in moves, blurs each choice.

    Of the hosts where a bundle adds no strain, it takes the roomiest. If `snug`, it takes the one nearest
    its limits, which leaves the free room in large pieces.
    """

    def __init__(self, packing: Packing, snug: bool = False) -> None:
        self.packing = packing
        self.work = 0
        self.noise = 0.0
        self._snug = snug
        self._largest = np.maximum(packing.rules.room.max(axis=0), 1)
        self.bulks = self.shares(packing.bundles.sizes)
        self._setbacks = np.zeros(len(packing.bundles), np.int64)
        self._stream = Stream(bytes(32))

    def shares(self, sizes: Array) -> Array:
        """For each row of sizes, its largest share of the largest host's limit."""
        return np.asarray((sizes / self._largest * _WHOLE).astype(np.int64).max(axis=-1, initial=0))

    def random(self, count: int) -> Array:
        return self._stream.words(count) / 65536

    def _blur(self, count: int) -> Array:
        return self.noise * self.random(count) if self.noise else np.zeros(count)

    def price(self, bundle: int) -> float:
        """About how many moves it takes to displace this bundle."""
        packing = self.packing
        self.work += 1
        homeless = not len(packing.open_to(bundle))
        if homeless and not len(packing.possible(bundle)):
            return math.inf
        moves = np.count_nonzero(packing.rules.homes[packing.bundles[bundle]] == packing.host_of(bundle))
        size = _TIE * (self.bulks[bundle] + 1) / (self.bulks[bundle] + _WHOLE)
        return float(moves + homeless + self._setbacks[bundle] + size + self._blur(1)[0])

    def clearing(self, host: int, sizes: Array, rivals: list[int]) -> tuple[float, list[int]]:
        """A cheap way to remove `rivals` and leave the host room for `sizes`: its price and bundles."""
        bundles = self.packing.bundles
        own = self.packing.on(host).tolist()
        lacking = sizes - self.packing.free(host)
        prices = {k: self.price(k) for k in (own + rivals if (lacking > 0).any() else rivals)}
        lacking = lacking - bundles.sizes[[k for k in rivals if k in own]].sum(axis=0)
        left = [k for k in own if k not in rivals and prices.get(k, math.inf) < math.inf]
        chosen = []
        while (lacking > 0).any():
            short = lacking > 0
            helps = np.minimum(bundles.sizes[left][:, short] / lacking[short], 1)
            worth = [math.fsum(row) / prices[k] for k, row in zip(left, helps.tolist(), strict=True)]
            if not any(worth):
                return math.inf, []
            chosen.append(left.pop(worth.index(max(worth))))
            lacking = lacking - bundles.sizes[chosen[-1]]
        for k in chosen[::-1]:  # a later, larger one may have made an earlier one needless
            if (lacking + bundles.sizes[k] <= 0).all():
                lacking = lacking + bundles.sizes[k]
                chosen.remove(k)
        return math.fsum(prices[k] for k in rivals + chosen), rivals + chosen

    def _clearing_for(self, bundle: int, host: int) -> tuple[float, list[int]]:
        packing = self.packing
        zones = packing.rules.zones
        rivals = packing.rules.rivals(*packing.bundles[bundle].tolist())
        placed = [vm for vm in rivals if packing.action[vm] != NOWHERE]
        near = [vm for vm in placed if zones[packing.action[vm]] == zones[host]]
        return self.clearing(host, packing.bundles.sizes[bundle], packing.bundles.of(near))

    def force(self, bundle: int, hosts: Array) -> list[int] | None:
        """Put a lifted bundle on the one of these hosts where it displaces least. Returns the displaced."""
        packing = self.packing
        lacking = self.shares(packing.bundles.sizes[bundle] - packing.free(hosts)) / _WHOLE
        moves = packing.bill(np.array([bundle]), hosts)[0, 0]
        least = math.inf
        for tried, k in enumerate(np.argsort(lacking + self._blur(len(hosts)) * _TIE, kind="stable")):
            if tried >= _HOSTS_TRIED and least < math.inf:
                break
            price, displaced = self._clearing_for(bundle, hosts.item(k))
            if price + moves[k] < least:
                least = price + moves[k]
                best = hosts.item(k), displaced
        if least == math.inf:
            return None
        host, displaced = best
        packing.lift(displaced)
        packing.move(bundle, host)
        return displaced

    def _best_host(self, bundle: int, hosts: Array) -> int:
        """Of these open hosts, the one where the bundle adds least strain and price."""
        packing = self.packing
        price = int(packing.aim.prices.min())
        homes = np.intersect1d(hosts, packing.rules.homes[packing.bundles[bundle]])
        fullest = hosts[np.argsort(self.shares(packing.free(hosts)), kind="stable")[:_SHORTLIST]]
        listed = np.concatenate(
            [fullest if self._snug else hosts[:0], packing.roomiest(hosts, _SHORTLIST), homes]
        )
        one = np.array([bundle])
        added = np.maximum(packing.added_strain(listed, NONE, one)[:, 0], price if self._snug else 0)
        costs = added + packing.bill(one, listed)[1, 0] + price * self._blur(len(listed))
        return int(listed[costs.argmin()])

    def lacks_room(self) -> bool:
        """Whether totals show that, in some domain, the lifted bundles cannot all be placed."""
        packing = self.packing
        rules = packing.rules
        hosts = np.flatnonzero(packing.switched_on)
        lifted = packing.action == NOWHERE
        spare = np.zeros_like(rules.room)
        np.add.at(spare, rules.domains[hosts], np.maximum(packing.free(hosts), 0))
        np.subtract.at(spare, rules.vm_domains[lifted], rules.sizes[lifted])
        return bool((spare < 0).any())

    def bulkiest_first(self, bundles: list[int]) -> list[int]:
        bulks = self.bulks[bundles] * (1 + self._blur(len(bundles)))
        return [bundles[k] for k in np.argsort(-bulks, kind="stable").tolist()]

    def settle(self, bundles: list[int], patience: int, barred: int = NOWHERE) -> list[int]:
        """Lift these bundles and place them in turn, on any host but `barred`. Returns those left waiting.

        Each bundle may displace others twice, and there may be `patience` more displacements.
        """
        packing = self.packing
        packing.lift(bundles)
        self._setbacks[:] = 0
        waiting = list(bundles)
        patience = min(patience, 2 * len(packing.bundles)) + 2 * len(waiting)
        while waiting:
            bundle = waiting[0]
            self.work += 1
            hosts = packing.open_to(bundle)
            if len(hosts := hosts[hosts != barred]):
                packing.move(waiting.pop(0), self._best_host(bundle, hosts))
                continue
            if not patience or self.lacks_room():
                break
            patience -= 1
            self._setbacks[bundle] += 1
            hosts = packing.possible(bundle)
            displaced = self.force(bundle, hosts[hosts != barred])
            if displaced is None:
                break
            waiting[:1] = self.bulkiest_first(displaced)
        return waiting
