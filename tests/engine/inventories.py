"""Random inventories, and their rules written out plainly, to hold the engine against."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np

from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.strain import Strain
from cara_audit.engine.run.study import Study
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.incumbent import establish
from cara_audit.protocol.design import design
from cara_audit.protocol.fleet import Fleet, Group, Inventory, Limit, Partition, Placement, Rule

UNIT = 2**44


def pin(*vms):
    return Rule("pin", "pinned", vms, ())


def within(homes, pools):
    """The rules that keep each VM in its home's pool."""
    return tuple(
        Rule(
            "within", f"pool={pool}", tuple(on([pools[home] for home in homes], pool)), tuple(on(pools, pool))
        )
        for pool in sorted({pools[home] for home in homes})
    )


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
    pinned = sorted(vm for vm in order[-2:] if homes[vm] not in drained)
    inventory = Inventory(
        capacities=tuple(int(share * UNIT) for share in shares),
        clusters=tuple("ab"[int(host == 0 and seed % 4 == 1)] for host in range(hosts)),
        drained=drained,
        limits=tuple(limits),
        rules=(pin(*pinned),) if pinned else (),
        apart=(Group("x", tuple(sorted(order[:3]))), Group("y", tuple(sorted(order[2:5])))),
        together=(Group("z", tuple(sorted({*mates, order[6], order[7]}))),),
    )
    loads = rng.uniform(0.1, 0.3, (vms, 1)) * np.maximum(1 + 0.3 * rng.normal(size=(vms, 2 * scenes)), 0)
    placement = Placement(tuple(f"h{k}" for k in range(hosts)), tuple(homes))
    names = tuple(f"vm{k}" for k in range(vms))
    return Fleet(
        "scenes", names, (loads * UNIT).astype(np.int64), 2, placement, None, (), inventory=inventory
    )


def ruled_fleet(seed, vms=13, hosts=5, scenes=60, slack=4, **fields):
    """A random fleet with more room, in which each kind of rule applies about every other time."""
    fleet, rng = random_fleet(seed, vms, hosts, scenes), np.random.default_rng([seed, 3])
    plain = fleet.inventory

    def few(size, count):
        return tuple(sorted(rng.choice(size, count, replace=False).tolist()))

    rules = [
        *(Rule("allowed", label, few(vms, 2), few(hosts, hosts - 1)) for label in "ab"),
        Rule("closed", "off", None, few(hosts, hosts - 1)),
        Rule("width", "8 vCPUs", few(vms, 3), few(hosts, hosts - 2)),
    ]
    rules = [*plain.rules, *(rule for rule in rules if rng.random() < 0.5)]
    rules += within(fleet.placement.action, rng.choice(list("aaaaaaab"), hosts).tolist()) * (seed % 7 < 3)
    others = {
        "zones": Partition("room", tuple(map(str, rng.choice(2 * hosts, hosts).tolist()))),
        "memory": plain.limits[0].vms,
    }
    limits = [replace(limit, hosts=tuple(room + slack for room in limit.hosts)) for limit in plain.limits]
    chosen = {name: value for name, value in others.items() if rng.random() < 0.5}
    chosen["rules"] = tuple(sorted(rules, key=lambda rule: rule.kind))
    return replace(fleet, inventory=replace(plain, **{"limits": tuple(limits)} | chosen | fields))


def tight_fleet(seed, vms, hosts, slack, **fields):
    """Its hosts fit a hidden action with up to `slack` to spare. It drains host 0; every third mends."""
    rng = np.random.default_rng(seed)
    fleet = random_fleet(seed, max(vms, 8), hosts, scenes=1)
    drained = (0,) if seed % 3 else ()
    sizes = rng.integers(1, 9, vms)
    hidden = rng.integers(len(drained), hosts, vms)
    room = np.bincount(hidden, sizes, hosts).astype(int) + rng.integers(0, slack + 1, hosts)
    room[0] = room.max() if drained else room[0]
    homes = np.zeros(vms, int)
    free = room.copy()
    for vm in rng.permutation(vms):
        homes[vm] = (free * rng.random(hosts)).argmax()
        free[homes[vm]] -= sizes[vm]
    pairs = np.sort(rng.permutation(vms)[: vms // 2 * 2].reshape(-1, 2)).tolist()
    inventory = replace(
        Inventory.alike(hosts),
        drained=drained,
        limits=(Limit("memory", "", 0, tuple(room.tolist()), tuple(sizes.tolist())),),
        apart=tuple(Group(f"{a}", (a, b)) for a, b in pairs[::2] if hidden[a] != hidden[b]),
        together=tuple(Group(f"{a}", (a, b)) for a, b in pairs[1::2] if hidden[a] == hidden[b]),
        mend=not drained,
        **fields,
    )
    placement = replace(fleet.placement, action=tuple(homes.tolist()))
    return replace(
        fleet, vms=fleet.vms[:vms], loads=fleet.loads[:vms], placement=placement, inventory=inventory
    )


def small_fleet(rooms, sizes_by_host, shares=None, **fields):
    """Alike hosts with that much memory. Each VM's load is steady, at its item of `shares` of a host."""
    sizes = tuple(size for sizes in sizes_by_host for size in sizes)
    homes = tuple(host for host, sizes in enumerate(sizes_by_host) for _ in sizes)
    limits = (Limit("memory", "", 0, tuple(rooms), sizes),)
    inventory = replace(Inventory.alike(len(rooms)), limits=limits, **fields)
    loads = np.outer(shares or [0.1] * len(sizes), np.full(40, UNIT)).astype(np.int64)
    placement = Placement(tuple(f"h{k}" for k in range(len(rooms))), homes)
    return Fleet(
        "scenes",
        tuple(f"vm{k}" for k in range(len(sizes))),
        loads,
        1,
        placement,
        None,
        (),
        inventory=inventory,
    )


def rules_of(fleet):
    return Rules(fleet.inventory, fleet.placement.action, 0)


def strain_of(fleet):
    return Strain(fleet.loads[:, None], rules_of(fleet).capacities, Fraction(3, 4), 2)


def established(fleet, preset, **keys):
    """The cell's record up to its incumbent, and a function from a role to its bank."""
    study = Study(design(preset, {"prefix_size": 5, "block_size": 6} | keys, fleet))
    recorded = CellRecord(study.cells[0], {})

    def bank(role):
        return study.data_bank(recorded.cell, role)

    recorded.add(establish(recorded, (), bank("fit"), bank("search")))
    return recorded, bank


def obeys(fleet, vm, host, kinds):
    """Whether the host is in the VM's cluster, and its rules of these kinds let it go there."""
    inventory = fleet.inventory
    rules = [rule for rule in inventory.rules if rule.kind in kinds and (rule.vms is None or vm in rule.vms)]
    same_cluster = inventory.clusters[host] == inventory.clusters[fleet.placement.action[vm]]
    return same_cluster and all(host in rule.hosts for rule in rules)


def may_restart_on(fleet, vm, host):
    return host not in fleet.inventory.drained and obeys(
        fleet, vm, host, ["allowed", "closed", "width", "within"]
    )


def fits(inventory, host, vms):
    return all(sum(limit.vms[vm] for vm in vms) <= limit.hosts[host] for limit in inventory.limits)


def on(where, host):
    return [vm for vm in range(len(where)) if where[vm] == host]


def undisturbed(inventory, where, vm):
    """Whether its host is within every limit, and its zone holds no rival."""
    zones = inventory.zones.values if inventory.zones else range(len(inventory.capacities))
    rivals = {other for group in inventory.apart if vm in group.vms for other in group.vms} - {vm}
    return fits(inventory, where[vm], on(where, where[vm])) and all(
        zones[where[other]] != zones[where[vm]] for other in rivals
    )


def welcome(fleet, where, vm):
    """Whether a VM that has come to its host in `where` may be there."""
    host = where[vm]
    return (
        may_restart_on(fleet, vm, host)
        and obeys(fleet, vm, host, ["pin"])
        and undisturbed(fleet.inventory, where, vm)
    )


def keeps_the_rules(fleet, action):
    homes, inventory = fleet.placement.action, fleet.inventory
    pairs = [pair for group in inventory.together for pair in itertools.combinations(group.vms, 2)]
    if set(action) & set(inventory.drained):
        return False
    if any(action[a] != action[b] for a, b in pairs if inventory.mend or homes[a] == homes[b]):
        return False
    if inventory.mend and not all(obeys(fleet, vm, host, ["allowed"]) for vm, host in enumerate(action)):
        return False
    if inventory.mend and not all(undisturbed(inventory, action, vm) for vm in range(len(homes))):
        return False
    return all(action[vm] == homes[vm] or welcome(fleet, action, vm) for vm in range(len(homes)))


def carry_out(fleet, moves):
    where = list(fleet.placement.action)
    for vm, host in moves:
        assert where[vm] != host
        where[vm] = host
        assert welcome(fleet, where, vm)
    assert keeps_the_rules(fleet, where)
    return tuple(where)


def plain_order(fleet, action):
    """The order of moves, word for word from the format."""
    homes, hosts = fleet.placement.action, range(len(fleet.placement.hosts))

    def after(where, vm, host):
        return (*where[:vm], host, *where[vm + 1 :])

    def legal(where, vm, host):
        return where[vm] != host and welcome(fleet, after(where, vm, host), vm)

    def ready(where):
        return [vm for vm in range(len(where)) if legal(where, vm, action[vm])]

    where, moves = homes, []
    while waiting := [vm for vm in range(len(where)) if where[vm] != action[vm]]:
        if ready(where):
            vm = min(ready(where), key=lambda vm: sum(where[other] == action[vm] for other in waiting))
            moves.append((vm, action[vm]))
        else:
            goals = {action[vm] for vm in waiting}
            in_the_way = [vm for vm in waiting if where[vm] == homes[vm] and homes[vm] in goals]
            stops = [(vm, host) for vm in in_the_way for host in hosts if legal(where, vm, host)]
            if not stops:
                return None
            moves.append(next((stop for stop in stops if ready(after(where, *stop))), stops[0]))
        where = after(where, *moves[-1])
    return tuple(moves)


def restarting(fleet, action, lost):
    hosts = [host for host in range(len(fleet.placement.hosts)) if host != lost]
    return [vm for vm in on(action, lost) if any(obeys(fleet, vm, host, ["allowed"]) for host in hosts)]


def can_restart(fleet, action, lost, targets):
    """Whether the VMs of a lost host may go to `targets`, a host for each of those that restart."""
    inventory = fleet.inventory
    return (
        all(host != lost and may_restart_on(fleet, vm, host) for vm, host in targets.items())
        and all(len({targets[vm] for vm in group.vms if vm in targets}) < 2 for group in inventory.together)
        and all(
            fits(inventory, host, on(action, host) + [vm for vm in targets if targets[vm] == host])
            for host in set(targets.values())
        )
    )


def survives(fleet, action, lost):
    """By brute force."""
    vms = restarting(fleet, action, lost)
    hosts = set(range(len(fleet.placement.hosts))) - {lost}
    ways = itertools.product(*([host for host in hosts if may_restart_on(fleet, vm, host)] for vm in vms))
    return any(can_restart(fleet, action, lost, dict(zip(vms, way, strict=True))) for way in ways)
