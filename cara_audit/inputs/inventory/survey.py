"""A run's inventory, in two steps.

`take_survey` reads the files, and `Survey.over` gives what is registered once the loads' unit is known.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.guests import Guests
from cara_audit.inputs.headers import split_header
from cara_audit.inputs.inventory.amounts import read_amounts, require
from cara_audit.inputs.inventory.arrays import as_arrays, with_nowhere
from cara_audit.inputs.inventory.candidate import check_marks, on_hosts_of, on_own_hosts
from cara_audit.inputs.inventory.capacities import Demand, capacities_for_run, on_grid, whole_if_unknown
from cara_audit.inputs.inventory.contradictions import check_new, check_outages, check_rules
from cara_audit.inputs.inventory.files import Asked
from cara_audit.inputs.inventory.limits import doubt_memory
from cara_audit.inputs.inventory.matching import pattern_for
from cara_audit.inputs.inventory.placement import Placement, read_placement
from cara_audit.inputs.inventory.reader import Reading, read_inventory
from cara_audit.inputs.inventory.sheets import Rows, at_most, open_sheets
from cara_audit.inputs.inventory.unread import Unread
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inventory import Inventory
from cara_audit.protocol import fleet
from cara_audit.protocol.budget import as_percent
from cara_audit.protocol.limits import MAX_HOSTS
from cara_audit.protocol.settings import decimal_text
from cara_audit.units import CORES, Unit
from cara_audit.words import quoted, some

_USUAL_VCPUS = range(1, 129)
_HARDLY = 5  # With so many unmatched names on each side for each that matches, the names are at fault.
_MOST_FOR_PAIRS = 64  # hosts in a cluster


@dataclass(frozen=True)
class Settled:
    """`capacity` is the largest host's, with a sentence on it; None leaves it to --capacity or the loads."""

    placement: fleet.Placement | None = None
    candidate: fleet.Placement | None = None
    inventory: fleet.Inventory | None = None
    capacity: float | None = None
    capacity_note: str = ""
    not_read: tuple[Unread, ...] = ()


@dataclass(frozen=True)
class Survey:
    placed: tuple[str, ...]  # the VMs that have both loads and a host
    reading: Reading | None = None
    candidate: Placement | None = None

    @cached_property
    def guests(self) -> Guests:
        """Every VM of the placement, or with none every VM of the loads."""
        if self.reading is None:
            return Guests(self.placed)
        inventory = self.reading.inventory
        vms = natural(inventory.guests)
        number = {vm: position for position, vm in enumerate(vms)}
        guests = [inventory.guests[vm] for vm in vms]
        return Guests(
            vms,
            [inventory.cluster_for(guest) or "" for guest in guests],
            [vm for vm, guest in enumerate(guests) if guest.state != "on"],
            [vm for vm, guest in enumerate(guests) if guest.state == "on" and guest.stated],
            {vm: number[guest.like] for vm, guest in enumerate(guests) if guest.like},
            [vm for vm, guest in enumerate(guests) if guest.is_new],
        )

    @property
    def host_names(self) -> tuple[str, ...]:
        return self.reading.files.host_names if self.reading else ()

    def sizes(self, column: str) -> tuple[dict[str, float], Unit | None] | None:
        """Each placed VM's size in a column of the placement, if it has that column, and their unit."""
        if self.reading is None:
            return None
        rows = self.reading.files.placement.vms.only(set(self.placed))
        sheet = rows.sheet
        exact = [i for i, header in enumerate(sheet.table.headers) if header.casefold() == column.casefold()]
        if (index := exact[0] if exact else sheet.find([split_header(column)[0]])) is None:
            return None
        # Only --share-of gives the column a meaning. Other callers look for a hint.
        found = read_amounts(rows if sheet.options.share_of else Rows(sheet.unheeded(), rows.named), index)
        require(found, self.placed, "every VM needs a size")
        if found.unit and found.unit.dimension == "cores":
            found = found.converted(CORES)
        return {vm: float(found.of[vm]) for vm in self.placed}, found.unit

    def size_columns(self) -> list[str]:
        """The headers of the placement's columns that give every VM's number of CPUs."""
        if self.reading is None:
            return []
        sheet = self.reading.files.placement.sheet
        sure = sheet.every(names.VM_SIZE)
        found = []
        for index in sure or sheet.every(names.PERHAPS_VM_SIZE):
            header = sheet.table.headers[index]
            with suppress(InputError):
                sizes, unit = self.sizes(header) or ({}, None)
                # A bare `cpu` may be the use, and a `size` that of a disk.
                if sure or (unit in (None, CORES) and all(size in _USUAL_VCPUS for size in sizes.values())):
                    found.append(header)
        return found

    def over(self, vms: tuple[str, ...], demand: Demand) -> Settled:
        candidate = self._candidate(vms)
        if self.reading is None:
            return Settled(candidate=on_own_hosts(candidate, vms) if candidate else None)
        files = self.reading.files
        notes = files.notes
        inventory = self.reading.inventory
        host_of = {vm: inventory.guests[vm].host for vm in vms}
        check_outages(inventory, host_of, notes)
        hosts = _hosts_of_run(inventory, host_of.values(), notes)
        found = capacities_for_run(files, hosts, demand)
        capacities, largest, note = on_grid(found, hosts, "capacity") if found else ({}, None, "")
        ceiling = inventory.ceiling or (found.ceiling if found else Decimal(1))
        if ceiling < 1:
            notes.say(f"A host is overloaded above {as_percent(ceiling)} of its capacity (see --ceiling).")
        check_new(inventory, files.placement, hosts, files.options.mend)
        check_rules(inventory, host_of, hosts, notes)
        if cost := inventory.measures.get("cost"):
            require(cost, hosts, "--cost needs one for every host, if only 0", files.listings)
        doubt_memory(files, inventory, demand.is_memory)
        inventory = with_nowhere(inventory)
        homes = [inventory.guests[vm].host for vm in vms]
        number = {host: position for position, host in enumerate(dict.fromkeys((*homes, *hosts)))}
        arrays = as_arrays(inventory, vms, tuple(number), whole_if_unknown(capacities, number), notes)
        arrays = _with_options(replace(arrays, ceiling=decimal_text(ceiling)), files.options)
        placement = fleet.Placement(tuple(number), tuple(number[host] for host in homes))
        moved = on_hosts_of(candidate, vms, placement, arrays) if candidate else None
        return Settled(placement, moved, arrays, largest, note, self.reading.unread(host_of, number))

    def _candidate(self, vms: Sequence[str]) -> Placement | None:
        """A stopped VM or a template that it does not name stays where it is."""
        if self.candidate is None:
            return None
        today = self.reading.inventory.guests if self.reading else {}
        guests = {vm: one for vm, one in today.items() if one.state != "on"} | dict(self.candidate.guests)
        if missing := [vm for vm in vms if vm not in guests or guests[vm].is_new]:
            cause = _no_host(self.candidate, missing, vms)
            raise Flaw(cause, "a candidate must place every VM", code="unplaced")
        return replace(self.candidate, guests=guests)


def _hosts_of_run(inventory: Inventory, homes: Iterable[str], notes: Notes) -> tuple[str, ...]:
    """Those that hold one of the run's VMs, in order of first appearance, and then the empty ones."""
    used = dict.fromkeys(filter(None, homes))
    closed = natural(inventory.hosts_in("closed", "maintenance").difference(used))
    notes.count(f"Empty hosts that are in maintenance or offline, left out ({some(closed)})", len(closed))
    offered = {name for name, host in inventory.hosts.items() if host.offered}
    hosts = (*used, *natural(offered.difference(used, closed)))
    at_most(MAX_HOSTS, len(hosts), "hosts")
    return hosts


def _with_options(inventory: fleet.Inventory, options: InventoryOptions) -> fleet.Inventory:
    pairs = str(options.survive) == "2"
    name, size = Counter(inventory.clusters).most_common(1)[0]
    if pairs and size > _MOST_FOR_PAIRS:
        cluster = f"the cluster {quoted(name)}" if name else "this one"
        message = f"--survive 2 is for clusters of up to {_MOST_FOR_PAIRS} hosts, and {cluster} has {size:,}"
        raise InputError(message, code="too-many", option="--survive", limit=_MOST_FOR_PAIRS)
    inventory = replace(inventory, mend=options.mend, pairs=pairs)
    if options.failover is None and inventory.limits:
        return replace(inventory, failover="kept")
    return replace(inventory, failover="full" if options.failover else "none")


def take_survey(options: InventoryOptions, vms: tuple[str, ...], notes: Notes) -> Survey:
    survey = Survey(vms)
    if options.placement is not None:
        reading = read_inventory(options, Asked(vms), notes)
        survey = Survey(_placed(reading.files.placement, vms), reading)
    if options.candidate is None:
        return survey
    sheets = open_sheets(options.candidate, "candidate", ("vm", "host"), options.reading, notes)
    known = survey.guests.vms
    candidate = read_placement(sheets, "candidate", known)
    # Where it lacks a VM too, that is the better clue.
    if candidate.guests.keys() >= set(survey.placed) and options.reading.unplaced != "drop":
        _refuse_strangers(candidate, known)
    check_marks(candidate, survey.reading.files.placement if survey.reading else None, set(known), options)
    return replace(survey, candidate=candidate)


def _strangers(placement: Placement, vms: Sequence[str]) -> tuple[str, ...]:
    running = {vm for vm, guest in placement.guests.items() if guest.state == "on" and not guest.is_new}
    return natural(running.difference(vms))


def _no_host(placement: Placement, missing: Sequence[str], vms: Sequence[str]) -> str:
    text = f"{placement.sheet.table.name}: no host for {some(missing)}"
    strangers = _strangers(placement, vms)
    if not strangers:
        return text
    numeric = any(re.fullmatch("[0-9][0-9.,E+]*", name, re.IGNORECASE) for name in (*strangers, *missing))
    hint = " (a spreadsheet may have rewritten names as numbers)" if numeric else ""
    return f"{text}, while it names {some(strangers)}, which the loads do not{hint}"


def _placed(placement: Placement, vms: tuple[str, ...]) -> tuple[str, ...]:
    """The VMs that have both loads and a host."""
    options = placement.sheet.options
    missing = [vm for vm in vms if vm not in placement.guests]
    strangers = _strangers(placement, vms)
    matched = len(vms) - len(missing)
    if matched * _HARDLY <= min(len(missing), len(strangers)):
        pattern = None if options.vm_pattern else pattern_for(missing, strangers)
        remedies = [use(vm_pattern=pattern)] if pattern else []
        matching = f"{'hardly any' if matched else 'no'} name matches the loads"
        raise Flaw(f"{_no_host(placement, missing, vms)}; {matching}", *remedies, code="no-match")
    if options.unplaced == "refuse":
        if missing:
            raise Flaw(_no_host(placement, missing, vms), "add them", code="unplaced", vms=missing)
        _refuse_strangers(placement, vms)
    return tuple(vm for vm in vms if vm in placement.guests)


def _refuse_strangers(placement: Placement, vms: Sequence[str]) -> None:
    if running := _strangers(placement, vms):
        cause = f"{placement.vms.place(running[0])}: no loads for {some(running)}"
        raise Flaw(cause, "export theirs too", code="no-loads", vms=running)
