"""One fleet's records, read for what a repair and a consolidation share."""

from collections.abc import Iterable, Iterator
from dataclasses import InitVar, dataclass, replace
from typing import Any, cast

import numpy as np

from cara_audit.facts.fleet import Breach, Cell, Loss, Means, Part, Period, Plan, Rise, Rules, Supplied
from cara_audit.gathering.observed import Observed, restarted
from cara_audit.gathering.rules import named_rules
from cara_audit.results import Move
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.decision.outcome import compare
from cara_audit.verify.decision.rules import rules_of
from cara_audit.verify.own.recorded import numbered_hosts
from cara_audit.verify.record.entries import Moves, Restarts
from cara_audit.verify.record.registration import Data, Inventory
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.record.spans import spans
from cara_audit.verify.record.study import Study


@dataclass(frozen=True)
class Way:
    """With a placement to start from, an action's hosts are positions in the fleet's."""

    action: Action
    moves: Moves = ()
    restarts: tuple[Restarts, ...] = ()  # after each single loss, if no test tried them
    freed: Action = ()  # by a consolidation


@dataclass(eq=False)
class Case:
    """Until there is a decision, no replay reads a step of Certification."""

    study: Study
    source: Data
    table: InitVar[np.ndarray]
    scale: Scale
    cell: Cell
    incumbent: Way  # what stands if nothing is released
    chosen: bool  # the signer chose its moves

    def __post_init__(self, table: np.ndarray) -> None:
        source = self.source
        self.nowhere = set(source.inventory.nowhere if source.inventory else ())  # homes of VMs to be made
        self.observed = Observed(table[: len(source.vms)], self.scale, self.nowhere)
        self.rules = rules_of(self.study.settings, source)
        self.today = source.placement.action if source.placement else None
        self.hosts = source.placement.hosts if source.placement else numbered_hosts(self.incumbent.action)
        self.drained = source.inventory.drained if source.inventory else ()
        self.limits = source.inventory.limits if source.inventory else ()
        self.agents = source.inventory.agents if source.inventory else set()
        self.offline = set(source.inventory.offline if source.inventory else ())
        self.tested = self.cell.outcome in ("released", "rejected")
        self._spans = spans(self.study, self.study.cells["fleet"])
        self.learnt = "learning" if "learning" in self._spans else "search"

    @property
    def inventory(self) -> Inventory:
        """A consolidation that passed its checks has one."""
        return cast(Inventory, self.source.inventory)

    def steps(self, role: str) -> range:
        return self._spans.get(role, range(0))

    def names(self, hosts: Iterable[int]) -> tuple[str, ...]:
        """Of those that are real."""
        return tuple(self.hosts[host] for host in hosts if host not in self.nowhere)

    def in_use(self, way: Way) -> set[int]:
        """Agents keep no host in use that is freed, or that a repair drains."""
        ending = set(way.freed if self.study.settings.consolidates else self.drained)
        held = {host for vm, host in enumerate(way.action) if not (vm in self.agents and host in ending)}
        return held - self.nowhere

    def named(self, way: Way) -> Plan:
        hosts = self.hosts
        if self.today is None:
            outside = self.source.candidate
            hosts = outside.hosts if outside and outside.action == way.action else numbered_hosts(way.action)
        at = list(self.today or ())
        moves = []
        for vm, host in way.moves:
            source = None if at[vm] in self.nowhere else hosts[at[vm]]
            moves.append(Move(self.source.vms[vm], source, hosts[host], vm in self.offline))
            at[vm] = host
        homes = zip(self.source.vms, way.action, strict=True)
        placement = {vm: hosts[host] for vm, host in homes if host not in self.nowhere}
        ended = frozenset(hosts[host] for host in set(way.action) - self.in_use(way) - self.nowhere)
        return Plan(placement, tuple(moves), ended)

    def means(self, way: Way, role: str) -> Means:
        """A consolidation counts the hosts in use, and a repair every host that it could use."""
        hosts = max(len(self.in_use(way)), 1)
        if not self.study.settings.consolidates:
            hosts = self.scale.hosts + len(self.in_use(way).intersection(self.drained))
        rows = self.observed.replay(way.action, self.steps(role), way.freed).rows
        sums = compare(replace(self.scale, hosts=hosts), rows, rows)
        return {name: mean for name, (mean, _) in sums.means.items()}

    def _rises(self, way: Way, role: str) -> tuple[Rise, ...]:
        if self.today is None:
            return ()
        before = self.observed.replay(self.today, self.steps(role)).shares
        after = self.observed.replay(way.action, self.steps(role), way.freed).shares
        rises = (Rise(self.hosts[h], before[h], after[h]) for h in range(len(after)) if after[h] > before[h])
        return tuple(sorted(rises, key=lambda rise: rise.today - rise.after))

    def _periods(self, plan: Way, tried: Way | None, evaluated: bool) -> dict[str, Period]:
        """Necessary moves are made with no test, so once that is decided they are shown on its loads too."""
        afters = {"certification" if self.tested else self.learnt: tried if self.tested else None}
        if self.cell.decided and self.incumbent.moves and self.steps("certification"):
            afters.setdefault("certification", None)
        if evaluated:
            afters["evaluation"] = plan
        return {
            role: Period(
                today=self.means(Way(self.today), role) if self.today else None,
                baseline=self.means(self.incumbent, role),
                after=self.means(after, role) if after else None,
                overload=self.means(plan, role)["R"],
                rises=self._rises(plan, role),
            )
            for role, after in afters.items()
        }

    def _loss(self, plan: Way, steps: range) -> Loss | None:
        """Only if every host in use has restarts."""
        in_use = self.in_use(plan)
        if len(plan.restarts) < len(in_use) or len(in_use) == 1:
            return None
        losses = self.observed.losses(plan.action, plan.restarts, steps)
        loss, counts = max(losses, key=lambda found: int(found[1].sum()))
        others = in_use.union(loss.hosts).difference(loss.lost, [None])
        down = {vm for loss in plan.restarts for vm, host in restarted(plan.action, loss) if host is None}
        return Loss(
            host=self.hosts[loss.lost[0]],
            overload=int(counts.sum()) / (len(others) * len(steps)),
            worst=self.hosts[int(counts.argmax())],
            worst_share=int(counts.max()) / len(steps),
            down=tuple(self.source.vms[vm] for vm in sorted(down - self.agents)),
        )

    def _supplied(self) -> Iterator[Supplied]:
        vms = self.source.vms
        steps = self.steps("certification")
        parts = [(False, self.source.supplied)]
        if self.study.later:
            parts.append((True, self.study.later.supplied))
        for later, given in parts:
            share = given.spread and given.spread / self.observed.total(steps)
            yield Supplied(
                later=later,
                stand_ins={vms[one.vm]: vms[one.like] for one in given.stand_ins},
                strays=given.strays,
                spread=float(share) if later or not self.source.ahead else None,
                filled=given.filled / max(len(vms) * len(steps), 1),
            )

    def _part(self, vms: list[int]) -> Part | None:
        """With their share of the load that was learnt from."""
        if not vms:
            return None
        steps = self.steps(self.learnt)
        share = self.observed.total(steps, vms) / max(self.observed.total(steps), 1)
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
            lifted=inventory.lifted,
            apart_by=inventory.zones.label if inventory.zones else None,
            mend=inventory.mend,
            failover=inventory.failover,
            pairs=inventory.pairs,
            sites=inventory.sites.label if inventory.sites else None,
            ceiling=inventory.ceiling,
            memory_use=inventory.memory_use is not None,
        )

    def _breaches(self, new: set[str]) -> Iterator[Breach]:
        """Today's. VMs to be made are nowhere yet, and so break nothing."""
        unreal = {self.hosts[host] for host in self.nowhere}
        for breach in self.rules.breaches_of(self.today) if self.rules and self.today else ():
            hosts = tuple(host for host in breach.hosts if host not in unreal)
            vms = tuple(vm for vm in breach.vms if vm not in new)
            if hosts and len({"apart": vms, "together": hosts}.get(breach.code, ())) != 1:
                yield breach._replace(hosts=hosts, vms=vms)

    def _baseline(self) -> str:
        if self.today is None:
            return "built"
        if not self.incumbent.moves:
            return "placement"
        return "chosen" if self.chosen else "evacuation"

    def shared(self, plan: Way, tried: Way | None, freed: Action, evaluated: bool) -> dict[str, Any]:
        """The fields of `Fleet`. `tried` is the one whose test is told."""
        periods = self._periods(plan, tried, evaluated)
        new = tuple(self.source.vms[vm] for vm, host in enumerate(self.today or ()) if host in self.nowhere)
        of_history = self.tested and self.source.kind == "history"
        repeated, idle = self.observed.stale(self.steps("certification")) if of_history else (0, 0)
        last = self.observed.table[:, self.source.steps - 1]
        return {
            "outcome": self.cell.outcome,
            "decided": self.cell.decided,
            "hosts": self.names(range(len(self.hosts))),
            "drained": self.names(self.drained),
            "freed": self.names(freed) if self.cell.decided else (),
            "rules": self._rules(),
            "already_broken": tuple(self._breaches(set(new))),
            "today": self.named(Way(self.today)).placement if self.today else None,
            "new": new,
            "baseline": self._baseline(),
            "plan": self.named(plan),
            "periods": periods,
            "loss": self._loss(plan, self.steps(next(iter(periods)))),
            "repeated_steps": repeated,
            "idle_steps": idle,
            "restless": tuple(self.source.vms[vm] for vm in sorted(self.offline) if last[vm]),
            "supplied": tuple(self._supplied()),
            "agents": self._part(sorted(self.agents)),
            "gone": self._part([one.vm for one in self.study.later.gone] if self.study.later else []),
            "added": self._added(),
        }
