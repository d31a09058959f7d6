"""The hosts: a hosts file's rows, joined to the names that the placement uses."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.headers import looks_like_data, squeezed
from cara_audit.inputs.inventory.columns import hosts_own
from cara_audit.inputs.inventory.matching import HOST_LIKENESSES, match, unescaped
from cara_audit.inputs.inventory.placement import Assignment
from cara_audit.inputs.inventory.sheets import NO, Sheet, without_header
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.words import some

_MAINTENANCE = re.compile("maintenance|drain")
_CLOSED = re.compile(
    "offline|unknown|notready|schedulingdisabled|disconnected|notresponding|standby"
    "|disabled|^down$|^(powered)?off$"
)
_TOTAL = re.compile(r"((.* |sub)?totals?( .*)?|sum|summe|gesamt|all( hosts)?|average|mean):?", re.IGNORECASE)
_FACTS = (*names.CAPACITY, *names.CLOCK_TOTAL, *names.CORES, *names.MEMORY)
_VM_NAMES = names.VM[:3]


@dataclass(frozen=True)
class Outage:
    """The cell which says that a host may take no VM. One in `maintenance` is to be emptied too."""

    column: int
    row: int
    maintenance: bool


@dataclass(frozen=True)
class Hosts:
    """The rows that describe hosts, each with its host's name. `asked` is whether --hosts gave them.

    Without `own_rows` they are the placement's rows, and so may not list every host.
    """

    sheet: Sheet
    rows: tuple[tuple[str, int], ...]
    asked: bool = False
    own_rows: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        return natural(name for name, _ in self.rows)

    def renamed(self, hosts: Mapping[str, str]) -> "Hosts":
        return replace(self, rows=tuple((hosts.get(name, name), row) for name, row in self.rows))

    def outages(self) -> dict[str, Outage]:
        sheet = self.sheet
        states = sheet.every(names.STATE)
        found: dict[str, Outage] = {}
        for index in (*sheet.use((*names.CLOSED, *names.OPEN)), *states, *sheet.use(names.DRAIN)):
            for name, row in self.rows:
                if _says_maintenance(sheet, index, row):
                    found[name] = Outage(index, row, maintenance=True)
                elif _says_closed(sheet, index, row):
                    found.setdefault(name, Outage(index, row, maintenance=False))
        for index in states:
            sheet.use_if_alike(index, [row for name, row in self.rows if name not in found])
        return found


def _says_maintenance(sheet: Sheet, index: int, row: int) -> bool:
    if sheet.keys[index] in names.STATE:
        return bool(_MAINTENANCE.search(squeezed(sheet.cells(index)[row])))
    return sheet.keys[index] in names.DRAIN and sheet.flag(index, row)


def _says_closed(sheet: Sheet, index: int, row: int) -> bool:
    cell = sheet.cells(index)[row]
    if sheet.keys[index] in names.STATE:
        return bool(_CLOSED.search(squeezed(cell)))
    if sheet.keys[index] in names.OPEN:
        return cell.casefold() in NO
    return sheet.keys[index] in names.CLOSED and sheet.flag(index, row)


def read_hosts(sheets: Sequence[Sheet]) -> Hosts:
    """The hosts that --hosts gives."""
    if found := hosts_among(sheets):
        return replace(found, asked=True)
    sheet = sheets[0]
    table = sheet.table
    has_two_columns = table.separator and len(table.headers) == 2
    if has_two_columns and (looks_like_data(table.headers[1]) or not table.has_header):
        sheet = without_header(sheet)
        sheet = replace(sheet, table=replace(sheet.table, headers=("host", "capacity")))
        sheet.notes.say("The hosts' file has no header; its columns are read as host and capacity.")
    column = _host_column(sheet)
    if column is None:
        raise Flaw(
            f"{table.name}: no column of hosts", "call it host, beside capacity", listing=table.listing
        )
    return replace(_hosts(sheet, column, range(sheet.table.rows)), asked=True)


def hosts_among(sheets: Sequence[Sheet], placement: Sheet | None = None) -> Hosts | None:
    """The hosts of a file that lists both VMs and hosts: in rows of their own kind, or on their own sheet."""
    for sheet in sheets:
        if sheet.kinds and (column := _host_column(sheet)) is not None:
            return _hosts(sheet, column, sheet.kinds[1])
    if len(sheets) == 1:
        return None
    others = [sheet for sheet in sheets if sheet is not placement]
    named = [sheet for sheet in others if squeezed(sheet.table.sheet) in names.HOST_SHEETS]
    for sheet in named or (sheet for sheet in others if _describes_hosts(sheet, sheets)):
        if (column := _host_column(sheet)) is not None:
            return _hosts(sheet, column, range(sheet.table.rows))
    return None


def _describes_hosts(sheet: Sheet, book: Sequence[Sheet]) -> bool:
    if sheet.every(_VM_NAMES) or not sheet.every(_FACTS):
        return False
    column = _host_column(sheet)
    if column is None or sheet.keys[column] != "name":
        return column is not None
    # Clusters and datastores have names and sizes too, so a bare `name` must be one that VMs run on.
    homes = {
        cell.casefold() for one in book for index in one.table.named("host") for cell in one.cells(index)
    }
    return not homes or any(cell.casefold() in homes for cell in sheet.cells(column) if cell)


def hosts_beside(placement: Assignment) -> Hosts | None:
    """The hosts of a placement whose rows describe them too, in columns such as host_cores."""
    keys = tuple(hosts_own(key) or "" for key in placement.sheet.keys)
    sheet = replace(placement.sheet, rekeyed=keys)
    return Hosts(sheet, tuple(placement.host_rows), own_rows=False) if any(keys) else None


def _host_column(sheet: Sheet) -> int | None:
    wanted = sheet.options.host_column
    found = sheet.host_column(wanted if sheet.table.has_header and wanted in sheet.table.headers else None)
    return sheet.find(("name",)) if found is None else found


def _hosts(sheet: Sheet, column: int, rows: Sequence[int]) -> Hosts:
    named = [(unescaped(sheet.name(column, row, "host")), row) for row in rows]
    for name, row in named:
        if not name:
            raise InputError(f"{sheet.table.where(row)}: the host name is empty")
    keys = tuple(fact if (fact := hosts_own(key)) and fact not in sheet.keys else key for key in sheet.keys)
    used = {column, *sheet.every(names.ANY_NAME), *sheet.every(names.KIND if sheet.kinds else ())}
    return Hosts(replace(sheet, rekeyed=keys, used=used), tuple(named))


def join(placement: Assignment, hosts: Hosts | None) -> tuple[Assignment, Hosts | None]:
    """Both with one name for each host: the placement's, where it has one."""
    placement, hosts = _without_totals(placement, hosts)
    notes = placement.sheet.notes
    listed = hosts.names if hosts else ()
    placement = placement.renamed(_one_spelling((host for host, _ in placement.host_rows), listed, notes))
    if hosts is None:
        return placement, None
    twins = match((host for host, _ in placement.host_rows), listed, HOST_LIKENESSES)
    for words, _ in HOST_LIKENESSES:
        notes.count(f"Hosts matched despite {words}", sum(despite == words for _, despite in twins.values()))
    needed = [(guest.host, guest.row) for guest in placement.guests if guest.has_loads]
    if unknown := {host: row for host, row in (*needed, *placement.spare) if host not in twins}:
        raise _unlisted(unknown, placement, hosts)
    return placement, hosts.renamed({theirs: ours for ours, (theirs, _) in twins.items()})


def _unlisted(rows: Mapping[str, int], placement: Assignment, hosts: Hosts) -> InputError:
    unknown = natural(rows)
    held = natural(guest.name for guest in placement.guests if guest.host in rows)
    holding = f", on which the placement has {some(held)}" if held else ""
    return InputError(
        f"{placement.sheet.table.where(rows[unknown[0]])}: {hosts.sheet.table.name} has no host "
        f"{some(unknown)}{holding}; it has {some(hosts.names)}; add the host there, or correct its name"
    )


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
    known = set(listed)
    chosen: dict[str, str] = {}
    for alike in spellings.values():
        exact = [name for name in alike if name in known]
        if len(exact) > 1:
            chosen |= {name: name for name in alike}
            continue
        chosen |= dict.fromkeys(alike, (exact or alike)[0])
        if len(alike) > 1:
            notes.warn(f"The hosts {some(alike)} differ only in case, and are read as one host.")
    return chosen
