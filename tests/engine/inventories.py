"""Random inventories, and their rules written out plainly, to hold the engine against."""

import itertools

import numpy as np

from cara_audit.engine.run.study import Study
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.incumbent import establish
from cara_audit.protocol.design import design
from cara_audit.protocol.fleet import Fleet, Group, Inventory, Limit, Placement

UNIT = 2**44


def random_fleet(seed, vms=13, hosts=5, scenes=60):
    """Tight limits, some already broken; two clusters, an empty host, and in every third a drained one."""
    rng = np.random.default_rng(seed)
    homes = [*range(hosts - 1), *rng.integers(0, hosts - 1, vms - hosts + 1).tolist()]
    shares = rng.choice([0.5, 0.75, 1], hosts)
    shares[rng.integers(hosts)] = 1
    limits = []
    for name in ("disk", "memory")[: 1 + seed % 2]:
        sizes = rng.integers(1, 6, vms)
        room = np.bincount(homes, sizes, hosts).astype(int) + rng.integers(-1, 7, hosts)
        room[-1] = rng.integers(3, 14)
        limits.append(Limit(name, "", 0, tuple(np.maximum(room, 0).tolist()), tuple(sizes.tolist())))
    drained = (int(rng.integers(hosts - 1)),) if seed % 3 == 0 else ()
    order = rng.permutation(vms).tolist()
    mates = [vm for vm in order[5:] if homes[vm] == homes[order[5]]][:2]
    inventory = Inventory(
        capacities=tuple(int(share * UNIT) for share in shares),
        clusters=tuple("ab"[int(host == 0 and seed % 4 == 1)] for host in range(hosts)),
        drained=drained,
        limits=tuple(limits),
        pinned=tuple(sorted(vm for vm in order[-2:] if homes[vm] not in drained)),
        apart=(Group("x", tuple(sorted(order[:3]))), Group("y", tuple(sorted(order[2:5])))),
        together=(Group("z", tuple(sorted({*mates, order[6], order[7]}))),),
    )
    loads = rng.uniform(0.1, 0.3, (vms, 1)) * np.maximum(1 + 0.3 * rng.normal(size=(vms, 2 * scenes)), 0)
    placement = Placement(tuple(f"h{k}" for k in range(hosts)), tuple(homes))
    names = tuple(f"vm{k}" for k in range(vms))
    return Fleet(
        "scenes", names, (loads * UNIT).astype(np.int64), 2, placement, None, (), inventory=inventory
    )


def established(fleet, preset, **keys):
    """The cell's record up to its incumbent, and a function from a role to its bank."""
    study = Study(design(preset, {"prefix_size": 5, "block_size": 6} | keys, fleet))
    recorded = CellRecord(study.cells[0], {})

    def bank(role):
        return study.data_bank(recorded.cell, role)

    recorded.add(establish(recorded, (), bank("fit"), bank("search")))
    return recorded, bank


def welcome(fleet, where, vm):
    """Whether a VM that has come to its host in `where` may be there."""
    inventory, host = fleet.inventory, where[vm]
    there = [other for other in range(len(where)) if where[other] == host]
    return (
        vm not in inventory.pinned
        and host not in inventory.drained
        and inventory.clusters[host] == inventory.clusters[fleet.placement.action[vm]]
        and all(sum(limit.vms[other] for other in there) <= limit.hosts[host] for limit in inventory.limits)
        and not any(vm in group.vms and len({*group.vms} & {*there}) > 1 for group in inventory.apart)
    )


def keeps_the_rules(fleet, action):
    homes, inventory = fleet.placement.action, fleet.inventory
    pairs = [pair for group in inventory.together for pair in itertools.combinations(group.vms, 2)]
    return (
        all(action[vm] == homes[vm] or welcome(fleet, action, vm) for vm in range(len(homes)))
        and not set(action) & set(inventory.drained)
        and all(action[a] == action[b] for a, b in pairs if homes[a] == homes[b])
    )


def carry_out(fleet, moves):
    where = list(fleet.placement.action)
    for vm, host in moves:
        assert where[vm] != host
        where[vm] = host
        assert welcome(fleet, where, vm)
    assert keeps_the_rules(fleet, where)
    return tuple(where)
