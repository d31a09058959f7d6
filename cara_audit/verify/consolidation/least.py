"""`least`: a bound below the number of hosts that any rung of a cluster leaves on."""

from bisect import bisect_left

import numpy as np

from cara_audit.verify.decision.rules import Members, Rulebook


def _most_apart(rules: Rulebook, vms: list[int]) -> int:
    """VMs of one `apart` label that have different homes never come to share a host."""
    homes: dict[int, set[int]] = {}
    for vm in vms:
        for label in () if rules.evicted[vm] else rules.labels.get(vm, ()):
            homes.setdefault(label, set()).add(rules.placement[vm])
    return max(map(len, homes.values()), default=0)


def least_hosts(rules: Rulebook, part: Members, min_hosts: int) -> int:
    """One more than the hosts that are not drained, if they are not enough."""
    inventory = rules.inventory
    lost = 0 if inventory.failover == "none" else 2 if inventory.pairs else 1
    vms = [vm for vm in part.vms if not rules.agents[vm]]
    restarting = [vm for vm in vms if rules.refuges[1][vm] > lost]
    usable = {host for host in part.hosts if not rules.drained[host]}
    bound = usable.intersection([*inventory.kept, *(rules.placement[vm] for vm in vms if rules.pinned[vm])])
    fewest = max(len(bound), min(min_hosts, len(part.hosts)), lost + 1 if vms else 0, _most_apart(rules, vms))
    bound_rooms = rules.room_today[list(bound)]  # [host, limit]
    other_rooms = np.sort(rules.room_today[list(usable - bound)], axis=0)[::-1]

    def suffice(hosts: int) -> bool:
        if hosts < fewest:
            return False
        rooms = np.sort(np.vstack([bound_rooms, other_rooms[: hosts - len(bound)]]), axis=0)[::-1]
        hold = rooms.sum(axis=0) >= rules.sizes[vms].sum(axis=0)
        survive = rooms[lost:].sum(axis=0) >= rules.sizes[restarting].sum(axis=0)
        return bool((hold & survive).all())

    return bisect_left(range(len(usable) + 1), True, key=suffice)
