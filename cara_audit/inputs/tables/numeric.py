"""Numbers as people write them: either decimal mark, grouped thousands, units, missing values."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, Remedy, use
from cara_audit.inputs.names import EMPTY, Where, distinct, first_row
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.units import CORES, COUNT, PERCENT, WHOLE, Unit, find_unit
from cara_audit.words import counted, quoted, some

_GROUPS = " \u00a0\u202f\u2009'\u2019"
_SUFFIXED = "^(?P<number>.*[0-9.,])[ \u00a0\u202f]?(?P<unit>%|[A-Za-z][A-Za-z/]*)$"
_MOST_MARKS = 3  # different words that may each stand for no load
_MARKED = "Loads read as missing (--missing)"


def _grammar(mark: str, group: str) -> str:
    whole = f"[0-9]+|[1-9][0-9]{{0,2}}(([{group}][0-9]{{3}})+|([{_GROUPS}][0-9]{{3}})+)"
    return f"^[-+]?(({whole})([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+)?$"


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}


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


def rescaled(values: np.ndarray, factor: Fraction) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values if factor == 1 else values * float(factor.numerator) / float(factor.denominator)


def read_numbers(
    column: pa.Array,
    what: str,
    where: Where,
    options: ReadOptions,
    notes: Notes,
    separator: str | None = None,
) -> np.ndarray:
    """The values of a column in which a unit has no place."""
    return NumberReader(what, where, options, notes, separator, units=False).read(column).values


def _floats(column: pa.Array) -> np.ndarray:
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


@dataclass
class NumberReader:
    """Reads one column. `--percent` and `--missing` apply to loads alone. `separator` is a text file's."""

    what: str
    where: Where
    options: ReadOptions
    notes: Notes
    separator: str | None = None
    units: bool = True

    def __post_init__(self) -> None:
        self.missing = self.options.missing if self.what == "load" else ()
        self.percent = self.options.percent and self.what == "load"
        # Semicolons and tabs are also what a locale that writes 1.234 for 1234 saves.
        self.may_group_by_points = self.separator in (";", "\t")
        self.sentinels = []
        for word in self.missing:
            with suppress(ValueError):
                self.sentinels.append(float(word.replace(",", ".")))

    def read(self, column: pa.Array) -> Amounts:
        kind = column.type
        if is_text(column) or pa.types.is_dictionary(kind):
            self.notes.apply(self.options, "decimal")
            found = self._if_plain(column) or self._written(column)
        elif pa.types.is_decimal(kind):  # By way of its digits, which Arrow rounds correctly.
            found = Amounts(self._values(column.cast(pa.string())))
        elif pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind):
            found = Amounts(self._values(column))
        else:
            cause = f"{self.where(0)}: the {self.what} column holds {kind}, not numbers"
            raise InputError(cause, code="not-number")
        if (infinite := np.isinf(found.values)).any():
            cause = f"{self.where(int(infinite.argmax()))}: the {self.what} is infinite"
            raise InputError(cause, code="not-number")
        if not self.percent:
            return found
        if found.unit and found.unit not in (PERCENT, COUNT):
            cause = f"{self.where(0)}: the loads are in {found.unit.name}"
            raise Flaw(cause, "leave out --percent", code="mixed-units")
        return Amounts(found.values / 100, WHOLE)

    def _settle(self, decimal: str) -> None:
        if self.what == "load":
            self.notes.settle("decimal", decimal)

    def _if_plain(self, column: pa.Array) -> Amounts | None:
        """The values, if Arrow reads them all and no other decimal mark could be meant."""
        if self.options.decimal == "comma" or len(self.sentinels) < len(self.missing):
            return None
        if self.options.decimal == "auto" and self.may_group_by_points:
            head = column[:4096].cast(pa.string())
            if (matches(head, _GRAMMARS["comma"]) | ~matches(head, _GRAMMARS["point"])).all():
                return None
        text = column if is_text(column) else column.dictionary
        for tidy in (False, True):
            with suppress(pa.ArrowInvalid):
                numbers = (without_missing(text) if tidy else text).cast(pa.float64())
                if self.may_group_by_points:
                    self._settle("point")
                return Amounts(self._values(numbers if is_text(column) else numbers.take(column.indices)))
        return None

    def _values(self, numbers: pa.Array, weights: np.ndarray | None = None) -> np.ndarray:
        """With NaN for each that --missing names."""
        values = _floats(numbers)
        if not self.sentinels:
            return values
        marked = np.isin(values, self.sentinels)
        self.notes.count(_MARKED, (marked if weights is None else weights[marked]).sum())
        return np.where(marked, np.nan, values)

    def _written(self, column: pa.Array) -> Amounts:
        """A column that needs more than a cast. From here on, each distinct text is looked at once."""
        texts, self.codes = distinct(column)
        self.counts = np.bincount(self.codes, minlength=len(texts))
        self.text = without_missing(texts, self.missing)
        if self.missing:
            marked = matches(without_missing(texts), "") & ~matches(self.text, "")
            self.notes.count(_MARKED, self.counts[marked].sum())
        parts = pc.extract_regex(self.text, _SUFFIXED)
        suffixes, suffix = distinct(pc.struct_field(parts, "unit").fill_null(""))
        units = [find_unit(word) for word in suffixes.to_pylist()]
        units = [unit if self.units or unit == PERCENT else None for unit in units]
        has_unit = np.array([unit is not None for unit in units])[suffix]
        number = self._pointed(pc.if_else(has_unit, pc.struct_field(parts, "number"), self.text))
        values = self._values(number, self.counts).copy()
        known = ~np.isnan(values)
        in_unit = {
            unit: known & np.array([unit == other for other in units])[suffix] for unit in units if unit
        }
        in_unit = {unit: rows for unit, rows in in_unit.items() if rows.any()}
        if not in_unit:
            return Amounts(values[self.codes])
        target = self._target(in_unit, known & ~has_unit, values)
        for unit, rows in in_unit.items():
            if unit.factor != target.factor:
                values[rows] = _scaled(number.filter(rows), unit.factor / target.factor)
        return Amounts(values[self.codes], target)

    def _refuse(self, which: np.ndarray, code: str, why: str, *remedies: Remedy | str) -> None:
        if which.any():
            text = self.text[which.argmax()].as_py()
            place = self.where(first_row(self.codes, int(which.argmax())))
            cause = f"{place}: the {self.what} {quoted(text)} {why}"
            raise Flaw(cause, *remedies, code=code, place=place, text=text)

    def _refuse_words(self, bad: np.ndarray) -> None:
        words = self.text.filter(bad)[:6].to_pylist()
        why = "is not a finite number"
        if len(words) > 1:
            why += f" ({counted(int(self.counts[bad].sum()), 'such cell')}: {some(words)})"
        remedies: list[Remedy | str] = ["correct it"]
        if self.what in ("load", "time"):  # Without its line, a VM or a host would go unseen.
            remedies.append("remove the line if it is not data")
        # A word with a digit in it is more likely a load in some form that is not known here.
        has_digit = matches(pa.array(words, pa.string()), r"^[^#]*\pN").any()
        if self.what == "load" and len(words) <= _MOST_MARKS and not has_digit:
            remedies.append(use("use {} if it marks no load", missing=tuple(words)))
        self._refuse(bad, "not-number", why, *remedies)

    def _decimal_mark(self, text: pa.Array) -> str:
        """The one mark that fits every number."""
        misfits = {mark: matches(text, "") & ~matches(text, grammar) for mark, grammar in _GRAMMARS.items()}
        self._refuse_words(misfits["point"] & misfits["comma"])
        if (given := self.options.decimal) != "auto":
            self._refuse(misfits[given], "decimal-mark", f"does not fit --decimal {given}")
            return given
        best, other = sorted(misfits, key=lambda mark: self.counts[misfits[mark]].sum())
        if misfits[other].any():
            example = quoted(self.text[misfits[other].argmax()].as_py())
            self._refuse(misfits[best], "decimal-mark", f"has another decimal mark than {example}")
            self._settle(best)
            return best
        doubtful = matches(text, "[.,]" if self.may_group_by_points else ",")
        choose = use("use {} or comma", guess=True, decimal="point")
        self._refuse(doubtful, "decimal-mark", "may have a decimal mark or a thousands mark", choose)
        return "point"

    def _pointed(self, text: pa.Array) -> pa.Array:
        """The same numbers with a decimal point and nothing else."""
        group = "," if self._decimal_mark(text) == "point" else "."
        if not matches(text, f"^[+]|[,{group}{_GROUPS}]").any():
            return text
        if group == ".":
            self.notes.say("Numbers are read with a decimal comma.")
        elif matches(text, ",").any():
            self.notes.say("Commas in numbers are read as thousands marks.")
        ungrouped = pc.replace_substring_regex(text, f"^[+]|[{group}{_GROUPS}]", "")
        return pc.replace_substring(ungrouped, ",", ".")

    def _target(self, in_unit: dict[Unit, np.ndarray], bare: np.ndarray, values: np.ndarray) -> Unit:
        """The one unit for all: the largest that occurs, or the base where plain numbers may stand for it."""
        largest = max(in_unit, key=lambda unit: (unit.factor, unit.name))
        for unit, rows in in_unit.items():
            if unit.dimension != largest.dimension:
                self._refuse(rows, "mixed-units", f"does not measure what others in {largest.name} do")
        if largest == PERCENT and not self.percent:
            remedy = use("if all are percent, use {}", percent=True) if self.what == "load" else "add it"
            self._refuse(bare, "mixed-units", "has no % sign, unlike others in the file", remedy)
            count = self.counts[in_unit[PERCENT]].sum()
            self.notes.count(f"Values with a % sign, read as hundredths ({self.what})", count)
            return WHOLE
        target = {"cores": CORES, "count": COUNT}.get(largest.dimension, largest)
        if target not in (CORES, COUNT, PERCENT):
            why = f"has no unit, unlike others, which are in {largest.name}"
            self._refuse(bare & (values != 0), "mixed-units", why)
        if others := sorted(unit.name for unit in in_unit if unit != target):
            self.notes.say(
                f"Values in {', '.join(others)} are converted to {target.name or 'plain numbers'}."
            )
        return target


def _scaled(numbers: pa.Array, factor: Fraction) -> np.ndarray:
    """A power of ten goes into the text, so that 6240m is the very number that 6.24 is."""
    power = round(math.log10(factor))
    if Fraction(10) ** power == factor and not matches(numbers, "[eE]").any():
        return _floats(pc.replace_substring_regex(numbers, "(.)$", f"\\1e{power}"))
    return rescaled(_floats(numbers), factor)
