"""Where two records or JSON values differ."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict


def _written(value: object) -> str:
    return "null" if value is None else repr(value)


def differences(expected: Any, found: Any, path: str) -> Iterator[tuple[str, Any, Any]]:
    """Each path, with what was expected and found there. `true` differs from `1`."""
    if type(expected) is not type(found):
        yield path, _written(expected), _written(found)
    elif isinstance(expected, Struct):
        yield from differences(asdict(expected), asdict(found), path)
    elif isinstance(expected, dict):
        if missing := sorted(expected.keys() - found.keys()):
            yield path, f"the keys {missing}", "none of them"
        if unknown := sorted(found.keys() - expected.keys()):
            yield path, "no other keys", unknown
        for key in expected:
            if key in found:
                yield from differences(expected[key], found[key], f"{path}.{key}")
    elif isinstance(expected, list | tuple):
        if len(expected) != len(found):
            yield path, f"{len(expected)} items", f"{len(found)} items"
        for index, pair in enumerate(zip(expected, found, strict=False)):
            yield from differences(*pair, f"{path}[{index}]")
    elif expected != found:
        yield path, expected, found
