"""A user's loads or scenes, capacity and placements, as validated integer arrays."""

import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.survey import Demand, Source, Sources, take_survey
from cara_audit.inputs.names import ranks
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series import capacity as capacities
from cara_audit.inputs.series.capacity import CapacityArgument
from cara_audit.inputs.series.clock import Clock, fit_clock
from cara_audit.inputs.series.dates import find_zone
from cara_audit.inputs.series.layouts import Request
from cara_audit.inputs.series.rules import Loads, Rules
from cara_audit.inputs.series.simulator import NAME as SIMULATOR
from cara_audit.inputs.series.simulator import SceneSource, draw_scenes
from cara_audit.inputs.series.sources import read_samples
from cara_audit.inputs.series.times import UNIT
from cara_audit.protocol.fleet import Fleet, Placement
from cara_audit.protocol.limits import check_horizon
from cara_audit.words import counted, quoted

__all__ = ["Fleet", "Placement", "SceneSource", "load_fleet"]

DEFAULT_HORIZON = 4
_GRID = 2.0**44
_MAX_WINDOW = 2**62


def load_fleet(
    *,
    loads: str | os.PathLike[str] | None = None,
    scenes: str | os.PathLike[str] | SceneSource | None = None,
    capacity: CapacityArgument | None = None,
    horizon: int | None = None,
    placement: Source | None = None,
    candidate: Source | None = None,
    hosts: Source | None = None,
    limits: Sequence[str] | None = None,
    drain: Sequence[str] | None = None,
    options: ReadOptions | None = None,
) -> Fleet:
    """Read a history or scenes. Whatever is unclear raises InputError, naming the place and the remedy."""
    options, notes = options or ReadOptions(), Notes()
    source, is_scenes = (loads, False) if scenes is None else (scenes, True)
    _check_arguments(loads, scenes, horizon, options)
    sources = Sources(placement, candidate, hosts, limits, drain)
    given = None if capacity is None else capacities.parse_capacity(capacity)

    if isinstance(source, str | os.PathLike):
        samples = read_samples(Path(source), Request(options, is_scenes, given is None), notes)
        name, named = samples.name, samples.vms
    elif is_scenes and isinstance(source, SceneSource):
        if given is None and placement is None:
            raise InputError(f"{SIMULATOR} needs a capacity")
        samples, name = None, SIMULATOR
        named, drawn = draw_scenes(source)
    else:
        raise InputError(
            "loads must be a path; scenes a path, or an object with vms, scene_count and scene()"
        )
    if options.percent:
        notes.say("Loads are percentages, and are divided by 100.")

    survey = take_survey(sources, named, options, notes)
    placed = survey.placed
    if samples is None:
        drawn = drawn if placed == named else drawn[ranks(placed, named)]
        clock = Clock("step", 0, UNIT, drawn.shape[2])
        read = Loads(placed, drawn / 100 if options.percent else drawn, clock)
    else:
        samples = samples.only(placed)
        clock, step = fit_clock(samples, is_scenes, options, notes)
        read = Rules(samples, clock, step, is_scenes, options, notes).apply()

    horizon = _horizon(name, horizon, read.clock.steps, is_scenes, notes)
    numbers = () if isinstance(given, Path) else given
    settled = survey.over(read.vms, Demand(None, float(read.values.max()), numbers))
    if settled.capacity is not None:
        limit = capacities.Capacity(np.array([settled.capacity]), settled.capacity_note)
    elif samples is None and given is None:
        raise InputError(f"{SIMULATOR} needs a capacity")
    elif samples is not None and given is None:
        limit = capacities.from_column(samples, step, clock, read, options, notes)
    elif isinstance(given, Path):
        limit = capacities.from_file(given, read, horizon, options, notes)
    else:
        limit = capacities.from_numbers(given or (), horizon, read.clock.steps)
    within = f"{counted(read.values.shape[1], 'scene')} of " if is_scenes else ""
    extent = f"{within}{counted(read.clock.steps, 'step')}{read.clock.describe()}"
    return Fleet(
        "scenes" if is_scenes else "history",
        read.vms,
        _on_grid(name, read, limit.values, horizon),
        horizon,
        settled.placement,
        settled.candidate,
        (f"Read {counted(len(read.vms), 'VM')} over {extent}.", limit.note, *notes.sentences()),
        notes.warnings(),
        settled.inventory,
        float(limit.values.flat[0]) if (limit.values == limit.values.flat[0]).all() else None,
    )


def _check_arguments(loads: object, scenes: object, horizon: object, options: ReadOptions) -> None:
    if (loads is None) == (scenes is None):
        raise InputError("give either --loads or --scenes")
    if horizon is not None:
        if isinstance(horizon, bool) or not isinstance(horizon, Integral):
            raise InputError(f"--horizon must be a whole number, not {quoted(horizon)}")
        check_horizon("--horizon", int(horizon))
    if options.timezone:
        find_zone(options.timezone)


def _horizon(name: str, asked: int | None, steps: int, scenes: bool, notes: Notes) -> int:
    if scenes:
        if asked not in (None, steps):
            raise InputError(f"{name}: each scene has {counted(steps, 'step')}, but --horizon is {asked}")
        return steps
    if asked is None:
        notes.say(f"The horizon is {DEFAULT_HORIZON} steps, the default (see --horizon).")
    horizon = int(asked or DEFAULT_HORIZON)
    if steps < horizon:
        raise InputError(f"{name}: only {counted(steps, 'step')}, fewer than the horizon of {horizon}")
    return horizon


def _on_grid(name: str, read: Loads, capacity: np.ndarray, horizon: int) -> np.ndarray:
    with np.errstate(over="ignore"):
        scaled = read.values / capacity
        scaled *= _GRID
    # Loads are not negative, so truncation is the floor.
    grid = np.minimum(scaled, _MAX_WINDOW, out=scaled).astype(np.int64, order="C")
    del scaled
    if int(grid.max()) * len(grid) * horizon >= _MAX_WINDOW and _largest_window(grid, horizon) >= _MAX_WINDOW:
        vm = read.vms[int(grid.max(axis=(1, 2)).argmax())]
        raise InputError(
            f"{name}: the loads of one window add up to {int(_MAX_WINDOW / _GRID):,} host capacities or more "
            f"(the largest is of {quoted(vm)}); are loads and --capacity in the same unit?"
        )
    return grid.reshape(len(grid), -1)


def _largest_window(grid: np.ndarray, horizon: int) -> int:
    """The largest total of `horizon` consecutive steps, less its low 31 bits. Halves cannot overflow."""
    halves = []
    for half in (grid >> 31, grid & (2**31 - 1)):
        running = np.pad(half.sum(axis=0).cumsum(axis=1), ((0, 0), (1, 0)))
        halves.append(running[:, horizon:] - running[:, :-horizon])
    return int((halves[0] + (halves[1] >> 31)).max()) << 31
