"""The parts of a consolidation's entries, as docs/ladder.md gives them."""

from cara_audit.engine.placement.failover import Restarts
from cara_audit.engine.placement.ordering import Moves
from cara_audit.protocol.records import Frozen


class Stop(Frozen, frozen=True):
    """What kept the next host from going. `limit` is a position in the inventory's limits."""

    reason: str
    host: int | None = None
    limit: int | None = None
    lost: tuple[int, ...] = ()


class Rung(Frozen, frozen=True):
    moves: Moves
    freed: tuple[int, ...]
    losses: list[Restarts]
    stake: int

    @property
    def acts(self) -> bool:
        return bool(self.moves or self.freed)


class Ladder(Frozen, frozen=True):
    cluster: str
    oversize: tuple[int, ...]
    rungs: list[Rung]
    stop: Stop
    least: int
    today: list[Restarts] | None

    @property
    def acts(self) -> bool:
        return any(rung.acts for rung in self.rungs)


class Room(Frozen, frozen=True):
    """The most load that a plan carries, in percent of the test's, and the condition that then fails."""

    percent: int
    condition: int | None


class Failure(Frozen, frozen=True):
    condition: int
    tests: list[str]
    hot: tuple[int, ...]


class RungTest(Frozen, frozen=True):
    overloads: list[int]
    failures: list[Failure]
    room: Room


class Newest(Frozen, frozen=True):
    overloads: list[int]
    holds: bool


class Result(Frozen, frozen=True):
    cluster: str
    reserve: int | None = None
    memory_reserve: int | None = None
    rungs: tuple[RungTest, ...] = ()
    newest: tuple[Newest, ...] = ()
    released: int | None = None
    today: Room | None = None


class Saved(Frozen, frozen=True):
    hosts: int
    measures: list[int]
