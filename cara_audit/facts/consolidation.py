"""A consolidation, cluster by cluster. An overload is the share of their time that hosts are overloaded."""

from collections.abc import Iterable
from decimal import Decimal

from msgspec import Struct

from cara_audit.facts.fleet import Fleet

MOST_PERCENT = 1000  # no room is sought beyond it


class Condition(Struct, frozen=True):
    """A rung's test with these hosts lost, or with all up."""

    lost: tuple[str, ...]
    overload: float
    failed: tuple[str, ...] = ()  # of `bet`, `blocks`, `hosts`, `memory` and `newest`
    hot: tuple[str, ...] = ()
    peak: float = 0.0  # of the fullest host, as a share of its whole capacity, with no growth or reserve
    fullest: str = ""


def worst_loss(conditions: Iterable[Condition]) -> Condition | None:
    """By the time overloaded, and then by the peak."""
    return max(
        (one for one in conditions if one.lost), key=lambda one: (one.overload, one.peak), default=None
    )


class Room(Struct, frozen=True):
    """A placement stays within the budget, in every condition, at up to `percent` of the test's loads."""

    percent: int
    lost: tuple[str, ...] = ()  # in the condition that is the first to fail beyond that

    @property
    def growth(self) -> float:
        return (self.percent - 100) / 100


class Size(Struct, frozen=True):
    """What some hosts have together. None is a measure that the files do not give."""

    hosts: int
    cores: Decimal | None = None
    memory: Decimal | None = None
    cost: Decimal | None = None


class Peak(Struct, frozen=True):
    """The highest load of any host with all up, as a share of its whole capacity."""

    host: str
    share: float
    step: int  # of the stored ones


class Rung(Struct, frozen=True):
    hosts: int  # in use
    left: Size  # of those that it does not free
    freed: tuple[str, ...]
    moves: int  # the VMs that end on another host
    conditions: tuple[Condition, ...] = ()  # once it is tested. The first has all hosts up
    taken_back: tuple[Condition, ...] = ()  # those in which it passed, but did not hold on the newest loads
    room: Room | None = None  # once it is tested, from format 4 on
    idle: bool = False  # it is today's placement, so that passing it changes nothing

    @property
    def overload(self) -> float | None:
        return self.conditions[0].overload if self.conditions else None

    @property
    def after_loss(self) -> float | None:
        return max((loss.overload for loss in self.conditions[1:]), default=None)

    @property
    def peak_after_loss(self) -> float | None:
        return max((loss.peak for loss in self.conditions[1:]), default=None)

    @property
    def failures(self) -> list[Condition]:
        return [one for one in (*self.conditions, *self.taken_back) if one.failed]

    @property
    def failure(self) -> Condition | None:
        """The one to tell of: with all hosts up, or else the worst."""
        return max(self.failures, key=lambda one: (not one.lost, one.overload), default=None)

    @property
    def result(self) -> str:
        if not self.conditions:
            return "untested"
        return "failed" if self.failures else "passed"


class Stop(Struct, frozen=True):
    """Why the next host stays: `test` or `newest` if a rung failed, or else the ladder's own reason."""

    reason: str
    host: str | None = None
    limit: str | None = None  # with `kept`, what keeps the hosts on
    lost: tuple[str, ...] = ()
    hot: tuple[str, ...] = ()


class Total(Struct, frozen=True):
    """Of one limit: what all of a cluster's VMs take, and what its undrained hosts have."""

    limit: str
    held: str
    most: str
    share: float


class Today(Struct, frozen=True):
    """A cluster's placement as it is, on the test's loads or else on those that were learnt from."""

    hosts: int  # in use
    overload: float
    busiest: str
    peak: float  # of its summed load, as a share of its capacity
    totals: tuple[Total, ...]


class Cluster(Struct, frozen=True):
    name: str
    hosts: tuple[str, ...]
    today: Today
    rungs: tuple[Rung, ...]  # in the order of testing
    position: int | None  # of the rung that is released, which may be idle
    freed: tuple[str, ...]
    reserve: float  # the share by which load was raised with all hosts up, beside any growth
    oversize: tuple[str, ...]  # the VMs that no host could carry
    aside: tuple[str, ...]  # the hosts that the released rung leaves to them
    down: tuple[str, ...]  # the VMs that some loss of the released rung leaves with no allowed host
    stranded: tuple[str, ...]  # with no rung released, the hosts whose VMs could not restart
    closed: tuple[str, ...]  # the hosts that take no VM
    kept: tuple[str, ...]  # those that must stay on
    stop: Stop
    empty: bool  # of VMs
    new: int  # the VMs to be made
    before: Size  # of all its hosts, empty ones too
    after: Size
    asked: bool  # there is growth, a host to drain, a VM to be made or a rule to mend
    usable: int  # the hosts that are not drained
    least: int | None  # no placement has fewer hosts. It may be above `usable`. None before format 4
    room_today: Room | None
    conditions_today: tuple[Condition, ...]  # if its room was observed

    @property
    def enough(self) -> bool:
        """Whether it passed a test, or has no VM."""
        return self.position is not None or self.empty

    @property
    def short(self) -> bool:
        """Once there is a decision: its hosts are not enough for what was asked."""
        return self.asked and not self.enough

    @property
    def too_few(self) -> bool:
        """Whether it is proved that its hosts cannot do."""
        return (self.least or 0) > self.usable

    @property
    def room(self) -> Room | None:
        """Of the placement that it ends in."""
        return self.released.room if self.released else self.room_today

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """Of the placement that it ends in."""
        return self.released.conditions if self.released else self.conditions_today

    @property
    def released(self) -> Rung | None:
        return None if self.position is None else self.rungs[self.position]

    @property
    def most_freed(self) -> int:
        """By its last rung."""
        return len(self.rungs[-1].freed) if self.rungs else 0

    @property
    def failed(self) -> Rung | None:
        """The rung that stopped the next host, if one did."""
        return next((rung for rung in self.rungs if rung.failures), None)


class Consolidation(Fleet, frozen=True, tag=True):
    budget: Decimal
    growth: Decimal
    hot: int  # how many times the budget a host may be overloaded
    losses: bool  # whether the rungs are tested with hosts lost
    clusters: tuple[Cluster, ...]  # format 3 decided the whole fleet as one, which has no name
    before: Size  # of all hosts, empty ones too
    in_use: Size  # of those that hold a VM today
    after: Size
    saved: Size
    units: dict[str, str]  # of each measure that there is. It may be empty
    labels: dict[str, str]  # the column of each
    unneeded: tuple[str, ...]  # of the freed hosts, those that are empty today and not drained
    peak: Peak | None  # of the plan, in all the stored loads. None until the decision
    peak_today: Peak | None

    @property
    def measures(self) -> list[str]:
        """Those that the files give, less a cost that only repeats another."""
        names: list[str] = [name for name in ("cores", "memory") if name in self.units]
        repeated = self.labels.get("cost") in [self.labels[name] for name in names]
        return [*names, "cost"] if "cost" in self.units and not repeated else names

    @property
    def retired(self) -> list[str]:
        drained = set(self.drained)
        return [host for host in self.freed if host in drained]

    @property
    def switched_off(self) -> list[str]:
        others = {*self.drained, *self.unneeded}
        return [host for host in self.freed if host not in others]

    @property
    def enough(self) -> bool | None:
        """None until there is a decision, and after a recovery, which tests nothing."""
        if not self.decided or self.outcome == "recovered":
            return None
        return all(cluster.enough for cluster in self.clusters)

    @property
    def short(self) -> list[Cluster]:
        """The clusters whose hosts are not enough for what was asked."""
        return [cluster for cluster in self.clusters if cluster.short] if self.enough is False else []

    @property
    def worst_loss(self) -> Condition | None:
        return worst_loss(one for cluster in self.clusters for one in cluster.conditions)
