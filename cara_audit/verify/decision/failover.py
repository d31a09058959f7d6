"""Failover: whether recorded restarts hold, and for which hosts the format's rule finds any."""

from collections import defaultdict
from collections.abc import Container, Iterator
from operator import sub

import numpy as np

from cara_audit.verify.decision.placing import linked, place_all
from cara_audit.verify.decision.rules import Layout, Rulebook
from cara_audit.verify.record.earlier_rules import EarlierInventory
from cara_audit.verify.record.entries import Restarts
from cara_audit.verify.record.shapes import Action
from cara_audit.words import quoted


def _false_target(layout: Layout, vm: int, host: int | None, lost: tuple[int, ...]) -> str | None:
    """What is wrong with one VM's new host, whatever becomes of the other VMs."""
    rules = layout.rules
    down = rules.stays_down(vm, lost)
    if host is None:
        return None if down else "but it has a host left, so may not stay down"
    if down:
        return "but it stays down"
    if host in lost:
        return "which is lost"
    if not rules.may_use[vm, host]:
        return rules.why_not(vm, host)
    if isinstance(rules.inventory, EarlierInventory) and not layout.vms_on([host]):
        return "which is not in use"
    return None


def false_restart(layout: Layout, restarts: Restarts, barred: Container[int] = ()) -> str | None:
    """The first thing that is wrong with the restarts after a loss of real hosts, or None."""
    rules = layout.rules

    def fault(vm: int, host: int | None, how: str) -> str:
        where = "no host" if host is None else quoted(rules.host_names[host])
        return f"{quoted(rules.vm_names[vm])} restarts on {where}, {how}"

    vms = layout.vms_on(restarts.lost)
    known = all(host is None or 0 <= host < len(rules.host_names) for host in restarts.hosts)
    if len(restarts.hosts) != len(vms) or not known:
        return "a list that does not give one host for each VM"
    taken = defaultdict(list)
    host_of_label: dict[int, int] = {}
    for vm, host in zip(vms, restarts.hosts, strict=True):
        if how := _false_target(layout, vm, host, restarts.lost):
            return fault(vm, host, how)
        if host is None:
            continue
        if host in barred:
            return fault(vm, host, "which is freed or set aside")
        for label in rules.ties.get(vm, ()):
            if host_of_label.setdefault(label, host) != host:
                return fault(vm, host, "away from a VM of its `together` label")
        taken[host].append(vm)
    for host, guests in taken.items():
        for limit, spare in zip(rules.limits, layout.spare[host].tolist(), strict=True):
            if sum(map(limit.vms.__getitem__, guests)) > spare:
                return fault(guests[0], host, f"which is then over its {limit.name}")
    return None


class _Search:
    """The format's search for restarts, under one action."""

    def __init__(self, rules: Rulebook, action: Action) -> None:
        self.rules = rules
        spare = rules.spare(action)
        self.spare_by_limit = spare.T.copy()
        self.spare: list[list[int]] = spare.tolist()
        self.takers = np.ones(len(rules.host_names), bool)
        if isinstance(rules.inventory, EarlierInventory):
            self.takers = np.isin(rules.whole.hosts, action)

    def _choices(self, lost: int, groups: list[list[int]]) -> tuple[list[list[int]], np.ndarray]:
        """Each group's size, and flags [group, host] for the hosts that could take that group alone."""
        sizes = self.rules.sizes[[vms[0] for vms in groups]]
        flags = self.rules.may_use[[vms[0] for vms in groups]] & self.takers
        for number, vms in enumerate(groups):
            for vm in vms[1:]:
                sizes[number] += self.rules.sizes[vm]
                flags[number] &= self.rules.may_use[vm]
        for size, spare in zip(sizes.T, self.spare_by_limit, strict=True):
            flags &= size[:, None] <= spare
        flags[:, lost] = False
        return sizes.tolist(), flags

    def places(self, lost: int, groups: list[list[int]]) -> bool:
        sizes, flags = self._choices(lost, groups)
        # The last limit is not the inventory's. Ties keep their order, also in reverse.
        order = sorted(range(len(groups)), key=lambda group: sizes[group][:-1], reverse=True)
        left: dict[int, list[int]] = {}  # of the hosts that have been tried

        def ways(placed: int) -> Iterator[bool]:
            group = order[placed]
            for host in flags[group].nonzero()[0]:
                before = left.get(host) or self.spare[host]
                after = list(map(sub, before, sizes[group]))
                if min(after) >= 0:
                    left[host] = after
                    yield True
                    left[host] = before

        return bool(flags.any(axis=1).all()) and place_all(len(groups), ways)


def unexcused(rules: Rulebook, action: Action, excused: Container[int]) -> Iterator[int]:
    """Those of the `stranded` hosts that are not excused, each found when it is asked for."""
    restarting = {vm: host for vm, host in enumerate(action) if not rules.stays_down(vm, [host])}
    groups = defaultdict(list)
    for vms in linked(rules.inventory.together, restarting):
        groups[action[vms[0]]].append(vms)
    search = _Search(rules, action)
    return (host for host in sorted(groups) if host not in excused and not search.places(host, groups[host]))


def stranded(rules: Rulebook, action: Action) -> list[int]:
    """The hosts for whose VMs the rule finds no restarts."""
    return list(unexcused(rules, action, ()))
