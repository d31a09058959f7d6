"""Today's files, read as the run read its own."""

from contextlib import suppress
from dataclasses import replace

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.files import Asked
from cara_audit.inputs.inventory.reader import Reading, read_inventory
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inventory import Amounts, Inventory, grouped
from cara_audit.moves.plan import Plan
from cara_audit.verify.own.granted import granted, loose_containers
from cara_audit.words import quoted, some


def read_today(plan: Plan, options: InventoryOptions, notes: Notes) -> Inventory:
    ledger = plan.ledger
    reading = read_inventory(options, Asked.by(ledger), notes)
    capacities = _capacities(reading, plan)
    _doubt_columns(reading, ledger)
    today = reading.with_agents(ledger.of_kind("agent"))
    table = reading.files.placement.sheet.table
    if (column := options.reading.vm_column) and column not in table.headers:
        message = f"{table.name}: no column {quoted(column)} (--vm-column); {table.listing}"
        raise InputError(message, code="no-column", column=column, option="--vm-column")
    # A file about another fleet would read as one in which everything has changed.
    for noun, ours, theirs in (
        ("VMs", ledger.guests, today.guests),
        ("hosts", ledger.hosts, today.host_of.values()),
    ):
        if ours.keys().isdisjoint(theirs):
            raise InputError(
                f"{table.name} names none of the ledger's {noun}, which are {some(list(ours))}; "
                f"it has {some(natural(theirs)) or 'none'}",
                code="no-match",
            )
    guests = {
        vm: replace(guest, state="off") if vm in ledger.offline and not guest.stated else guest
        for vm, guest in today.guests.items()
        if not guest.is_new
    }
    if unplanned := natural(vm for vm in today.new if vm not in ledger.new or not plan.after[vm]):
        notes.warn(f"The ledger gives no host to {some(unplanned)}, which are to be made.")
    guests |= {vm: ledger.guests[vm] for vm in natural(ledger.new) if plan.after[vm] and vm not in guests}
    today = replace(today, guests=guests, capacities=capacities)
    if not plan.has_every_guest:
        return today
    if moving := [vm for vm in natural(loose_containers(today, ledger)) if plan.after[vm] != guests[vm].host]:
        notes.warn(f"The run let containers move, which restarts them: {some(moving)}.")
    return granted(today, ledger)


def _doubt_columns(reading: Reading, ledger: Inventory) -> None:
    """A column is settled if one of its values marks only hosts that the run kept or closed."""
    if hosts := reading.files.hosts:
        kept = {name for name, host in ledger.hosts.items() if host.kept}
        for index in range(len(hosts.sheet.keys)):
            groups = grouped(dict(zip(hosts.names, hosts.sheet.values(index, hosts.numbers), strict=True)))
            if any(names <= kept for names in groups.values()):
                hosts.sheet.used.add(index)
    reading.unread(reading.inventory.guests, reading.usable)


def _capacities(reading: Reading, plan: Plan) -> Amounts | None:
    """None if the files do not have the thing that the ledger's capacities are of."""
    recorded = plan.ledger.capacities
    if recorded is None or not plan.source.full_load:
        return None
    for is_memory in (False, True):
        found = None
        with suppress(InputError):
            found = reading.for_unit(recorded.unit, is_memory)
        if found is None:
            continue
        # With no unit, cores or memory are the capacity only by the ceiling of cores, or if some host agrees.
        is_plain = found.ceiling == 1 and not is_memory
        of_cores = found.ceiling < 1 and (plan.ledger.ceiling or 1) < 1
        agrees = any(float(found.of.get(host, 0)) == float(size) for host, size in recorded.of.items())
        if recorded.unit or is_plain or of_cores or agrees:
            return found
    return None
