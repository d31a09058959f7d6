"""Study files: TOML keys checked against the protocol's ranges, on top of a preset."""

import difflib
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, TypeVar

from cara_audit.errors import InputError
from cara_audit.protocol.settings import (
    LEARNING_ROLES,
    POLICIES,
    Constants,
    Law,
    Range,
    Settings,
    Trace,
    decimal_text,
)

RANGES = Settings.ranges() | Law.ranges() | Trace.ranges()
C = TypeVar("C", bound=Constants)


def parse_study(text: str, name: str) -> dict[str, Any]:
    try:
        keys = tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{name} is not valid TOML: {error}") from None
    try:
        return checked(keys)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def checked(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys with their values in the protocol's types, or an error that names the first bad one."""
    values: dict[str, Any] = {}
    for key, value in keys.items():
        if key == "preset":
            if not isinstance(value, str):
                raise InputError("preset must be a name in quotes")
            values[key] = value
        elif key not in RANGES:
            near = difflib.get_close_matches(str(key), RANGES, n=1)
            hint = f"; did you mean {near[0]!r}?" if near else "; docs/format.md lists the keys"
            raise InputError(f"unknown key {key!r}{hint}")
        elif lengths := RANGES[key].lengths:
            if not isinstance(value, list | tuple) or not lengths[0] <= len(value) <= lengths[1]:
                count = lengths[0] if lengths[0] == lengths[1] else f"{lengths[0]} to {lengths[1]}"
                raise InputError(f"{key} must be a list of {count} values")
            values[key] = tuple(_scalar(key, item, RANGES[key]) for item in value)
        else:
            values[key] = _scalar(key, value, RANGES[key])
    return values


def _scalar(key: str, value: Any, allowed: Range) -> Any:
    if allowed.kind is str:
        if value not in allowed.words:
            raise InputError(f"{key} must be one of {', '.join(allowed.words)}, not {_shown(value)}")
        return value
    kinds = int if allowed.kind is int else int | float | Decimal
    wanted = f"{'an integer' if allowed.kind is int else 'a number'} from {allowed.low} to {allowed.high}"
    number = None
    if isinstance(value, kinds) and not isinstance(value, bool):
        number = Decimal(str(value)) if isinstance(value, float) else Decimal(value)
    if number is None or not number.is_finite() or not allowed.low <= number <= allowed.high:
        raise InputError(f"{key} must be {wanted}, not {_shown(value)}")
    if int(number.as_tuple().exponent) < -30:
        raise InputError(f"{key} has more than 30 decimal places")
    return allowed.kind(decimal_text(number) if number else 0)


def _shown(value: Any) -> str:
    try:
        return (str(value) if isinstance(value, Decimal) else repr(value))[:60]
    except ValueError:  # Python refuses to print thousands of digits
        return "a value that large"


def pick(group: type[C], values: Mapping[str, Any]) -> C:
    return group(**{key: value for key, value in values.items() if key in group.ranges()})


def check_settings(settings: Settings, vms: int, horizon: int) -> None:
    """Refuse values that are each in range but impossible together."""
    s = settings
    for role in LEARNING_ROLES if s.learning_scenes else ():
        if s.scenes(role) > s.learning_scenes:
            raise InputError(
                f"{role}_scenes ({s.scenes(role)}) exceeds learning_scenes ({s.learning_scenes})"
            )
    if s.certification_scenes % s.search_scenes and not s.learning_scenes:
        raise InputError(
            f"certification_scenes (n_C = {s.certification_scenes}) must be a multiple of "
            f"search_scenes (n_B = {s.search_scenes})"
        )
    if not s.evaluation_scenes and s.budget is None:
        raise InputError("evaluation_scenes must be an integer from 1 to 1048576, not 0")
    if s.cover_scenes % s.folds:
        raise InputError(f"cover_scenes ({s.cover_scenes}) must be a multiple of folds ({s.folds})")
    if s.exact_level.denominator.bit_count() == 1:
        raise InputError(f"level {s.level} is a binary fraction, which a tail can equal: take one beside it")
    if len(set(s.generators)) != len(s.generators):
        raise InputError("generators must name each of the five generators once")
    if s.policies[:2] != POLICIES[:2] or s.policies != tuple(p for p in POLICIES if p in s.policies):
        raise InputError(f"policies must start with cara, incumbent and keep the order {', '.join(POLICIES)}")
    if s.fit_scenes * horizon > 2**18:
        raise InputError(f"fit_scenes x horizon is {s.fit_scenes * horizon:,}; the limit is {2**18:,}")
    held = (
        vms * horizon * max(64, s.fit_scenes, s.search_scenes, s.cover_scenes, s.route_scenes, s.guard_scenes)
    )
    if held > 2**26:
        raise InputError(f"VMs x horizon x scenes of one bank is {held:,}; the limit is {2**26:,}")


def check_law(law: Law) -> None:
    for key in ("horizons", "correlations"):
        if len(set(getattr(law, key))) != len(getattr(law, key)):
            raise InputError(f"{key} repeats a value")
    for key in ("base", "amplitude", "scale_clip"):
        low, high = getattr(law, key)
        if low > high:
            raise InputError(f"{key} must be [low, high], not [{low}, {high}]")
