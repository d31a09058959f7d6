"""Cut the clusters' ladders to what they share: the limit on moves, and the size of one entry."""

import heapq
import itertools
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from cara_audit.engine.ladder.cluster import Cluster
from cara_audit.engine.ladder.entries import Ladder, Stop

T = TypeVar("T")

MOST_RUNGS = 64
# Half of what an entry may hold, in brackets and in commas.
_MOST_LISTS = 2**19
_MOST_ITEMS = 2**22
_MOST_WORK = 2**36  # half of the loads that a verifier will add up


class _Offer(NamedTuple):
    """To lengthen a ladder. The least is taken first."""

    optional: bool
    moves_per_host: float
    rungs_so_far: int
    cluster: int
    length: int
    moves: int


def _offers(ladder: Ladder, needed: bool, cluster: int, have: int) -> Iterator[_Offer]:
    costs = [0, *itertools.accumulate((len(dict(rung.moves)) for rung in ladder.rungs), max)]
    freed = [0, *(len(rung.freed) for rung in ladder.rungs)]
    for length in range(have + 1, len(costs)):
        moves = costs[length] - costs[have]
        price = moves / max(freed[length] - freed[have], 1)
        yield _Offer(not (needed and length == 1), price, have, cluster, length, moves)


def within_moves(ladders: list[Ladder], needed: list[bool], max_moves: int) -> list[Ladder]:
    """Cut them so that their greatest moves sum to no more. First rungs that are `needed` come first."""
    lengths = [0] * len(ladders)
    offers = sorted(offer for k, ladder in enumerate(ladders) for offer in _offers(ladder, needed[k], k, 0))
    while offers:
        offer = heapq.heappop(offers)
        k = offer.cluster
        if offer.rungs_so_far == lengths[k] and offer.moves <= max_moves:
            lengths[k] = offer.length
            max_moves -= offer.moves
            for further in _offers(ladders[k], needed[k], k, offer.length):
                heapq.heappush(offers, further)
    return [
        ladder
        if length == len(ladder.rungs)
        else replace(ladder, rungs=ladder.rungs[:length], stop=Stop("moves"))
        for ladder, length in zip(ladders, lengths, strict=True)
    ]


def thinned(rungs: list[T], most: int) -> list[T]:
    """The last and the first, and ever more towards the last, since that is where testing tends to stop."""
    spare = len(rungs) - most
    if spare <= 0:
        return rungs
    gaps = max(most - 1, 1)
    return [rungs[-1 - k - spare * k * k // gaps**2] for k in reversed(range(most))]


def within_size(ladders: list[Ladder], vms: list[int], steps: int) -> list[Ladder]:
    """As many rungs as one entry can hold, and a verifier can replay on this many loads of each VM."""
    for most in range(MOST_RUNGS, 0, -1):
        kept = [replace(ladder, rungs=thinned(ladder.rungs, most)) for ladder in ladders]
        moves = sum(len(rung.moves) for ladder in kept for rung in ladder.rungs)
        losses = [loss for ladder in kept for rung in ladder.rungs for loss in rung.losses]
        items = sum(len(loss.lost) + len(loss.hosts) for loss in losses)
        sums = sum((count + 16) * len(ladder.rungs) for ladder, count in zip(kept, vms, strict=True))
        work = (sums + items + 16 * len(losses)) * steps
        if moves + 3 * len(losses) <= _MOST_LISTS and 2 * moves + items <= _MOST_ITEMS and work <= _MOST_WORK:
            break
    return kept


def with_true_stop(ladder: Ladder, cluster: Cluster) -> Ladder:
    """The stop speaks of the last rung that is left."""
    freed = ladder.rungs[-1].freed if ladder.rungs else ()
    if len(cluster.hosts) - len(freed) <= 1:
        return replace(ladder, stop=Stop("hosts"))
    return replace(ladder, stop=replace(ladder.stop, host=None)) if ladder.stop.host in freed else ladder
