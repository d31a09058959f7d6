"""A host's capacity at each step: one number, one for each time of the horizon, a file, or a column."""

import os
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from pathlib import Path

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.names import Where
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.clock import Clock, carry_forward
from cara_audit.inputs.series.samples import Samples, constant
from cara_audit.inputs.series.times import KIND_NAMES, UNIT, read_times
from cara_audit.inputs.tables.formats import open_table, side_options
from cara_audit.inputs.tables.numeric import read_numbers, rescaled
from cara_audit.units import WHOLE, Unit, find_unit, ratio
from cara_audit.words import counted, plain, quoted

_NUMBER = r"\s*[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf|infinity|nan)\s*"
_AMOUNT = re.compile(r"\s*([-+]?(?:[0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?)\s*(.*)")


@dataclass(frozen=True)
class Capacity:
    """`values` broadcasts against [scene, time]. `cycle` repeats from step 0 for ever, if any does."""

    values: np.ndarray
    note: str
    cycle: tuple[float, ...] | None = None


def _bad(message: str) -> InputError:
    return InputError(message, code="bad-capacity")


def parse_capacity(given: object, unit: Unit | None = None) -> tuple[float, ...] | Path | None:
    """The numbers that were given, in the loads' unit, or the file that holds them."""
    if given is None or isinstance(given, os.PathLike):
        return None if given is None else Path(given)
    if isinstance(given, str) and not re.fullmatch(f"{_NUMBER}(,{_NUMBER})*", given, re.IGNORECASE):
        return Path(given) if os.path.exists(given) else (_positive(_converted(given, unit)),)
    if not isinstance(given, str):
        return tuple(map(_positive, np.atleast_1d(np.array(given, object)).tolist() or [None]))
    pair = re.fullmatch("([0-9]+),([0-9]+)", given.strip())
    if pair and min(len(pair[1]), len(pair[2])) < 4:
        a, b = pair.groups()
        one = f"{a}{b} or {a}.{b}" if len(b) == 3 else f"{a}.{b}"
        raise _bad(f"--capacity {given} is ambiguous; write {one} for one value, or {a}.0,{b}.0 for two")
    return tuple(_positive(float(item)) for item in given.split(","))


def _positive(item: object) -> float:
    if isinstance(item, Real) and not isinstance(item, bool) and not item <= 0 and item <= sys.float_info.max:
        return float(item)
    raise _bad(f"--capacity must be a finite, positive number, not {quoted(item)}")


def has_unit(given: object) -> bool:
    found = _AMOUNT.fullmatch(given) if isinstance(given, str) and not os.path.exists(given) else None
    return bool(found and find_unit(found[2]))


def _converted(given: str, unit: Unit | None) -> Fraction:
    found = _AMOUNT.fullmatch(given.rstrip())
    own = find_unit(found[2]) if found else None
    refusal = f"--capacity {quoted(given)} is not a number, a comma list or a file"
    if found is None or own is None:
        raise _bad(refusal)
    if unit is None:
        raise InputError(f"{refusal}; it may have a unit only if the loads state theirs", code="units")
    if (factor := ratio(own, unit)) is None:
        raise InputError(f"--capacity is in {own.name}, and the loads are in {unit.name}", code="units")
    return Fraction(found[1]) * factor


def from_numbers(values: Sequence[float], horizon: int, steps: int) -> Capacity:
    if len(values) not in (1, horizon):
        raise _bad(f"--capacity has {len(values)} values, but the horizon has {counted(horizon, 'step')}")
    if len(set(values)) == 1:
        return Capacity(np.array(values[:1]), f"A host's capacity is {plain(values[0])}.", (values[0],))
    shown = ", ".join(map(plain, values[:12])) + (", ..." if len(values) > 12 else "")
    note = f"A host's capacity at the times of each window is {shown}."
    return Capacity(np.resize(values, steps), note, tuple(values))


def from_column(samples: Samples, options: ReadOptions, notes: Notes, clock: Clock) -> Capacity:
    assert samples.capacity is not None
    given = samples.capacity.values
    if (unit := samples.capacity.unit) and unit != WHOLE:
        if samples.unit is None or (factor := ratio(unit, samples.unit)) is None:
            cause = f"{samples.name}: the capacity column has a unit that the loads do not share"
            raise InputError(cause, code="units")
        given = rescaled(given, factor)
    values = _spread(
        given, samples.time, clock.step_of(samples.time), samples.scene, clock.steps, samples.where
    )
    # A step with no rows has no capacity either, and zero would be no capacity to fill it with.
    carry = options.gaps == "previous" or "zero" in (options.gaps, options.partial)
    return _complete(values, clock, samples.name, "column", carry, notes)


def from_file(path: Path, clock: Clock, horizon: int, options: ReadOptions, notes: Notes) -> Capacity:
    options = side_options(path, options)
    table = open_table(path, options, notes)
    time = table.find("time")
    column = table.find("capacity")
    if time is None and table.find("host") is not None:
        raise _bad(f"{path}: this lists hosts; give it as --hosts, and leave out --capacity")
    if time is None or column is None:
        raise _bad(f"{path}: expected the columns time and capacity; {table.listing}")
    given = read_numbers(table.column(column), "capacity", table.where, options, notes, table.separator)
    _check_positive(given, table.where)
    cells = [str(cell).removesuffix(".0") for cell in table.column(time).slice(0, horizon + 1).to_pylist()]
    for start in (0, 1):
        wanted = [str(start + offset) for offset in range(horizon)]
        if sorted(cells) == sorted(wanted):
            if np.isnan(given).any():
                raise _bad(f"{table.where(int(np.isnan(given).argmax()))}: the capacity is missing")
            return from_numbers([float(given[cells.index(cell)]) for cell in wanted], horizon, clock.steps)
    times = read_times(table.column(time), table.where, options, notes, header=table.headers[time])
    if times.kind != clock.kind:
        cause = f"its times are {KIND_NAMES[times.kind]} and those of the loads {KIND_NAMES[clock.kind]}"
        raise _bad(f"{path}: {cause}; use the loads' times, or the times 0 to {horizon - 1}")
    # A row counts from the first step that starts at or after it, give or take a jittered clock.
    slack = 0 if clock.kind == "step" and clock.length % UNIT == 0 else clock.length // 4
    step = -((clock.origin + slack - times.values) // clock.length)
    values = _spread(given, times.values, step, constant(len(step)), clock.steps, table.where)
    return _complete(values, clock, str(path), "file", options.gaps == "previous", notes)


def _check_positive(given: np.ndarray, where: Where) -> None:
    if (given <= 0).any():
        row = int((given <= 0).argmax())
        raise _bad(f"{where(row)}: the capacity is {plain(given[row])}, and must be positive")


def _spread(
    given: np.ndarray, time: np.ndarray, step: np.ndarray, scene: np.ndarray, steps: int, where: Where
) -> np.ndarray:
    """One capacity for each scene and step, or NaN. In front stands the last before the first step."""
    _check_positive(given, where)
    last_before = time[(step < 0) & ~np.isnan(given)].max(initial=-(2**62))
    rows = np.flatnonzero(~np.isnan(given) & (time >= last_before) & (step < steps))
    cell = scene.astype(np.int64) * (steps + 1) + np.maximum(step + 1, 0)
    values = np.full((int(scene.max()) + 1) * (steps + 1), np.nan)
    np.fmax.at(values, cell[rows], given[rows])
    if (differ := values[cell[rows]] != given[rows]).any():
        row = int(rows[differ.argmax()])
        both = f"{plain(given[row])} here and {plain(values[cell[row]])} elsewhere in the same step"
        remedy = "all hosts have one capacity, which --capacity can give"
        raise Flaw(f"{where(row)}: the capacity is {both}", remedy, code="bad-capacity")
    return values.reshape(-1, steps + 1)


def _complete(
    values: np.ndarray, clock: Clock, name: str, source: str, carry: bool, notes: Notes
) -> Capacity:
    gaps = np.count_nonzero(np.isnan(values[:, 1:]))
    values = (carry_forward(values) if carry else values)[:, 1:]
    if np.isnan(values).any():
        step = int(np.isnan(values).any(axis=0).argmax())
        cause = f"{name}: no capacity at time {clock.show(step)}"
        hold = [] if carry else ["use --gaps previous to hold each value until the next"]
        raise Flaw(cause + (", nor any earlier" if carry else ""), *hold, code="no-capacity")
    notes.count("Steps that take the previous capacity", gaps)
    low = plain(values.min())
    high = plain(values.max())
    amount = f"is {low}" if low == high else f"varies from {low} to {high}"
    cycle = (float(values.min()),) if low == high and source == "column" else None
    return Capacity(values, f"A host's capacity {amount}, as the capacity {source} gives it.", cycle)
