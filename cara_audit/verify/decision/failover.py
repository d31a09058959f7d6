"""Failover: whether recorded restarts hold, and whether the format's rule finds any."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cara_audit.verify.decision.placing import linked, place_all
from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.record.shapes import Action
from cara_audit.words import quoted


class _Losses:
    """What the loss of each host asks of the others, under one action."""

    def __init__(self, rules: Rulebook, action: Action) -> None:
        self.rules = rules
        self.action = action
        self.hosts = np.array(action)
        self.spare = rules.spare(action)
        self.takers = np.isin(np.arange(len(rules.host_names)), self.hosts) & ~rules.closed
        other_hosts = rules.usable_count - rules.may_use[np.arange(len(action)), self.hosts]
        self.down = rules.pinned | (other_hosts == 0)

    @cached_property
    def groups(self) -> list[list[int]]:
        """The VMs that restart, in the groups that must go to one host."""
        restarting = np.flatnonzero(~self.down).tolist()
        return linked(self.rules.inventory.together, {vm: self.action[vm] for vm in restarting})

    def faults(self, targets: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        """For each condition on restarts: flags for the VMs that break it, and how."""
        rules = self.rules
        up = ~self.down
        yield self.down & (targets != self.hosts), "but stays down"
        yield up & (targets == self.hosts), "which is the host that was lost"
        yield up & rules.closed[targets], "which is closed"
        yield up & ~self.takers[targets], "which is not in use"
        yield up & ~rules.may_use[np.arange(len(targets)), targets], "which it may not use"
        leaders = np.arange(len(targets))
        for vms in self.groups:
            if len(vms) > 1:
                leaders[vms] = vms[0]
        yield targets != targets[leaders], "away from a VM of its `together` label"
        # A route is a lost host and a host that takes some of its VMs.
        _, routes = np.unique(self.hosts * len(self.takers) + targets, return_inverse=True)
        taken = np.zeros_like(rules.sizes)
        np.add.at(taken, routes, rules.sizes)
        over = taken[routes] > self.spare[targets]
        for number, limit in enumerate(rules.limits):
            yield up & over[:, number], f"which is then over its {limit.name}"

    def _choices(self, vms: list[int], size: np.ndarray) -> np.ndarray:
        """The hosts that could take a group, if they took no other."""
        flags = self.takers & (size[:, None] <= self._spare_by_limit).all(axis=0)
        for vm in vms:
            flags &= self.rules.may_use[vm]
        flags[self.action[vms[0]]] = False
        return np.flatnonzero(flags)

    @cached_property
    def _spare_by_limit(self) -> np.ndarray:
        return self.spare.T.copy()

    def survives(self, groups: list[list[int]]) -> bool:
        """Whether the rule places the groups of one lost host."""
        sized = [(self.rules.sizes[vms].sum(axis=0), vms) for vms in groups]
        sized.sort(key=lambda pair: (-pair[0][:-1]).tolist())  # the last limit is not the inventory's
        choices = [self._choices(vms, size) for size, vms in sized]
        taken: dict[int, np.ndarray | int] = defaultdict(int)

        def ways(number: int) -> Iterator[bool]:
            size = sized[number][0]
            for host in choices[number]:
                before = taken[host]
                if (before + size <= self.spare[host]).all():
                    taken[host] = before + size
                    yield True
                    taken[host] = before

        return all(map(len, choices)) and place_all(len(groups), ways)

    def stranded(self) -> Iterator[int]:
        by_host = defaultdict(list)
        for vms in self.groups:
            by_host[self.action[vms[0]]].append(vms)
        return (host for host in sorted(by_host) if not self.survives(by_host[host]))


def false_restart(rules: Rulebook, action: Action, restarts: Action) -> str | None:
    """The first thing that is wrong with recorded restarts, or None."""
    if len(restarts) != len(action) or not 0 <= min(restarts) <= max(restarts) < len(rules.host_names):
        return "a list that does not give one host for each VM"
    for flags, how in _Losses(rules, action).faults(np.array(restarts)):
        if flags.any():
            vm = int(flags.argmax())
            return f"{quoted(rules.vm_names[vm])} restarts on {quoted(rules.host_names[restarts[vm]])}, {how}"
    return None


def stranded(rules: Rulebook, action: Action) -> list[int]:
    """The hosts in use for whose VMs the rule finds no restarts."""
    return list(_Losses(rules, action).stranded())


def first_stranded(rules: Rulebook, action: Action) -> int | None:
    """The first of those hosts. None if the rule finds restarts."""
    return next(_Losses(rules, action).stranded(), None)
