"""An inventory by name, as the integers and positions that a ledger registers."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.sheets import at_most
from cara_audit.inputs.names import clean_name
from cara_audit.inputs.notes import Notes
from cara_audit.inventory import Amounts, Host, Inventory, Kind, Limit, Rule, Sizes
from cara_audit.protocol import fleet
from cara_audit.protocol.limits import MAX_HOSTS, MAX_NAME

MAX_RULES = 2**14  # of one kind
_MAX_LISTED = 2**23 - MAX_HOSTS  # hosts over all rules, less room for the rule on new VMs
_MAX_TOTAL = 2**50
_MAX_PLACES = 6
_LONGEST_UNIT = 64
_KINDS: tuple[Kind, ...] = ("agent", "allowed", "closed", "pin", "width", "within")
_Rounding = Callable[[Fraction], int]


def as_arrays(
    inventory: Inventory, vms: Sequence[str], hosts: Sequence[str], capacities: tuple[int, ...], notes: Notes
) -> fleet.Inventory:
    """Over these VMs and hosts. An unknown size counts as 0, and a rule that binds none is dropped."""
    everyone = frozenset(vms)
    vm_number = {vm: number for number, vm in enumerate(vms)}
    host_number = {host: number for number, host in enumerate(hosts)}

    def having(kind: Kind, fewest_vms: int) -> list[Rule]:
        return _by_label([one for one in inventory.of_kind(kind) if len(everyone & one.vms) >= fewest_vms])

    def groups(kind: Kind) -> tuple[fleet.Group, ...]:
        return tuple(fleet.Group(rule.label, _positions(rule.vms, vm_number)) for rule in having(kind, 2))

    def partition(label: str | None) -> fleet.Partition | None:
        if label is None:
            return None
        return fleet.Partition(label, tuple(inventory.columns[label].get(host, "") for host in hosts))

    rules = []
    for kind in _KINDS:
        for rule in having(kind, 0 if kind == "closed" else 1):
            bound = None if kind == "closed" else _positions(rule.vms, vm_number)
            usable = _positions(rule.hosts or (), host_number)
            if kind in ("agent", "allowed", "within") or len(usable) < len(hosts):
                rules.append(fleet.Rule(kind, rule.label, bound, usable))
    at_most(_MAX_LISTED, sum(len(rule.hosts) for rule in rules), "the hosts in all the rules together")
    drained = inventory.hosts_in("drained", "maintenance")
    limits = {
        name: _limit(name, limit, vms, hosts, notes)
        for name, limit in sorted(inventory.limits.items())
        if limit.binds
    }
    memory = limits["memory"].vms if "memory" in limits else _prices(inventory.limits.get("memory"), vms)
    clusters = {host: inventory.clusters.get(host, "") for host in hosts}
    kept = inventory.closed.union(name for name, host in inventory.hosts.items() if host.kept)
    real = set(hosts) - inventory.nowhere
    sizes = Counter(clusters[host] for host in real)
    fed = {clusters[host] for host in inventory.nowhere}
    # These are never freed, and yet they are not there to count on.
    absent = Counter(clusters.get(host) for host in inventory.hosts_in("closed"))
    fewest = {cluster: least + absent[cluster] for cluster, (least, _) in inventory.min_hosts.items()}
    for cluster in fed.intersection(fewest):  # All of its hosts are enough, and one that is not real is none.
        fewest[cluster] = min(fewest[cluster], sizes[cluster])
    return fleet.Inventory(
        capacities,
        tuple(clusters.values()),
        drained=_positions(drained, host_number),
        kept=_positions(kept - drained, host_number),
        limits=tuple(limits.values()),
        apart=groups("apart"),
        together=groups("together"),
        rules=tuple(rules),
        zones=partition(inventory.zones),
        sites=partition(inventory.sites),
        memory=memory if any(memory) else None,
        min_hosts=tuple(
            fleet.MinHosts(cluster, fewest[cluster], label)
            for cluster, (_, label) in sorted(inventory.min_hosts.items())
            if cluster in sizes
        ),
        lifted=inventory.lifted,
        offline=_positions(inventory.offline, vm_number),
        nowhere=_positions(inventory.nowhere, host_number),
        measures=tuple(
            _measure(name, found, hosts)
            for name, found in sorted(inventory.measures.items())
            if found.of.keys() >= real and (name == "cost" or sum(found.of.values()) < _MAX_TOTAL)
        ),
    )


def _measure(name: str, found: Amounts, hosts: Sequence[str]) -> fleet.Measure:
    sizes = [found.of.get(host, Fraction(0)) for host in hosts]
    places, whole = _scaled(name, [(round, size) for size in sizes])
    label = clean_name(found.header[:MAX_NAME], "column", found.source)
    return fleet.Measure(name, label, found.unit.name[:_LONGEST_UNIT] if found.unit else "", places, whole)


def _scaled(name: str, sizes: Sequence[tuple[_Rounding, Fraction]]) -> tuple[int, tuple[int, ...]]:
    """The fewest decimal places that hold these exactly, or the most that fit, and the sizes in those."""
    denominator = math.lcm(*(size.denominator for _, size in sizes))
    exact = next((places for places in range(_MAX_PLACES) if 10**places % denominator == 0), _MAX_PLACES)
    for places in range(exact, -1, -1):
        if sum(whole := tuple(rounded(size * 10**places) for rounded, size in sizes)) < _MAX_TOTAL:
            return places, whole
    message = f"the sizes of {name} add up to 2^50 or more; write them in a larger unit, or state their unit"
    raise InputError(message, code="too-large", limit=name)


def _positions(names: Iterable[str], number: Mapping[str, int]) -> tuple[int, ...]:
    return tuple(sorted(number[name] for name in names if name in number))


def _by_label(rules: Sequence[Rule]) -> list[Rule]:
    """In a ledger, labels are short, distinct and in order."""
    at_most(MAX_RULES, len(rules), "different rules of one kind")
    found: dict[str, Rule] = {}
    for number, rule in enumerate(sorted(rules, key=lambda rule: rule.label), 1):
        if len(rule.label) > MAX_NAME or rule.label in found:
            ending = f"... ({number})"
            rule = replace(rule, label=rule.label[: MAX_NAME - len(ending)] + ending)
        found[rule.label] = rule
    return [found[label] for label in sorted(found)]


def _prices(memory: Limit | None, vms: Sequence[str]) -> tuple[int, ...]:
    """What a move of each VM copies, where memory is no limit. It only breaks ties, so it refuses nothing."""
    with suppress(InputError):
        if memory and memory.vms.keys() >= set(vms):
            return _limit("memory", memory, vms, (), Notes()).vms
    return ()


def _limit(name: str, limit: Limit, vms: Sequence[str], hosts: Sequence[str], notes: Notes) -> fleet.Limit:
    """Rounding never makes room."""
    sizes: list[tuple[_Rounding, Fraction]] = [(math.ceil, limit.vms.get(vm, Fraction(0))) for vm in vms]
    sizes += [(math.floor, limit.hosts.get(host, Fraction(0))) for host in hosts]
    places, whole = _scaled(name, sizes)
    if any(10**places % size.denominator for _, size in sizes):
        notes.say(f"Sizes of {name} are rounded to {places} decimal places: VMs' up, and hosts' down.")
    taken, room = whole[: len(vms)], whole[len(vms) :]
    return fleet.Limit(name, limit.unit.name if limit.unit else "", places, room, taken)


def with_nowhere(inventory: Inventory) -> Inventory:
    """The VMs to be made stand on one drained host in each cluster, which has room for just them."""
    cluster_of = {vm: inventory.cluster_for(inventory.guests[vm]) or "" for vm in inventory.new}
    # No name that is read starts with a space.
    host_in = {name: f" new {number}" for number, name in enumerate(sorted({*cluster_of.values()}), 1)}
    homes = {vm: host_in[cluster] for vm, cluster in cluster_of.items()}
    nowhere = frozenset(host_in.values())

    def taken(sizes: Sizes) -> Sizes:
        found = dict.fromkeys(nowhere, Fraction(0))
        for vm, host in homes.items():
            found[host] += math.ceil(sizes.get(vm, 0))
        return found

    rules = dict(inventory.rules)
    for kind in rules.keys() & {"closed", "width"}:
        rules[kind] = tuple(replace(rule, hosts=nowhere.union(rule.hosts or ())) for rule in rules[kind])
    return replace(
        inventory,
        guests={vm: replace(one, host=homes.get(vm, one.host)) for vm, one in inventory.guests.items()},
        hosts={**inventory.hosts, **dict.fromkeys(nowhere, Host("drained"))},
        limits={
            name: replace(limit, hosts={**limit.hosts, **taken(limit.vms)}) if limit.hosts else limit
            for name, limit in inventory.limits.items()
        },
        rules=rules,
        clusters={**inventory.clusters, **{host: name for name, host in host_in.items()}},
        nowhere=nowhere,
    )
