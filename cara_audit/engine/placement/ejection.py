"""Room for VMs that must move. A bundle that fits nowhere displaces others, which then wait in their turn.

A bundle is dearer to displace each time that it has found no room, so that the search does not circle.
"""

import math

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.rules import NOWHERE, Bundles, Occupancy, Rules
from cara_audit.engine.scenes.stream import Stream

_HOSTS_TRIED = 12  # for each bundle that must displace others
_DISPLACEMENTS = 100  # in one attempt, beyond two for each bundle that waited at its start
_TIE = 0.05  # the most that size or load adds to a choice, in moves


class Ejection:
    """`work` counts how often a bundle was held against every host. `noise`, in moves, blurs each choice."""

    def __init__(self, rules: Rules, weights: Array) -> None:
        self.rules = rules
        self.bundles = Bundles(rules, rules.bundles())
        self.state = Occupancy(rules, rules.homes)
        self.work = 0
        self.noise = 0.0
        self._weights = weights
        self._largest = np.maximum(rules.room.max(axis=0), 1)
        self.bulks = 1 + (rules.sizes / self._largest * 1024).astype(np.int64).sum(axis=1)  # of each VM
        self._bulks = self.bundles.sums(self.bulks[self.bundles.vms])
        self._setbacks = np.zeros(len(self.bundles), np.int64)
        self._stream = Stream(bytes(32))

    def random(self, count: int) -> Array:
        return self._stream.words(count) / 65536

    def _blur(self, count: int) -> Array:
        return self.noise * self.random(count)

    def host_of(self, k: int) -> int:
        return int(self.state.action[self.bundles.firsts[k]])

    def on(self, host: int) -> list[int]:
        return self.bundles.of(np.flatnonzero(self.state.action == host).tolist())

    def _shares(self, added: int) -> Array:
        """Each host's weight, with that much more, for its capacity."""
        placed = self.state.action != NOWHERE
        carried = np.zeros(self.rules.hosts, np.int64)
        np.add.at(carried, self.state.action[placed], self._weights[placed])
        return np.asarray((carried + added) / self.rules.capacities)

    def unevenness(self) -> float:
        shares = self._shares(0)
        return math.fsum((shares * shares * self.rules.capacities).tolist())

    def possible(self, k: int) -> Array:
        """The hosts on which a bundle could end, were they empty."""
        rules = self.rules
        self.work += 1
        allowed = rules.may_end_on(self.bundles[k][:, None], np.arange(rules.hosts)).all(axis=0)
        fits = (self.bundles.sizes[k] <= rules.room).all(axis=1)
        return np.asarray(allowed & fits & ~self.bundles.torn[k])

    def open_among(self, k: int, hosts: Array) -> Array:
        """Which of these hosts, a truth for each, can take the bundle as things stand."""
        rules = self.rules
        hosts = hosts & (self.state.used + self.bundles.sizes[k] <= rules.room).all(axis=1)
        if rules.inventory.apart:
            hosts &= ~self.state.meets_rival(self.bundles[k][:, None], np.arange(rules.hosts)).any(axis=0)
        return np.asarray(hosts)

    def _moves_on(self, k: int) -> Array:
        """How many of the bundle's VMs would be away from home on each host."""
        homes = self.rules.homes[self.bundles[k]]
        return np.asarray(len(homes) - np.bincount(homes, minlength=self.rules.hosts))

    def _price(self, k: int) -> float:
        """About how many moves it takes to displace this bundle."""
        host = self.host_of(k)
        others = self.possible(k)
        others[host] = False
        if not others.any():
            return math.inf
        moves = np.count_nonzero(self.rules.homes[self.bundles[k]] == host)
        homeless = not self.open_among(k, others).any()
        size = _TIE * self._bulks[k] / (self._bulks[k] + 1024)
        return float(moves + homeless + self._setbacks[k] + size + self._blur(1)[0])

    def clearing(self, host: int, sizes: Array, rivals: list[int]) -> tuple[float, list[int]]:
        """A cheap way to remove `rivals` and leave the host room for `sizes`: its price and bundles."""
        own = self.on(host)
        lacking = self.state.used[host] + sizes - self.rules.room[host]
        prices = {k: self._price(k) for k in (own + rivals if (lacking > 0).any() else rivals)}
        lacking = lacking - self.bundles.sizes[[k for k in rivals if k in own]].sum(axis=0)
        left = [k for k in own if k not in rivals and prices.get(k, math.inf) < math.inf]
        chosen = []
        while (lacking > 0).any():
            short = lacking > 0
            helps = np.minimum(self.bundles.sizes[left][:, short] / lacking[short], 1)
            worth = [math.fsum(row) / prices[k] for k, row in zip(left, helps.tolist(), strict=True)]
            if not any(worth):
                return math.inf, []
            chosen.append(left.pop(worth.index(max(worth))))
            lacking = lacking - self.bundles.sizes[chosen[-1]]
        for k in chosen[::-1]:  # a later, larger one may have made an earlier one needless
            if (lacking + self.bundles.sizes[k] <= 0).all():
                lacking = lacking + self.bundles.sizes[k]
                chosen.remove(k)
        return math.fsum(prices[k] for k in rivals + chosen), rivals + chosen

    def _clearing_for(self, k: int, host: int) -> tuple[float, list[int]]:
        zones = self.rules.zones
        action = self.state.action
        rivals = [vm for vm in self.rules.rivals(*self.bundles[k].tolist()) if action[vm] != NOWHERE]
        near = [vm for vm in rivals if zones[action[vm]] == zones[host]]
        return self.clearing(host, self.bundles.sizes[k], self.bundles.of(near))

    def lift(self, positions: list[int]) -> list[int]:
        for k in positions:
            self.state.move_all(self.bundles[k], NOWHERE)
        return positions

    def force(self, k: int, hosts: Array) -> list[int] | None:
        """Put a lifted bundle on the one of these hosts where it displaces least. Returns the displaced."""
        lacking = (self.state.used[hosts] + self.bundles.sizes[k] - self.rules.room[hosts]) / self._largest
        nearness = lacking.max(axis=1, initial=0) + self._blur(len(hosts)) * _TIE
        moves = self._moves_on(k)
        least = math.inf
        for tried, host in enumerate(hosts[np.argsort(nearness, kind="stable")].tolist()):
            if tried >= _HOSTS_TRIED and least < math.inf:
                break
            price, displaced = self._clearing_for(k, host)
            if price + moves[host] < least:
                least = price + moves[host]
                best = host, displaced
        if least == math.inf:
            return None
        host, displaced = best
        self.lift(displaced)
        self.state.move_all(self.bundles[k], host)
        return displaced

    def _place(self, k: int, barred: int | None) -> list[int] | None:
        possible = self.possible(k)
        if barred is not None:
            possible[barred] = False
        hosts = np.flatnonzero(self.open_among(k, possible))
        if not len(hosts):
            self._setbacks[k] += 1
            return self.force(k, np.flatnonzero(possible))
        shares = self._shares(self._weights[self.bundles[k]].sum())[hosts]
        loads = _TIE * shares / shares.max() if shares.any() else shares
        prices = self._moves_on(k)[hosts] + loads + self._blur(len(hosts))
        self.state.move_all(self.bundles[k], hosts[prices.argmin()])
        return []

    def settle(
        self, waiting: list[int], patience: int = _DISPLACEMENTS, barred: int | None = None
    ) -> list[int]:
        """Place these lifted bundles, on any host but `barred`. Returns those that are left waiting."""
        self._setbacks[:] = 0
        sizes = self._bulks[waiting] * (1 + self._blur(len(waiting)))
        waiting = [waiting[k] for k in np.argsort(sizes, kind="stable").tolist()]
        patience = min(patience, 2 * len(self.bundles)) + 2 * len(waiting)
        while waiting and patience:
            displaced = self._place(waiting[-1], barred)
            if displaced is None:
                break
            waiting[-1:] = sorted(displaced, key=self._bulks.item)
            patience -= bool(displaced)
        return waiting

    def lift_faults(self) -> list[int]:
        """Take out bundles until those that are left keep the rules, as far as that can be done."""
        rules = self.rules
        action = self.state.action
        clashing = np.flatnonzero(rules.clashing(action)).tolist() if rules.inventory.mend else []
        misplaced = ~rules.may_end_on(np.arange(len(action)), action) | (action[rules.leaders] != action)
        lifted = self.lift(self.bundles.of(np.flatnonzero(misplaced).tolist()))
        if not rules.inventory.mend:
            return lifted
        for k in sorted(set(self.bundles.of(clashing)) - set(lifted), key=lambda k: (self._price(k), k)):
            if self.state.meets_rival(self.bundles[k], np.array(self.host_of(k))).any():
                lifted += self.lift([k])
        for host in np.flatnonzero((self.state.used > rules.room).any(axis=1)).tolist():
            price, leaving = self.clearing(host, np.zeros_like(self._largest), [])
            lifted += self.lift(leaving if price < math.inf else self.on(host))
        return lifted
