"""The descent on strain: relieve a host by a move, or else by a swap, while that pays its price."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.packing import NONE, Packing

Step = tuple[tuple[int, int], ...]  # one or two of (bundle, host)


@dataclass(frozen=True)
class Reach:
    """How much is tried for one host. The cost of a look then does not grow with the fleet."""

    bundles: int  # the heaviest of each host
    hosts: int  # the roomiest that could take one of them
    offers: int  # the best steps that are held against the rules
    stops: bool = True  # whether a swap may need a stop on a third host


def _worth(gain: Array, bill: Array) -> Array:
    """The gain less the price, for each move that it spends."""
    return np.asarray((gain - bill[1]) // np.maximum(bill[0], 1))


class Descent:
    """Every step keeps the rules and `max_moves`, and stands only if `allowed` then says so."""

    def __init__(
        self,
        packing: Packing,
        reach: Reach,
        max_moves: int | None,
        allowed: Callable[[], bool] = lambda: True,
    ) -> None:
        self._packing = packing
        self._reach = reach
        self._max_moves = max_moves or len(packing.action)
        self._allowed = allowed
        self._price = int(packing.aim.prices.min())
        self.trials = 0

    def _heaviest(self, hosts: Array) -> Array:
        """The movable bundles within reach, host by host."""
        packing = self._packing
        turns = np.full(packing.rules.hosts, -1)
        turns[hosts] = np.arange(len(hosts))
        turns = turns[packing.action[packing.bundles.firsts]]
        bundles = np.flatnonzero((turns >= 0) & packing.movable)
        bundles = bundles[np.lexsort((-packing.weights[bundles], turns[bundles]))]
        ranks = np.arange(len(bundles)) - np.searchsorted(turns[bundles], turns[bundles])
        return np.asarray(bundles[ranks < self._reach.bundles])

    def _best(self, gain: Array, bill: Array, possible: Array) -> Iterator[tuple[int, int, int]]:
        """The worth, row and column of the steps that pay, the best first."""
        self.trials += gain.size
        spare = self._max_moves - self._packing.rules.moves(self._packing.action)
        rows, columns = np.nonzero(possible & (gain > bill[1]) & (bill[0] <= spare))
        worth = _worth(gain, bill)[rows, columns]
        for k in np.argsort(-worth, kind="stable")[: self._reach.offers].tolist():
            yield worth.item(k), rows.item(k), columns.item(k)

    def _moves(self, host: int, own: Array, relief: Array) -> Iterator[tuple[int, Step]]:
        packing = self._packing
        admitted = np.zeros((len(own), packing.rules.hosts), bool)
        for row, bundle in enumerate(own.tolist()):
            admitted[row, packing.friendly(bundle, packing.possible(bundle))] = True
        admitted &= (packing.bundles.sizes[own, None] <= packing.free(np.arange(packing.rules.hosts))).all(
            axis=2
        )
        targets = packing.roomiest(np.flatnonzero(admitted.any(axis=0)), self._reach.hosts)
        targets.sort()  # on a tie the first host fills up, and the roomiest stays free for a larger bundle
        gain = relief[:, None] - packing.added_strain(targets, NONE, own).T
        for worth, i, j in self._best(gain, packing.bill(own, targets), admitted[:, targets]):
            yield worth, ((own.item(i), targets.item(j)),)

    def _swaps(self, host: int, own: Array) -> Iterator[tuple[int, Step]]:
        packing = self._packing
        bundles = packing.bundles
        possible = np.zeros(packing.rules.hosts, bool)
        for bundle in own.tolist():
            possible[packing.possible(bundle)] = True
        theirs = self._heaviest(packing.roomiest(np.flatnonzero(possible), self._reach.hosts))
        if not len(theirs):
            return
        here = np.full(len(own), host)
        there = packing.action[bundles.firsts[theirs]]
        bill = packing.bill(own, there) + packing.bill(theirs, here).transpose(0, 2, 1)
        growth = bundles.sizes[theirs] - bundles.sizes[own, None]  # of this host
        fits = ((growth <= packing.free(host)) & (-growth <= packing.free(there))).all(axis=2)
        fits &= packing.rules.may_end_on(bundles.firsts[own, None], there)
        fits &= packing.rules.may_end_on(bundles.firsts[theirs], here[:, None])
        if not self._reach.stops:
            ours_first = (bundles.sizes[own, None] <= packing.free(there)).all(axis=2)
            fits &= ours_first | (bundles.sizes[theirs] <= packing.free(host)).all(axis=1)
        relief = -packing.added_strain(here, own, theirs)
        hopeful = fits & (relief > 0) & (relief + packing.strains[there] > bill[1])
        gain = relief.copy()
        some = np.flatnonzero(hopeful.any(axis=0))
        gain[:, some] -= packing.added_strain(there[some], theirs[some], own).T
        for worth, i, j in self._best(gain, bill, hopeful):
            yield worth, ((own.item(i), there.item(j)), (theirs.item(j), host))

    def _offers(self, host: int, swaps: bool) -> Iterator[tuple[int, Step]]:
        own = self._heaviest(np.array([host]))
        relief = -self._packing.added_strain(np.full(len(own), host), own, NONE)[:, 0]
        if (useful := relief > 0).any():
            yield from self._moves(host, own[useful], relief[useful])
        if swaps and (useful := relief > self._packing.aim.prices[self._packing.bundles.firsts[own]]).any():
            yield from self._swaps(host, own[useful])

    def _take(self, step: Step) -> bool:
        packing = self._packing
        # One of them must be able to go first, to its goal or to a stop on the way.
        if not any(len(packing.open_to(bundle)) for bundle, _ in step):
            return False
        before = packing.action.copy()
        packing.lift(bundle for bundle, _ in step)
        placed = 0
        for bundle, host in step:
            if host in packing.open_to(bundle):
                packing.move(bundle, host)
                placed += 1
        if placed == len(step) and self._allowed():
            return True
        packing.restore(before)
        return False

    def _look(self, host: int, hopes: Array, steepest: bool) -> Step:
        hopes[host] = 0
        for tried, (worth, step) in enumerate(self._offers(host, swaps=not steepest)):
            if steepest and not tried and worth < hopes.max():
                hopes[host] = worth
                break
            if self._take(step):
                return step
        return ()

    def looks(self, among: Array, steepest: bool = False) -> Iterator[Step]:
        """Look at the most hopeful of the hosts `among`, until none is left. Yields each step, or else ().

        A host's hope is its strain. If `steepest`, only moves are sought, and one that is worth less than
        another host's hope waits: its worth becomes its host's hope. So the best of all tends to go first.
        """
        hopes = np.where(among, self._packing.strains - self._price, 0)
        while hopes[host := int(hopes.argmax())] > 0:
            step = self._look(host, hopes, steepest)
            if step:
                changed = [host, step[0][1]]
                hopes[changed] = np.where(among[changed], self._packing.strains[changed] - self._price, 0)
            yield step
