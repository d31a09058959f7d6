"""Loads as integers, in 2^-44 of the largest host's capacity."""

import numpy as np

from cara_audit.inputs.flaws import Flaw, hint
from cara_audit.inputs.series.cleaning import Loads
from cara_audit.protocol.fleet import GRID
from cara_audit.words import quoted

_GRID = 2.0**GRID
_MAX_WINDOW = 2**62


def on_grid(name: str, read: Loads, capacity: np.ndarray, horizon: int) -> np.ndarray:
    grid = np.empty(read.values.shape, np.int64)
    with np.errstate(over="ignore"):
        for vm, values in enumerate(read.values):  # One at a time, so that the floats are held only once.
            # Loads are not negative, so truncation is the floor.
            grid[vm] = np.minimum(values / capacity * _GRID, _MAX_WINDOW)
    if int(grid.max()) * len(grid) * horizon >= _MAX_WINDOW and _largest_window(grid, horizon) >= _MAX_WINDOW:
        largest = read.vms[int(grid.max(axis=(1, 2)).argmax())]
        raise Flaw(
            f"{name}: the loads of one window add up to {int(_MAX_WINDOW / _GRID):,} host capacities or more "
            f"(the largest is of {quoted(largest)})",
            hint("are loads and {} in the same unit?", "--capacity"),
        )
    return grid.reshape(len(grid), -1)


def _largest_window(grid: np.ndarray, horizon: int) -> int:
    """The largest total of `horizon` consecutive steps, less its low 31 bits. Halves cannot overflow."""
    halves = []
    for half in (grid >> 31, grid & (2**31 - 1)):
        running = np.pad(half.sum(axis=0).cumsum(axis=1), ((0, 0), (1, 0)))
        halves.append(running[:, horizon:] - running[:, :-horizon])
    return int((halves[0] + (halves[1] >> 31)).max()) << 31
