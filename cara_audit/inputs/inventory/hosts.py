"""The rows that describe hosts, wherever they stand, and the cells that take a host out of use."""

import re
from collections.abc import Container, Sequence
from dataclasses import replace

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.headers import looks_like_data, squeezed, words
from cara_audit.inputs.inventory.columns import hosts_own, option_for
from cara_audit.inputs.inventory.sheets import VM_HEADERS, YES, Rows, Sheet, without_header
from cara_audit.inventory import Host

_MAINTENANCE = re.compile("maintenance|drain")
_HEALTHY = YES | {
    *("online", "up", "ready", "connected", "enabled", "active", "ok", "running", "poweredon", "healthy"),
    *("available", "normal", "green", "good", "alive", "operational", "inservice", "production"),
}
_FACTS = (*names.CAPACITY, *names.CLOCK_TOTAL, *names.CORES, *names.MEMORY)


def outages(hosts: Rows, staying: Container[tuple[str, str]]) -> dict[str, Host]:
    """Those that may take no VM. In `staying` are the column and the host of each --close."""
    sheet = hosts.sheet
    found = {}
    for index in sheet.use((*names.CLOSED, *names.OPEN, *names.HOST_STATE, *names.DRAIN)):
        header, key = sheet.table.headers[index], sheet.keys[index]
        for name, row, cell in hosts.cells(index):
            is_out = sheet.flag(index, row) if key in names.HOST_RULES else not is_healthy(cell)
            empties = key in names.DRAIN or (key in names.HOST_STATE and _MAINTENANCE.search(squeezed(cell)))
            if is_out and (empties or name not in found):
                host = Host("closed", True, sheet.cell_at(index, row), option_for("--close", header, cell))
                # A --close by the very column of maintenance says that the VMs may stay.
                stays = not empties or (header, name) in staying
                found[name] = host if stays else replace(host, state="maintenance")
    return found


def is_healthy(cell: str) -> bool:
    return squeezed(cell) in _HEALTHY or _HEALTHY.issuperset(words(cell.casefold()) or [cell])


def read_hosts(sheets: Sequence[Sheet]) -> Rows:
    """The hosts that --hosts gives."""
    if found := hosts_among(sheets):
        return found
    sheet = sheets[0]
    table = sheet.table
    has_two_columns = table.separator and len(table.headers) == 2
    if has_two_columns and (looks_like_data(table.headers[1]) or not table.has_header):
        sheet = without_header(sheet)
        sheet = replace(sheet, table=replace(sheet.table, headers=("host", "capacity")))
    column = _host_column(sheet)
    if column is None:
        cause = f"{table.name}: no column of hosts"
        raise Flaw(cause, "call it host, beside capacity", listing=table.listing, code="no-column")
    return _hosts(sheet, column, range(sheet.table.rows))


def hosts_among(sheets: Sequence[Sheet], placement: Sheet | None = None) -> Rows | None:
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
    if sheet.every(VM_HEADERS) or not sheet.every(_FACTS):
        return False
    column = _host_column(sheet)
    if column is None or sheet.keys[column] != "name":
        return column is not None
    # Clusters and datastores have names and sizes too, so a bare `name` must be one that VMs run on.
    homes = {
        cell.casefold() for one in book for index in one.table.named("host") for cell in one.cells(index)
    }
    return not homes or any(cell.casefold() in homes for cell in sheet.cells(column) if cell)


def hosts_beside(homes: Rows) -> Rows | None:
    """The hosts of a placement whose rows describe them too, in columns such as host_cores."""
    keys = tuple(hosts_own(key) or "" for key in homes.sheet.keys)
    return Rows(replace(homes.sheet, rekeyed=keys), homes.named) if any(keys) else None


def _host_column(sheet: Sheet) -> int | None:
    wanted = sheet.options.host_column
    found = sheet.host_column(wanted if sheet.table.has_header and wanted in sheet.table.headers else None)
    return sheet.find(("name",)) if found is None else found


def _hosts(sheet: Sheet, column: int, rows: Sequence[int]) -> Rows:
    named = [(sheet.name(column, row, "host"), row) for row in rows]
    for name, row in named:
        if not name:
            raise InputError(f"{sheet.table.where(row)}: the host name is empty", code="no-name")
    keys = tuple(fact if (fact := hosts_own(key)) and fact not in sheet.keys else key for key in sheet.keys)
    used = {column, *sheet.every(names.ANY_NAME), *sheet.every(names.KIND if sheet.kinds else ())}
    return Rows(replace(sheet, rekeyed=keys, used=used), tuple(named))
