"""JSON objects as columns, unless their keys are themselves data."""

from itertools import chain, islice
from typing import Any

from cara_audit.errors import InputError
from cara_audit.inputs.headers import key_of, looks_like_data
from cara_audit.inputs.tables.packing import LISTS, MAX_KEYS, WORDS, Rows, as_rows, has_role, item_type, items
from cara_audit.inputs.tables.table import check_shape

MAX_DEPTH = 32
SAMPLE = 64  # values that stand for all

KeyPath = tuple[str, ...]
Level = dict[KeyPath, list[Any]]


def spread(values: list[Any], path: KeyPath, name: str) -> Level:
    """A column for each key of these objects, and of the objects within them."""
    if len(path) > MAX_DEPTH:
        raise RecursionError
    kinds = set(map(type, values))
    if dict not in kinds:
        return {path: values}
    objects = [value if type(value) is dict else {} for value in values]
    if _keys_are_data(objects):
        return {path: [_keyed(one) if one and type(one) is dict else one or None for one in values]}
    if len(objects) == 1 and _indexed_alike(objects[0]):
        objects = [{key: list(column.values()) for key, column in objects[0].items()}]
    keys = dict.fromkeys(chain.from_iterable(objects))
    cells = {} if kinds <= {dict, type(None)} else {path: [None if type(v) is dict else v for v in values]}
    mostly_empty = len(keys) * len(values) > 2**24 + 16 * sum(map(len, objects))
    for key in keys:
        cells |= spread([one.get(key) for one in objects], (*path, key), name)
        check_shape(name, len(values), len(cells))
        if (count := max(len(keys), len(cells))) > MAX_KEYS or mostly_empty:
            cause = f"{name}: {count:,} different keys; these are no records of one table"
            raise InputError(cause, code="too-large", limit=MAX_KEYS)
    return cells


def as_labels(value: Any) -> dict[str, Any]:
    """A list of names and values, like CloudWatch's dimensions, as an object."""
    labels = {}
    for item in items(value):
        fields = {key.lower(): one for key, one in item.items()} if type(item) is dict else {}
        label = fields.get("name", fields.get("key", fields.get("tag")))
        label = label.get("value") if type(label) is dict else label
        if len(fields) == 2 and type(label) is str and "value" in fields:
            labels[label] = fields["value"]
    return labels


def _keys_are_data(objects: list[dict[str, Any]]) -> bool:
    """Whether the keys are times or VMs, as in {"1700000000": 0.4} and {"web": {...}, "db": {...}}."""
    one = dict(islice(next(filter(None, objects), {}).items(), SAMPLE))
    if one and all(map(looks_like_data, one)):
        return True
    if len(objects) > 1 or len(one) < 2:
        return False
    known = sum(key_of(key) in WORDS for key in one)
    values = list(one.values())
    if LISTS.issuperset(map(type, values)):
        kinds = [item_type(value) for value in values if value]
        if set(kinds) <= {str}:
            return not known
        return len(kinds) > 1 and 2 * known < len(one) and set(kinds) <= {list, dict}
    if 2 * known >= len(one) or has_role("time", one) or set(map(type, values)) != {dict}:
        return False
    return bool(set.intersection(*map(set, values))) or all(_keys_are_data([value]) for value in values)


def _indexed_alike(one: dict[str, Any]) -> bool:
    """Whether these are columns by row number, as from pandas: {"vm": {"0": "a"}, "load": {"0": 1}}."""
    if len(one) < 2 or set(map(type, one.values())) != {dict}:
        return False
    first, *rest = map(list, one.values())
    return bool(first) and all(map(str.isdigit, first[:SAMPLE])) and all(keys == first for keys in rest)


def _keyed(one: dict[str, Any]) -> Rows | list[Any]:
    if (LISTS | {dict}).isdisjoint(map(type, one.values())):
        return as_rows(list(map(list, one.items())))
    return [
        {"key": key} | (value if type(value) is dict and not _keys_are_data([value]) else {"value": value})
        for key, value in one.items()
    ]
