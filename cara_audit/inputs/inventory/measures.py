"""What is given up with a host: its cores, its physical memory, and the cost that --cost names."""

import re
from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.headers import split_header
from cara_audit.inputs.inventory.amounts import read_amounts, read_figures
from cara_audit.inputs.inventory.files import Files
from cara_audit.inputs.inventory.processors import by_sockets, read_cores
from cara_audit.inputs.inventory.sheets import Rows
from cara_audit.inputs.names import is_empty
from cara_audit.inputs.tables.conditions import column_of
from cara_audit.inventory import Amounts
from cara_audit.units import CORES, Unit, find_unit, named_unit
from cara_audit.words import quoted, some

# A currency may stand before the number. After it, a k or an M of its own multiplies it.
COST = re.compile(
    r"(?=.{1,64}$)"
    r"(?P<before>[^\d\s.(\u2013\u2212-]{0,4})\s*(?P<number>-?\.?\d(?:[\d\s.,'\u2019]*\d)?(?:[eE][-+]?\d+)?)"
    r"\s*(?:(?P<times>[kKM])\b(?!\w))?(?:[.,]-)?\s*(?P<after>\D*)"
)
_TIMES = {None: 1, "k": 10**3, "K": 10**3, "M": 10**6}
_MOST_CORES = 2048  # Past this, a column `cpu` is in some other unit.
_PHYSICAL = tuple(sorted(names.MEMORY, key=lambda key: "allocatable" in key))


def read_measures(files: Files, hosts: Collection[str], recorded_cost: str | None) -> dict[str, Amounts]:
    """Of these hosts, as far as the files give them. `recorded_cost` is the column that a ledger names."""
    found = {}
    for name, read in (("cores", _cores), ("memory", _memory)):
        try:
            if files.hosts and (amounts := read(files.hosts.only(hosts))) and amounts.of:
                found[name] = amounts
        except InputError:  # A column that binds nothing is no ground to refuse a file.
            if name == (files.options.cost or "").casefold():
                raise
    column = recorded_cost if files.options.cost is None else files.options.cost
    if column is not None and (cost := _cost(files, hosts, column, found)):
        found["cost"] = cost
    elif files.options.cost is not None:
        raise files.no_trait(files.options.cost, "--cost")
    return found


def require_cost(files: Files, cost: Amounts, hosts: Collection[str]) -> None:
    if missing := [host for host in hosts if host not in cost.of]:
        listed = next(rows for rows in files.listings if missing[0] in rows.names)
        message = f"no {quoted(cost.header)} for {some(missing)}; --cost needs one for every host, if only 0"
        raise InputError(
            f"{listed.place(missing[0])}: {message}", code="no-size", column=cost.header, names=missing
        )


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
    index = hosts.sheet.find(_PHYSICAL)
    found = None if index is None else read_amounts(hosts, index)
    if found and found.unit and found.unit.dimension == "bytes" and found.unit.factor < 10**6:
        return found.converted(find_unit("GiB") or found.unit)  # Nobody reads a count of bytes.
    return found


def _cost(files: Files, hosts: Collection[str], column: str, known: dict[str, Amounts]) -> Amounts | None:
    """`cores` and `memory` mean those measures, whatever their columns are called."""
    if (name := column.casefold()) in known:
        return replace(known[name], header=name)
    for rows in files.listings:
        if (index := column_of(rows.sheet.table, column)) is not None:
            return _read_costs(rows.only(hosts), index)
    return None


def _read_costs(hosts: Rows, index: int) -> Amounts:
    """Empty cells are left out, and the rows of one host must agree."""
    sheet = hosts.sheet
    sheet.used.add(index)
    header = sheet.table.headers[index]
    cells = sheet.cells(index)
    parts = {}
    for row in hosts.numbers:
        if found := COST.fullmatch(cells[row]):
            parts[row] = found
        elif not is_empty(cells[row]):
            raise sheet.refusal("bad-size", index, row, "; a cost is a number, and not negative")
    # Where a comma may be the decimal mark, only the currency tells that 1,200 is not 1.2.
    by_point = sheet.table.separator != ";" or any(re.search("[$£]", cells[row]) for row in parts)
    decimal = "point" if by_point and sheet.options.decimal == "auto" else sheet.options.decimal
    numbers = read_figures(sheet, index, [part["number"] for part in parts.values()], list(parts), decimal)
    units = {row: _unit(f"{part['before']}{part['after']}") for row, part in parts.items()}
    stated = _unit(split_header(header)[1])
    written = set(filter(None, units.values()))
    unit = min(written, key=lambda one: (one.factor, one.name), default=stated)
    costs = {}
    for (row, part), number in zip(parts.items(), numbers, strict=True):
        own = units[row] or (stated if stated and unit and stated.dimension == unit.dimension else None)
        if unit and number and (own.dimension != unit.dimension if own else len(written) > 1):
            raise sheet.refusal("units", index, row, f", and others are in {quoted(unit.name)}; use one unit")
        costs[row] = number * _TIMES[part["times"]] * (own.factor / unit.factor if own and unit else 1)
    of: dict[str, Fraction] = {}
    for host, row in hosts.named:
        if row in costs and of.setdefault(host, costs[row]) != costs[row]:
            raise sheet.refusal("two-values", index, row, f" for {quoted(host)}, unlike an earlier row")
    return Amounts(sheet.table.name, header, unit, of)


def _unit(text: str) -> Unit | None:
    text = re.sub(r"\s*/\s*", "/", text.strip())
    return named_unit({"w": "W", "watt": "W", "watts": "W", "kw": "kW"}.get(text.casefold(), text))
