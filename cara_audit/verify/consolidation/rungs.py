"""The committed ladders: each rung, tested or not, can be carried out, and has every loss."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations

import numpy as np

from cara_audit.verify.consolidation.conditions import bar_of
from cara_audit.verify.consolidation.least import least_hosts
from cara_audit.verify.consolidation.outcome import NO_RESERVE, Cluster, Rung, Terms
from cara_audit.verify.decision.audit import Audit
from cara_audit.verify.decision.failover import false_restart
from cara_audit.verify.decision.moves import illegal_move
from cara_audit.verify.decision.rules import Layout, Rulebook
from cara_audit.verify.record import ladders
from cara_audit.verify.record.entries import Moves
from cara_audit.verify.record.grouping import members
from cara_audit.words import quoted, some


def check_stop(
    audit: Audit, rules: Rulebook, what: str, stop: ladders.Stop, on: set[int], least: int = 0
) -> None:
    """The reason must be one that can apply. Only `replicate` shows that it did.

    `on` are the hosts that are left on, and `least` is their cluster's `min_hosts`.
    """
    inventory = rules.inventory
    applies = {
        "load": True,
        "memory": inventory.memory_use is not None,
        "limit": bool(inventory.limits),
        "failover": inventory.failover != "none",
        "rule": True,
        "moves": rules.max_moves is not None,
        "hosts": len(on) <= 1,
        "kept": bool(on.intersection(inventory.kept) or least),
        "candidate": audit.source.candidate is not None,
    }
    if not applies[stop.reason]:
        audit.fail(f"{what}.reason", f"one of {', '.join(filter(applies.get, applies))}", stop.reason)
    elif stop.reason != "limit":
        audit.expect(f"{what}.limit", None, stop.limit)
    elif stop.limit not in range(len(inventory.limits)):
        audit.fail(f"{what}.limit", f"a position below {len(inventory.limits)}", stop.limit)
    if stop.host is not None and stop.host not in on:
        audit.fail(f"{what}.host", "a host that is still on", stop.host)


def oversize_vms(terms: Terms, usable: Iterable[int], today: Rung, learning: np.ndarray) -> Iterator[int]:
    """Too large for a cluster's undrained hosts. Growth has no part, or to ask for more would test less."""
    p, q = terms.budget.as_integer_ratio()
    largest = max((terms.capacities[host] for host in usable), default=0)
    for vm, home in today.action.items():
        bar = bar_of(largest or terms.capacities[home], Fraction(terms.least_reserve, NO_RESERVE))
        if int(np.count_nonzero(learning[vm] > bar)) * q > p * learning.shape[1]:
            yield vm


def _aside(action: Mapping[int, int], anchored: Mapping[int, set[int]], oversize: set[int]) -> frozenset[int]:
    return frozenset(
        host
        for host, vms in members(action).items()
        if host in anchored and anchored[host].issuperset(vms) and not oversize.isdisjoint(vms)
    )


class Ladders:
    """Reads the clusters' ladders one after another. Each costs in proportion to its own cluster."""

    def __init__(self, audit: Audit, rules: Rulebook, terms: Terms, learning: np.ndarray) -> None:
        self.audit = audit
        self.rules = rules
        self.terms = terms
        self.learning = learning
        self.layout = Layout(rules, rules.placement)
        self.kept = frozenset(rules.inventory.kept)
        self.least = {one.cluster: one.hosts for one in rules.inventory.min_hosts}
        self.candidate = audit.given("candidate")

    @cached_property
    def zone_bound(self) -> set[int]:
        """The VMs that are kept apart from one of another cluster, which may move in the same plan."""
        rules = self.rules
        groups = [list(group.vms) for group in rules.inventory.apart] if rules.inventory.zones else []
        return {vm for vms in groups if np.ptp(rules.clusters[rules.home[vms]]) for vm in vms}

    def _anchored(self, today: Mapping[int, int], oversize: set[int]) -> dict[int, set[int]]:
        """For each home of an oversize VM: the VMs that it may hold, and yet be set aside."""
        rules = self.rules

        def stuck(vm: int, home: int) -> bool:
            return rules.pinned[vm] or np.count_nonzero(rules.may_use[vm]) == rules.may_use[vm, home]

        return {
            host: {vm for vm in vms if vm in oversize or stuck(vm, host)}
            for host, vms in members(today).items()
            if not oversize.isdisjoint(vms)
        }

    def _false_move(self, moves: Moves, today: Rung) -> str | None:
        rules = self.rules
        if not all(vm in today.action for vm, _ in moves):
            return "a move of no VM of this cluster"
        if illegal := illegal_move(self.layout, moves):
            return illegal
        for vm, host in moves:
            if vm in self.zone_bound and rules.zones[host] != rules.zones[today.action[vm]]:
                return (
                    f"{quoted(rules.vm_names[vm])} leaves its zone, but is apart from a VM of another cluster"
                )
        return None

    def _check_freed(
        self, what: str, freed: tuple[int, ...], cluster: str, action: Mapping[int, int]
    ) -> None:
        rules = self.rules
        hosts = rules.members[cluster].hosts
        if not set(hosts).issuperset(freed):
            self.audit.fail(what, "hosts of this cluster", freed)
            return
        if freed and (left := len(hosts) - len(freed)) < self.least.get(cluster, 0):
            self.audit.fail(what, f"{self.least[cluster]} hosts left on, by min_hosts", left)
        in_use = {host for vm, host in action.items() if not rules.agents[vm]}
        drained = {host for host in hosts if rules.drained[host]}
        for expected, wrong in (
            ("no host that holds a VM other than its agents", in_use.intersection(freed)),
            ("no host that is kept", self.kept.intersection(freed)),
            ("no drained host left on", drained.difference(freed)),
        ):
            if wrong:
                self.audit.fail(what, expected, some([rules.host_names[host] for host in sorted(wrong)]))

    def _losses(self, on: list[int]) -> Iterator[tuple[int, ...]]:
        inventory = self.rules.inventory
        if inventory.failover == "none":
            return
        yield from combinations(on, 1)
        if inventory.pairs:
            yield from combinations(on, 2)
        if inventory.sites:
            by_site = members({host: inventory.sites.values[host] for host in on})
            yield from (by_site[site] for site in sorted(by_site) if len(by_site[site]) > 1)

    def _check_losses(self, what: str, rung: Rung, hosts: list[int]) -> None:
        audit = self.audit
        in_use = set(rung.action.values())
        on = sorted(set(hosts).difference(rung.freed))
        with audit.checking("losses", "commit"):
            due = tuple(lost for lost in self._losses(on) if not in_use.isdisjoint(lost))
            audit.expect(f"the lost hosts of {what}", due, tuple(loss.lost for loss in rung.losses))
            if any(len(lost) == len(on) for lost in due):
                audit.fail(what, "losses that each spare a host", "one of all the hosts that are on")
        barred = rung.aside.union(rung.freed)
        for number, loss in enumerate(rung.losses):
            if audit.result.findings:
                return
            with audit.checking("failover", "commit"):
                if false := false_restart(self.layout, loss, barred):
                    audit.fail(f"{what}[{number}]", "restarts that keep the limits and rules", false)

    def _rungs(self, what: str, ladder: ladders.Ladder, today: Rung) -> Iterator[Rung]:
        """As far as they can be carried out."""
        audit = self.audit
        part = self.rules.members[ladder.cluster]
        oversize = set(ladder.oversize)
        anchored = self._anchored(today.action, oversize)
        cost = self.rules.inventory.cost
        gain_before = (0, -1)
        for number, recorded in enumerate(ladder.rungs):
            where = f"{what}[{number}]"
            with audit.checking("moves", "commit"):
                if false := self._false_move(recorded.moves, today):
                    audit.fail(f"{where}.moves", "legal moves", false)
                    return
            with audit.checking("rules", "commit"):
                if fault := self.layout.fault(part):
                    audit.fail(where, "an action that keeps the rules", fault)
                    return
            action = {**today.action, **{vm: host for vm, host in recorded.moves}}
            aside = _aside(action, anchored, oversize)
            rung = Rung(action, recorded.moves, recorded.freed, recorded.losses, aside, recorded.stake)
            with audit.checking("ladder", "commit"):
                self._check_freed(f"{where}.freed", rung.freed, ladder.cluster, action)
                saving = sum(cost.hosts[host] for host in part.hosts if host in rung.freed) if cost else 0
                gain = saving, len(rung.freed)
                if gain <= gain_before:
                    audit.fail(f"cost and number of the hosts freed by {where}", f"over {gain_before}", gain)
                if self.candidate and (number or any(self.candidate[vm] != action[vm] for vm in action)):
                    audit.fail(where, "the candidate, as the only rung", "another")
            if not audit.result.findings:
                self._check_losses(f"{where}.losses", rung, part.hosts)
            if audit.result.findings:
                return
            gain_before = gain
            self.layout.reset()
            yield rung

    def _today(self, what: str, ladder: ladders.Ladder, today: Rung) -> Rung:
        """The placement as an idle rung, if it has restarts. It need not keep the rules."""
        if ladder.today is None or self.audit.result.findings:
            return today
        part = self.rules.members[ladder.cluster]
        with self.audit.checking("losses", "commit"):
            if not part.vms or self.rules.drained[part.hosts].any():
                self.audit.fail(what, "null in a cluster with a drained host or no VM", "a list")
                return today
        oversize = set(ladder.oversize)
        aside = _aside(today.action, self._anchored(today.action, oversize), oversize)
        today = replace(today, losses=ladder.today, aside=aside)
        self._check_losses(what, today, part.hosts)
        return today

    def read(self, what: str, ladder: ladders.Ladder) -> Cluster:
        """What it returns is sound only if the cell still has no finding."""
        audit = self.audit
        rules = self.rules
        part = rules.members[ladder.cluster]
        today = Rung({vm: rules.placement[vm] for vm in part.vms})
        with audit.checking("oversize", "commit"):
            usable = [host for host in part.hosts if not rules.drained[host]]
            too_large = oversize_vms(self.terms, usable, today, self.learning)
            oversize = tuple(vm for vm in too_large if not rules.agents[vm])
            audit.expect(f"{what}.oversize", oversize, ladder.oversize)
        standing = self._today(f"{what}.today", ladder, today)
        rungs = () if audit.result.findings else tuple(self._rungs(f"{what}.rungs", ladder, today))
        stop = ladder.stop
        with audit.checking("ladder", "commit"):
            on = set(part.hosts).difference(ladder.rungs[-1].freed if ladder.rungs else ())
            check_stop(audit, rules, f"{what}.stop", stop, on, self.least.get(ladder.cluster, 0))
            if rules.inventory.failover == "none" or stop.reason not in ("load", "memory", "failover"):
                audit.expect(f"{what}.stop.lost", (), stop.lost)
            elif not set(part.hosts).issuperset(stop.lost) or (stop.reason == "failover" and not stop.lost):
                audit.fail(
                    f"{what}.stop.lost", "the hosts of this cluster whose loss stood in the way", stop.lost
                )
        with audit.checking("least", "commit"):
            least = least_hosts(rules, part, self.least.get(ladder.cluster, 0))
            audit.expect(f"{what}.least", least, ladder.least)
        cluster = Cluster(ladder.cluster, tuple(part.hosts), today, today, ladder.oversize, rungs, stop)
        return replace(cluster, least=least, standing=None if ladder.today is None else standing)
