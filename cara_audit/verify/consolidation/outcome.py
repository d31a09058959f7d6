"""What a consolidation committed and decided, as the verifier has computed it.

VMs and hosts are positions in the registration. A pooled ladder, as in format 3, is one cluster that holds
the whole fleet.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.record.entries import Blocks, Moves, Restarts
from cara_audit.verify.record.ladders import Room, Saved, Stop
from cara_audit.verify.record.shapes import Action

NO_RESERVE = 1000  # a reserve is in thousandths


@dataclass(frozen=True)
class Terms:
    """What every cluster is held to."""

    budget: Decimal
    growth: Decimal
    level: Fraction
    horizon: int
    blocks: Blocks | None  # if the block test is due
    least_reserve: int  # if it is more than none, a reserve grows with the loads
    capacities: tuple[int, ...]  # of each host: after the ceiling, and with the tolerance
    memory: tuple[int, ...] | None  # likewise for memory in use, if that is tested
    pooled: bool  # no loss is tested, and a host is hot by its count alone


@dataclass(frozen=True)
class Rung:
    action: Mapping[int, int]  # the host of each VM of the cluster, in increasing order of VM
    moves: Moves = ()
    freed: tuple[int, ...] = ()
    losses: tuple[Restarts, ...] = ()  # condition k has loss k - 1
    aside: frozenset[int] = frozenset()  # the hosts that are set aside
    stake: int = 0

    @property
    def idle(self) -> bool:
        return not (self.moves or self.freed)


@dataclass(frozen=True)
class Result:
    """A rung in one condition, on one bank."""

    hosts: int  # H
    overloads: int  # the sum of L
    share: float  # of the H hosts' time
    failed: tuple[str, ...]  # of bet, blocks, hosts and memory; on the newest loads, of budget and memory
    hot: tuple[int, ...] = ()


@dataclass(frozen=True)
class Trial:
    """A rung in each of its conditions."""

    rung: int
    results: tuple[Result, ...]

    @property
    def passes(self) -> bool:
        return not any(result.failed for result in self.results)


@dataclass(frozen=True)
class Tested:
    """A cluster's tests. With no rung tested, all is empty."""

    reserve: int | None = None
    memory_reserve: int | None = None
    trials: tuple[Trial, ...] = ()  # on Certification, up to the first that fails
    newest: tuple[Trial, ...] = ()  # on Evaluation, in the order of trying
    released: int | None = None


@dataclass(frozen=True)
class Cluster:
    name: str
    hosts: tuple[int, ...]
    today: Rung  # the placement
    fallback: Rung  # what stands if no rung is released: today, but for a pooled ladder's necessary moves
    oversize: tuple[int, ...]
    rungs: tuple[Rung, ...]
    stop: Stop
    tested: Tested = Tested()
    least: int | None = None  # no rung could leave fewer hosts on; a pooled ladder has none
    standing: Rung | None = None  # the placement with its own restarts, if those were committed
    rooms: tuple[Room, ...] = ()  # of each of `tested.trials`; a pooled ladder has none
    room_today: Room | None = None

    @property
    def vms(self) -> list[int]:
        return list(self.today.action)

    @property
    def final(self) -> Rung:
        return self.fallback if self.tested.released is None else self.rungs[self.tested.released]


@dataclass(frozen=True)
class Consolidation:
    terms: Terms
    scale: Scale
    clusters: tuple[Cluster, ...]
    outcome: str  # until the decision, `forwarded` or `empty`
    decided: bool
    withheld: str | None = None  # the outcome that a recovery hid
    uneven: bool = False  # a released rung fails the block test, which its kind of source spared it
    cell: CellOutcome | None = None  # what a pooled ladder's entries hold as a repair's do
    saved: Saved | None = None  # once decided, unless the ladder is pooled

    @property
    def action(self) -> Action:
        """The placement that the decision leaves."""
        hosts = {vm: host for cluster in self.clusters for vm, host in cluster.final.action.items()}
        return tuple(hosts[vm] for vm in range(len(hosts)))

    @property
    def moves(self) -> Moves:
        """Those that lead to it, one cluster after another."""
        return tuple(move for cluster in self.clusters for move in cluster.final.moves)
