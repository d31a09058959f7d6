"""From the user's placement, hosts and candidate to an inventory.

Reading has two steps, because the placement says which VMs' loads are wanted, and the rules for flawed
loads may then drop more of them: `take_survey` opens the files, and `Survey.over` settles the rest.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeVar

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.headers import split_header
from cara_audit.inputs.inventory import limits, partitions, unread
from cara_audit.inputs.inventory.allowed import read_permits
from cara_audit.inputs.inventory.amounts import read_amounts
from cara_audit.inputs.inventory.candidate import check_rules, on_hosts_of, on_own_hosts
from cara_audit.inputs.inventory.capacities import Demand, read_capacities
from cara_audit.inputs.inventory.choosing import pin_marks
from cara_audit.inputs.inventory.hosts import Hosts, hosts_among, hosts_beside, join, read_hosts
from cara_audit.inputs.inventory.labels import Mark, read_marks
from cara_audit.inputs.inventory.placement import Assignment, Guest, read_assignment
from cara_audit.inputs.inventory.roster import Roster, draw_up, known_hosts
from cara_audit.inputs.inventory.rules import MAX_GROUPS, VmRules, settle
from cara_audit.inputs.inventory.sheets import Sheet, open_sheets
from cara_audit.inputs.inventory.sources import Sources
from cara_audit.inputs.inventory.traits import Trait, clusters_of
from cara_audit.inputs.inventory.widths import read_widths
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.units import CORES, Unit
from cara_audit.protocol.fleet import Allowed, Closed, Group, Inventory, Partition, Placement
from cara_audit.protocol.limits import MAX_NAME
from cara_audit.words import quoted

_USUAL_VCPUS = range(1, 129)
_Labelled = TypeVar("_Labelled", Group, Closed, Allowed)


@dataclass(frozen=True)
class Settled:
    """`capacity` is the largest host's, with a sentence on it; None leaves it to --capacity or the loads."""

    placement: Placement | None = None
    candidate: Placement | None = None
    inventory: Inventory | None = None
    capacity: float | None = None
    capacity_note: str = ""
    not_read: tuple[unread.Unread, ...] = ()


@dataclass(frozen=True)
class Survey:
    sources: Sources
    placed: tuple[str, ...]  # the VMs whose loads are wanted
    placement: Assignment | None = None
    candidate: Assignment | None = None
    hosts: Hosts | None = None
    marks: Sequence[Mark] = ()

    @property
    def host_names(self) -> tuple[str, ...]:
        return known_hosts(self.placement, self.hosts) if self.placement else ()

    def sizes(self, column: str) -> tuple[dict[str, float], Unit | None] | None:
        """Each placed VM's size in a column of the placement, if it has that column, and their unit."""
        if self.placement is None:
            return None
        sheet = self.placement.sheet
        exact = [i for i, header in enumerate(sheet.table.headers) if header.casefold() == column.casefold()]
        index = exact[0] if exact else sheet.find([split_header(column)[0]])
        if index is None:
            return None
        rows = [(guest.name, guest.row) for guest in self.placement.guests if guest.has_loads]
        # Only --share-of gives the column a meaning. Other callers look for a hint.
        found = read_amounts(sheet if sheet.options.share_of else replace(sheet, used=set()), index, rows)
        found.require(self.placed, "every VM needs a size")
        unit = found.unit
        factor = Fraction(1)
        if unit and unit.dimension == "cores":
            factor = unit.factor
            unit = CORES
        return {vm: float(found.of[vm] * factor) for vm in self.placed}, unit

    def size_columns(self) -> list[str]:
        """The headers of the placement's columns that give every VM's number of CPUs."""
        if self.placement is None:
            return []
        sheet = self.placement.sheet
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
        """The inventory for the VMs whose loads were kept."""
        if self.placement is None:
            return Settled(candidate=on_own_hosts(self.candidate, vms) if self.candidate else None)
        roster = draw_up(self.placement, self.hosts, vms, self.sources)
        placement = Placement(roster.names, tuple(roster.host_number[roster.host_of[vm]] for vm in vms))
        capacities = read_capacities(self.placement, self.hosts, roster.names, demand)
        inventory = self._inventory(roster, capacities.grid, demand)
        candidate = on_hosts_of(self.candidate, vms, placement, inventory) if self.candidate else None
        not_read = name_unread(self.placement, roster.kept, self.hosts, roster.host_rows, self.marks)
        return Settled(placement, candidate, inventory, capacities.largest, capacities.note, not_read)

    def _inventory(self, roster: Roster, capacities: tuple[int, ...], demand: Demand) -> Inventory:
        sources = self.sources
        clusters = Trait("cluster", clusters_of(roster.placement, roster.hosts, roster.names))
        within = partitions.read_within(roster.placement, roster.hosts, sources.within, roster.names)
        zones = partitions.read_zones(roster.placement, roster.hosts, sources.apart_by, roster.names)
        for border in (clusters, *within):
            partitions.check_border(border, roster)
        rules = settle(self.marks, roster, (clusters, *within), by_zone=zones is not None)
        if zones and not rules.apart:
            roster.notes.warn(
                f"No two VMs share an apart label, so --apart-by {quoted(zones.header)} binds none."
            )
        sizes = {limit.name: limit for limit in limits.read_limits(roster, sources)}
        if "memory" in sizes and "memory" not in sources.ratios():
            limits.warn_of_overcommitment(roster, sizes["memory"], demand.is_memory)
        inventory = Inventory(
            capacities,
            _partition(clusters, roster).values,
            _hosts(roster.drained, roster),
            tuple(sizes.values()),
            _vms((vm for pinned in rules.pins.values() for vm in pinned), roster),
            rules.apart,
            rules.together,
        )
        if sources.is_old:
            return inventory
        return replace(
            inventory,
            pins=_pins(rules, roster),
            closed=_closed(roster),
            allowed=_allowed(self.marks, roster),
            within=tuple(_partition(trait, roster) for trait in within),
            zones=_partition(zones, roster) if zones else None,
            widths=read_widths(roster),
            memory=limits.memory_of_vms(roster, sizes),
            mend=sources.mend,
            failover=sources.failover,
        )


def _vms(given: Iterable[str], roster: Roster) -> tuple[int, ...]:
    return tuple(sorted(roster.vm_number[vm] for vm in set(given) if vm in roster.vm_number))


def _hosts(given: Iterable[str], roster: Roster) -> tuple[int, ...]:
    return tuple(sorted(roster.host_number[host] for host in given if host in roster.host_number))


def _partition(trait: Trait, roster: Roster) -> Partition:
    return Partition(trait.header, tuple(trait.of[host] for host in roster.names))


def _pins(rules: VmRules, roster: Roster) -> tuple[Group, ...]:
    return _by_label(Group(reason, _vms(vms, roster)) for reason, vms in rules.pins.items())


def _closed(roster: Roster) -> tuple[Closed, ...]:
    found = [Closed(closure.label, _hosts(closure.hosts, roster), holds=True) for closure in roster.closed]
    return _by_label(one for one in found if one.hosts)


def _allowed(marks: Sequence[Mark], roster: Roster) -> tuple[Allowed, ...]:
    placement = roster.placement
    permits = read_permits(marks, placement.sheet, roster.hosts, known_hosts(placement, roster.hosts))
    kept = set(roster.kept)
    bound = {mark.guest.name for mark in marks if mark.kind == "allowed" and mark.guest in kept}
    found = [Allowed(one.label, _vms(one.vms & bound, roster), _hosts(one.hosts, roster)) for one in permits]
    return _by_label(one for one in found if one.vms)


def _by_label(rules: Iterable[_Labelled]) -> tuple[_Labelled, ...]:
    """In a ledger, labels are short, distinct and in order."""
    found: dict[str, _Labelled] = {}
    for number, rule in enumerate(sorted(rules, key=lambda rule: rule.label), 1):
        label = rule.label
        if len(label) > MAX_NAME or label in found:
            ending = f"... ({number})"
            label = label[: MAX_NAME - len(ending)] + ending
        found[label] = replace(rule, label=label)
    if len(found) > MAX_GROUPS:
        raise InputError(f"{len(found):,} different rules of one kind, and the limit is {MAX_GROUPS:,}")
    return tuple(found[label] for label in sorted(found))


def name_unread(
    placement: Assignment,
    guests: Sequence[Guest],
    hosts: Hosts | None,
    host_rows: unread.Rows,
    marks: Sequence[Mark],
) -> tuple[unread.Unread, ...]:
    """The columns that nothing has read so far. Those that may be rules get one warning."""
    rows = [(guest.host, guest.row) for guest in guests]
    apart = any(mark.kind == "apart" for mark in marks)
    listing = hosts.sheet if hosts and hosts.own_rows else None
    found = unread.unread_columns(placement.sheet, rows, listing, host_rows, apart)
    if warning := unread.warning_on(found):
        placement.sheet.notes.warn(warning)
    return tuple(found)


def take_survey(sources: Sources, vms: tuple[str, ...], options: ReadOptions, notes: Notes) -> Survey:
    survey = Survey(sources, vms)
    if sources.placement is not None:
        sheets = open_sheets(sources.placement, "placement", ("vm", "host"), options, notes)
        placement = read_assignment(sheets, "placement", vms)
        placed = placement.placed(vms)
        placement.account_for_strangers()
        placement, hosts = with_hosts(placement, sheets, sources, options)
        survey = Survey(sources, placed, placement, None, hosts, marks_of(placement, sources))
    if sources.candidate is None:
        return survey
    sheets = open_sheets(sources.candidate, "candidate", ("vm", "host"), options, notes)
    candidate = read_assignment(sheets, "candidate", vms)
    if set(candidate.host_of).issuperset(survey.placed):  # or else the VMs that it lacks are the better clue
        candidate.account_for_strangers()
    check_rules(candidate, read_marks(candidate, sources), survey.marks)
    return replace(survey, candidate=candidate)


def with_hosts(
    placement: Assignment, sheets: Sequence[Sheet], sources: Sources, options: ReadOptions
) -> tuple[Assignment, Hosts | None]:
    """The hosts of --hosts, or else of the placement's own `sheets`, joined to the placement."""
    notes = placement.sheet.notes
    hosts: Hosts | None
    if sources.hosts is not None:
        hosts = read_hosts(open_sheets(sources.hosts, "hosts", ("host", "capacity"), options, notes))
    elif hosts := hosts_among(sheets, placement.sheet) or hosts_beside(placement):
        notes.say("The placement's file lists the hosts too.")
    if hosts and hosts.own_rows:
        hosts.sheet.use(names.HOST_RULES)
        unread.refuse_rules(hosts.sheet, [row for _, row in hosts.rows], "--close", sources)
    return join(placement, hosts)


def marks_of(placement: Assignment, sources: Sources) -> list[Mark]:
    return [*read_marks(placement, sources), *pin_marks(placement, sources.pin)]
