"""An inventory by name, as the integers and positions that a ledger registers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs.notes import Notes
from cara_audit.inventory import Inventory, Kind, Limit, Rule
from cara_audit.protocol import fleet
from cara_audit.protocol.limits import MAX_NAME

MAX_RULES = 2**14  # of one kind
_MAX_TOTAL = 2**50
_MAX_PLACES = 6


def as_arrays(
    inventory: Inventory, vms: Sequence[str], hosts: Sequence[str], capacities: tuple[int, ...], notes: Notes
) -> fleet.Inventory:
    """Over these VMs and hosts. An unknown size counts as 0, and a rule that binds none is dropped."""
    vm_number = {vm: number for number, vm in enumerate(vms)}
    host_number = {host: number for number, host in enumerate(hosts)}

    def rules(kind: Kind, fewest_vms: int) -> list[tuple[Rule, tuple[int, ...], tuple[int, ...]]]:
        found = [rule for rule in inventory.of_kind(kind) if len(vm_number.keys() & rule.vms) >= fewest_vms]
        return [
            (rule, _positions(rule.vms, vm_number), _positions(rule.hosts or (), host_number))
            for rule in _by_label(found)
        ]

    def groups(kind: Kind, fewest_vms: int) -> tuple[fleet.Group, ...]:
        return tuple(fleet.Group(rule.label, members) for rule, members, _ in rules(kind, fewest_vms))

    def partition(label: str, value_of: Mapping[str, str]) -> fleet.Partition:
        return fleet.Partition(label, tuple(value_of.get(host, "") for host in hosts))

    widths = fleet.Widths(
        tuple(inventory.host_widths.get(host, 0) for host in hosts),
        tuple(inventory.vm_widths.get(vm, 0) for vm in vms),
    )
    limits = {
        name: as_integers(name, limit, vms, hosts, notes)
        for name, limit in sorted(inventory.limits.items())
        if limit.vms and limit.hosts
    }
    memory = limits["memory"].vms if "memory" in limits else _prices(inventory.limits.get("memory"), vms)
    return fleet.Inventory(
        capacities,
        partition("cluster", inventory.clusters).values,
        drained=_positions(inventory.hosts_in("drained", "maintenance"), host_number),
        limits=tuple(limits.values()),
        pinned=_positions(inventory.vms_with("pinned"), vm_number),
        apart=groups("apart", 2),
        together=groups("together", 2),
        pins=groups("pinned", 1),
        closed=tuple(
            fleet.Closed(rule.label, shut, rule.holds) for rule, _, shut in rules("closed", 0) if shut
        ),
        allowed=tuple(
            fleet.Allowed(rule.label, bound, usable) for rule, bound, usable in rules("allowed", 1)
        ),
        within=tuple(partition(label, inventory.columns[label]) for label in sorted(inventory.within)),
        zones=partition(inventory.zones, inventory.columns[inventory.zones]) if inventory.zones else None,
        widths=widths if any(widths.hosts) and any(widths.vms) else None,
        memory=memory if any(memory) else None,
    )


def _positions(names: Iterable[str], number: Mapping[str, int]) -> tuple[int, ...]:
    return tuple(sorted(number[name] for name in names if name in number))


def _by_label(rules: Sequence[Rule]) -> list[Rule]:
    """In a ledger, labels are short, distinct and in order."""
    if len(rules) > MAX_RULES:
        message = f"{len(rules):,} different rules of one kind, and the limit is {MAX_RULES:,}"
        raise InputError(message, code="too-many", limit=MAX_RULES)
    found: dict[str, Rule] = {}
    for number, rule in enumerate(sorted(rules, key=lambda rule: rule.label), 1):
        if len(rule.label) > MAX_NAME or rule.label in found:
            ending = f"... ({number})"
            rule = replace(rule, label=rule.label[: MAX_NAME - len(ending)] + ending)
        found[rule.label] = rule
    return [found[label] for label in sorted(found)]


def _prices(memory: Limit | None, vms: Sequence[str]) -> tuple[int, ...]:
    """What a move of each VM copies, where memory is no limit. It only breaks ties, so it refuses nothing."""
    if memory is None or not memory.vms.keys() >= set(vms):
        return ()
    try:
        return as_integers("memory", memory, vms, (), Notes()).vms
    except InputError:
        return ()


def as_integers(
    name: str, limit: Limit, vms: Sequence[str], hosts: Sequence[str], notes: Notes
) -> fleet.Limit:
    """Rounding never makes room."""
    sizes = [limit.vms.get(vm, Fraction(0)) for vm in vms]
    rooms = [limit.hosts.get(host, Fraction(0)) for host in hosts]
    denominator = math.lcm(*(size.denominator for size in (*rooms, *sizes)))
    needed = next((places for places in range(_MAX_PLACES) if 10**places % denominator == 0), _MAX_PLACES)
    for places in range(needed, -1, -1):
        room = tuple(math.floor(size * 10**places) for size in rooms)
        taken = tuple(math.ceil(size * 10**places) for size in sizes)
        if sum(room) + sum(taken) < _MAX_TOTAL:
            if 10**places % denominator:
                notes.say(
                    f"Sizes of {name} are rounded to {places} decimal places: VMs' up, and hosts' down."
                )
            return fleet.Limit(name, limit.unit.name if limit.unit else "", places, room, taken)
    raise InputError(
        f"the sizes of {name} add up to 2^50 or more; write them in a larger unit, "
        f"or state theirs in both headers, as in '{name} (bytes)'",
        code="too-large",
        limit=name,
    )
