"""Names of VMs, hosts and scenes. They are text: "007" is not "7", and "NA" is a name."""

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from numbers import Integral

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cara_audit.errors import InputError
from cara_audit.protocol.limits import MAX_NAME
from cara_audit.words import quoted

Where = Callable[[int], str]  # A row's place in the user's file, for messages.
# The ways of writing "no value", in lower case. They hold for any cell but a name.
EMPTY = frozenset(
    ("", "-", "na", "<na>", "n/a", "#n/a", "nan", "-nan", "null", "none", "<none>", "\\n", "undefined")
)


def is_empty(cell: str) -> bool:
    return cell.strip().casefold() in EMPTY


def natural(names: Iterable[str]) -> tuple[str, ...]:
    """The distinct names with "vm2" before "vm10", and ties such as "007" and "7" in text order."""

    def key(name: str) -> tuple[list[int | str], str]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", name))], name

    return tuple(sorted(set(names), key=key))


def clean_name(value: object, what: str, place: str) -> str:
    """The name in Unicode's composed form, with no space around it and no-break spaces made plain."""
    if isinstance(value, bytes):
        value = value.decode(errors="surrogateescape")
    elif isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    name = "" if value is None else unicodedata.normalize("NFC", str(value))
    name = re.sub("[\u00a0\u202f]", " ", name).strip()
    if isinstance(value, bool) or not isinstance(value, str | Integral | None):
        flaw = f"{quoted(value)} is neither text nor a whole number"
    elif not name:
        flaw = "is empty"
    elif len(name) > MAX_NAME:
        flaw = f"has {len(name):,} characters; the limit is {MAX_NAME}"
    elif re.search("[\0\ud800-\udfff]", name):
        flaw = f"{quoted(name)} is not valid text"
    else:
        return name
    raise InputError(f"{place}: the {what} name {flaw}", code="bad-name")


def distinct(column: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The column's distinct values in order of appearance, and each row's index among them."""
    if pa.types.is_dictionary(column.type):  # Its dictionary may hold a value twice, or one that no row has.
        used = pc.unique(column.indices)
        in_order = used.equals(pa.array(np.arange(len(used), dtype=np.int32)))  # Then no copy is needed.
        codes = column.indices.to_numpy() if in_order else distinct(column.indices)[1]
        values, again = distinct(column.dictionary.take(used))
        return values, codes if len(values) == len(used) else again[codes]
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    return encoded.dictionary, encoded.indices.to_numpy()


def first_row(codes: np.ndarray, code: int) -> int:
    return int(np.argmax(codes == code))


def in_parts(sizes: Iterable[int], where: Callable[[int, int], str]) -> Where:
    """For parts that are joined end to end. `where` takes a part's number and a row of it."""
    starts = [0, *accumulate(sizes)]

    def place(row: int) -> str:
        part = bisect_right(starts, row) - 1
        return where(part, row - starts[part])

    return place


def ranks(names: Sequence[str], ordered: Sequence[str]) -> np.ndarray:
    rank = {name: index for index, name in enumerate(ordered)}
    return np.array([rank[name] for name in names], np.int32)


def read_names(column: pa.Array, what: str, where: Where, limit: int) -> tuple[tuple[str, ...], np.ndarray]:
    """The column's names in natural order, and each row's index among them."""
    if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        raise InputError(f"{where(0)}: the {what} column holds {column.type}, not names", code="bad-name")
    values, codes = distinct(column)
    if what == "scene" and pa.types.is_temporal(values.type):
        values = values.cast(pa.string())
    names = []
    seen = set()
    for code, value in enumerate(values):
        try:
            names.append(clean_name(value.as_py(), what, ""))
        except InputError as error:
            raise InputError(f"{where(first_row(codes, code))}{error}", code=error.code) from None
        seen.add(names[-1])
        if len(seen) > limit:
            cause = f"{where(first_row(codes, code))}: more than {limit:,} {what}s, the limit"
            raise InputError(cause, code="too-large", limit=limit)
    ordered = natural(seen)
    return ordered, ranks(names, ordered)[codes]
