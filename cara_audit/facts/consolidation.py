"""A consolidation, cluster by cluster. An overload is the share of their time that hosts are overloaded."""

from decimal import Decimal

from msgspec import Struct

from cara_audit.facts.fleet import Fleet


class Condition(Struct, frozen=True):
    """A rung's test with these hosts lost, or with all up."""

    lost: tuple[str, ...]
    overload: float
    failed: tuple[str, ...] = ()  # of `bet`, `blocks`, `hosts`, `memory` and `newest`
    hot: tuple[str, ...] = ()


class Rung(Struct, frozen=True):
    hosts: int  # in use
    freed: tuple[str, ...]
    moves: int  # the VMs that end on another host
    conditions: tuple[Condition, ...] = ()  # once it is tested. The first has all hosts up
    taken_back: tuple[Condition, ...] = ()  # those in which it passed, but did not hold on the newest loads

    @property
    def overload(self) -> float | None:
        return self.conditions[0].overload if self.conditions else None

    @property
    def worst_loss(self) -> Condition | None:
        return max(self.conditions[1:], key=lambda loss: loss.overload, default=None)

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


class Today(Struct, frozen=True):
    """A cluster's placement as it is, on the test's loads or else on those that were learnt from."""

    hosts: int  # in use
    overload: float
    busiest: str
    peak: float  # of its summed load, as a share of its capacity
    taken: dict[str, float]  # the share of each limit


class Cluster(Struct, frozen=True):
    name: str
    hosts: tuple[str, ...]
    today: Today
    rungs: tuple[Rung, ...]  # in the order of testing
    position: int | None  # of the rung that is released
    freed: tuple[str, ...]
    reserve: float  # the share by which load was raised with all hosts up, beside any growth
    oversize: tuple[str, ...]  # the VMs that no host could carry
    aside: tuple[str, ...]  # the hosts that the released rung leaves to them
    down: tuple[str, ...]  # the VMs that some loss of the released rung leaves with no allowed host
    stranded: tuple[str, ...]  # with no rung released, the hosts whose VMs could not restart
    closed: tuple[str, ...]  # the hosts that take no VM
    kept: tuple[str, ...]  # those that must stay on
    stop: Stop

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

    @property
    def not_emptied(self) -> list[str]:
        """The drained hosts that still hold a VM."""
        return sorted(self.plan.hosts.intersection(self.drained)) if self.decided else []
