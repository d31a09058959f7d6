"""The order in which a user's files are read: loads, placement, meaning, clock, rules, hosts, capacity."""

import os
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, all_at_once
from cara_audit.inputs.grid import doubt_scale
from cara_audit.inputs.guests import Guests
from cara_audit.inputs.inventory.asked import check_options, ratios
from cara_audit.inputs.inventory.capacities import Demand, on_grid, whole_if_unknown
from cara_audit.inputs.inventory.columns import speaks_of_memory
from cara_audit.inputs.inventory.reader import Reading
from cara_audit.inputs.inventory.survey import Settled, Survey, take_survey
from cara_audit.inputs.memory import about_memory, as_sizes, hosts_memory, in_step, memory_samples
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import FleetOptions, ReadOptions, SceneSource
from cara_audit.inputs.series import capacity as capacities
from cara_audit.inputs.series.capacity import Capacity
from cara_audit.inputs.series.dates import find_zone
from cara_audit.inputs.series.filling import TRIMMED, narrowed, present
from cara_audit.inputs.series.mixed import check_vm_column
from cara_audit.inputs.series.reading import Context
from cara_audit.inputs.series.samples import Samples, Wanted
from cara_audit.inputs.series.series import Series
from cara_audit.inputs.series.simulator import draw_scenes
from cara_audit.inputs.series.sizes import Sizes, size_unit, sizes_in_file
from cara_audit.inputs.series.sources import Files
from cara_audit.inputs.stand_ins import Rows, as_rows, doubt_stuck, require_scenes, stand_in
from cara_audit.inputs.strays import read_with_strays, refuse_other_series, warn_of_dropped
from cara_audit.protocol.fleet import MemoryUse, StandIn
from cara_audit.protocol.limits import check_horizon, check_size
from cara_audit.words import counted, quoted, some

DEFAULT_HORIZON = 4


@dataclass(frozen=True)
class Intake:
    """All that was read, before the loads are divided by a capacity. `series` is complete."""

    rows: Rows
    guests: Guests
    horizon: int
    settled: Settled
    capacity: Capacity | None
    notes: Notes
    size_in_loads: bool = False
    memory: Series | None = None  # in use, over the same VMs and steps
    stand_ins: tuple[StandIn, ...] = ()
    left_out: tuple[str, ...] = ()  # VMs that the loads name, and that an option dropped with their load

    @property
    def series(self) -> Series:
        return self.rows.series

    def summary(self) -> tuple[str, ...]:
        """What was read, and each rule that was applied."""
        capacity = [self.capacity.note] if self.capacity else []
        return self.series.describe(), *capacity, *self.notes.sentences()


def take_in(fleet: FleetOptions, needs_capacity: bool = True) -> Intake:
    """Whatever is unclear raises InputError, which lists every flaw that an option can get past."""
    source = fleet.loads if fleet.scenes is None else fleet.scenes
    if source is None or not (fleet.loads is None or fleet.scenes is None):
        raise InputError("give either --loads or --scenes", code="needs-option", option="--loads")
    # What is wrong in the options is refused before a large file is read.
    check_options(fleet)
    if fleet.horizon is not None:
        if isinstance(fleet.horizon, bool) or not isinstance(fleet.horizon, Integral):
            raise InputError(f"--horizon must be a whole number, not {quoted(fleet.horizon)}", code="horizon")
        check_horizon("--horizon", int(fleet.horizon))
    if fleet.reading.timezone:
        find_zone(fleet.reading.timezone)
    given = None if capacities.has_unit(fleet.capacity) else capacities.parse_capacity(fleet.capacity)
    if isinstance(fleet.scenes, SceneSource):
        return _from_simulator(fleet, fleet.scenes, needs_capacity)
    if not isinstance(source, str | os.PathLike):
        cause = "loads must be a path; scenes a path, or an object with vms, scene_count and scene()"
        raise InputError(cause, code="bad-option")
    files = Files(Path(source))

    def read(options: ReadOptions) -> Intake:
        notes = Notes()
        wanted = Wanted(options, fleet.scenes is not None, fleet.capacity is None)
        samples = files.samples(wanted, notes)
        check_vm_column(samples, options)
        survey = take_survey(replace(fleet, reading=options), samples.vms, notes)
        vms = survey.guests.vms
        refuse_other_series(samples, vms, survey.host_names, options.unplaced)
        context = context_of(samples, survey.placed, survey.reading, options, notes)
        context = replace(context, capacity=max(given) if isinstance(given, tuple) else None)
        series, strays = read_with_strays(samples, vms, wanted, context, notes)
        warn_of_dropped(strays, options.unplaced, notes)
        memory = None
        if options.memory_column:
            with about_memory(notes) as said:
                found, of_memory = memory_samples(files, wanted, samples.load_header, said)
                memory, _ = read_with_strays(found.only(series.vms), vms, of_memory, Context(), said)
                series, memory = in_step(series, as_sizes(memory), options, said)
        parts, guests = _counted(series, memory, survey, options, notes)
        stand_ins = stand_in(parts, guests)
        table = parts[0].series.values[:, 0]
        doubt_stuck(table, table.shape[1] // 2, series.clock, guests, notes)
        _refuse_idle_models(parts[0].series, guests)
        intake = _with_hosts(parts[0], guests, replace(fleet, reading=options), survey, needs_capacity, notes)
        if memory:
            intake = _with_memory(intake, parts[1].series, survey)
        left_out = tuple(sorted(set(samples.vms).difference(guests.vms, parts[0].strays)))
        return replace(intake, stand_ins=stand_ins, left_out=left_out, size_in_loads=samples.size is not None)

    paths = source, fleet.capacity, fleet.reading.share_of, fleet.placement, fleet.candidate, fleet.hosts
    return all_at_once(read, fleet.reading, *paths)


def _refuse_idle_models(series: Series, guests: Guests) -> None:
    """A VM to be made that is like a template or a stopped VM would fit anywhere."""
    for vm in guests.new:
        if not series.values[vm].any():
            name, like = guests.vms[vm], guests.vms[guests.like[vm]]
            message = f"{quoted(name)} is to be like {quoted(like)}, which has no load; name a VM that runs"
            raise InputError(message, code="no-loads", vms=(name,))


def _counted(
    series: Series, memory: Series | None, survey: Survey, options: ReadOptions, notes: Notes
) -> tuple[list[Rows], Guests]:
    """The rows of the loads and of any memory in use. With a placement, no option drops a VM."""
    guests = survey.guests
    gaps = options.gaps
    if survey.reading is None:
        series, span = narrowed(series, options, notes)
        guests = Guests(series.vms)
    else:
        gaps = "previous" if gaps == "drop" else gaps
        span = slice(0, series.clock.steps)
        if series.scenes and guests.new:
            new = tuple(guests.vms[vm] for vm in guests.new)
            message = f"{some(new)} have no host, and only a history can stand in for VMs to be made"
            raise Flaw(message, "give each a host, and loads in the scenes", code="no-loads", vms=new)
        if series.scenes:
            guests = Guests(guests.vms, stopped=guests.stopped)
            for part in filter(None, (series, memory)):
                require_scenes(part, guests, options, notes)
        elif options.partial == "trim":
            span = _shared_span(series, guests, notes)
    parts = [as_rows(series, guests, span, gaps, notes, learning=True)]
    if memory:
        with about_memory(notes) as said:
            check_size(series.name, loads=2 * parts[0].series.values.size)
            parts.append(as_rows(memory, guests, span, gaps, said, learning=True))
    return parts, guests


def _shared_span(series: Series, guests: Guests, notes: Notes) -> slice:
    """What --partial trim keeps. Stand-ins are better than the loss of most of a history."""
    steps = series.clock.steps
    there = present(series.values, series)[np.isin(series.vms, guests.on), 0]
    common = np.flatnonzero(there[there.any(axis=1)].all(axis=0))
    if 2 * len(common) < steps:
        notes.say("--partial trim would cut off most steps, so VMs that come or go take stand-ins instead.")
        return slice(0, steps)
    notes.count(TRIMMED, steps - len(common))
    return slice(int(common[0]), int(common[-1]) + 1)


def _from_simulator(fleet: FleetOptions, source: SceneSource, needs_capacity: bool) -> Intake:
    options = fleet.reading
    notes = Notes()
    if options.where or options.counter or options.missing or options.memory_column:
        cause = (
            "--where, --counter, --missing and --memory-column are for files, and not for the scene source"
        )
        raise InputError(cause, code="bad-option")
    series = draw_scenes(source)
    survey = take_survey(fleet, series.vms, notes)
    if options.unplaced == "drop":
        series = series.only(survey.placed)
    if options.percent:
        notes.say("Loads are percentages, and are divided by 100.")
        series = replace(series, values=series.values / 100)
    if options.share_of:
        sizes = _sizes(survey, options, notes)
        if absent := [vm for vm in series.vms if not sizes.of.get(vm)]:
            cause = f"{quoted(sizes.name)} gives no size for {some(absent)} (--share-of)"
            raise InputError(cause, code="no-size", vms=tuple(absent))
        notes.say(f"Each load is a share of its VM's size, and is multiplied by {quoted(sizes.name)}.")
        size = np.array([sizes.of[vm] for vm in series.vms])
        series = replace(series, values=series.values * size[:, None, None], unit=sizes.unit)
    parts, guests = _counted(replace(series, values=series.values.copy()), None, survey, options, notes)
    return _with_hosts(parts[0], guests, fleet, survey, needs_capacity, notes)


def context_of(
    samples: Samples, vms: tuple[str, ...], inventory: Reading | None, options: ReadOptions, notes: Notes
) -> Context:
    """What the user's other files say of these VMs' sizes."""
    survey = Survey(vms, inventory)
    return Context(
        _sizes(survey, options, notes) if options.share_of and samples.size is None else None,
        lambda: [sizes for name in survey.size_columns() if (sizes := _placement_sizes(survey, name))],
    )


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
    cause = "is no column of the loads or the placement, no metric that --where leaves out, and no file"
    raise InputError(f"--share-of {quoted(name)} {cause}", code="no-size")


def demand_of(series: Series, given: tuple[float, ...] | None = None, lifts_memory: bool = False) -> Demand:
    """Bytes alone do not say that the loads are memory in use: they may be a disk's."""
    unit = series.unit
    named = speaks_of_memory(series.metric)
    is_memory = named if unit is None else unit.dimension == "bytes" and (named or lifts_memory)
    return Demand(unit, given, is_memory)


def _with_hosts(
    rows: Rows, guests: Guests, fleet: FleetOptions, survey: Survey, needs_capacity: bool, notes: Notes
) -> Intake:
    series = rows.series
    horizon = _horizon(series, fleet.horizon, needs_capacity, notes)
    given = capacities.parse_capacity(fleet.capacity, series.unit)
    demand = demand_of(series, () if isinstance(given, Path) else given, "memory" in ratios(fleet))
    settled = _settled(survey, series.vms, demand, needs_capacity or given is not None, notes)
    capacity = None
    if settled.capacity is not None:
        capacity = Capacity(np.array([settled.capacity]), settled.capacity_note, (settled.capacity,))
        if series.capacity:
            notes.warn("The capacity column of the loads is not used, since each host has its own capacity.")
    elif isinstance(given, Path):
        capacity = capacities.from_file(given, series.clock, horizon, fleet.reading, notes)
    elif given:
        capacity = capacities.from_numbers(given, horizon, series.clock.steps)
    elif series.capacity:
        capacity = series.capacity(series.clock)
    elif needs_capacity:
        give = "give a host's capacity with --capacity"
        raise Flaw(f"{series.name}: no capacity column", give, code="no-capacity")
    if series.unit and series.unit.dimension != "share":
        notes.say(f"The loads are in {series.unit.name}" + (", and so is the capacity." if capacity else "."))
    if capacity:
        doubt_scale(series, float(capacity.values.max()), settled.placement, notes)
    notes.refuse_unused(fleet.reading, has_placement=fleet.placement is not None)
    return Intake(rows, guests, horizon, settled, capacity, notes)


def _with_memory(intake: Intake, memory: Series, survey: Survey) -> Intake:
    settled = intake.settled
    with about_memory(intake.notes) as said:
        found = survey.reading and hosts_memory(memory, survey.reading.inventory, said)
        if not (found and settled.placement and settled.inventory):
            message = "nothing says how much the hosts have; give --hosts with a column memory"
            raise InputError(message, code="no-column", column="memory", option="--memory-column")
        hosts = settled.placement.hosts
        real = [host for number, host in enumerate(hosts) if number not in settled.inventory.nowhere]
        sizes, largest, note = on_grid(found, real, "memory")
        doubt_scale(memory, largest, settled.placement, said)
        said.say(note.removesuffix(".") + (f", in {found.unit.name}." if found.unit else "."))
    use = MemoryUse(
        whole_if_unknown(sizes, hosts), f"{largest:.16e}", memory.unit.name if memory.unit else ""
    )
    inventory = replace(settled.inventory, memory_use=use)
    return replace(intake, memory=memory, settled=replace(settled, inventory=inventory))


def _horizon(series: Series, asked: int | None, needs_capacity: bool, notes: Notes) -> int:
    steps = series.clock.steps
    if series.scenes:
        if asked not in (None, steps):
            cause = f"{series.name}: each scene has {counted(steps, 'step')}, but --horizon is {asked}"
            raise InputError(cause, code="horizon", steps=steps)
        return steps
    if asked is None:
        notes.say(f"The horizon is {DEFAULT_HORIZON} steps, the default (see --horizon).")
    horizon = int(asked or DEFAULT_HORIZON)
    if steps < horizon and (asked or needs_capacity):
        cause = f"{series.name}: only {counted(steps, 'step')}, fewer than the horizon of {horizon}"
        raise InputError(cause, code="horizon", steps=steps)
    return horizon


def _settled(survey: Survey, vms: tuple[str, ...], demand: Demand, strict: bool, notes: Notes) -> Settled:
    try:
        return survey.over(vms, demand)
    except InputError as error:
        if strict:
            raise
        try:  # As if a capacity came from elsewhere, which helps only hosts that state none.
            settled = survey.over(vms, replace(demand, given=()))
        except InputError:
            raise error from None
        notes.warn(f"The hosts' capacities are not known, and a run would be refused: {error}.")
        return settled
