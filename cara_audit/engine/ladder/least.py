"""A count of hosts that no placement of a cluster can beat, as docs/ladder.md defines it."""

import numpy as np

from cara_audit.engine.ladder.cluster import Cluster


def least_hosts(cluster: Cluster, failover: bool) -> int:
    rules = cluster.registered_rules
    inventory = cluster.inventory
    lost = failover + inventory.pairs
    guests = ~rules.agents
    usable = ~rules.drained
    bound = np.isin(np.arange(rules.hosts), [*rules.homes[rules.fixed & guests], *inventory.kept]) & usable
    counts = [int(bound.sum()), min(cluster.fewest, rules.hosts), (lost + 1) * bool(guests.any())]
    for group in inventory.apart:
        homes = rules.homes[[vm for vm in group.vms if guests[vm]]]
        counts.append(len(np.unique(homes[usable[homes]])))

    rooms = np.maximum(rules.room, rules.used(rules.homes))  # a host that is over a limit may stay so
    for room, sizes in zip(rooms.T, rules.sizes.T, strict=True):
        total, restarting = sizes[guests].sum(), sizes[guests & (rules.choices > lost)].sum()
        hosts = np.concatenate([room[bound], np.sort(room[usable & ~bound])[::-1]])
        count = max(counts)
        while count <= len(hosts):
            chosen = np.sort(hosts[:count])[::-1]
            if chosen.sum() >= total and chosen[lost:].sum() >= restarting:
                break
            count += 1
        counts.append(count)
    return min(max(counts), int(usable.sum()) + 1)
