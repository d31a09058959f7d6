"""A column of sizes, read exactly, with the unit that its header or its cells state."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction

import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.headers import split_header
from cara_audit.inputs.inventory.sheets import Rows, Sheet
from cara_audit.inputs.tables.numeric import read_numbers
from cara_audit.inventory import Amounts
from cara_audit.units import CORES, Unit, find_unit, ratio
from cara_audit.words import quoted, some

BYTES = Unit("B", "bytes", Fraction(1))
# These columns are known to count in one unit, though their headers do not say so.
_IMPLIED = {"maxmem": "B"} | dict.fromkeys(names.CORES, "cores") | dict.fromkeys(names.SPEED, "MHz")
_SUFFIX = re.compile(r"(.*[0-9.])\s*([^\W\d_]+)")
_LONGEST_CELL = 64
_FEWEST_BYTES = 2**20  # Beside "8Gi", a bare 4 is a lost unit, and "512m" a slip for 512Mi.
# The unit of a column, and the number and the unit in each of some cells.
Quantities = tuple[Unit | None, list[tuple[Fraction, Unit | None]]]


def require(found: Amounts, wanted: Iterable[str], remedy: str, listings: Iterable[Rows] = ()) -> None:
    if missing := [name for name in wanted if name not in found.of]:
        place = next((rows.place(missing[0]) for rows in listings if missing[0] in rows.names), found.source)
        message = f"{place}: no {quoted(found.header)} for {some(missing)}; {remedy}"
        raise InputError(message, code="no-size", column=found.header, names=missing)


def read_amounts(rows: Rows, index: int, parse: Callable[..., Quantities] | None = None) -> Amounts:
    """Empty cells are left out, and the rows of one name must agree. Only a cost needs its own `parse`."""
    sheet = rows.sheet
    sheet.used.add(index)
    cells = rows.cells(index)
    distinct = sorted({cell: row for _, row, cell in reversed(cells)}.values())
    unit, written = (parse or _quantities)(sheet, index, distinct)
    sizes = {}
    for row, (number, own) in zip(distinct, written, strict=True):
        if unit and number:
            if not (factor := own and ratio(own, unit)):
                why = f", while other cells are in {unit.name}; give every cell a unit of the same kind"
                raise sheet.refusal("units", index, row, why)
            number *= factor
        sizes[sheet.cells(index)[row]] = number
    found: dict[str, Fraction] = {}
    for name, row, cell in cells:
        if found.setdefault(name, sizes[cell]) != sizes[cell]:
            raise sheet.refusal("two-values", index, row, f" for {quoted(name)}, unlike an earlier row")
    return Amounts(sheet.table.name, sheet.table.headers[index], unit, found)


def read_column(rows: Rows | None, keys: Iterable[str]) -> Amounts | None:
    """The sizes under the first of these keys, if there are any."""
    index = rows.sheet.find(keys) if rows else None
    found = read_amounts(rows, index) if rows and index is not None else None
    return found if found and found.of else None


def _quantities(sheet: Sheet, index: int, rows: list[int]) -> Quantities:
    key = sheet.keys[index]
    stated = find_unit(split_header(sheet.table.headers[index])[1]) or find_unit(_IMPLIED.get(key, ""))
    parts = [_split(sheet, index, row) for row in rows]
    numbers = read_figures(sheet, index, [number for number, _ in parts], rows)
    units = [_in_cell(unit, key) if unit else as_sold(stated, key) for _, unit in parts]
    dimensions = {unit.dimension for unit in units if unit}
    pairs = list(zip(numbers, units, strict=True))
    if "bytes" in dimensions:
        pairs = [_beside_bytes(number, unit) for number, unit in pairs]
    elif "cores" in dimensions:  # "500m" beside "2"
        pairs = [(number, unit or CORES) for number, unit in pairs]
    elif dimensions == {"count"}:  # "64k" beside "900"
        pairs = [(number * (unit.factor if unit else 1), None) for number, unit in pairs]
    return max((unit for _, unit in pairs if unit), key=by_size, default=None), pairs


def by_size(unit: Unit) -> tuple[Fraction, str]:
    return unit.factor, unit.name


def _in_cell(unit: Unit, key: str) -> Unit | None:
    """After a number, a bare prefix is a power of 1,000, as in Kubernetes: 1G is not a GiB."""
    if key in names.MEMORY and unit.dimension == "count":
        return find_unit(f"{unit.name}B")
    return as_sold(unit, key)


def as_sold(unit: Unit | None, key: str) -> Unit | None:
    """Memory is sold and configured in powers of two, though its unit is written GB. A disk's "G" is GB."""
    if unit and key in names.MEMORY and re.fullmatch("[kMGTP]B?", unit.name):
        return find_unit(f"{unit.name[0]}iB")
    if unit and key not in names.CAPACITY and re.fullmatch("[MGTP]", unit.name):
        return find_unit(f"{unit.name}B")
    return unit


def _beside_bytes(number: Fraction, unit: Unit | None) -> tuple[Fraction, Unit | None]:
    """To Kubernetes a bare number counts bytes, and k and m are a thousand of them and a thousandth."""
    if unit is None or unit.name in ("k", "millicores"):
        size = number * (unit.factor if unit else 1)
        if size >= _FEWEST_BYTES:
            return size, BYTES
    return number, unit


def _split(sheet: Sheet, index: int, row: int) -> tuple[str, Unit | None]:
    cell = sheet.cells(index)[row]
    found = _SUFFIX.fullmatch(cell) if len(cell) < _LONGEST_CELL else None
    if "%" in cell or (found and find_unit(found[2]) is None):
        raise sheet.refusal("bad-size", index, row, ", which is no size; write a number, with a unit or none")
    return (found[1], find_unit(found[2])) if found else (cell, None)


def read_figures(
    sheet: Sheet, index: int, texts: list[str], rows: list[int], likely: str | None = None
) -> list[Fraction]:
    """The numbers of these rows' cells. `likely` is the decimal mark to try first."""
    table = sheet.table

    def read(decimal: str) -> list[float]:
        options = replace(sheet.options, decimal=decimal)  # type: ignore[arg-type]
        column = pa.array(texts, pa.string())
        return read_numbers(
            column, sheet.keys[index], lambda i: table.where(rows[i]), options, sheet.notes, table.separator
        ).tolist()

    try:
        values = read(likely or (sheet.options.decimal if table.separator else "auto"))
    except InputError:  # --decimal describes the loads first of all
        values = read("auto")
    for value, row in zip(values, rows, strict=True):
        if not value >= 0:
            raise sheet.refusal("bad-size", index, row, "; give a number that is not negative")
    # The shortest text of a float is the number as it was written, up to 15 digits.
    return [Fraction(repr(value)) for value in values]
