"""Which way to climb, and which of the placements on the way become rungs."""

from cara_audit.engine.ladder.climb import Climb, Goal, Level, Way
from cara_audit.engine.ladder.stop import Stop

# What to try next, when this is what ended the first climb.
_OTHER_WAYS = {
    "limit": (Way(snug=True),),
    "failover": (Way(snug=True),),
    "rule": (Way(snug=True),),
    "moves": (Way(frugal=True), Way(snug=True, frugal=True)),
}


def _merit(climb: Climb, goal: Goal) -> tuple[int, int]:
    if not climb.levels:
        return 0, 0
    last = climb.levels[-1]
    return last.freed, -goal.rules.moves(last.action)


def best_climb(goal: Goal) -> tuple[list[Level], Stop]:
    """The climb that frees most hosts, and of those the one with the fewest moves."""
    best = Climb(goal, Way())
    for way in _OTHER_WAYS.get(best.stop.reason, ()):
        best = max(best, Climb(goal, way), key=lambda climb: _merit(climb, goal))
    return best.levels, best.stop


def thinned(levels: list[Level], most: int) -> list[Level]:
    """The first and the last, and ever more towards the last, since that is where testing tends to stop."""
    spare = len(levels) - most
    if spare <= 0:
        return levels
    gaps = max(most - 1, 1)
    return [levels[-1 - k - spare * k * k // gaps**2] for k in reversed(range(most))]
