"""One fleet's facts together: how often each of its placements overloads, and how its rungs fared."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import zip_longest
from typing import Any, Literal

from cara_audit.verify.account.facts import Facts
from cara_audit.verify.account.fleet import Fleet, Plan
from cara_audit.verify.account.observed import EarlyGain, Loss, Observed, Replay, Stale
from cara_audit.verify.decision.failover import stranded
from cara_audit.verify.record import entries
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.record.spans import spans


@dataclass(frozen=True)
class Rung:
    """`overload` is the share of time on Certification, and None for a rung that was not tested."""

    action: Action
    hosts: int  # in use
    freed: tuple[str, ...]
    moves: int  # the VMs that end on another host
    overload: float | None = None
    result: Literal["passed", "failed", "untested"] = "untested"
    failed: tuple[Literal["bet", "blocks", "hosts"], ...] = ()
    hot: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return {
            "hosts": self.hosts,
            "freed": list(self.freed),
            "moves": self.moves,
            "overload": self.overload,
            "result": self.result,
            "failed": list(self.failed),
        }


@dataclass(frozen=True)
class HostChange:
    """The share of time that a host is overloaded, today and after some moves."""

    host: str
    today: float
    after: float


def _failed(test: entries.TestedRung) -> Iterator[Literal["bet", "blocks", "hosts"]]:
    if not test.bet_passes:
        yield "bet"
    if test.block_passes is False:
        yield "blocks"
    if test.hot:
        yield "hosts"


class Case:
    """Until there is a decision, no replay reads a step of Certification."""

    def __init__(self, facts: Facts, source: Data, fleet: Fleet, observed: Observed) -> None:
        self.facts = facts
        self.source = source
        self.fleet = fleet
        self.observed = observed
        self.study = facts.study
        self.settings = facts.study.settings
        self.cell = facts.cells[0]
        self.ladder = self.cell.commit.ladder
        self.today = source.placement.action if source.placement else None

    @property
    def released(self) -> bool:
        return self.cell.outcome == "released"

    @property
    def waiting(self) -> bool:
        """Whether something is committed that Certification has yet to test."""
        return self.cell.outcome == "forwarded"

    @property
    def plan(self) -> Plan:
        """What the decision leaves or, while the test is awaited, the repair that is committed."""
        return self.fleet.committed if self.waiting and self.fleet.committed else self.fleet.standing

    @property
    def tested(self) -> bool:
        return self.cell.outcome in ("released", "rejected")

    @property
    def roles(self) -> list[str]:
        """The banks on which placements are shown: the test's or else the search's, and Evaluation's.

        Necessary moves are made with no test, so once that is decided they are shown on its loads too.
        """
        roles = ["certification" if self.tested else "search"]
        decided = self.cell.decision is not None
        if decided and not self.tested and self.fleet.incumbent.moves and self.steps("certification"):
            roles.append("certification")
        if self.cell.evaluation:
            roles.append("evaluation")
        return roles

    def steps(self, role: str) -> range:
        return spans(self.study, self.study.cells["fleet"]).get(role, range(0))

    def replay(self, action: Action, role: str) -> Replay:
        return self.observed.replay(action, self.steps(role))

    def hosts_counted(self, action: Action) -> int:
        """In a consolidation, those in use. A repair counts every host that it could use."""
        if self.ladder:
            return len(set(action))
        drained = self.source.inventory.drained if self.source.inventory else ()
        return self.cell.scale.hosts + len(set(action).intersection(drained))

    def overload(self, action: Action, role: str) -> float:
        """The share of time that hosts are overloaded."""
        return self.replay(action, role).overload(self.hosts_counted(action))

    def means(self, action: Action, role: str) -> dict[str, float]:
        return self.replay(action, role).means(self.hosts_counted(action))

    def worse_than_today(self) -> str | None:
        """The first of `roles` on which a plan with necessary moves overloads more than today's placement.

        Those are made whatever they do, and a repair need only beat them. A rung is held to its budget.
        """
        if self.today is None or not self.fleet.incumbent.moves:
            return None
        if self.ladder and (self.released or self.waiting):
            return None
        for role in self.roles:
            if self.overload(self.plan.action, role) > self.overload(self.today, role):
                return role
        return None

    def host_changes(self, action: Action, role: str) -> list[HostChange]:
        """Each host in use, the greatest rise first."""
        if self.today is None:
            return []
        before = self.replay(self.today, role)
        after = self.replay(action, role)
        changes = (
            HostChange(self.fleet.hosts[host], before.share(host), after.share(host))
            for host in sorted(set(action))
        )
        return sorted(changes, key=lambda change: change.today - change.after)

    def worst_loss(self) -> Loss | None:
        """Of the plan's hosts, on the first of `roles`. None without restarts."""
        plan = self.plan
        if plan.restarts is None:
            return None
        return self.observed.worst_loss(plan.action, plan.restarts, self.steps(self.roles[0]))

    def early_gain(self) -> EarlyGain | None:
        """On Certification, for a released repair that has an order of moves and no necessary ones."""
        orders = self.cell.commit.moves
        if not (self.released and self.today and orders) or self.ladder or self.fleet.incumbent.moves:
            return None
        moves = orders[self.cell.commit.actions.index(self.plan.action)]
        return self.observed.early_gain(self.today, moves, self.steps("certification"))

    def stranded(self, action: Action) -> tuple[str, ...]:
        """The hosts in use for whose VMs the rule of failover finds no room on the others."""
        return self.fleet.names(stranded(self.fleet.rules, action)) if self.fleet.rules else ()

    def staying_down(self) -> list[str]:
        """The VMs that the plan's restarts leave on a lost host."""
        pairs = zip(self.source.vms, self.plan.action, self.plan.restarts or (), strict=False)
        return [name for name, host, target in pairs if host == target]

    def stale(self, role: str) -> Stale:
        return self.observed.stale(self.steps(role))

    def _rung(self, rung: entries.Rung, test: entries.TestedRung | None) -> Rung:
        hosts = len(set(rung.action))
        freed = self.fleet.names(rung.freed)
        moves = len({vm for vm, _ in rung.moves})
        if test is None:
            return Rung(rung.action, hosts, freed, moves)
        return Rung(
            rung.action,
            hosts,
            freed,
            moves,
            overload=test.overloads / (hosts * len(self.steps("certification"))),
            result="passed" if test.passes else "failed",
            failed=tuple(_failed(test)),
            hot=self.fleet.names(test.hot),
        )

    def rungs(self) -> list[Rung]:
        """Every committed rung, in the order of testing. A repair has none."""
        committed = self.ladder.rungs if self.ladder else ()
        tests = self.cell.decision.rungs if self.cell.decision else None
        return [self._rung(rung, test) for rung, test in zip_longest(committed, tests or ())]

    def tried(self) -> Action | None:
        """The action whose result on Certification is told: a ladder's last to pass, or else its first."""
        if not self.tested:
            return None
        if self.released:
            return self.fleet.standing.action
        if self.ladder:
            return self.ladder.rungs[0].action
        return self.fleet.committed.action if self.fleet.committed else None

    def compared(self, role: str) -> tuple[dict[str, float], dict[str, float]] | None:
        """The incumbent's mean burdens, and those of what was tried or, on Evaluation, of what stands."""
        action = self.tried() if role == "certification" else self.fleet.standing.action
        if action is None or role not in self.roles:
            return None
        return self.means(self.cell.incumbent, role), self.means(action, role)

    def _compared_json(self, role: str) -> dict[str, dict[str, float]] | None:
        if (pair := self.compared(role)) is None:
            return None
        before, after = pair
        return {name: {"before": before[name], "after": after[name]} for name in before}

    def to_json(self) -> dict[str, Any]:
        plan = self.fleet.terminal
        return {
            "outcome": self.cell.outcome,
            "claims": list(self.cell.claims),
            "baseline": self.fleet.baseline,
            "placement": plan.placement if plan else None,
            "moves": [asdict(move) for move in plan.moves] if plan else None,
            "freed": list(self.fleet.freed),
            "ladder": [rung.to_json() for rung in self.rungs()],
            "certification": self._compared_json("certification"),
            "evaluation": self._compared_json("evaluation"),
            "already_broken": list(self.fleet.already_broken),
        }


def case_of(facts: Facts) -> Case | None:
    """None unless the ledger is one fleet's, and has its commitment."""
    if facts.data and facts.fleet and facts.observed:
        return Case(facts, facts.data, facts.fleet, facts.observed)
    return None
