"""A column of sizes, read exactly, with the unit that its header or its cells state."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.inventory import columns
from cara_audit.inputs.inventory.sheets import BLANK, Sheet
from cara_audit.inputs.tables.numeric import read_numbers
from cara_audit.inputs.tables.units import CORES, Unit, find_unit
from cara_audit.words import quoted, some

# These columns are known to count in one unit, though their headers do not say so.
_IMPLIED = {"maxmem": "B"} | dict.fromkeys(columns.CORES, "cores") | dict.fromkeys(columns.SPEED, "MHz")
_SUFFIX = re.compile(r"(.*[0-9.])\s*([^\W\d_]+)")


@dataclass(frozen=True)
class Amounts:
    """Each name's size in `unit`. With None for a unit, the numbers are as they were written."""

    source: str
    header: str
    unit: Unit | None
    of: Mapping[str, Fraction]

    def require(self, names: Sequence[str], remedy: str) -> None:
        if missing := [name for name in names if name not in self.of]:
            raise InputError(f"{self.source}: no {quoted(self.header)} for {some(missing)}; {remedy}")


def read_amounts(sheet: Sheet, index: int, rows: Sequence[tuple[str, int]]) -> Amounts:
    """`rows` pairs a name with a row. Empty cells are left out, and the rows of one name must agree."""
    header, cells = sheet.table.headers[index], sheet.cells(index)
    rows = [(name, row) for name, row in rows if cells[row].casefold() not in BLANK]
    key = sheet.keys[index]
    stated = find_unit(columns.split_header(header)[1]) or find_unit(_IMPLIED.get(key, ""))
    parts = [_split(sheet, index, row) for _, row in rows]
    numbers = _numbers(sheet, index, [number for number, _ in parts], [row for _, row in rows])
    units = [_meant(unit or stated, key) for _, unit in parts]
    if any(unit and unit.dimension == "cores" for unit in units):  # "500m" beside "2"
        units = [unit or CORES for unit in units]
    elif all(unit is None or unit.dimension == "count" for unit in units):  # "64k" beside "900"
        numbers = [number * (unit.factor if unit else 1) for number, unit in zip(numbers, units, strict=True)]
        units = [None] * len(units)
    unit = max(filter(None, units), key=lambda unit: (unit.factor, unit.name), default=None)
    found: dict[str, Fraction] = {}
    for (name, row), number, own in zip(rows, numbers, units, strict=True):
        if unit and number and (own is None or own.dimension != unit.dimension):
            raise InputError(
                f"{sheet.cell_at(index, row)} for {quoted(name)}, while other cells are in {unit.name}; "
                "give every cell a unit of the same kind"
            )
        size = number * own.factor / unit.factor if own and unit else number
        if found.setdefault(name, size) != size:
            raise InputError(f"{sheet.cell_at(index, row)} for {quoted(name)}, unlike an earlier row")
    return Amounts(sheet.table.name, header, unit, found)


def _meant(unit: Unit | None, key: str) -> Unit | None:
    """Memory is sold and configured in powers of two, however its unit is written. A disk's "G" is GB."""
    if unit and key in columns.MEMORY and re.fullmatch("[kMGTP]B?", unit.name):
        return find_unit(f"{unit.name[0]}iB")
    if unit and key not in columns.CAPACITY and re.fullmatch("[MGTP]", unit.name):
        return find_unit(f"{unit.name}B")
    return unit


def _split(sheet: Sheet, index: int, row: int) -> tuple[str, Unit | None]:
    cell = sheet.cells(index)[row]
    found = _SUFFIX.fullmatch(cell) if len(cell) < 64 else None
    if "%" in cell or (found and find_unit(found[2]) is None):
        raise InputError(
            f"{sheet.cell_at(index, row)}, which is no size; write a number, with a unit or none"
        )
    return (found[1], find_unit(found[2])) if found else (cell, None)


def _numbers(sheet: Sheet, index: int, texts: list[str], rows: list[int]) -> list[Fraction]:
    table, what = sheet.table, sheet.keys[index]

    def read(decimal: str) -> list[float]:
        options = replace(sheet.options, decimal=decimal)  # type: ignore[arg-type]
        column = pa.array(texts, pa.string())
        return read_numbers(
            column, what, lambda i: table.where(rows[i]), options, sheet.notes, table.separator
        ).tolist()

    try:
        values = read(sheet.options.decimal if table.separator else "auto")
    except InputError:  # --decimal describes the loads first of all
        values = read("auto")
    for value, row in zip(values, rows, strict=True):
        if not value >= 0:
            raise InputError(f"{sheet.cell_at(index, row)}; a size is a number, and not negative")
    # The shortest text of a float is the number as it was written, up to 15 digits.
    return [Fraction(repr(value)) for value in values]
