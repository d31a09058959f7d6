"""The body of each kind of entry: docs/format.md as types. `shapes` says how each type is written."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from cara_audit.verify.record import shapes
from cara_audit.verify.record.registration import (
    GENERATORS,
    MOST_VMS,
    POLICIES,
    Budget,
    Generator,
    GeneratorOrder,
    Notes,
    Policy,
    Positions,
    increasing,
)
from cara_audit.verify.record.shapes import (
    FLEET_3,
    Action,
    Big,
    Dialect,
    Hex,
    Name,
    Rule,
    Time,
    between,
    dialect_of,
    one_of,
    only_in,
    sized,
)

BURDENS = ("J", "V", "R", "S")
HELD_BACK = ("structural", "capped", "unresolved", "empty", "raw_direction", "vetoed", "unpromising")
OUTCOMES = (*HELD_BACK, "recovered", "rejected", "released")
MOST_RUNGS = 64

Cells = Annotated[tuple[Big, ...], sized(4)]  # of J, V, R and S
Plans = Annotated[tuple[int, ...], sized(3)]  # for V, R and S
Eighths = Annotated[tuple[Big, ...], sized(8)]
Passes = Annotated[tuple[bool, ...], sized(4)]
Moves = tuple[Annotated[tuple[int, ...], sized(2)], ...]  # each a VM and the host that it goes to
Pool = tuple[Action, ...]
_ALL_FIVE = Rule("a key for each generator", lambda by_name: len(by_name) == len(GENERATORS))


class Body:
    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        cls.kind = cls.__name__.lower()


@dataclass(frozen=True)
class OfCell(Body):
    cell: str


@dataclass(frozen=True)
class WithRows(OfCell):
    """An entry that can have rows in the `burdens` table, on the bank of `role`."""

    role: ClassVar[str]
    actions: tuple[Action, ...]
    rows: Hex | None


@dataclass(frozen=True)
class Register(Body):
    """`study.register` reads the settings and the source, so that a bad range is its own failure."""

    format: Annotated[int, between(1, 3)]
    software: Annotated[str, sized(0, 64)]
    time: Time
    signer: Hex
    witness: Hex | None
    settings: dict[str, Any]
    source: dict[str, Any]
    study: Hex
    origin: str
    cells: tuple[str, ...]
    banks: dict[str, Hex]
    authority: Annotated[str, sized(1, 2048)] | None = only_in(Dialect.FORMAT_3)


@dataclass(frozen=True)
class Open(Body):
    bank: str
    seed: Hex


@dataclass(frozen=True)
class Model(OfCell):
    mean: tuple[tuple[int, ...], ...]
    variance: tuple[int, ...]
    factors: tuple[tuple[int, ...], ...]
    reference: Action
    hosts: int


@dataclass(frozen=True)
class Direct(OfCell):
    pools: Annotated[dict[Generator, Pool], _ALL_FIVE]
    actions: Annotated[dict[Generator, Action | None], _ALL_FIVE]


@dataclass(frozen=True)
class Freeze(Body):
    eligible: Annotated[dict[Generator, int], _ALL_FIVE]
    order: GeneratorOrder


@dataclass(frozen=True)
class Incumbent(OfCell):
    pools: dict[Annotated[str, one_of(*GENERATORS, "recomposition")], Pool]
    generator: Annotated[str, one_of(*GENERATORS, "placement")] | None
    action: Action
    hosts: int


@dataclass(frozen=True)
class Member:
    """One action of a prefix."""

    action: Action
    plans: Plans
    cells: Cells


@dataclass(frozen=True)
class Work:
    blocks: int
    inventory: int
    opened: int
    nodes: int
    bounds: int


@dataclass(frozen=True)
class Proposal:
    status: Literal["complete", "capped", "unresolved"]
    prefix: tuple[Member, ...]
    work: Work | None


@dataclass(frozen=True)
class Search(OfCell):
    policies: dict[Policy, Proposal]


@dataclass(frozen=True)
class Portfolio:
    scores: tuple[tuple[Cells, ...], ...]  # by action, then fold
    portfolio: tuple[int, ...]


@dataclass(frozen=True)
class Cover(OfCell):
    policies: dict[Policy, Portfolio | None]


@dataclass(frozen=True)
class Choice:
    scores: tuple[Cells, ...]
    choice: int


@dataclass(frozen=True)
class Route(OfCell):
    policies: dict[Policy, Choice | None]


@dataclass(frozen=True)
class Commitment:
    outcome: Annotated[str, one_of(*HELD_BACK, "forwarded")]
    action: int | None
    plans: Plans | None
    raw: Big | None
    vetoes: tuple[Annotated[str, one_of(*BURDENS, "rho")], ...] | None
    claims: tuple[Annotated[str, one_of(*BURDENS)], ...] | None = only_in(Dialect.CLAIMS)
    projection: Cells | None = only_in(Dialect.CLAIMS)

    @property
    def claimed(self) -> tuple[str, ...]:
        """The burdens that must pass. Where a ledger names none, the paper's rule claims all four."""
        return BURDENS if self.claims is None else self.claims


@dataclass(frozen=True)
class Blocks:
    edges: Annotated[tuple[int, ...], sized(9)]
    bar: int


@dataclass(frozen=True)
class Rung:
    action: Action
    freed: Positions
    moves: Moves
    restarts: Action | None
    plan: Annotated[int, between(0, 255)]


@dataclass(frozen=True)
class Stop:
    """Why no further rung was found."""

    reason: Literal["load", "limit", "failover", "rule", "moves", "hosts", "candidate"]
    host: int | None
    limit: int | None


@dataclass(frozen=True)
class Ladder:
    budget: Budget
    rungs: Annotated[tuple[Rung, ...], sized(0, MOST_RUNGS)]
    stop: Stop


@dataclass(frozen=True)
class Commit(WithRows):
    role = "guard"
    policies: dict[Policy, Commitment]
    bank: str | None
    scenes: int
    moves: tuple[Moves, ...] | None = only_in(Dialect.CLAIMS)
    blocks: Blocks | None = only_in(Dialect.CLAIMS)
    restarts: tuple[Action | None, ...] | None = only_in(FLEET_3)
    ladder: Ladder | None = only_in(FLEET_3)


@dataclass(frozen=True)
class Start(Body):
    first: int


@dataclass(frozen=True)
class Timestamp(Body):
    token: str


@dataclass(frozen=True)
class Witness(Body):
    note: str


@dataclass(frozen=True)
class Gone:
    """A VM that the later file lacks from this step on."""

    vm: int
    step: int


@dataclass(frozen=True)
class Added:
    """A VM of the later file that was left out, and its load over Certification."""

    name: Name
    load: Big


@dataclass(frozen=True)
class Later(Body):
    first: int
    steps: int
    digest: Hex
    notes: Notes
    gone: Annotated[tuple[Gone, ...], increasing("vm")] = only_in(Dialect.FORMAT_3, ())
    added: Annotated[tuple[Added, ...], sized(0, MOST_VMS), increasing("name")] = only_in(
        Dialect.FORMAT_3, ()
    )
    filled: int = only_in(Dialect.FORMAT_3)  # None in format 2, which does not count them


@dataclass(frozen=True)
class Certificate:
    candidate_only: int
    incumbent_only: int
    cells: Cells
    passes: Passes
    gains: Annotated[tuple[Big, ...], sized(5)] = only_in(Dialect.CLAIMS, ())
    block_gains: Annotated[tuple[Eighths, ...], sized(4)] | None = only_in(Dialect.CLAIMS)
    block_passes: Passes | None = only_in(Dialect.CLAIMS)


@dataclass(frozen=True)
class Terminal:
    outcome: Annotated[str, one_of(*OUTCOMES, "incumbent")]
    action: int
    test: Certificate | None


@dataclass(frozen=True)
class TestedRung:
    overloads: int
    cell: Big
    bet_passes: bool
    block_gains: Eighths | None
    block_passes: bool | None
    hot: Positions
    passes: bool


@dataclass(frozen=True)
class Decision(WithRows):
    role = "certification"
    recovered: bool
    policies: dict[Policy, Terminal]
    rungs: tuple[TestedRung, ...] | None = only_in(FLEET_3)


@dataclass(frozen=True)
class Totals:
    J: Big
    D: Big
    L: Big
    E: Big
    S: Big
    U: Big
    SS: Big
    UU: Big
    SU: Big
    saturated: Big


@dataclass(frozen=True)
class Evaluation(WithRows):
    role = "evaluation"
    policies: dict[Annotated[str, one_of(*POLICIES, "evacuation")], int]
    totals: tuple[Totals, ...]


@dataclass(frozen=True)
class Shifted(Evaluation):
    role = "shifted"


@dataclass(frozen=True)
class Analysis(Body):
    tables: dict[str, Any]  # each is compared whole, types included, with the one that the verifier builds


@dataclass(frozen=True)
class Resume(Body):
    time: Time


@dataclass(frozen=True)
class Close(Body):
    time: Time
    secret: Hex | None
    seed: str | None
    results_digest: Hex


_OF_A_CELL = Model, Direct, Incumbent, Search, Cover, Route, Commit, Decision, Evaluation, Shifted
_OF_THE_STUDY = Register, Open, Freeze, Start, Timestamp, Witness, Later, Analysis, Resume, Close
BODIES: dict[str, type[Body]] = {body.kind: body for body in (*_OF_A_CELL, *_OF_THE_STUDY)}


def read(kind: str, value: dict[str, Any], dialect: Dialect = Dialect.NUMBERED) -> Body:
    """The typed body of an entry of a known kind, or `ShapeError`. A `Study` gives the dialect."""
    if kind == "register":
        dialect = dialect_of(value.get("format"))
    return shapes.read(BODIES[kind], value, dialect)
