"""The bodies of a cell's entries, as docs/format.md gives them. UNSET marks a key of users' data only."""

from dataclasses import dataclass

import numpy as np
from msgspec import UNSET, UnsetType

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.failover import Restarts
from cara_audit.engine.placement.ordering import Moves
from cara_audit.engine.search.certificate import Candidate, Plans
from cara_audit.engine.search.top import Work
from cara_audit.ledger.entries import array_digest, canonical
from cara_audit.protocol.records import Big, Frozen, to_json

Bigs = tuple[Big, ...]
Pools = dict[str, tuple[Action, ...]]


class Body(Frozen, frozen=True):
    cell: str


class Fitted(Body, frozen=True):
    mean: list[list[int]]
    variance: list[int]
    factors: list[list[int]]
    reference: Action
    hosts: int


class Direct(Body, frozen=True):
    pools: Pools
    actions: dict[str, Action | None]


class Incumbent(Body, frozen=True):
    pools: Pools
    generator: str | None
    action: Action
    hosts: int


class Proposal(Frozen, frozen=True):
    status: str
    prefix: tuple[Candidate, ...]
    work: Work | None


class Search(Body, frozen=True):
    policies: dict[str, Proposal]


class Portfolio(Frozen, frozen=True):
    scores: list[list[Bigs]]
    portfolio: list[int]


class Cover(Body, frozen=True):
    policies: dict[str, Portfolio | None]


class Choice(Frozen, frozen=True):
    scores: list[Bigs]
    choice: int


class Route(Body, frozen=True):
    policies: dict[str, Choice | None]


class Replayed(Body, frozen=True):
    actions: list[Action]
    rows: str | None


class Commitment(Frozen, frozen=True):
    outcome: str
    action: int | None = None
    plans: Plans | None = None
    raw: Big | None = None
    vetoes: tuple[str, ...] | None = None
    claims: tuple[str, ...] | UnsetType | None = UNSET
    projection: Bigs | UnsetType | None = UNSET


class Blocks(Frozen, frozen=True):
    edges: tuple[int, ...]
    bar: int


class Promise(Body, frozen=True):
    """What every `commit` entry has."""

    bank: str | None


class Commit(Replayed, frozen=True):
    policies: dict[str, Commitment]
    bank: str | None
    scenes: int
    moves: list[Moves | None] | UnsetType | None = UNSET
    blocks: Blocks | UnsetType | None = UNSET
    restarts: list[list[Restarts]] | UnsetType | None = UNSET


class Certificate(Frozen, frozen=True):
    candidate_only: int
    incumbent_only: int
    cells: Bigs
    passes: tuple[bool, ...]
    gains: Bigs | UnsetType = UNSET
    block_gains: list[Bigs] | UnsetType | None = UNSET
    block_passes: list[bool] | UnsetType | None = UNSET
    newest: Bigs | UnsetType | None = UNSET


class Terminal(Frozen, frozen=True):
    outcome: str
    action: int = 0
    test: Certificate | None = None


class Decision(Replayed, frozen=True):
    recovered: bool
    policies: dict[str, Terminal]


class Evaluation(Replayed, frozen=True):
    policies: dict[str, int]
    totals: list[dict[str, Big]]


@dataclass(frozen=True)
class Record:
    """An entry to be written: its kind and body, with any rows [action, scene, (D, L, E)] or later loads."""

    kind: str
    body: str
    name: str = ""  # the cell or bank that it is about
    rows: Array | None = None
    loads: Array | None = None


def _stored(rows: Array) -> Array:
    return np.ascontiguousarray(rows.transpose(0, 2, 1))


def rows_digest(rows: Array | None) -> str | None:
    return None if rows is None else array_digest(_stored(rows))


def record(kind: str, body: Frozen, rows: Array | None = None) -> Record:
    """`rows` are [action, (D, L, E), scene], as replayed."""
    if rows is not None:
        rows = _stored(rows.astype(np.int32) if rows.max() < 2**31 else rows)
    return Record(kind, canonical(to_json(body)), body.cell if isinstance(body, Body) else "", rows)
