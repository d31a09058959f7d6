"""Hosts for the VMs that the ledger lacks, and that stand on a host which is to be emptied."""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from cara_audit.engine.placement.rules import NOWHERE, Occupancy, Rules
from cara_audit.verify.decision.placing import place_all
from cara_audit.verify.record.shapes import Action

_MOST_JUDGED = 20  # complete placements, each of which costs a search for restarts


def lodged(
    rules: Rules,
    goal: Action,
    vms: Collection[int],
    shares: dict[int, float],
    suits: Callable[[Action], bool],
) -> Action | None:
    """The goal with these VMs on hosts that admit them, by preference so that it `suits`. None if no room.

    `shares` are the hosts to choose from, with the share of each that is in use. Nothing is known of these
    VMs' loads, so they are spread, and then go to the least loaded.
    """
    state = Occupancy(rules, np.array(goal))
    bundles = [bundle for bundle in rules.bundles() if any(vm in vms for vm in bundle.tolist())]
    bundles.sort(key=lambda bundle: rules.sizes[bundle].sum(axis=0).tolist(), reverse=True)
    state.move_all(np.array(list(vms)), NOWHERE)
    taken = dict.fromkeys(shares, 0)
    judged: list[Action] = []

    def ways(placed: int) -> Iterator[bool]:
        if placed == len(bundles):
            judged.append(tuple(state.action.tolist()))
            if len(judged) == _MOST_JUDGED or suits(judged[-1]):
                yield True
            return
        now = state.action[bundles[placed]]
        coming, partners = bundles[placed][now == NOWHERE], set(now[now != NOWHERE].tolist())
        admits = state.open_to(coming)
        for host in sorted(shares, key=lambda host: (taken[host], shares[host])):
            if admits[host] and partners <= {host}:
                state.move_all(coming, host)
                taken[host] += 1
                yield True
                taken[host] -= 1
                state.move_all(coming, NOWHERE)

    place_all(len(bundles) + 1, ways)
    return judged[-1] if judged else None
