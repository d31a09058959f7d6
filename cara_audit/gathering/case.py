"""One fleet's records, read for what a repair and a consolidation share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cara_audit.facts.fleet import Loss, Means, Part, Period, Plan, Rise, Rules
from cara_audit.gathering.observed import Observed
from cara_audit.gathering.rules import named_rules
from cara_audit.results import Move
from cara_audit.verify.decision.failover import stranded
from cara_audit.verify.decision.outcome import CellOutcome, compare
from cara_audit.verify.decision.rules import rules_of
from cara_audit.verify.own.recorded import best_labels, numbered_hosts
from cara_audit.verify.record.entries import Moves
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.record.spans import spans
from cara_audit.verify.record.study import Study

_MODEL_CAPACITY = 2**20


@dataclass(frozen=True)
class Way:
    """With a placement to start from, an action's hosts are positions in the fleet's."""

    action: Action
    moves: Moves = ()
    restarts: Action | None = None  # with failover: where each VM would go if its host were lost


class Case:
    """Until there is a decision, no replay reads a step of Certification."""

    def __init__(self, study: Study, source: Data, cell: CellOutcome, table: np.ndarray) -> None:
        self.study = study
        self.source = source
        self.cell = cell
        self.observed = Observed(table, cell.scale)
        self.rules = rules_of(study.settings, source)
        self.today = source.placement.action if source.placement else None
        self.hosts = source.placement.hosts if source.placement else numbered_hosts(cell.incumbent)
        self.drained = source.inventory.drained if source.inventory else ()
        self.tested = cell.outcome in ("released", "rejected")
        self.incumbent = self.way_to(cell.incumbent)

    def steps(self, role: str) -> range:
        return spans(self.study, self.study.cells["fleet"]).get(role, range(0))

    def names(self, hosts: Action | list[int]) -> tuple[str, ...]:
        return tuple(self.hosts[host] for host in hosts)

    def way_to(self, action: Action) -> Way:
        """To one of the commitment's actions."""
        commit = self.cell.commit
        if self.today is None:
            return Way(action)
        if commit.moves is None:
            labels = best_labels(action, self.today)
            action = tuple(labels[host] for host in action)
            return Way(action, tuple((vm, host) for vm, host in enumerate(action) if host != self.today[vm]))
        position = commit.actions.index(action)
        return Way(action, commit.moves[position], commit.restarts[position] if commit.restarts else None)

    def named(self, way: Way) -> Plan:
        hosts = self.hosts
        if self.today is None:
            outside = self.source.candidate
            hosts = outside.hosts if outside and outside.action == way.action else numbered_hosts(way.action)
        at = list(self.today or ())
        moves = []
        for vm, host in way.moves:
            moves.append(Move(self.source.vms[vm], hosts[at[vm]], hosts[host]))
            at[vm] = host
        return Plan({vm: hosts[h] for vm, h in zip(self.source.vms, way.action, strict=True)}, tuple(moves))

    def _means(self, action: Action, role: str) -> Means:
        """A consolidation counts the hosts in use, and a repair every host that it could use."""
        hosts = len(set(action))
        if not self.cell.commit.ladder:
            hosts = self.cell.scale.hosts + len(set(action).intersection(self.drained))
        rows = self.observed.replay(action, self.steps(role)).rows
        sums = compare(replace(self.cell.scale, hosts=hosts), rows, rows)
        return {name: mean for name, (mean, _) in sums.means.items()}

    def _rises(self, action: Action, role: str) -> tuple[Rise, ...]:
        if self.today is None:
            return ()
        before = self.observed.replay(self.today, self.steps(role)).shares
        after = self.observed.replay(action, self.steps(role)).shares
        rises = (
            Rise(self.hosts[h], before[h], after[h]) for h in sorted(set(action)) if after[h] > before[h]
        )
        return tuple(sorted(rises, key=lambda rise: rise.today - rise.after))

    def _periods(self, plan: Way, tried: Action | None) -> dict[str, Period]:
        """Necessary moves are made with no test, so once that is decided they are shown on its loads too."""
        afters = {"certification" if self.tested else "search": tried if self.tested else None}
        if self.cell.decision and self.incumbent.moves and self.steps("certification"):
            afters.setdefault("certification", None)
        if self.cell.evaluation:
            afters["evaluation"] = plan.action
        return {
            role: Period(
                today=self._means(self.today, role) if self.today else None,
                baseline=self._means(self.incumbent.action, role),
                after=self._means(after, role) if after else None,
                overload=self._means(plan.action, role)["R"],
                rises=self._rises(plan.action, role),
            )
            for role, after in afters.items()
        }

    def _loss(self, plan: Way, steps: range) -> Loss | None:
        others = len(set(plan.action)) - 1
        if plan.restarts is None or not others:
            return None
        losses = self.observed.losses(plan.action, plan.restarts, steps)
        lost, counts = max(losses, key=lambda loss: int(loss[1].sum()))
        restarts = zip(self.source.vms, plan.action, plan.restarts, strict=True)
        return Loss(
            host=self.hosts[lost],
            overload=int(counts.sum()) / (others * len(steps)),
            worst=self.hosts[int(counts.argmax())],
            worst_share=int(counts.max()) / len(steps),
            down=tuple(vm for vm, host, target in restarts if host == target),
        )

    def _stranded(self, plan: Way) -> tuple[list[int], list[int]]:
        """Under the plan, if it lacks the restarts that were asked for or moves without them; and today."""
        if self.rules is None or self.today is None:
            return [], []
        if self.rules.inventory.failover:
            return stranded(self.rules, plan.action) if plan.restarts is None else [], []
        after = stranded(self.rules, plan.action) if plan.moves else []
        return after, stranded(self.rules, self.today) if after else []

    def _oversized(self) -> tuple[str, ...]:
        if (model := self.cell.model) is None:
            return ()
        alone = np.max(model.mean, axis=1) + float(self.study.settings.z) * np.sqrt(model.variance)
        return tuple(self.source.vms[vm] for vm in np.flatnonzero(alone > _MODEL_CAPACITY).tolist())

    def _gone(self) -> Part | None:
        if not (self.study.later and self.study.later.gone):
            return None
        vms = [gone.vm for gone in self.study.later.gone]
        history = range(self.source.steps)
        share = self.observed.total(history, vms) / max(self.observed.total(history), 1)
        return Part(tuple(self.source.vms[vm] for vm in vms), share)

    def _added(self) -> Part | None:
        if not (self.study.later and self.study.later.added):
            return None
        heaviest = sorted(self.study.later.added, key=lambda vm: -vm.load)
        added = sum(vm.load for vm in heaviest)
        share = added / max(added + self.observed.total(self.steps("certification")), 1)
        return Part(tuple(vm.name for vm in heaviest), share)

    def _rules(self) -> Rules | None:
        if (inventory := self.source.inventory) is None:
            return None
        return Rules(
            named=tuple(named_rules(self.source.vms, self.hosts, inventory)),
            limits=tuple(limit.name for limit in inventory.limits),
            apart_by=inventory.zones.label if inventory.zones else None,
            mend=inventory.mend,
            failover=inventory.failover,
        )

    def _baseline(self) -> str:
        if self.today is None:
            return "built"
        if not self.incumbent.moves:
            return "placement"
        return "chosen" if self.cell.chosen else "evacuation"

    def shared(self, plan: Way, tried: Action | None, freed: Action) -> dict[str, Any]:
        """The fields of `Fleet`, but for its cell. `tried` is the action whose test is told."""
        periods = self._periods(plan, tried)
        after, before = self._stranded(plan)
        breaches = self.rules.breaches_of(self.today) if self.rules and self.today else ()
        of_history = self.tested and self.source.kind == "history"
        repeated, idle = self.observed.stale(self.steps("certification")) if of_history else (0, 0)
        return {
            "hosts": self.hosts,
            "drained": self.names(self.drained),
            "freed": self.names(freed) if self.cell.decision else (),
            "rules": self._rules(),
            "already_broken": tuple(breaches),
            "today": self.named(Way(self.today)).placement if self.today else None,
            "baseline": self._baseline(),
            "incumbent": self.named(self.incumbent),
            "plan": self.named(plan),
            "periods": periods,
            "loss": self._loss(plan, self.steps(next(iter(periods)))),
            "stranded": self.names(after),
            "stranded_today": self.names(before),
            "oversized": self._oversized(),
            "repeated_steps": repeated,
            "idle_steps": idle,
            "gone": self._gone(),
            "added": self._added(),
        }
