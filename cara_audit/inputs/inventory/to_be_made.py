"""VMs to be made: rows of the placement with `like` and no host."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.inventory.placement import Placement
from cara_audit.inputs.inventory.sheets import Sheet
from cara_audit.inputs.names import is_empty, natural
from cara_audit.inputs.tables.conditions import column_of
from cara_audit.inventory import Host, Inventory, Rule, Sizes
from cara_audit.words import quoted, some


def after_models(placement: Placement, limits: Iterable[str]) -> Placement:
    """Each is like a VM that exists, whose sizes and cluster hold where its own cells are empty."""
    sheet = placement.sheet
    guests = dict(placement.guests)
    row_of = dict(placement.vms.named)
    keys = [limit.replace("_", "") for limit in limits]
    sizes = sheet.every((*names.MEMORY, *names.VM_SIZE, *names.PERHAPS_VM_SIZE, *keys))
    for vm in (vm for vm, guest in placement.guests.items() if guest.is_new):
        line = [vm]
        while (guest := placement.guests[line[-1]]).is_new:
            if guest.like is None or guest.like in line:
                message = f"{placement.vms.place(vm)}: `like` leads {quoted(vm)} to no VM that has a host"
                raise InputError(message, code="unknown-vm", vm=vm)
            line.append(guest.like)
        rows = [row_of[one] for one in line]
        for index in sizes:  # Its row then has them for the next run too, in --out.
            sheet.cells(index)[rows[0]] = _first_cell(sheet, [index], rows)
        cluster = _first_cell(sheet, sheet.every(names.CLUSTER), rows[:-1])
        guests[vm] = replace(guests[vm], like=line[-1], cluster=cluster or None)
    return replace(placement, guests=guests)


def _first_cell(sheet: Sheet, columns: Iterable[int], rows: list[int]) -> str:
    return next((cell for index in columns for cell in sheet.values(index, rows) if cell), "")


def check_new(inventory: Inventory, placement: Placement, hosts: Collection[str], mend: bool) -> None:
    """What a run could not place as it is asked to."""
    clusters = natural(inventory.clusters.get(host, "") for host in hosts)
    sheet = placement.sheet
    near = inventory.near
    for vm, row in placement.vms.only(inventory.new).named:
        guest = inventory.guests[vm]
        if inventory.cluster_for(guest) not in clusters:
            known = f"the clusters are {some(clusters, 12)}" if any(clusters) else "no host has a cluster"
            message = f"{sheet.table.where(row)}: {quoted(guest.cluster)} names no one cluster; {known}"
            raise InputError(message, code="unknown-cluster", vm=vm, cluster=guest.cluster)
        for label in inventory.within:
            index = column_of(sheet.table, label)
            side = inventory.columns[label][near[vm]]
            cell = "" if index is None else sheet.cells(index)[row]
            if index is not None and not is_empty(cell) and cell.casefold() != side.casefold():
                why = (
                    f", and its `like` is in {quoted(side)}, which --within follows; name a VM that is there"
                )
                raise sheet.refusal("contradiction", index, row, why)
    for rule in inventory.of_kind("together"):
        new, old = natural(rule.vms & inventory.new), natural(rule.vms - inventory.new)
        if new and old and not mend:
            raise InputError(
                f"{some(new)}, still to be made, must be together with {some(old)} ({quoted(rule.label)}), "
                "and only --mend brings VMs together; give --mend",
                code="new-together",
                label=rule.label,
                vms=new,
            )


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

    def opened(rule: Rule) -> Rule:
        return replace(rule, hosts=nowhere.union(rule.hosts or ()))

    rules = dict(inventory.rules)
    for kind in rules.keys() & {"closed", "width"}:
        rules[kind] = tuple(map(opened, rules[kind]))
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
