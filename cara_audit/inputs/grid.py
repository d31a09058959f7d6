"""Loads against a capacity: whether they can be in one unit, and as integers in 2^-44 of the largest host."""

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.series.series import Series
from cara_audit.inputs.series.shares import shares_flaw
from cara_audit.protocol.fleet import GRID, Placement
from cara_audit.words import plain, quoted

_GRID = 2.0**GRID
_MAX_WINDOW = 2**62
# The usual slips are by a factor of 100 or more. All of these are times the largest host's capacity.
_FLEET = 4  # for the usual load of the average host. An overloaded fleet stays well below.
_ONE_VM = 10  # for the usual load of one VM
_ONE_LOAD = 50  # for any load. A burst stays well below.
_FAINT = 1 / 100  # for the highest load that any host ever has
_FAINT_WITH_UNIT = 1 / 300
_FEWEST_CORES = 2  # of a host. A smaller capacity counts what the fractions count.
_ONE_UNIT = "Give loads and capacity in one unit, and state it in their headers, as in 'cpu (MHz)'."


def on_grid(series: Series, capacity: np.ndarray, horizon: int) -> np.ndarray:
    """A complete series as [vm, step], with its scenes end to end."""
    grid = np.empty(series.values.shape, np.int64)
    with np.errstate(over="ignore"):
        for vm, values in enumerate(series.values):  # One at a time, so that the floats are held only once.
            # Loads are not negative, so truncation is the floor.
            grid[vm] = np.minimum(values / capacity * _GRID, _MAX_WINDOW)
    if int(grid.max()) * len(grid) * horizon >= _MAX_WINDOW and _largest_window(grid, horizon) >= _MAX_WINDOW:
        largest = series.vms[int(grid.max(axis=(1, 2)).argmax())]
        total = f"{int(_MAX_WINDOW / _GRID):,} host capacities or more (the largest is of {quoted(largest)})"
        cause = f"{series.name}: the loads of one window add up to {total}"
        raise Flaw(cause, "are loads and --capacity in the same unit?", code="loads-too-large", vm=largest)
    return grid.reshape(len(grid), -1)


def _largest_window(grid: np.ndarray, horizon: int) -> int:
    """The largest total of `horizon` consecutive steps, less its low 31 bits. Halves cannot overflow."""
    halves = []
    for half in (grid >> 31, grid & (2**31 - 1)):
        running = np.pad(half.sum(axis=0).cumsum(axis=1), ((0, 0), (1, 0)))
        halves.append(running[:, horizon:] - running[:, :-horizon])
    return int((halves[0] + (halves[1] >> 31)).max()) << 31


def doubt_scale(series: Series, capacity: float, placement: Placement | None, notes: Notes) -> None:
    """`capacity` is the largest host's. Fractions that it shows to be shares are refused outright."""
    if series.are_fractions and capacity >= _FEWEST_CORES:
        raise shares_flaw(series.name, f"nearly all are below 1, and a host has {plain(capacity)}")
    if not notes.doubts_of("units") and (cause := _mismatch(series, capacity, placement)):
        notes.doubt("units", cause)


def refuse_scale(series: Series, capacity: float, faint_too: bool = False) -> None:
    """For an auditor, who accepts no doubts. Faint loads of CPU are held against the ledger's instead."""
    if (faint_too or np.nanmax(series.values) > capacity) and (cause := _mismatch(series, capacity, None)):
        raise InputError(f"{series.name}: {cause}", code="units")


def _mismatch(series: Series, capacity: float, placement: Placement | None) -> str | None:
    """Why they plainly are not in one unit, with the remedy."""
    loads = series.values.reshape(len(series.vms), -1)
    hosts = placement.action if placement else (0,) * len(loads)
    usual, peaks = np.zeros((2, len(loads)))
    sums = np.zeros((max(hosts) + 1, loads.shape[1]))
    with np.errstate(over="ignore"):
        for vm, host in enumerate(hosts):  # One at a time, since a copy of all loads is large.
            row = np.nan_to_num(loads[vm])
            usual[vm], peaks[vm] = np.median(row), row.max()
            sums[host] += row
        average = usual.sum() / len(set(hosts)) if placement else 0
        typical = np.median(usual)
    unit = series.unit if series.unit and series.unit.dimension != "share" else None
    has = f"The largest host has {plain(capacity)}" + (f" {unit.name}" if unit else "")
    if typical > capacity or average > _FLEET * capacity or usual.max() > _ONE_VM * capacity:
        largest = quoted(series.vms[usual.argmax()])
        return f"{has}, but the usual load of {largest} is {usual.max():g}. {_ONE_UNIT}"
    if peaks.max() > _ONE_LOAD * capacity:
        reaches = f"{has}, but {quoted(series.vms[peaks.argmax()])} reaches {plain(peaks.max())}."
        return f"{reaches} If that marks a missing load, name it with --missing."
    if 0 < sums.max() < capacity * (_FAINT_WITH_UNIT if unit else _FAINT):
        whose = "no host's load ever passes" if placement else "all VMs together never pass"
        return f"{has}, but {whose} {sums.max():g}. {_ONE_UNIT}"
    return None
