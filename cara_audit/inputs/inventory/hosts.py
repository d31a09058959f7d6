"""The hosts: a hosts file's rows, joined to the names that the placement uses."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from cara_audit.errors import InputError
from cara_audit.inputs.inventory import columns
from cara_audit.inputs.inventory.matching import HOST_LIKENESSES, match, unescaped
from cara_audit.inputs.inventory.placement import Assignment
from cara_audit.inputs.inventory.sheets import BLANK, NO, Sheet, Site, squeezed, without_header
from cara_audit.inputs.names import clean_name, natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.tables.table import looks_like_data
from cara_audit.words import quoted, some

_MAINTENANCE = re.compile("maintenance|drain")
_CLOSED = re.compile(
    "offline|unknown|notready|schedulingdisabled|disconnected|notresponding|standby"
    "|disabled|^down$|^(powered)?off$"
)
_TOTAL = re.compile(r"((.* |sub)?totals?( .*)?|sum|summe|gesamt|all( hosts)?|average|mean):?", re.IGNORECASE)
_REMEDY = "hosts take the columns capacity, memory, cluster and maintenance; rules on VMs go in the placement"


@dataclass(frozen=True)
class Hosts:
    """The rows that describe hosts, each with its host's name. `asked` is whether --hosts gave them."""

    sheet: Sheet
    rows: tuple[tuple[str, int], ...]
    asked: bool

    @property
    def names(self) -> tuple[str, ...]:
        return natural(name for name, _ in self.rows)

    def unavailable(self) -> dict[str, tuple[Literal["drained", "closed"], str]]:
        """The hosts that may take no VM, each with the cell that says so."""
        sheet = self.sheet
        found: dict[str, tuple[Literal["drained", "closed"], str]] = {}
        for index in sheet.every((*columns.CLOSED, *columns.OPEN, *columns.STATE, *columns.DRAIN)):
            key = sheet.keys[index]
            for name, row in self.rows:
                state = squeezed(sheet.cells(index)[row]) * (key in columns.STATE)
                shut = key in columns.OPEN and sheet.cells(index)[row].casefold() in NO - BLANK
                if _MAINTENANCE.search(state) or (key in columns.DRAIN and sheet.flag(index, row)):
                    found[name] = "drained", sheet.cell_at(index, row)
                elif shut or _CLOSED.search(state) or (key in columns.CLOSED and sheet.flag(index, row)):
                    found.setdefault(name, ("closed", sheet.cell_at(index, row)))
        return found


def read_hosts(sheets: Sequence[Sheet]) -> Hosts:
    """The hosts that --hosts gives."""
    found = hosts_among(sheets) if len(sheets) > 1 or sheets[0].kinds else None
    if found is None:
        sheet, table = sheets[0], sheets[0].table
        if (
            table.separator
            and len(table.headers) == 2
            and (looks_like_data(table.headers[1]) or not table.has_header)
        ):
            sheet = without_header(sheet)
            sheet = replace(sheet, table=replace(sheet.table, headers=("host", "capacity")))
            sheet.notes.say("The hosts' file has no header; its columns are read as host and capacity.")
        column = _host_column(sheet)
        if column is None:
            raise InputError(
                f"{sheet.table.name}: no column of hosts; call it host, beside capacity; "
                f"{sheet.table.listing}"
            )
        found = _hosts(sheet, column, range(sheet.table.rows))
    return replace(found, asked=True)


def hosts_among(sheets: Sequence[Sheet], placement: Sheet | None = None) -> Hosts | None:
    """The hosts of a file that lists both VMs and hosts: in rows of their own kind, or on their own sheet."""
    for sheet in sheets:
        if sheet.kinds and (column := _host_column(sheet)) is not None:
            return _hosts(sheet, column, sheet.kinds[1])
    # Clusters and datastores have names and sizes too, so a bare `name` must be one that VMs run on.
    homes = {
        cell.casefold()
        for sheet in sheets
        for index in sheet.table.named("host")
        for cell in sheet.cells(index)
    }
    for sheet in sheets if len(sheets) > 1 else ():
        if sheet is placement or sheet.every(columns.VM[:3]) or not sheet.every(_HOST_FACTS):
            continue
        if (column := _host_column(sheet)) is None:
            continue
        if (
            sheet.keys[column] != "name"
            or not homes
            or homes & {cell.casefold() for cell in sheet.cells(column) if cell}
        ):
            return _hosts(sheet, column, range(sheet.table.rows))
    return None


def hosts_beside(placement: Assignment) -> Hosts | None:
    """The hosts of a placement whose rows describe them too, in columns such as host_cores."""
    keys = tuple(columns.hosts_own(key) or "" for key in placement.sheet.keys)
    sheet = replace(placement.sheet, rekeyed=keys)
    return Hosts(sheet, tuple(placement.host_rows), asked=False) if any(keys) else None


_HOST_FACTS = (*columns.CAPACITY, *columns.CLOCK_TOTAL, *columns.CORES, *columns.MEMORY)


def _host_column(sheet: Sheet) -> int | None:
    wanted = sheet.options.host_column
    found = sheet.host_column(wanted if sheet.table.has_header and wanted in sheet.table.headers else None)
    return sheet.find(("name",)) if found is None else found


def _hosts(sheet: Sheet, column: int, rows: Sequence[int]) -> Hosts:
    named = [(unescaped(sheet.name(column, row, "host")), row) for row in rows]
    for name, row in named:
        if not name:
            raise InputError(f"{sheet.table.where(row)}: the host name is empty")
    sheet.refuse_unread_rules(rows, columns.HOST_RULES, _REMEDY)
    keys = tuple(
        fact if (fact := columns.hosts_own(key)) and fact not in sheet.keys else key for key in sheet.keys
    )
    return Hosts(replace(sheet, rekeyed=keys), tuple(named), asked=False)


def join(placement: Assignment, hosts: Hosts | None) -> tuple[Assignment, Hosts | None]:
    """Both with one name for each host: the placement's, where it has one."""
    placement, hosts = _without_totals(placement, hosts)
    notes, listed = placement.sheet.notes, hosts.names if hosts else ()
    placement = placement.renamed(_one_spelling((host for host, _ in placement.host_rows), listed, notes))
    if hosts is None:
        return placement, None
    twins = match((host for host, _ in placement.host_rows), listed, HOST_LIKENESSES)
    for words, _ in HOST_LIKENESSES:
        notes.count(f"Hosts matched despite {words}", sum(w == words for _, w in twins.values()))
    needed = [(guest.host, guest.row) for guest in placement.guests if guest.has_loads]
    if unknown := {host: row for host, row in (*needed, *placement.spare) if host not in twins}:
        names = natural(unknown)
        held = natural(guest.name for guest in placement.guests if guest.host in unknown)
        raise InputError(
            f"{placement.sheet.table.where(unknown[names[0]])}: {hosts.sheet.table.name} has no host "
            f"{some(names)}{f', on which the placement has {some(held)}' if held else ''}; "
            f"it has {some(listed)}; add the host there, or correct its name"
        )
    ours = {theirs: name for name, (theirs, _) in twins.items()}
    return placement, replace(hosts, rows=tuple((ours.get(name, name), row) for name, row in hosts.rows))


def _without_totals(placement: Assignment, hosts: Hosts | None) -> tuple[Assignment, Hosts | None]:
    """A spreadsheet's row of totals would be the largest host, and an empty one."""
    used = {guest.host.casefold() for guest in placement.guests}
    named = [name for name, _ in (*placement.spare, *(hosts.rows if hosts else ()))]
    totals = natural(name for name in named if _TOTAL.fullmatch(name) and name.casefold() not in used)
    placement.sheet.notes.count(f"Rows of totals skipped among the hosts ({some(totals)})", len(totals))

    def others(rows: Iterable[tuple[str, int]]) -> tuple[tuple[str, int], ...]:
        return tuple(row for row in rows if row[0] not in totals)

    placement = replace(placement, spare=others(placement.spare))
    return placement, replace(hosts, rows=others(hosts.rows)) if hosts else None


def _one_spelling(written: Iterable[str], listed: Sequence[str], notes: Notes) -> dict[str, str]:
    """Names that differ only in case are one host, unless the hosts file tells them apart."""
    spellings = defaultdict(list)
    for name in natural(written):
        spellings[name.casefold()].append(name)
    chosen, known = dict[str, str](), set(listed)
    for names in spellings.values():
        exact = [name for name in names if name in known]
        chosen |= {name: name if len(exact) > 1 else (exact or names)[0] for name in names}
        if len(names) > 1 >= len(exact):
            notes.warn(f"The hosts {some(names)} differ only in case, and are read as one host.")
    return chosen


def clusters_of(placement: Assignment, hosts: Hosts | None, names: Sequence[str]) -> tuple[str, ...]:
    """Each host's cluster, from either file. Clusters of two datacenters differ, whatever their names."""
    said: dict[str, list[tuple[str, Site]]] = defaultdict(list)
    for name, row in hosts.rows if hosts else ():
        said[name].append(("", hosts.sheet.site(row)))  # type: ignore[union-attr]
    for guest in placement.guests:
        said[guest.host].append((f" with the VM {quoted(guest.name)}", placement.sheet.site(guest.row)))
    for name, row in placement.spare:
        said[name].append(("", placement.sheet.site(row)))
    clusters, centres = (_agreed(said, names, part) for part in ("cluster", "datacenter"))
    if len(set(centres) - {""}) > 1:
        pairs = zip(centres, clusters, strict=True)
        return tuple(clean_name("/".join(pair), "cluster", placement.sheet.table.name) for pair in pairs)
    return clusters


def _agreed(said: Mapping[str, list[tuple[str, Site]]], names: Sequence[str], part: str) -> tuple[str, ...]:
    spelling: dict[str, str] = {}
    found = []
    for name in names:
        values = [(getattr(site, part), who, site.place) for who, site in said[name] if getattr(site, part)]
        for value, who, place in values:
            spelling[value.casefold()] = min(value, spelling.get(value.casefold(), value))
            if value.casefold() != values[0][0].casefold():
                raise InputError(
                    f"{place}: the host {quoted(name)} is in the {part} {quoted(value)}{who}, and in "
                    f"{quoted(values[0][0])}{values[0][1]} ({values[0][2]}); a host has one {part}"
                )
        found.append(values[0][0].casefold() if values else "")
    return tuple(spelling.get(value, "") for value in found)
