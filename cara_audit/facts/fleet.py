"""One fleet's decision, by name: what every kind has, and a `Repair`."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, NamedTuple

from msgspec import Struct

from cara_audit.results import Move

Means = dict[str, float]  # of J, V, R, S and raw. R is the share of time that hosts are overloaded


class Cell(Struct, frozen=True):
    """CARA's result in one cell. Until the decision, `outcome` is the commitment's."""

    name: str
    committed: str  # the commitment's outcome: `forwarded`, or why nothing was
    outcome: str
    decided: bool
    tests: bool  # whether the commitment sends any policy to Certification
    incumbent: tuple[int, ...]  # what stands if nothing is released
    uneven: tuple[str, ...]  # a fleet's claims that fail the block test, whether or not it was due
    withheld: dict[str, str]  # by policy, the outcome of a test that a recovery kept out of the ledger
    # The rest is of a repair.
    claims: tuple[str, ...] = ()  # the burdens that must pass, if it is forwarded
    action: tuple[int, ...] | None = None  # the routed one
    worse_in_test: tuple[str, ...] = ()  # the burdens whose totals rose
    worse_later: tuple[str, ...] = ()


class Plan(Struct, frozen=True):
    """Each VM's host, and the moves there from today's. They are in a safe order if there are rules.

    A VM to be made has a move with no source or, if it gets no host, is left out.
    """

    placement: dict[str, str]
    moves: tuple[Move, ...]
    ended: frozenset[str]  # the hosts that are switched off with agents on them

    @property
    def vms_moved(self) -> int:
        """A VM that stops on the way has two moves, and one to be made does not count."""
        return len({move.vm for move in self.moves}) - self.vms_made

    @property
    def vms_made(self) -> int:
        return sum(move.source is None for move in self.moves)

    @property
    def hosts(self) -> set[str]:
        """Those in use."""
        return set(self.placement.values()) - self.ended


@dataclass(frozen=True)
class NamedRule:
    """`label` is the signer's, and may be empty.

    `within`, `zone` and `site` have one rule for each group of hosts. `wide` names VMs, and the hosts that
    have fewer CPUs than they have vCPUs.
    """

    kind: str
    label: str
    vms: tuple[str, ...]
    hosts: tuple[str, ...]


class Breach(NamedTuple):
    """A rule that an action breaks, whether or not it may."""

    code: Literal["limit", "apart", "together", "allowed"]
    label: str  # of the limit or the group
    hosts: tuple[str, ...]
    vms: tuple[str, ...] = ()
    zone: str | None = None  # that VMs share, against `apart`
    held: str = ""  # against a limit, with its unit
    most: str = ""


class Rules(Struct, frozen=True):
    named: tuple[NamedRule, ...]
    limits: tuple[str, ...]
    lifted: tuple[str, ...]
    apart_by: str | None
    mend: bool
    failover: str  # `none`, `kept` or `full`
    pairs: bool  # two hosts may be lost at once
    sites: str | None  # the column by which hosts are lost together
    ceiling: Decimal
    memory_use: bool


class Rise(Struct, frozen=True):
    """The share of time that a host is overloaded, today and after the moves."""

    host: str
    today: float
    after: float


class Period(Struct, frozen=True):
    """The placements on one bank's loads."""

    today: Means | None
    baseline: Means
    after: Means | None  # on Certification, of what was tested; on Evaluation, of what stands
    overload: float  # of the plan
    rises: tuple[Rise, ...]  # under the plan, the greatest first


class Loss(Struct, frozen=True):
    """The worst host to lose: the share of time that the others are overloaded once its VMs restart."""

    host: str
    overload: float
    worst: str  # of the other hosts
    worst_share: float
    down: tuple[str, ...]  # the VMs that cannot restart


class Part(Struct, frozen=True):
    """Some VMs, and their share of the load."""

    vms: tuple[str, ...]
    share: float


class Supplied(Struct, frozen=True):
    """What was not measured, in the history or in the later loads. Shares are of the test's loads."""

    later: bool
    stand_ins: dict[str, str]  # by VM, whose loads stood in
    strays: tuple[str, ...]  # the VMs that have loads and no host
    spread: float | None  # the share that is theirs. None if the test is not of these loads
    filled: float


class Fleet(Struct, frozen=True):
    """`baseline` says what stands if nothing is released.

    That is today's `placement`, its plain `evacuation`, necessary moves `chosen` by the signer, or a
    placement that the run `built`. Until there is a decision, nothing here is of Certification's loads.
    """

    outcome: str  # until the decision, the commitment's
    decided: bool
    hosts: tuple[str, ...]
    drained: tuple[str, ...]
    freed: tuple[str, ...]  # by the decision
    rules: Rules | None  # without them, hosts are alike, and an action does not say which is which
    already_broken: tuple[Breach, ...]
    today: dict[str, str] | None
    new: tuple[str, ...]  # the VMs to be made, which `today` lacks
    baseline: str
    plan: Plan  # what the decision leaves or, while the test is awaited, the repair that is committed
    periods: dict[str, Period]  # the test's or else the search's, first
    loss: Loss | None  # on the first of those, if the plan has restarts that no test tried
    repeated_steps: int  # of a history's test, that equal an earlier step
    idle_steps: int
    restless: tuple[str, ...]  # the VMs that are said to be stopped, and have load as the history ends
    agents: Part | None
    supplied: tuple[Supplied, ...]
    gone: Part | None  # from the later loads of format 3
    added: Part | None

    @property
    def released(self) -> bool:
        return self.outcome == "released"

    @property
    def waiting(self) -> bool:
        """Whether something is committed that Certification has yet to test."""
        return self.outcome == "forwarded"

    @property
    def tested(self) -> bool:
        return self.outcome in ("released", "rejected")

    @property
    def necessary(self) -> bool:
        """Whether some moves are made whatever the test says."""
        return self.baseline in ("evacuation", "chosen")

    def compared(self, role: str) -> tuple[Means, Means] | None:
        """The baseline's means and those after, if a bank has both."""
        period = self.periods.get(role)
        return (period.baseline, period.after) if period and period.after else None


class Certificate(Struct, frozen=True):
    """A repair's tests, as in docs/format.md."""

    candidate_only: int
    incumbent_only: int
    cells: tuple[int, ...]
    passes: tuple[bool, ...]
    gains: tuple[int, ...]
    block_gains: tuple[tuple[int, ...], ...] | None
    block_passes: tuple[bool, ...] | None


class EarlyGain(Struct, frozen=True):
    """The first so many moves leave no more overload than all of them. Peaks are shares of capacity."""

    moves: int
    peak: float  # of the fullest host, after those moves
    final_peak: float


class Calm(Struct, frozen=True):
    """Nothing overloads in the scenes that were learnt from. Once it is decided, the others are looked at."""

    ever: bool  # whether any scene overloads
    later: float  # the share of the later ones that do
    spare: bool  # whether the limits leave a host to spare


class Barred(Struct, frozen=True):
    """No VM of the most overloaded host may go to the least loaded."""

    source: str
    target: str
    refusal: str  # the verifier's, of the first such move


class Search(Struct, frozen=True):
    """What the search for a repair met."""

    status: str
    margins: tuple[int, ...] | None  # of its best candidate, in lattice cells
    unclaimed: bool  # there is such a candidate, but no burden was claimed
    hosts: int  # that it could use
    no_block: bool
    frozen: bool  # no single move is legal
    barred: Barred | None
    always: bool  # every scene overloads, with the best candidate too
    kappa: float | None  # the greatest raw overload, if S is cut off in most overloaded scenes


class Veto(Struct, frozen=True):
    """The repair passed its test, and raised these burdens on the newest loads."""

    burdens: tuple[str, ...]
    before: Means
    after: Means


class Repair(Fleet, frozen=True, tag=True):
    cell: Cell
    incumbent: Plan  # the baseline
    stranded: tuple[str, ...]  # the plan's hosts whose VMs could not restart, where that is news
    stranded_today: tuple[str, ...]
    oversized: tuple[str, ...]  # the VMs that no host could carry, by the fitted model
    committed: Plan | None  # CARA's routed action
    bets: tuple[int, ...]  # in 256ths, on V, R and S
    vetoes: tuple[str, ...]
    projection: tuple[int, ...] | None  # the margins that Guard's scenes promise
    edges: tuple[int, ...]  # of the blocks, in scenes
    test: Certificate | None
    veto: Veto | None
    early: EarlyGain | None
    calm: Calm | None  # these three say why nothing was released
    fullness: float  # while a host overloads, its cluster's load over its capacity: the median
    search: Search | None
