"""Relieve the most strained hosts by a move or a swap, while that pays its price."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.packing import Packing

_TARGETS = 12  # the hosts that are offered a strained host's bundles
_PARTNERS = 6  # those of them that are searched for a swap
_HEAVIEST = 16  # the bundles of a host that are tried
_OFFERS = 24  # the best steps that are held against the rules
_SECOND_MOVE = 8  # to send a VM elsewhere that moves anyway costs the price over this

Step = tuple[tuple[int, int], ...]  # one or two of (bundle, host)


@dataclass(frozen=True)
class Reliever:
    packing: Packing
    price: int

    def _heaviest(self, host: int) -> Array:
        bundles = self.packing.on(host)
        return np.asarray(bundles[self.packing.movable[bundles]][:_HEAVIEST])

    def _prices(self, bundles: Array, host: int) -> Array:
        spent = np.array([self.packing.spent(bundle, host) for bundle in bundles.tolist()], np.int64)
        return np.maximum(spent * self.price, self.price // _SECOND_MOVE)

    def _targets(self, own: Array, host: int) -> list[int]:
        packing = self.packing
        hosts = np.flatnonzero(packing.switched_on)
        firsts = packing.bundles.firsts[own]
        hosts = hosts[packing.rules.may_enter(firsts[:, None], hosts).any(axis=0) & (hosts != host)]
        return [int(target) for target in packing.roomiest(hosts, len(hosts))]

    def _moves(self, own: Array, host: int) -> Iterator[tuple[int, Step]]:
        packing = self.packing
        relief = packing.relief(host, own)
        useful = relief > self.price // _SECOND_MOVE
        own = own[useful]
        if not len(own):
            return
        admitted = np.array([packing.open_to(bundle) for bundle in own.tolist()])
        for target in packing.roomiest(np.flatnonzero(admitted.any(axis=0)), _TARGETS).tolist():
            gains = relief[useful] - packing.strains_with(target, own)[0] - self._prices(own, target)
            for k in np.flatnonzero((gains > 0) & admitted[:, target]).tolist():
                yield int(gains[k]), ((int(own[k]), target),)

    def _swaps(self, own: Array, host: int) -> Iterator[tuple[int, Step]]:
        packing = self.packing
        for target in self._targets(own, host)[:_PARTNERS]:
            theirs = self._heaviest(target)
            if not len(theirs):
                continue
            added = packing.strains_with(host, theirs, own) + packing.strains_with(target, own, theirs).T
            gains = -added - self._prices(own, target)[:, None] - self._prices(theirs, host)
            for i, j in np.argwhere(gains > 0).tolist():
                yield int(gains[i, j]), ((int(own[i]), target), (int(theirs[j]), host))

    def _take(self, step: Step) -> bool:
        """Only if each move in turn is legal, so that the moves have an order."""
        packing = self.packing
        mark = len(packing.log)
        for bundle, host in step:
            if not packing.open_to(bundle)[host]:
                break
            packing.move(bundle, host)
        if len(packing.log) == mark + len(step) and packing.spare_moves >= 0:
            return True
        packing.undo(mark)
        return False

    def _relieve(self, host: int) -> bool:
        own = self._heaviest(host)
        if not len(own):
            return False
        for offers in (self._moves, self._swaps):
            for _, step in sorted(offers(own, host), reverse=True)[:_OFFERS]:
                if self._take(step) or (len(step) > 1 and self._take(step[::-1])):
                    return True
        return False

    def relieve(self, among: Array, tries: int, wanted: Callable[[], bool]) -> None:
        """Try this many times, each on the most strained of the hosts `among` that may still be helped."""
        hopeful = among.copy()
        for _ in range(tries):
            strains = np.where(hopeful, self.packing.strains, 0)
            host = int(strains.argmax())
            if strains[host] <= self.price or not wanted():
                return
            hopeful[host] = self._relieve(host)
