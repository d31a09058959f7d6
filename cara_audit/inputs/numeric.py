"""Numbers as people write them: either decimal mark, grouped thousands, percent signs, missing values."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cara_audit.errors import InputError
from cara_audit.inputs.names import Where
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.words import quoted

MISSING = ("", "-", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "\\n")
_GROUPS = " \u00a0\u202f\u2009'\u2019"


def _grammar(mark: str, group: str) -> str:
    whole = f"[0-9]+|[1-9][0-9]{{0,2}}(([{group}][0-9]{{3}})+|([{_GROUPS}][0-9]{{3}})+)"
    return f"^[-+]?(({whole})([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+|[ \u00a0\u202f]?%)?$"


_POINT, _COMMA = _grammar(".", ","), _grammar(",", ".")


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def matches(column: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(column, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def without_missing(column: pa.Array) -> pa.Array:
    """Trimmed text, with null for each way of writing "no value"."""
    column = pc.utf8_trim_whitespace(column)
    missing = pc.is_in(pc.ascii_lower(column), value_set=pa.array(MISSING, column.type))
    return pc.if_else(missing, pa.scalar(None, column.type), column)


def read_numbers(
    column: pa.Array,
    what: str,
    where: Where,
    options: ReadOptions,
    notes: Notes,
    separator: str | None = None,
) -> np.ndarray:
    """Finite binary64 values, with NaN for a missing one. `--percent` applies to loads alone."""
    percent = options.percent and what == "load"
    kind = column.type
    if is_text(column):
        text = _plain(without_missing(column), what, where, options, notes, separator, percent)
        values = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    elif pa.types.is_decimal(kind):
        return read_numbers(column.cast(pa.string()), what, where, ReadOptions(percent=percent), notes)
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind):
        values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    else:
        raise InputError(f"{where(0)}: the {what} column holds {kind}, not numbers")
    if (infinite := np.isinf(values)).any():
        raise InputError(f"{where(int(infinite.argmax()))}: the {what} is infinite")
    return values / 100 if percent else values


def _plain(
    text: pa.Array,
    what: str,
    where: Where,
    options: ReadOptions,
    notes: Notes,
    separator: str | None,
    percent: bool,
) -> pa.Array:
    """The same numbers with a decimal point and nothing else."""

    def refuse(rows: np.ndarray, why: str) -> None:
        if rows.any():
            row = int(rows.argmax())
            raise InputError(f"{where(row)}: the {what} {quoted(text[row].as_py())} {why}")

    present = text.is_valid().to_numpy(zero_copy_only=False)
    not_point, not_comma = present & ~matches(text, _POINT), present & ~matches(text, _COMMA)
    refuse(not_point & not_comma, "is not a finite number; correct it, or remove the line if it is not data")
    decimal = options.decimal
    if decimal == "auto":
        if not_point.any() and not_comma.any():
            rare, other = sorted((not_point, not_comma), key=np.count_nonzero)
            refuse(rare, f"has another decimal mark than {quoted(text[int(other.argmax())].as_py())}")
        if not not_point.any() and not not_comma.any():
            # Semicolons and tabs are also what a locale that writes 1.234 for 1234 saves.
            doubtful = matches(text, "[.,]" if separator in (";", "\t") else ",")
            refuse(doubtful, "may have a decimal mark or a thousands mark; use --decimal point or comma")
        decimal = "comma" if not_point.any() else "point"
    refuse(not_point if decimal == "point" else not_comma, f"does not fit --decimal {decimal}")
    signed = matches(text, "%")
    if signed.any() and not percent:
        refuse(
            present & ~signed, "has no % sign, unlike others in the file; if all are percent, use --percent"
        )
        notes.count(f"Values with a % sign, read as hundredths ({what})", int(signed.sum()))
    group = "," if decimal == "point" else "."
    if matches(text, f"^[+]|[,%{group}{_GROUPS}]").any():
        if decimal == "comma":
            notes.say("Numbers are read with a decimal comma.")
        elif matches(text, ",").any():
            notes.say("Commas in numbers are read as thousands marks.")
        text = pc.replace_substring_regex(text, f"^[+]|[{group}{_GROUPS}]", "")
        text = pc.replace_substring(pc.replace_substring(text, ",", "."), "%", "" if percent else "e-2")
    return text
