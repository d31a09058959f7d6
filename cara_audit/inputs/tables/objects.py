"""JSON objects as columns, unless their keys are themselves data."""

from itertools import chain, islice
from typing import Any

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import ALSO, KNOWN, STRUCTURE, WRAPPERS, names_of
from cara_audit.inputs.headers import key_of, looks_like_data
from cara_audit.inputs.tables.cells import LISTS, first_item
from cara_audit.inputs.tables.table import check_shape
from cara_audit.protocol.limits import MAX_VMS

MAX_DEPTH = 32
MAX_KEYS = 2 * MAX_VMS
WORDS = KNOWN | {*WRAPPERS, *STRUCTURE, *chain(*ALSO.values())}
_SAMPLE = 64  # keys

KeyPath = tuple[str, ...]
Level = dict[KeyPath, list[Any]]


def has_role(role: str, keys: Any) -> bool:
    return any(key_of(key) in names_of(role) for key in keys)


class Spreader:
    """Makes a column of each key of a level's objects, and of the objects within them."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._cells: Level = {}

    def spread(self, values: list[Any], path: KeyPath) -> Level:
        if len(path) > MAX_DEPTH:
            raise InputError(f"{self._name}: bad JSON (nesting too deep)")
        objects = [value for value in values if type(value) is dict]
        if not objects:
            self._cells[path] = values
        elif _keys_are_data(objects):
            self._cells[path] = [_keyed(value) if type(value) is dict else value for value in values]
        elif len(values) == 1 and _indexed_alike(objects[0]):
            self.spread([{key: list(one.values()) for key, one in objects[0].items()}], path)
        else:
            self._by_key(values, objects, path)
        return self._cells

    def _by_key(self, values: list[Any], objects: list[dict[str, Any]], path: KeyPath) -> None:
        keys = dict.fromkeys(chain.from_iterable(objects))
        count = len(self._cells) + len(keys)
        mostly_empty = len(keys) * len(values) > 2**24 + 16 * sum(map(len, objects))
        if count > MAX_KEYS or mostly_empty:
            raise InputError(f"{self._name}: {count:,} different keys; these are no records of one table")
        check_shape(self._name, len(values), count)
        if any(type(value) is not dict and value is not None for value in values):
            self._cells[path] = [None if type(value) is dict else value for value in values]
        rows = values if len(objects) == len(values) else [v if type(v) is dict else {} for v in values]
        for key in keys:
            self.spread([row.get(key) for row in rows], (*path, key))


def _keys_are_data(objects: list[dict[str, Any]]) -> bool:
    """Whether the keys are times or VMs, as in {"1700000000": 0.4} and {"web": {...}, "db": {...}}."""
    one = next((one for one in objects if one), {})
    keys = list(islice(one, _SAMPLE))
    values = list(islice(one.values(), _SAMPLE))
    if keys and all(map(looks_like_data, keys)):
        return True
    if len(objects) > 1 or len(keys) < 2:
        return False
    known = sum(key_of(key) in WORDS for key in keys)
    mostly_known = 2 * known >= len(keys)
    if all(isinstance(value, LISTS) for value in values):
        items = [first_item(value) for value in values if len(value)]
        if all(isinstance(item, str) for item in items):
            return not known
        return len(items) > 1 and not mostly_known and all(isinstance(item, list | dict) for item in items)
    if mostly_known or has_role("time", keys) or not all(type(value) is dict for value in values):
        return False
    return bool(set.intersection(*map(set, values))) or all(_keys_are_data([value]) for value in values)


def _indexed_alike(one: dict[str, Any]) -> bool:
    """Whether these are columns by row number, as from pandas: {"vm": {"0": "a"}, "load": {"0": 1}}."""
    if len(one) < 2 or not all(type(column) is dict for column in one.values()):
        return False
    first, *rest = map(list, one.values())
    return bool(first) and all(map(str.isdigit, first[:_SAMPLE])) and all(keys == first for keys in rest)


def _keyed(one: dict[str, Any]) -> list[Any]:
    if not any(isinstance(value, (*LISTS, dict)) for value in one.values()):
        return list(map(list, one.items()))
    return [
        {"key": key, **value}
        if type(value) is dict and not _keys_are_data([value])
        else {"key": key, "value": value}
        for key, value in one.items()
    ]
