"""Numbers as people write them: either decimal mark, grouped thousands, units, missing values."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, Remedy, hint, use
from cara_audit.inputs.names import EMPTY, Where, distinct, first_row
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.units import CORES, COUNT, PERCENT, WHOLE, Unit, find_unit
from cara_audit.words import counted, quoted, some

_GROUPS = " \u00a0\u202f\u2009'\u2019"
_SUFFIXED = "^(?P<number>.*[0-9.,])[ \u00a0\u202f]?(?P<unit>%|[A-Za-z][A-Za-z/]*)$"
_MOST_MARKS = 3  # different words that may each stand for no load


def _grammar(mark: str, group: str) -> str:
    whole = f"[0-9]+|[1-9][0-9]{{0,2}}(([{group}][0-9]{{3}})+|([{_GROUPS}][0-9]{{3}})+)"
    return f"^[-+]?(({whole})([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+)?$"


_POINT = _grammar(".", ",")
_COMMA = _grammar(",", ".")


@dataclass(frozen=True)
class Amounts:
    """Finite binary64 values, with NaN for a missing one. `unit` is None if the cells state none."""

    values: np.ndarray
    unit: Unit | None = None


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def matches(column: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(column, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def without_missing(column: pa.Array, also: Sequence[str] = ()) -> pa.Array:
    """Trimmed text, with null for each way of writing "no value"."""
    column = pc.utf8_trim_whitespace(column)
    words = pa.array((*EMPTY, *(word.strip().lower() for word in also)), column.type)
    return pc.if_else(pc.is_in(pc.utf8_lower(column), value_set=words), pa.scalar(None, column.type), column)


def read_numbers(
    column: pa.Array,
    what: str,
    where: Where,
    options: ReadOptions,
    notes: Notes,
    separator: str | None = None,
) -> np.ndarray:
    """The values of a column in which a unit has no place."""
    return NumberReader(what, options, notes, separator, units=False).read(column, where).values


@dataclass(frozen=True)
class NumberReader:
    """`--percent` and `--missing` apply to loads alone. `separator` is that of a text file."""

    what: str
    options: ReadOptions
    notes: Notes
    separator: str | None = None
    units: bool = True

    def read(self, column: pa.Array, where: Where) -> Amounts:
        if self.what != "load" and (self.options.percent or self.options.missing):
            return replace(self, options=replace(self.options, percent=False, missing=())).read(column, where)
        kind = column.type
        if is_text(column) or pa.types.is_dictionary(kind):
            self.notes.apply(self.options, "decimal")
        if pa.types.is_decimal(kind):
            plain = replace(self, options=replace(self.options, decimal="point"))
            return plain.read(column.cast(pa.string()), where)
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind):
            found = Amounts(self._without_sentinels(_floats(column)))
        elif not (is_text(column) or pa.types.is_dictionary(kind)):
            raise InputError(f"{where(0)}: the {self.what} column holds {kind}, not numbers")
        elif (values := self._if_plain(column)) is not None:
            found = Amounts(self._without_sentinels(values))
        else:
            found = _Written(self, *distinct(column), where).read()
        if (infinite := np.isinf(found.values)).any():
            raise InputError(f"{where(int(infinite.argmax()))}: the {self.what} is infinite")
        if not self.options.percent:
            return found
        if found.unit not in (None, PERCENT, COUNT):
            raise Flaw(f"{where(0)}: the loads are in {found.unit.name}", hint("leave out {}", "--percent"))
        return Amounts(found.values / 100, WHOLE)

    def _if_plain(self, column: pa.Array) -> np.ndarray | None:
        """The values, if Arrow reads them all and no other decimal mark could be meant."""
        coded = pa.types.is_dictionary(column.type)
        text = column.dictionary if coded else column
        if self.options.decimal == "comma" or any(not _is_float(word) for word in self.options.missing):
            return None
        if self.options.decimal == "auto" and self.separator in (";", "\t"):
            head = column[:4096].cast(pa.string())
            if (matches(head, _COMMA) | ~matches(head, _POINT)).all():
                return None
        for tidy in (False, True):
            with suppress(pa.ArrowInvalid):
                numbers = (without_missing(text) if tidy else text).cast(pa.float64())
                if self.what == "load" and self.separator in (";", "\t"):
                    self.notes.settle("decimal", "point")
                return _floats(numbers.take(column.indices) if coded else numbers)
        return None

    def _without_sentinels(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        marks = [float(word.replace(",", ".")) for word in self.options.missing if _is_float(word)]
        if not marks:
            return values
        marked = np.isin(values, marks)
        self.notes.count(
            "Loads read as missing (--missing)", (marked if weights is None else weights[marked]).sum()
        )
        return np.where(marked, np.nan, values)


def _is_float(word: str) -> bool:
    try:
        float(word.replace(",", "."))
    except ValueError:
        return False
    return True


def _floats(column: pa.Array) -> np.ndarray:
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


class _Written:
    """The distinct texts of a column that needs more than a cast."""

    def __init__(self, reader: NumberReader, texts: pa.Array, codes: np.ndarray, where: Where) -> None:
        self.reader = reader
        self.codes = codes
        self.where = where
        self.counts = np.bincount(codes, minlength=len(texts))
        self.text = without_missing(texts, reader.options.missing)
        self.present = self.text.is_valid().to_numpy(zero_copy_only=False)
        if reader.options.missing:
            marked = ~self.present & without_missing(texts).is_valid().to_numpy(zero_copy_only=False)
            reader.notes.count("Loads read as missing (--missing)", self.counts[marked].sum())

    def read(self) -> Amounts:
        parts = pc.extract_regex(self.text, _SUFFIXED)
        suffixes, suffix = distinct(pc.struct_field(parts, "unit").fill_null(""))
        units = [find_unit(word) for word in suffixes.to_pylist()]
        units = [unit if self.reader.units or unit == PERCENT else None for unit in units]
        has_unit = np.array([unit is not None for unit in units])[suffix]
        number = self._pointed(pc.if_else(has_unit, pc.struct_field(parts, "number"), self.text))
        values = self.reader._without_sentinels(_floats(number), self.counts).copy()
        counted_in = {units[code] for code in np.unique(suffix[~np.isnan(values)])} - {None}
        if not counted_in:
            return Amounts(values[self.codes])
        target = self._target({unit for unit in counted_in if unit}, suffix, units, values)
        for code, unit in enumerate(units):
            rows = np.flatnonzero((suffix == code) & ~np.isnan(values))
            factor = (unit.factor if unit else 1) / target.factor
            if factor != 1 and len(rows) and (unit or target != PERCENT):
                values[rows] = _scaled(number.take(rows), factor)
        return Amounts(values[self.codes], target)

    def _refuse(self, which: np.ndarray, why: str, *remedies: Remedy | str) -> None:
        if which.any():
            index = int(which.argmax())
            place = self.where(first_row(self.codes, index))
            raise Flaw(f"{place}: the {self.reader.what} {quoted(self.text[index].as_py())} {why}", *remedies)

    def _refuse_words(self, bad: np.ndarray) -> None:
        words = self.text.filter(bad)[:6].to_pylist()
        why = "is not a finite number"
        if len(words) > 1:
            why += f" ({counted(int(self.counts[bad].sum()), 'such cell')}: {some(words)})"
        remedies: list[Remedy | str] = ["correct it", "remove the line if it is not data"]
        # A word with a digit in it is more likely a load in some form that is not known here.
        has_digit = matches(pa.array(words), r"^[^#]*\pN").any()
        if self.reader.what == "load" and len(words) <= _MOST_MARKS and not has_digit:
            remedies.append(use("use {} if it marks no load", missing=tuple(words)))
        self._refuse(bad, why, *remedies)

    def _decimal_mark(self, text: pa.Array, not_point: np.ndarray, not_comma: np.ndarray) -> str:
        """The one mark that fits every number."""
        if not_point.any() and not_comma.any():
            rare, other = sorted((not_point, not_comma), key=lambda which: self.counts[which].sum())
            self._refuse(rare, f"has another decimal mark than {quoted(self.text[other.argmax()].as_py())}")
        if not (not_point | not_comma).any():
            # Semicolons and tabs are also what a locale that writes 1.234 for 1234 saves.
            doubtful = matches(text, "[.,]" if self.reader.separator in (";", "\t") else ",")
            choose = use("use {} or comma", guess=True, decimal="point")
            self._refuse(doubtful, "may have a decimal mark or a thousands mark", choose)
            return "point"
        decimal = "comma" if not_point.any() else "point"
        if self.reader.what == "load":
            self.reader.notes.settle("decimal", decimal)
        return decimal

    def _pointed(self, text: pa.Array) -> pa.Array:
        """The same numbers with a decimal point and nothing else."""
        notes = self.reader.notes
        not_point = self.present & ~matches(text, _POINT)
        not_comma = self.present & ~matches(text, _COMMA)
        if (not_point & not_comma).any():
            self._refuse_words(not_point & not_comma)
        decimal: str = self.reader.options.decimal
        if decimal == "auto":
            decimal = self._decimal_mark(text, not_point, not_comma)
        self._refuse(not_point if decimal == "point" else not_comma, f"does not fit --decimal {decimal}")
        group = "," if decimal == "point" else "."
        if not matches(text, f"^[+]|[,{group}{_GROUPS}]").any():
            return text
        if decimal == "comma":
            notes.say("Numbers are read with a decimal comma.")
        elif matches(text, ",").any():
            notes.say("Commas in numbers are read as thousands marks.")
        return pc.replace_substring(
            pc.replace_substring_regex(text, f"^[+]|[{group}{_GROUPS}]", ""), ",", "."
        )

    def _target(
        self, found: set[Unit], suffix: np.ndarray, units: list[Unit | None], values: np.ndarray
    ) -> Unit:
        """The one unit for all: the largest that occurs, or the base where plain numbers may stand for it."""
        reader = self.reader
        largest = max(found, key=lambda unit: (unit.factor, unit.name))
        known = ~np.isnan(values)
        foreign = np.array([bool(unit and unit.dimension != largest.dimension) for unit in units])[suffix]
        self._refuse(foreign & known, f"does not measure what others in {largest.name} do")
        bare = np.array([unit is None for unit in units])[suffix] & known
        if largest == PERCENT:
            if reader.options.percent:
                return PERCENT
            remedy = use("if all are percent, use {}", percent=True) if reader.what == "load" else "add it"
            self._refuse(bare, "has no % sign, unlike others in the file", remedy)
            reader.notes.count(
                f"Values with a % sign, read as hundredths ({reader.what})", self.counts[known].sum()
            )
            return WHOLE
        target = {"cores": CORES, "count": COUNT}.get(largest.dimension, largest)
        if target not in (CORES, COUNT):
            self._refuse(bare & (values != 0), f"has no unit, unlike others, which are in {largest.name}")
        if others := sorted(unit.name for unit in found - {target}):
            into = f"to {target.name}" if target.name else "to plain numbers"
            reader.notes.say(f"Values in {', '.join(others)} are converted {into}.")
        return target


def _scaled(numbers: pa.Array, factor: Fraction) -> np.ndarray:
    """A power of ten goes into the text, so that 6240m is the very number that 6.24 is."""
    power = round(math.log10(factor))
    if Fraction(10) ** power == factor and not matches(numbers, "[eE]").any():
        return _floats(pc.replace_substring_regex(numbers, "(.)$", f"\\1e{power}"))
    return rescaled(_floats(numbers), factor)


def rescaled(values: np.ndarray, factor: Fraction) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values if factor == 1 else values * float(factor.numerator) / float(factor.denominator)
