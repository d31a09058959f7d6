"""What is given up with a host: its cores, its physical memory, and the cost that --cost names."""

import re
from collections.abc import Collection
from dataclasses import replace

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.headers import split_header
from cara_audit.inputs.inventory.amounts import Quantities, by_size, read_amounts, read_column, read_figures
from cara_audit.inputs.inventory.files import Files
from cara_audit.inputs.inventory.processors import by_sockets, read_cores
from cara_audit.inputs.inventory.sheets import Rows, Sheet
from cara_audit.inputs.tables.conditions import column_of
from cara_audit.inventory import Amounts
from cara_audit.units import CORES, Unit, find_unit, named_unit

# A currency may stand before the number. After it, a k or an M of its own multiplies it.
COST = re.compile(
    r"(?=.{1,64}$)"
    r"(?P<before>[^\d\s.(\u2013\u2212-]{0,4})\s*(?P<number>-?\.?\d(?:[\d\s.,'\u2019]*\d)?(?:[eE][-+]?\d+)?)"
    r"\s*(?:(?P<times>[kKM])\b(?!\w))?(?:[.,]-)?\s*(?P<after>\D*)"
)
_TIMES = {None: 1, "k": 10**3, "K": 10**3, "M": 10**6}
_MOST_CORES = 2048  # Past this, a column `cpu` is in some other unit.
_PHYSICAL = tuple(sorted(names.MEMORY, key=lambda key: key in names.NET_MEMORY))


def read_measures(files: Files, hosts: Collection[str]) -> dict[str, Amounts]:
    """Of these hosts, as far as the files give them."""
    found = {}
    for name, read in (("cores", _cores), ("memory", _memory)):
        try:
            if files.hosts and (amounts := read(files.hosts.only(hosts))) and amounts.of:
                found[name] = amounts
        except InputError:  # A column that binds nothing is no ground to refuse a file.
            if name == (files.options.cost or "").casefold():
                raise
    column = files.asked.cost if files.options.cost is None else files.options.cost
    if column is not None and (cost := _cost(files, hosts, column, found)):
        found["cost"] = cost
    elif files.options.cost is not None:
        raise files.no_trait(files.options.cost, "--cost")
    return found


def _cores(hosts: Rows) -> Amounts | None:
    found = by_sockets(hosts) or read_cores(hosts)
    if found and split_header(found.header)[0] == "cpu" and found.unit is None:
        is_count = all(size.denominator == 1 and size <= _MOST_CORES for size in found.of.values())
        if hosts.sheet.every(names.CAPACITY) or not is_count:  # It may be the use.
            return None
    if found and (found.unit is None or found.unit.dimension == "cores"):
        return found.converted(CORES)
    return None


def _memory(hosts: Rows) -> Amounts | None:
    found = read_column(hosts, _PHYSICAL)
    if found and found.unit and found.unit.dimension == "bytes" and found.unit.factor < 10**6:
        return found.converted(find_unit("GiB") or found.unit)  # Nobody reads a count of bytes.
    return found


def _cost(files: Files, hosts: Collection[str], column: str, known: dict[str, Amounts]) -> Amounts | None:
    """`cores` and `memory` mean those measures, whatever their columns are called."""
    if (name := column.casefold()) in known:
        return replace(known[name], header=name)
    for rows in files.listings:
        if (index := column_of(rows.sheet.table, column)) is not None:
            return read_amounts(rows.only(hosts), index, _costs)
    return None


def _costs(sheet: Sheet, index: int, rows: list[int]) -> Quantities:
    parts = []
    for row in rows:
        if not (found := COST.fullmatch(sheet.cells(index)[row])):
            raise sheet.refusal("bad-size", index, row, "; a cost is a number, and not negative")
        parts.append(found)
    # Where a comma may be the decimal mark, only the currency tells that 1,200 is not 1.2.
    by_point = sheet.table.separator != ";" or any(re.search("[$£]", part[0]) for part in parts)
    decimal = "point" if by_point and sheet.options.decimal == "auto" else sheet.options.decimal
    numbers = read_figures(sheet, index, [part["number"] for part in parts], rows, decimal)
    units = [_unit(part["before"] + part["after"]) for part in parts]
    bare = _unit(split_header(sheet.table.headers[index])[1])  # the unit of a cell that states none
    written = set(filter(None, units))
    unit = min(written, key=by_size, default=bare)
    if not (bare and unit and bare.dimension == unit.dimension):
        bare = unit if len(written) == 1 else None
    cells = zip(numbers, parts, units, strict=True)
    return unit, [(number * _TIMES[part["times"]], own or bare) for number, part, own in cells]


def _unit(text: str) -> Unit | None:
    text = re.sub(r"\s*/\s*", "/", text.strip())
    return named_unit({"w": "W", "watt": "W", "watts": "W", "kw": "kW"}.get(text.casefold(), text))
