"""The placement and the hosts, opened and joined, so that each host has one name."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.inventory.asked import asked_limits
from cara_audit.inputs.inventory.columns import SAY_IT, is_rule, misspelt
from cara_audit.inputs.inventory.hosts import hosts_among, hosts_beside, read_hosts
from cara_audit.inputs.inventory.matching import HOST_LIKENESSES, match, note_matches
from cara_audit.inputs.inventory.placement import Placement, after_models, read_placement
from cara_audit.inputs.inventory.sheets import Rows, Sheet, open_sheets
from cara_audit.inputs.names import clean_name, natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inputs.tables.conditions import column_of
from cara_audit.inputs.tables.table import Table
from cara_audit.inventory import Inventory, grouped
from cara_audit.words import quoted, some

_TOTAL = re.compile(r"((.* |sub)?totals?( .*)?|sum|summe|gesamt|all( hosts)?|average|mean):?", re.IGNORECASE)
_RULES = re.compile("rule|regel|constraint|polic(y|ies)|^drs|^ha$|^pins?$", re.IGNORECASE)


@dataclass(frozen=True)
class Asked:
    """What the caller calls the VMs and hosts, and further columns to look up. No figure and no unit."""

    vms: Sequence[str]
    hosts: Sequence[str] = ()
    limits: Collection[str] = ()
    columns: Collection[str] = ()
    memory: bool = False  # the hosts' own, whatever --overcommit says
    cost: str | None = None

    @staticmethod
    def by(ledger: Inventory) -> "Asked":
        limits, columns = (list(filter(_may_ask, wanted)) for wanted in (ledger.limits, ledger.columns))
        cost = ledger.measures["cost"].header if "cost" in ledger.measures else None
        cost = cost if cost and _may_ask(cost) else None
        return Asked(tuple(ledger.guests), tuple(ledger.hosts), limits, columns, bool(ledger.memory), cost)


def _may_ask(column: str) -> bool:
    """A column that is plainly a rule is not looked up, since it would then pass for one that is read."""
    return not (is_rule(column) or column.strip().isdigit())


@dataclass(frozen=True)
class Files:
    """Without `lists_hosts`, any `hosts` are rows of the placement."""

    options: InventoryOptions
    asked: Asked
    placement: Placement
    hosts: Rows | None
    lists_hosts: bool

    @property
    def notes(self) -> Notes:
        return self.placement.sheet.notes

    @cached_property
    def host_names(self) -> tuple[str, ...]:
        """Every host that either file names."""
        return natural((*self.placement.homes.names, *(self.hosts.names if self.hosts else ())))

    @cached_property
    def known(self) -> tuple[str, ...]:
        """With those that the caller names."""
        return natural((*self.host_names, *self.asked.hosts))

    @cached_property
    def listings(self) -> list[Rows]:
        return [*filter(None, [self.hosts]), self.placement.homes]

    def trait(self, column: str) -> tuple[str, dict[str, str]] | None:
        """The header and each host's value, of the hosts' column with this name or else the placement's."""
        for rows in self.listings:
            if (index := column_of(rows.sheet.table, column)) is not None:
                header = rows.sheet.table.headers[index] or column
                return header, self._agreed([(rows, index)], header)
        return None

    def no_trait(self, column: str, flag: str) -> Flaw:
        table = self.listings[0].sheet.table
        cause = f"{table.name}: no column {quoted(column)} of the hosts ({flag})"
        return Flaw(cause, listing=table.listing, code="no-column", column=column, option=flag)

    def clusters(self) -> dict[str, str]:
        """From either file. Clusters of two datacenters differ, whatever their names."""
        clusters = self._in_either(names.CLUSTER)
        centres = self._in_either(names.DATACENTER)
        if len(set(centres.values()) - {""}) <= 1:
            return clusters
        place = self.placement.sheet.table.name
        return {
            host: clean_name(f"{centre}/{clusters.get(host, '')}", "cluster", place)
            for host, centre in centres.items()
        }

    def _in_either(self, keys: Sequence[str]) -> dict[str, str]:
        found = [(rows, index) for rows in self.listings if (index := rows.sheet.find(keys)) is not None]
        return self._agreed(found, keys[0]) if found else {}

    def _agreed(self, columns: Sequence[tuple[Rows, int]], what: str) -> dict[str, str]:
        """The one value that each host's rows give it, or "". Values that differ only in case are one."""
        first: dict[str, tuple[str, str]] = {}
        spelling: dict[str, str] = {}
        for rows, index in columns:
            sheet = rows.sheet
            sheet.used.add(index)
            for host, row, cell in rows.cells(index):
                place = sheet.table.where(row)
                value = clean_name(cell, what, place)
                earlier, there = first.setdefault(host, (value, place))
                if earlier.casefold() != value.casefold():
                    cause = f"the host {quoted(host)} is in the {what} {quoted(value)}"
                    message = f"{place}: {cause}, and in {quoted(earlier)} ({there}); a host has one {what}"
                    raise InputError(message, code="two-values", column=what, host=host)
                spelling[value.casefold()] = min(value, spelling.get(value.casefold(), value))
        found = {host: spelling[value.casefold()] for host, (value, _) in first.items()}
        return {host: found.get(host, "") for host in self.host_names}


def open_files(options: InventoryOptions, asked: Asked, notes: Notes) -> Files:
    """Either file may come alone."""
    reading = options.reading
    if options.placement is None:
        nothing = Rows(Sheet(Table("the placement", (), 0, lambda _: pa.nulls(0), str), reading, notes))
        sheets = []
        placement = Placement(nothing, {}, nothing)
    else:
        sheets = open_sheets(options.placement, "placement", ("vm", "host"), reading, notes)
        limits = (*asked_limits(options), *asked.limits)
        placement = after_models(read_placement(sheets, "placement", asked.vms), limits)
    others = []
    if options.hosts is None:
        listed = hosts_among(sheets, placement.sheet)
    else:
        others = open_sheets(options.hosts, "hosts", ("host", "capacity"), reading, notes)
        listed = read_hosts(others)
    _doubt_sheets([*sheets, *others], (placement.vms, *filter(None, [listed])))
    hosts = listed or hosts_beside(placement.homes)
    files = _joined(_without_totals(Files(options, asked, placement, hosts, listed is not None)))
    twins = match(files.host_names, asked.hosts, HOST_LIKENESSES)
    spelling = {ours: theirs for ours, (theirs, despite) in twins.items() if despite}
    hosts = files.hosts and files.hosts.renamed(spelling)
    return replace(files, placement=files.placement.renamed(spelling), hosts=hosts)


def _doubt_sheets(sheets: Sequence[Sheet], read: Sequence[Rows]) -> None:
    """A sheet may hold rules by its name or by its columns. Those of RVTools, such as vCluster, hold none."""
    for sheet in sheets:
        table = sheet.table
        if not (table.sheet and table.rows) or any(rows.sheet.table.name == table.name for rows in read):
            continue
        has_rules = any(is_rule(name) and not misspelt(name) for name in (table.sheet, *table.headers))
        if _RULES.search(table.sheet) or (has_rules and not re.fullmatch("(tab)?d?v[A-Z].*", table.sheet)):
            sheet.notes.doubt("rules", f"{table.name} seems to hold rules, and is not read. {SAY_IT}")


def _without_totals(files: Files) -> Files:
    """A spreadsheet's row of totals would be the largest host, and an empty one."""
    placement = files.placement
    used = {guest.host.casefold() for guest in placement.guests.values()}
    totals = [name for name in files.host_names if _TOTAL.fullmatch(name) and name.casefold() not in used]
    files.notes.count(f"Rows of totals skipped among the hosts ({some(totals)})", len(totals))
    real = set(files.host_names).difference(totals)
    placement = replace(placement, spare=placement.spare.only(real))
    return replace(files, placement=placement, hosts=files.hosts and files.hosts.only(real))


def _joined(files: Files) -> Files:
    """Each host goes by the placement's name for it. Those that hold a VM of the caller's must be listed."""
    hosts, vms = files.hosts, set(files.asked.vms)
    listed = set(hosts.names if hosts else ())
    placement = files.placement.renamed(_one_spelling(files.placement.homes.names, listed, files.notes))
    if hosts is None:
        return replace(files, placement=placement)
    twins = match(placement.homes.names, listed, HOST_LIKENESSES)
    note_matches("Hosts", twins, files.notes)
    needed = {*(guest.host for vm, guest in placement.guests.items() if vm in vms), *placement.spare.names}
    if unknown := natural(needed - twins.keys() - {""}):
        held = natural(vm for vm, one in placement.guests.items() if one.host and one.host not in twins)
        cause = f"{placement.homes.place(unknown[0])}: {hosts.sheet.table.name} has no host {some(unknown)}"
        cause += f", on which the placement has {some(held)}" if held else ""
        message = f"{cause}; it has {some(natural(listed))}; add the host there, or correct its name"
        raise InputError(message, code="unknown-host", hosts=unknown)
    hosts = hosts.renamed({theirs: ours for ours, (theirs, _) in twins.items()})
    return replace(files, placement=placement, hosts=hosts)


def _one_spelling(written: Iterable[str], listed: set[str], notes: Notes) -> dict[str, str]:
    """Names that differ only in case are one host, unless the hosts file tells them apart."""
    chosen: dict[str, str] = {}
    for alike in map(natural, grouped((name, name.casefold()) for name in natural(written)).values()):
        exact = [name for name in alike if name in listed]
        if len(alike) > 1 and len(exact) <= 1:
            chosen |= dict.fromkeys(alike, (exact or alike)[0])
            notes.say(f"The hosts {some(alike)} differ only in case, and are read as one host.")
    return chosen
