"""A consolidation's `commit` and `decision`: docs/ladder.md as types. The pooled ones are format 3's."""

from decimal import Decimal
from typing import Annotated, Literal

from cara_audit.verify.record import entries
from cara_audit.verify.record.entries import MOST_RUNGS, Blocks, Eighths, Moves, OfCell, Restarts
from cara_audit.verify.record.registration import Budget, Positions
from cara_audit.verify.record.shapes import Action, Big, Record, Ruled, between, ranging, sized

MOST_PERCENT = 1000

Stake = Annotated[int, between(0, 255)]


class Rung(Record, frozen=True):
    moves: Moves
    freed: Positions
    losses: tuple[Restarts, ...]
    stake: Stake


class Stop(Record, frozen=True):
    """Why no further rung was found."""

    reason: Literal["load", "memory", "limit", "failover", "rule", "moves", "hosts", "kept", "candidate"]
    host: int | None
    limit: int | None
    lost: Positions


class Ladder(Record, frozen=True):
    cluster: str
    oversize: Positions
    rungs: Annotated[tuple[Rung, ...], sized(0, MOST_RUNGS)]
    stop: Stop
    least: int
    today: tuple[Restarts, ...] | None  # the placement's own


class Commit(OfCell, frozen=True):
    scenes: int
    blocks: Blocks | None
    bank: str | None
    budget: Budget
    growth: Ruled[Decimal, ranging(0, 9)]
    ceiling: Ruled[Decimal, ranging("0.1", 1)]
    ladders: tuple[Ladder, ...]


class Failure(Record, frozen=True):
    condition: int
    tests: tuple[Literal["bet", "blocks", "hosts", "memory"], ...]
    hot: Positions


class Room(Record, frozen=True):
    """The most that a plan carries of Certification's loads, and the first condition that fails past that."""

    percent: Annotated[int, between(0, MOST_PERCENT)]
    condition: int | None


class Tested(Record, frozen=True):
    overloads: tuple[int, ...]  # by condition
    failures: tuple[Failure, ...]
    room: Room


class Newest(Record, frozen=True):
    overloads: tuple[int, ...]
    holds: bool


class Cluster(Record, frozen=True):
    cluster: str
    reserve: int | None
    memory_reserve: int | None
    rungs: tuple[Tested, ...]
    newest: tuple[Newest, ...]
    released: int | None
    today: Room | None


class Saved(Record, frozen=True):
    hosts: int
    measures: tuple[int, ...]  # one for each of the inventory's


class Decision(OfCell, frozen=True):
    recovered: bool
    outcome: Literal["recovered", "empty", "released", "rejected"]
    clusters: tuple[Cluster, ...]
    saved: Saved


class PooledRung(Record, frozen=True):
    action: Action
    freed: Positions
    moves: Moves
    restarts: tuple[Restarts, ...] | None
    plan: Stake


class PooledLadder(Record, frozen=True):
    budget: Budget
    rungs: Annotated[tuple[PooledRung, ...], sized(0, MOST_RUNGS)]
    stop: Stop


class PooledCommit(entries.Commit, frozen=True):
    ladder: PooledLadder


class PooledTest(Record, frozen=True):
    overloads: int
    cell: Big
    bet_passes: bool
    block_gains: Eighths | None
    block_passes: bool | None
    hot: Positions
    passes: bool


class PooledDecision(entries.Decision, frozen=True):
    rungs: tuple[PooledTest, ...]
