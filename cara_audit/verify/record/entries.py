"""The body of each kind of entry: docs/format.md as types. `shapes` says how each type is written."""

from typing import Annotated, Any, ClassVar, Literal

from cara_audit.ledger.entries import FORMAT
from cara_audit.verify.record.registration import (
    GENERATORS,
    MOST_VMS,
    POLICIES,
    Doubts,
    Generator,
    GeneratorOrder,
    Notes,
    Policy,
    Positions,
    Supplied,
    increasing,
)
from cara_audit.verify.record.shapes import (
    UNLESS_FORMER,
    Action,
    Big,
    Hex,
    Name,
    Record,
    Ruled,
    Time,
    between,
    one_of,
    sized,
)

BURDENS = ("J", "V", "R", "S")
HELD_BACK = ("structural", "capped", "unresolved", "empty", "raw_direction", "vetoed", "unpromising")
OUTCOMES = (*HELD_BACK, "recovered", "rejected", "released")
MOST_RUNGS = 64

Cells = Annotated[tuple[Big, ...], sized(4)]  # of J, V, R and S
Plans = Annotated[tuple[int, ...], sized(3)]  # for V, R and S
Gains = Annotated[tuple[Big, ...], sized(5)]  # of J, V, R, S and raw overload
Eighths = Annotated[tuple[Big, ...], sized(8)]
Passes = Annotated[tuple[bool, ...], sized(4)]
Moves = tuple[Annotated[tuple[int, ...], sized(2)], ...]  # each a VM and the host that it goes to
Pool = tuple[Action, ...]
_ALL_FIVE = sized(len(GENERATORS))


class Body(Record, frozen=True):
    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        cls.kind = cls.__name__.removeprefix("Pooled").lower()


class OfCell(Body, frozen=True):
    cell: str


class WithRows(OfCell, frozen=True):
    """An entry that can have rows in the `burdens` table, on the bank of `role`."""

    role: ClassVar[str]
    actions: tuple[Action, ...]
    rows: Hex | None


class Register(Body, frozen=True):
    """`study.register` reads the settings and the source, so that a bad range is its own failure."""

    format: Annotated[int, between(1, FORMAT)]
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
    authority: Annotated[str, sized(1, 2048)] | None


class Open(Body, frozen=True):
    bank: str
    seed: Hex


class Model(OfCell, frozen=True):
    mean: tuple[tuple[int, ...], ...]
    variance: tuple[int, ...]
    factors: tuple[tuple[int, ...], ...]
    reference: Action
    hosts: int


class Direct(OfCell, frozen=True):
    pools: Annotated[dict[Generator, Pool], _ALL_FIVE]
    actions: Annotated[dict[Generator, Action | None], _ALL_FIVE]


class Freeze(Body, frozen=True):
    eligible: Annotated[dict[Generator, int], _ALL_FIVE]
    order: GeneratorOrder


class Incumbent(OfCell, frozen=True):
    pools: dict[Annotated[str, one_of(*GENERATORS, "recomposition")], Pool]
    generator: Annotated[str, one_of(*GENERATORS, "placement")] | None
    action: Action
    hosts: int


class Member(Record, frozen=True):
    """One action of a prefix."""

    action: Action
    plans: Plans
    cells: Cells


class Work(Record, frozen=True):
    blocks: int
    inventory: int
    opened: int
    nodes: int
    bounds: int


class Proposal(Record, frozen=True):
    status: Literal["complete", "capped", "unresolved"]
    prefix: tuple[Member, ...]
    work: Work | None


class Search(OfCell, frozen=True):
    policies: dict[Policy, Proposal]


class Portfolio(Record, frozen=True):
    scores: tuple[tuple[Cells, ...], ...]  # by action, then fold
    portfolio: tuple[int, ...]


class Cover(OfCell, frozen=True):
    policies: dict[Policy, Portfolio | None]


class Choice(Record, frozen=True):
    scores: tuple[Cells, ...]
    choice: int


class Route(OfCell, frozen=True):
    policies: dict[Policy, Choice | None]


class Commitment(Record, frozen=True):
    outcome: Annotated[str, one_of(*HELD_BACK, "forwarded")]
    action: int | None
    plans: Plans | None
    raw: Big | None
    vetoes: tuple[Annotated[str, one_of(*BURDENS, "rho")], ...] | None
    claims: tuple[Annotated[str, one_of(*BURDENS)], ...] | None
    projection: Cells | None

    @classmethod
    def unrouted(cls, outcome: str) -> "Commitment":
        return cls(outcome, action=None, plans=None, raw=None, vetoes=None, claims=None, projection=None)

    @property
    def claimed(self) -> tuple[str, ...]:
        """The burdens that must pass. Where a ledger names none, the paper's rule claims all four."""
        return BURDENS if self.claims is None else self.claims


class Blocks(Record, frozen=True):
    edges: Annotated[tuple[int, ...], sized(9)]
    bar: int


class Restarts(Record, frozen=True):
    """A new host for each VM of the lost hosts, in order of VM, or None for one that stays down."""

    lost: Positions
    hosts: tuple[int | None, ...]


class Commit(WithRows, frozen=True):
    role = "guard"
    policies: dict[Policy, Commitment]
    bank: str | None
    scenes: int
    moves: tuple[Moves, ...] | None
    blocks: Blocks | None
    restarts: tuple[tuple[Restarts, ...], ...] | None  # by action, then host


class Start(Body, frozen=True):
    first: int


class Timestamp(Body, frozen=True):
    token: str


class Witness(Body, frozen=True):
    note: str


class Gone(Record, frozen=True):
    """A VM that the later file lacks from this step on."""

    vm: int
    step: int


class Added(Record, frozen=True):
    """A VM of the later file that was left out, and its load over Certification."""

    name: Name
    load: Big


class Later(Body, frozen=True):
    """Only format 3 writes `gone`, `added` and `filled`."""

    first: int
    steps: int
    digest: Hex
    notes: Notes
    accepted: Doubts
    supplied: Supplied
    gone: Ruled[tuple[Gone, ...], increasing("vm")]
    added: Ruled[Annotated[tuple[Added, ...], sized(0, MOST_VMS)], increasing("name")]
    filled: Ruled[int, UNLESS_FORMER]  # None where they were not counted


class Certificate(Record, frozen=True):
    candidate_only: int
    incumbent_only: int
    cells: Cells
    passes: Passes
    gains: Ruled[Gains, UNLESS_FORMER]  # empty where no claims are stated
    block_gains: Annotated[tuple[Eighths, ...], sized(4)] | None
    block_passes: Passes | None
    newest: Gains | None  # on Evaluation, where that can veto


class Terminal(Record, frozen=True):
    outcome: Annotated[str, one_of(*OUTCOMES, "incumbent")]
    action: int
    test: Certificate | None


class Decision(WithRows, frozen=True):
    role = "certification"
    recovered: bool
    policies: dict[Policy, Terminal]


class Totals(Record, frozen=True):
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


class Evaluation(WithRows, frozen=True):
    role = "evaluation"
    policies: dict[Annotated[str, one_of(*POLICIES, "evacuation")], int]
    totals: tuple[Totals, ...]


class Shifted(Evaluation, frozen=True):
    role = "shifted"


class Analysis(Body, frozen=True):
    tables: dict[str, Any]  # each is compared whole, types included, with the one that the verifier builds


class Resume(Body, frozen=True):
    time: Time


class Close(Body, frozen=True):
    time: Time
    secret: Hex | None
    seed: str | None
    results_digest: Hex


_OF_A_CELL = Model, Direct, Incumbent, Search, Cover, Route, Commit, Decision, Evaluation, Shifted
_OF_THE_STUDY = Register, Open, Freeze, Start, Timestamp, Witness, Later, Analysis, Resume, Close
BODIES: dict[str, type[Body]] = {body.kind: body for body in (*_OF_A_CELL, *_OF_THE_STUDY)}
