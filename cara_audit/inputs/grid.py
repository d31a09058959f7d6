"""Loads as integers, in 2^-44 of the largest host's capacity."""

import numpy as np

from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.series.series import Series
from cara_audit.protocol.fleet import GRID
from cara_audit.words import quoted

_GRID = 2.0**GRID
_MAX_WINDOW = 2**62


def on_grid(series: Series, capacity: np.ndarray, horizon: int) -> np.ndarray:
    """A complete series as [vm, step], with its scenes end to end."""
    grid = np.empty(series.values.shape, np.int64)
    with np.errstate(over="ignore"):
        for vm, values in enumerate(series.values):  # One at a time, so that the floats are held only once.
            # Loads are not negative, so truncation is the floor.
            grid[vm] = np.minimum(values / capacity * _GRID, _MAX_WINDOW)
    if int(grid.max()) * len(grid) * horizon >= _MAX_WINDOW and _largest_window(grid, horizon) >= _MAX_WINDOW:
        largest = series.vms[int(grid.max(axis=(1, 2)).argmax())]
        raise Flaw(
            f"{series.name}: the loads of one window add up to {int(_MAX_WINDOW / _GRID):,} host capacities "
            f"or more (the largest is of {quoted(largest)})",
            "are loads and --capacity in the same unit?",
            code="loads-too-large",
            vm=largest,
        )
    return grid.reshape(len(grid), -1)


def _largest_window(grid: np.ndarray, horizon: int) -> int:
    """The largest total of `horizon` consecutive steps, less its low 31 bits. Halves cannot overflow."""
    halves = []
    for half in (grid >> 31, grid & (2**31 - 1)):
        running = np.pad(half.sum(axis=0).cumsum(axis=1), ((0, 0), (1, 0)))
        halves.append(running[:, horizon:] - running[:, :-horizon])
    return int((halves[0] + (halves[1] >> 31)).max()) << 31
