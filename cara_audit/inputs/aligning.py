"""A `Series` on the VMs, the clock and the unit that a ledger has fixed, for `--later` and the auditor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, Remedy, use
from cara_audit.inputs.grid import on_grid, refuse_scale
from cara_audit.inputs.guests import Guests
from cara_audit.inputs.headers import words
from cara_audit.inputs.memory import about_memory, as_sizes, hosts_memory, memory_samples
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.clock import Clock
from cara_audit.inputs.series.filling import present
from cara_audit.inputs.series.reading import Context
from cara_audit.inputs.series.samples import Samples, Wanted
from cara_audit.inputs.series.series import Series
from cara_audit.inputs.series.sources import Files
from cara_audit.inputs.series.times import UNIT, show_length
from cara_audit.inputs.stand_ins import Rows, as_rows, ends, require_scenes, stand_in, with_rows_for
from cara_audit.inputs.strays import read_with_strays
from cara_audit.inputs.tables.numeric import rescaled
from cara_audit.inventory import Inventory
from cara_audit.protocol.fleet import Later, Supply
from cara_audit.units import CORES, Unit, ratio
from cara_audit.words import counted, quoted, some

_OTHER_SCALE = 50  # Under the 100 between percentages and fractions, and far over any change of real load.
_JITTER = 8  # A clock may be out by one part in so many of its step.
_RAGGED = 100  # An export's series end within one step in so many of each other.


@dataclass(frozen=True, eq=False)
class Frame:
    """What a ledger asks of loads. They must cover `span`, which starts at its step `first`, and may go on.

    Scenes have no span. `capacity` repeats from the ledger's step 0, and is empty if it is unknown. `mean` is
    the ledger's mean load on the grid, or 0. `expected` are the VMs that must have loads, but for a few.
    `former` ledgers were tested with no rule for outages.
    """

    guests: Guests
    span: Clock | None
    first: int
    horizon: int
    unit: Unit | None
    capacity: Sequence[float]
    mean: float
    expected: np.ndarray | bool = True
    former: bool = False


@dataclass(frozen=True, eq=False)
class Aligned:
    """Loads or memory in use from the frame's first step on, before any stand-in."""

    rows: Rows
    capacity: np.ndarray
    frame: Frame
    gone: tuple[int, ...] = ()  # the VMs whose loads end early, the stopped ones aside

    def grid(self) -> np.ndarray:
        grid = _on_grid(self.rows.series, self.capacity, self.frame)
        return grid if self.frame.span else grid[:, self.frame.first :]

    def until(self, steps: int) -> "Aligned":
        return replace(self, rows=self.rows.until(steps), capacity=self.capacity[..., :steps])


def wanted_for(span: Clock | None, options: ReadOptions, capacity: bool, before: int = 0) -> Wanted:
    """The loads from `before` steps ahead of the span. A rate needs one sample more."""
    if span is None:
        return Wanted(options, scenes=True, capacity=capacity)
    since = span.time_of(-before - bool(options.counter)) - (0 if options.step else _slack(span))
    return Wanted(options, scenes=False, capacity=capacity, since=(span.kind, since))


def within(samples: Samples, vms: Sequence[str], span: Clock | None, wanted: Wanted) -> Samples:
    """Those that are not too early. Some must be of these VMs."""
    if span and wanted.since:
        samples.require_kind(span.kind, "the history")
        samples = samples.kept((samples.time >= wanted.since[1]) & ~np.isnan(samples.load))
        if not len(samples.load):
            raise InputError(f"{samples.name}: too early: {_needs(span)}", code="span", lacks="all")
    samples = samples.only(tuple(samples.present()))
    if set(vms).isdisjoint(samples.vms):
        cause = f"it has {some(samples.vms)}, and no VM of the ledger's, such as {some(vms, 3)}"
        raise Flaw(f"{samples.name}: {cause}", "see --vm-column and --vm-pattern", code="other-vms")
    return samples


def align(series: Series, frame: Frame, options: ReadOptions, notes: Notes) -> Aligned:
    guests = frame.guests
    series = _in_unit(series, frame.unit, notes)
    gaps = "previous" if options.gaps == "drop" and guests.clusters else options.gaps
    if frame.span is None:
        _check_scenes(series, frame, options, notes)
        rows = as_rows(series, guests, slice(0, frame.horizon), gaps, notes)
        return Aligned(rows, _capacity(series, frame, 0), frame)
    series, start = _on_clock(series, frame.span, guests.vms)
    there = present(series.values[: len(guests.vms)], series)[:, 0, start:]
    stops = ends(there)
    lenient = options.partial == "zero" or bool(guests.clusters)
    expected = frame.expected & ~guests.absent
    steps = _steps_covered(series, frame.span, there[:, 0], stops, expected, lenient)
    notes.count("Steps cut off at the end, which not every VM reaches", there.shape[1] - steps)
    gone = (stops < steps) & ~guests.absent
    if (series.is_text and not lenient) or (expected & (stops == 0)).any():
        _refuse_cut_short(series, gone)
    _refuse_renamed(series.name, series.names(gone & expected), series.vms[len(guests.vms) :])
    rows = as_rows(series, guests, slice(start, start + steps), gaps, notes, outages=not frame.former)
    capacity = _capacity(rows.series, frame, frame.first)
    return Aligned(rows, capacity, frame, tuple(np.flatnonzero(gone).tolist()))


def with_memory(
    loads: Aligned,
    files: Files,
    wanted: Wanted,
    frame: Frame,
    said: Notes,
    own: Inventory | None = None,
    hosts: Sequence[str] = (),
) -> tuple[list[Aligned], dict[str, float]]:
    """Both, in step. If one's `own` files give all these hosts' memory, that sets its grid."""
    vms = frame.guests.vms
    with about_memory(said) as notes:
        samples, wanted = memory_samples(files, wanted, loads.rows.series.header, notes)
        samples = samples.only(tuple(filter({*vms, *loads.rows.strays}.__contains__, samples.vms)))
        samples = within(samples, vms, frame.span, wanted)
        series = as_sizes(read_with_strays(samples, vms, wanted, Context(), notes)[0])
        found = own and hosts_memory(series, own, notes)
        sizes = {}
        if found and found.of.keys() >= {*hosts}:
            sizes = {host: float(found.of[host]) for host in hosts}
        if any(sizes.values()):
            refuse_scale(series, max(sizes.values()), faint_too=True)
            frame = replace(frame, unit=series.unit, capacity=(max(sizes.values()),))
        parts = [loads, align(series, frame, wanted.options, notes)]
        parts[1].grid()  # Its scale is refused under its own name.
    steps = min(part.rows.series.clock.steps for part in parts)
    return [part.until(steps) for part in parts], sizes


def as_later(parts: Sequence[Aligned], notes: Notes, least: Sequence[np.ndarray] = ()) -> Later:
    """On the grid, with stand-ins. `least` has each part's earlier mean of each VM."""
    loads = parts[0]
    stand_ins = stand_in([part.rows for part in parts], loads.frame.guests, least)
    grids = [part.grid() for part in parts]
    supply = loads.rows.supply(stand_ins, loads.capacity, grids[0]) if loads.frame.span else Supply()
    told = loads.rows.series.describe(), *notes.sentences(), *notes.warnings()
    return Later(np.concatenate(grids), told, notes.doubts(), supply)


def _in_unit(series: Series, unit: Unit | None, notes: Notes) -> Series:
    own = series.unit
    if own == unit or {own, unit} == {None, CORES}:  # Kubernetes writes whole cores with no suffix.
        return replace(series, unit=unit)
    if own is None or unit is None or (factor := ratio(own, unit)) is None:
        ours, theirs = (f"are in {one.name}" if one else "state no unit" for one in (own, unit))
        cause = f"{series.name}: its loads {ours}, and those of the history {theirs}"
        remedies = "export them as the history was", "give your own capacities with --hosts"
        raise Flaw(cause, *remedies, code="units", found=own and own.name, expected=unit and unit.name)
    notes.say(f"Loads in {own.name} are converted to {unit.name}, the history's unit.")
    return replace(series, values=rescaled(series.values, factor), unit=unit)


def _slack(clock: Clock) -> int:
    """How much sooner than this clock a jittered one may tick."""
    return 0 if clock.kind == "step" else clock.length // _JITTER


def start_on(series: Series, span: Clock) -> int:
    """The step of the span's clock at which the series starts."""
    return (series.clock.origin + _slack(span) - span.origin) // span.length


def _on_clock(series: Series, span: Clock, vms: tuple[str, ...]) -> tuple[Series, int]:
    """With these VMs first and the span's times, and the step of it at which the span starts."""
    length = series.clock.length
    if series.clock.steps > 1 and length != span.length:
        step = show_length(span.length, span.kind)
        cause = f"a VM's samples are {show_length(length, span.kind)} apart, and the history's step is {step}"
        gather: Remedy | str = "gather them with --step and --repeats"
        if abs(length - span.length) <= _slack(span) and span.length % UNIT == 0:  # A poller's pace drifts.
            gather = use(step=f"{span.length // UNIT}s")
        raise Flaw(f"{series.name}: {cause}", "export them with that step", gather, code="step")
    start = start_on(series, span)
    clock = span.during(start, start + series.clock.steps)
    needs = f"{series.name}: {_needs(span)}"
    if start > 0:
        raise InputError(f"{needs}; it starts too late, at {clock.show(0)}", code="span", lacks="start")
    if start + clock.steps < max(span.steps, 1):
        end = clock.show(clock.steps - 1)
        raise InputError(f"{needs}; it ends too early, at {end}", code="span", lacks="end")
    if 2 * np.isnan(series.values[..., -start : span.steps - start]).all(axis=0).sum() > span.steps:
        raise InputError(f"{needs}; most steps have no load", code="span", lacks="most")
    return replace(with_rows_for(series, vms), clock=clock), -start


def _needs(span: Clock) -> str:
    if not span.steps:
        return f"loads are wanted from {span.show(0)} on"
    steps = counted(span.steps, "step")
    return f"Certification needs the {steps} from {span.show(0)} to {span.show(span.steps - 1)}"


def _steps_covered(
    series: Series, span: Clock, at_start: np.ndarray, stops: np.ndarray, expected: np.ndarray, lenient: bool
) -> int:
    """The steps that all VMs reach, but for a third that may have gone. If `lenient`, half may come or go."""

    def lacks(which: np.ndarray, what: str) -> str:
        return f"{series.name}: {_needs(span)}; it {what} for {some(series.names(which), 12)}"

    late = expected & ~at_start & (stops > 0)
    if late.sum() > (expected.sum() / 2 if lenient else 0):
        idle = use("use {} if an absent VM is idle", partial="zero")
        cause = lacks(late, "starts too late")
        raise Flaw(cause, "export from an earlier time", idle, code="span", lacks="start")
    needed = max(span.steps, 1)
    in_order = np.sort(stops[expected]) if expected.any() else [stops.max()]
    usual = int(in_order[len(in_order) // (2 if lenient else 3)])
    if usual < needed:
        short = expected & (stops < needed)
        cause = f"{lacks(short, 'ends too soon')}, which are too many to count as gone"
        raise InputError(cause, code="too-many-gone", vms=tuple(series.names(short)))
    if lenient:
        return usual
    ragged = stops >= max(1, usual - max(1, usual // _RAGGED))
    if (short := ragged & (stops < needed)).any():
        more = "export a few more steps, to show if it has gone"
        raise Flaw(lacks(short, "ends too soon"), more, code="span", lacks="end")
    return int(stops[ragged].min())


def _refuse_cut_short(series: Series, gone: np.ndarray) -> None:
    """A file in order of VM that ends within the loads of one has lost its end."""
    if series.last_vm in series.names(gone):
        cause = f"{series.name}: it seems cut short: it ends within the loads of {quoted(series.last_vm)}"
        if_gone = "if that VM has gone, end the file with a row for it whose load is empty"
        raise Flaw(cause, "export it again", if_gone, code="cut-short", vm=series.last_vm)


def _refuse_renamed(file: str, lost: Sequence[str], new: Sequence[str]) -> None:
    """One name within another, as web-1 is in WEB-1.example.org, is one VM."""
    for old, name in (*_inside(lost, new), *(pair[::-1] for pair in _inside(new, lost))):
        cause = f"{file}: {quoted(old)} seems to be renamed {quoted(name)}, and not to have gone"
        remedies = "give it its old name in the file", f"remove {quoted(name)} if that is another VM"
        raise Flaw(cause, *remedies, code="renamed", old=old, new=name)


def _inside(shorter: Sequence[str], longer: Sequence[str]) -> Iterator[tuple[str, str]]:
    whole = {"".join(words(name)).casefold(): name for name in shorter}
    for name in longer if whole else ():
        parts = words(name)
        for start, stop in combinations(range(len(parts) + 1), 2):
            if twin := whole.get("".join(parts[start:stop]).casefold()):
                yield twin, name


def _check_scenes(series: Series, frame: Frame, options: ReadOptions, notes: Notes) -> None:
    """Scenes have no clock in common with the ledger, so they count by their order."""
    require_scenes(series, frame.guests, options, notes)
    if series.clock.steps != frame.horizon or len(series.scenes) * frame.horizon <= frame.first:
        has = f"{counted(len(series.scenes), 'scene')} of {counted(series.clock.steps, 'step')}"
        tests = (
            f"those from number {frame.first // frame.horizon + 1:,} on, of {counted(frame.horizon, 'step')}"
        )
        raise InputError(f"{series.name}: {has}, but the ledger tests {tests}", code="span", lacks="all")


def _capacity(series: Series, frame: Frame, first: int) -> np.ndarray:
    if frame.capacity:
        return np.array(frame.capacity)[(first + np.arange(series.clock.steps)) % len(frame.capacity)]
    if series.capacity is None:
        cause = f"{series.name}: the ledger's capacity varies with time, and it does not say how"
        raise Flaw(cause, "give the loads a column called capacity", code="no-capacity")
    return series.capacity(series.clock).values


def _on_grid(series: Series, capacity: np.ndarray, frame: Frame) -> np.ndarray:
    grid = on_grid(series, capacity, min(frame.horizon, series.clock.steps))
    # Numbers with no unit can only show by their size that it changed.
    times = grid.mean(dtype=np.float64) / frame.mean if frame.mean else 0
    if times and not 1 / _OTHER_SCALE < times < _OTHER_SCALE:
        cause = f"{series.name}: its loads average {times:.3g} times the history's, as if in another unit"
        raise Flaw(cause, "export them as the history was", "see --percent and --share-of", code="scale")
    return grid
