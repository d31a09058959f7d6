"""The order in which a user's files are read: loads, placement, meaning, clock, rules, hosts, capacity."""

import os
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import all_at_once
from cara_audit.inputs.inventory.capacities import Demand
from cara_audit.inputs.inventory.columns import speaks_of_memory
from cara_audit.inputs.inventory.sources import Sources
from cara_audit.inputs.inventory.survey import Settled, Survey, take_survey
from cara_audit.inputs.names import ranks
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series import capacity as capacities
from cara_audit.inputs.series.capacity import Capacity, CapacityArgument
from cara_audit.inputs.series.cleaning import Cleaning, Loads
from cara_audit.inputs.series.clock import Clock, fit_clock
from cara_audit.inputs.series.dates import find_zone
from cara_audit.inputs.series.meaning import Context, interpret
from cara_audit.inputs.series.mixed import check_vm_column, warn_of_hosts, warn_of_twins
from cara_audit.inputs.series.reader import Wanted
from cara_audit.inputs.series.samples import Samples
from cara_audit.inputs.series.simulator import NAME as SIMULATOR
from cara_audit.inputs.series.simulator import SceneSource, draw_scenes
from cara_audit.inputs.series.sizes import Sizes, size_unit, sizes_in_file
from cara_audit.inputs.series.sources import Files
from cara_audit.inputs.series.times import UNIT
from cara_audit.inputs.tables.units import Unit
from cara_audit.protocol.limits import check_horizon
from cara_audit.words import counted, plain, quoted, some

DEFAULT_HORIZON = 4
_TOO_LARGE = 1.5  # times the largest host, for the peak of the middle VM
# Past these, loads and capacity are hardly in one unit.
_FAR_BELOW = 200  # times less than the largest host, for the peaks of all VMs together
_FAR_ABOVE = 5  # times the largest host, for the peak of the middle VM
_PERCENTAGES = "Loads are percentages, and are divided by 100."


@dataclass(frozen=True)
class FleetFiles:
    """The arguments that name a fleet's data."""

    loads: str | os.PathLike[str] | None = None
    scenes: str | os.PathLike[str] | SceneSource | None = None
    capacity: CapacityArgument | None = None
    horizon: int | None = None
    sources: Sources = field(default_factory=Sources)
    options: ReadOptions = field(default_factory=ReadOptions)
    needs_capacity: bool = True

    def __post_init__(self) -> None:
        if (self.loads is None) == (self.scenes is None):
            raise InputError("give either --loads or --scenes")
        if self.horizon is not None:
            if isinstance(self.horizon, bool) or not isinstance(self.horizon, Integral):
                raise InputError(f"--horizon must be a whole number, not {quoted(self.horizon)}")
            check_horizon("--horizon", int(self.horizon))
        if self.options.timezone:
            find_zone(self.options.timezone)
        if not isinstance(self.source, str | os.PathLike) and not isinstance(self.scenes, SceneSource):
            raise InputError(
                "loads must be a path; scenes a path, or an object with vms, scene_count and scene()"
            )

    @property
    def source(self) -> object:
        return self.loads if self.scenes is None else self.scenes


@dataclass(frozen=True)
class Intake:
    """All that was read, before the loads are divided by a capacity. `samples` is None for a simulator."""

    name: str
    named: tuple[str, ...]  # Every VM that the loads name, kept or not.
    samples: Samples | None
    loads: Loads
    horizon: int
    settled: Settled
    capacity: Capacity | None
    notes: Notes
    size_in_loads: bool = False

    @property
    def unit(self) -> Unit | None:
        return self.samples.unit if self.samples else None


def take_in(fleet: FleetFiles) -> Intake:
    """Whatever is unclear raises InputError, which lists every flaw that an option can get past."""
    intake = _read(fleet)
    intake.notes.warn_of_unused(fleet.options, has_placement=fleet.sources.placement is not None)
    return intake


def _read(fleet: FleetFiles) -> Intake:
    # A wrong number is refused before a large file is read. One with a unit must wait for the loads' own.
    given = None if capacities.has_unit(fleet.capacity) else _given(fleet, None)
    if not isinstance(fleet.source, str | os.PathLike):
        return _from_simulator(fleet)
    files = Files(Path(fleet.source))
    largest = max(given) if isinstance(given, tuple) else None

    def read(options: ReadOptions) -> Intake:
        return _from_files(replace(fleet, options=options), files, largest)

    sources = fleet.sources
    paths = (
        fleet.source,
        fleet.capacity,
        fleet.options.share_of,
        sources.placement,
        sources.candidate,
        sources.hosts,
    )
    if any(map(_is_pipe, paths)):  # It cannot be read again.
        return read(fleet.options)
    return all_at_once(read, fleet.options)


def _is_pipe(path: object) -> bool:
    if not isinstance(path, str | os.PathLike):
        return False
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _given(fleet: FleetFiles, unit: Unit | None) -> tuple[float, ...] | Path | None:
    return None if fleet.capacity is None else capacities.parse_capacity(fleet.capacity, unit)


def _from_files(fleet: FleetFiles, files: Files, capacity: float | None) -> Intake:
    options = fleet.options
    notes = Notes()
    is_scenes = fleet.scenes is not None
    samples = files.samples(Wanted(options, is_scenes, fleet.capacity is None), notes)
    if options.percent:
        notes.say(_PERCENTAGES)
    check_vm_column(samples, options)
    named = samples.vms
    size_in_loads = samples.size is not None
    survey = take_survey(fleet.sources, named, options, notes)
    samples = samples.only(survey.placed)
    warn_of_hosts(samples, survey.host_names, notes)
    warn_of_twins(samples, notes)

    def seen() -> list[Sizes]:
        return [sizes for name in survey.size_columns() if (sizes := _placement_sizes(survey, name))]

    sizes = _sizes(survey, options, notes) if options.share_of and not size_in_loads else None
    samples = interpret(samples, Context(capacity, sizes, seen), options, notes)
    clock, step = fit_clock(samples, is_scenes, options, notes)
    loads = Cleaning(samples, clock, step, is_scenes, options, notes).apply()
    horizon = _horizon(samples.name, fleet, loads.clock.steps, notes)
    settled, limit = _hosts_and_capacity(fleet, survey, loads, samples.unit, horizon, notes)
    if settled.capacity is not None and samples.capacity is not None:
        notes.warn("The capacity column of the loads is not used, since each host has its own capacity.")
    if limit is None and (samples.capacity is not None or fleet.needs_capacity):
        limit = capacities.from_column(samples, step, clock, loads, options, notes)
    if samples.unit and samples.unit.dimension != "share":
        _state_unit(loads, samples.unit, limit, notes)
    elif limit:
        _warn_of_large_vms(loads, limit, notes)
    return Intake(samples.name, named, samples, loads, horizon, settled, limit, notes, size_in_loads)


def _warn_of_large_vms(loads: Loads, limit: Capacity, notes: Notes) -> None:
    largest = float(limit.values.max())
    if np.median(loads.values.max(axis=(1, 2))) / _TOO_LARGE > largest:
        notes.warn(
            f"Most VMs alone exceed the largest capacity, {plain(largest)}. Check that the loads are in its "
            "unit; if they are percentages of each VM's size, see --share-of."
        )


def _from_simulator(fleet: FleetFiles) -> Intake:
    options = fleet.options
    notes = Notes()
    lacking = InputError(f"{SIMULATOR} needs a capacity")
    if fleet.capacity is None and fleet.sources.placement is None and fleet.needs_capacity:
        raise lacking
    if options.where or options.counter or options.missing:
        raise InputError(f"--where, --counter and --missing are for files, and not for {SIMULATOR}")
    named, drawn = draw_scenes(fleet.scenes)  # type: ignore[arg-type]
    if options.percent:
        notes.say(_PERCENTAGES)
        drawn /= 100
    survey = take_survey(fleet.sources, named, options, notes)
    drawn = drawn if survey.placed == named else drawn[ranks(survey.placed, named)]
    unit = None
    if options.share_of:
        sizes = _sizes(survey, options, notes)
        if absent := [vm for vm in survey.placed if not sizes.of.get(vm)]:
            raise InputError(f"{quoted(sizes.name)} gives no size for {some(absent)} (--share-of)")
        notes.say(f"Each load is a share of its VM's size, and is multiplied by {quoted(sizes.name)}.")
        drawn = drawn * np.array([sizes.of[vm] for vm in survey.placed])[:, None, None]
        unit = sizes.unit
    loads = Loads(survey.placed, drawn, Clock("step", 0, UNIT, drawn.shape[2]))
    horizon = _horizon(SIMULATOR, fleet, loads.clock.steps, notes)
    settled, limit = _hosts_and_capacity(fleet, survey, loads, unit, horizon, notes)
    if limit is None and fleet.needs_capacity:
        raise lacking
    return Intake(SIMULATOR, named, None, loads, horizon, settled, limit, notes)


def _placement_sizes(survey: Survey, name: str) -> Sizes | None:
    found = survey.sizes(name)
    return Sizes(name, found[0], found[1] or size_unit(name)) if found else None


def _sizes(survey: Survey, options: ReadOptions, notes: Notes) -> Sizes:
    """What --share-of names, where the loads have no such column."""
    name = str(options.share_of)
    if os.path.exists(name) and not os.path.isdir(name):
        return sizes_in_file(Path(name), survey.placed, options, notes)
    if sizes := _placement_sizes(survey, name):
        return sizes
    raise InputError(
        f"--share-of {quoted(name)} is no column of the loads or the placement, no metric that --where "
        "leaves out, and no file"
    )


def _horizon(name: str, fleet: FleetFiles, steps: int, notes: Notes) -> int:
    asked = fleet.horizon
    if fleet.scenes is not None:
        if asked not in (None, steps):
            raise InputError(f"{name}: each scene has {counted(steps, 'step')}, but --horizon is {asked}")
        return steps
    if asked is None:
        notes.say(f"The horizon is {DEFAULT_HORIZON} steps, the default (see --horizon).")
    horizon = int(asked or DEFAULT_HORIZON)
    if steps < horizon and (asked or fleet.needs_capacity):
        raise InputError(f"{name}: only {counted(steps, 'step')}, fewer than the horizon of {horizon}")
    return horizon


def _hosts_and_capacity(
    fleet: FleetFiles, survey: Survey, loads: Loads, unit: Unit | None, horizon: int, notes: Notes
) -> tuple[Settled, Capacity | None]:
    """The capacity is None if neither the hosts nor --capacity give it."""
    given = _given(fleet, unit)
    numbers = () if isinstance(given, Path) else given
    demand = Demand(unit, float(loads.values.max()), numbers, _is_memory(fleet, unit))
    try:
        settled = survey.over(loads.vms, demand)
    except InputError as error:
        if fleet.needs_capacity or given is not None:
            raise
        try:  # As if a capacity came from elsewhere, which helps only hosts that state none.
            settled = survey.over(loads.vms, replace(demand, given=()))
        except InputError:
            raise error from None
        notes.warn(f"The hosts' capacities are not known, and a run would be refused: {error}.")
    if settled.capacity is not None:
        return settled, Capacity(np.array([settled.capacity]), settled.capacity_note, (settled.capacity,))
    if isinstance(given, Path):
        return settled, capacities.from_file(given, loads, horizon, fleet.options, notes)
    return settled, capacities.from_numbers(given, horizon, loads.clock.steps) if given else None


def _is_memory(fleet: FleetFiles, unit: Unit | None) -> bool:
    """Whether the loads are memory in use. Bytes alone do not say so: they may be a disk's."""
    if unit and unit.dimension != "bytes":
        return False
    if speaks_of_memory(fleet.options.load_column or ""):
        return True
    return unit is not None and "memory" in fleet.sources.ratios()


def _state_unit(loads: Loads, unit: Unit, limit: Capacity | None, notes: Notes) -> None:
    notes.say(f"The loads are in {unit.name}" + (", and so is the capacity." if limit else "."))
    if limit is None:
        return
    peaks = loads.values.max(axis=(1, 2))
    capacity = float(limit.values.max())
    with np.errstate(over="ignore"):
        far_off = 0 < peaks.sum() < capacity / _FAR_BELOW or np.median(peaks) > _FAR_ABOVE * capacity
    if far_off:
        notes.warn(
            f"The capacity, {plain(capacity)}, counts as {unit.name}, and the largest load is "
            f"{peaks.max():g} {unit.name}. Check that both are meant in that unit."
        )


def summary(intake: Intake, is_scenes: bool) -> tuple[str, ...]:
    """What was read, and each rule that was applied."""
    loads = intake.loads
    within = f"{counted(loads.values.shape[1], 'scene')} of " if is_scenes else ""
    extent = f"{within}{counted(loads.clock.steps, 'step')}{loads.clock.describe()}"
    capacity = [intake.capacity.note] if intake.capacity else []
    return f"Read {counted(len(loads.vms), 'VM')} over {extent}.", *capacity, *intake.notes.sentences()
