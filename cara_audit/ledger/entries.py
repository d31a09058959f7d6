"""Entries: canonical JSON bodies, and the bytes that are hashed and signed (docs/container.md)."""

import hashlib
import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from cara_audit.errors import InputError, MalformedError
from cara_audit.ledger import limits

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

FORMAT = 4  # the newest; every format is hashed and signed under the prefix "cara-audit/1"
GENESIS = "0" * 64

_INTEGER_BOUND = 1 << 53
_PLAIN = frozenset({str, bool, type(None)})
# On the values that `_check` admits, this encoder writes exactly the bytes of RFC 8785.
_encode = json.JSONEncoder(
    ensure_ascii=False, check_circular=False, allow_nan=False, sort_keys=True, separators=(",", ":")
).encode


@dataclass(frozen=True)
class Entry:
    seq: int
    kind: str
    body: str
    prev_hash: str
    hash: str
    signature: str


def _check(value: object, depth: int = 1) -> None:
    """Raise ValueError unless `value` lies in the subset of JSON that bodies use."""
    if isinstance(value, dict):
        if not all(isinstance(key, str) and key.isascii() for key in value):
            raise ValueError("a key is not ASCII text")
        items: Any = value.values()
    elif isinstance(value, (list, tuple)):
        items = value
    elif isinstance(value, int):
        if abs(value) >= _INTEGER_BOUND:
            raise ValueError("an integer has magnitude 2^53 or more")
        return
    elif value is None or isinstance(value, str):
        return
    else:
        raise ValueError(f"a value has type {type(value).__name__}")
    if depth > limits.MAX_BODY_DEPTH:
        raise ValueError(f"it is nested more than {limits.MAX_BODY_DEPTH} deep")
    # Long flat arrays make up most of a ledger: settle them without a Python call for each item.
    types = set(map(type, items))
    if types == {int}:
        _check(max(max(items), -min(items)))
    elif not types <= _PLAIN:
        for item in items:
            _check(item, depth + 1)


def canonical(value: object) -> str:
    """The RFC 8785 text of `value`. Floats, big integers and non-ASCII keys are a ValueError.

    >>> canonical({"b": [1, True], "a": None})
    '{"a":null,"b":[1,true]}'
    """
    try:
        _check(value)
    except ValueError as error:
        raise ValueError(f"no canonical form: {error}") from None
    text = _encode(value)
    try:
        text.encode()
    except UnicodeEncodeError as error:
        near = text[max(error.start - 20, 0) : error.end + 20]
        raise InputError(f"text that is not valid Unicode cannot be recorded: {near!a}") from None
    return text


def check_body_size(text: str) -> None:
    """Raise UndecidedError if a body is past a limit."""
    if len(text) > limits.MAX_BODY_BRACKETS:
        limits.within(len(text.encode()), limits.MAX_BODY_BYTES, "bytes in a body")
        limits.within(text.count("[") + text.count("{"), limits.MAX_BODY_BRACKETS, "brackets in a body")
        limits.within(text.count(","), limits.MAX_BODY_COMMAS, "commas in a body")


def parse_body(text: str) -> dict[str, Any]:
    """The object of which `text` is the canonical form, or MalformedError."""
    try:
        text.encode()
        check_body_size(text)
        value = json.loads(text)
        _check(value)
    except UnicodeEncodeError:
        raise MalformedError("the body holds a lone surrogate") from None
    except RecursionError:
        raise MalformedError(f"the body is nested more than {limits.MAX_BODY_DEPTH} deep") from None
    except ValueError as error:
        raise MalformedError(f"the body is not canonical JSON: {error}") from None
    if not isinstance(value, dict):
        raise MalformedError("the body is not a JSON object")
    # A duplicate key or an escaped surrogate does not survive the round trip either.
    if _encode(value) != text:
        raise MalformedError("the body is not canonical JSON: duplicate keys, key order, spacing or escapes")
    return value


def entry_hash(seq: int, kind: str, prev_hash: str, body: str) -> str:
    return hashlib.sha256(f"cara-audit/1 entry\n{seq}\n{kind}\n{prev_hash}\n{body}".encode()).hexdigest()


def signed_bytes(hash: str) -> bytes:
    return f"cara-audit/1 signature\n{hash}".encode()


def array_digest(array: "ArrayLike") -> str:
    """SHA-256 of the values as little-endian int64 in C order. The shape is not part of it."""
    import numpy as np

    values = np.atleast_1d(array)
    if values.size and (
        values.dtype.kind not in "biu" or (values.dtype.kind == "u" and int(values.max()) >> 63)
    ):
        raise ValueError(f"only int64 values have a digest, not these of type {values.dtype}")
    digest = hashlib.sha256()
    rows = 1 + 2**18 * len(values) // max(values.size, 1)  # at a time, so that a large view is never copied
    for start in range(0, len(values), rows):
        digest.update(np.ascontiguousarray(values[start : start + rows], dtype="<i8").reshape(-1).data)
    return digest.hexdigest()
