"""A `Series` on the VMs, the clock and the unit that a ledger has fixed, for `--later` and the auditor."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, hint, use
from cara_audit.inputs.grid import on_grid
from cara_audit.inputs.headers import words
from cara_audit.inputs.memory import about_memory, as_sizes, hosts_memory, memory_samples, stacked
from cara_audit.inputs.names import ranks
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.clock import Clock
from cara_audit.inputs.series.filling import completed, filled, present
from cara_audit.inputs.series.reading import Context, read_series
from cara_audit.inputs.series.samples import Samples, Wanted
from cara_audit.inputs.series.scale import refuse_scale
from cara_audit.inputs.series.series import Series
from cara_audit.inputs.series.sources import Files
from cara_audit.inputs.series.times import UNIT, show_length
from cara_audit.inputs.tables.numeric import rescaled
from cara_audit.inventory import Inventory
from cara_audit.protocol.fleet import GRID, Added, Gone, Later
from cara_audit.protocol.limits import check_size
from cara_audit.units import CORES, Unit, ratio
from cara_audit.words import counted, quoted, some

_OTHER_SCALE = 50  # Under the 100 between percentages and fractions, and far over any change of real load.
_JITTER = 8  # A clock may be out by one part in so many of its step.
_RAGGED = 100  # An export's series end within one step in so many of each other.


@dataclass(frozen=True, eq=False)
class Frame:
    """What a ledger asks of loads. They must cover `span`, which starts at its step `first`, and may go on.

    Scenes have no span. `capacity` repeats from the ledger's step 0, and is empty if it is unknown. `mean` is
    the ledger's mean load on the grid, or 0. `running` are the VMs to expect under --partial zero.
    """

    vms: tuple[str, ...]
    span: Clock | None
    first: int
    horizon: int
    unit: Unit | None
    capacity: Sequence[float]
    mean: float
    running: np.ndarray | bool = False


def wanted_for(span: Clock | None, options: ReadOptions, capacity: bool, before: int = 0) -> Wanted:
    """The loads from `before` steps ahead of the span. A rate needs one sample more."""
    if span is None:
        return Wanted(options, scenes=True, capacity=capacity)
    since = span.time_of(-before - bool(options.counter)) - (0 if options.step else _slack(span))
    return Wanted(options, scenes=False, capacity=capacity, since=(span.kind, since))


def read_apart(
    samples: Samples,
    vms: Sequence[str],
    span: Clock | None,
    wanted: Wanted,
    context: Callable[[Samples], Context],
    notes: Notes,
) -> tuple[Series, Series]:
    """The loads of these VMs, and those of the others, whose flaws stop nothing."""
    if span and wanted.since:
        samples.require_kind(span.kind, "the history")
        samples = samples.kept((samples.time >= wanted.since[1]) & ~np.isnan(samples.load))
        if not len(samples.load):
            raise InputError(f"{samples.name}: too early: {_needs(span)}", code="span", lacks="all")
    named = samples.present()
    known = set(vms)
    others = tuple(vm for vm in named if vm not in known)
    if len(others) == len(named):
        cause = f"{samples.name}: it has {some(others)}, and no VM of the ledger's, such as {some(vms, 3)}"
        raise Flaw(cause, hint("see {} and {}", "--vm-column", "--vm-pattern"), code="other-vms")
    ours = samples.only(tuple(vm for vm in named if vm in known))
    series = read_series(ours, wanted, context(ours), notes)
    idle = np.broadcast_to(0.0, (len(others), *series.values.shape[1:]))
    rest = replace(series, vms=others, values=idle)
    notes.count(f"VMs that the commitment does not hold, left out ({some(others, 12)})", len(others))
    if not others or wanted.scenes:
        return series, rest
    options = wanted.options
    repeats = "mean" if options.repeats == "refuse" else options.repeats
    lenient = replace(options, negatives="gap", counter=bool(options.counter), repeats=repeats)
    theirs = samples.only(others)
    try:
        found = read_series(theirs, replace(wanted, options=lenient), context(theirs), Notes())
        return series, _in_unit(found, series.unit, Notes())
    except InputError:
        notes.warn(f"The loads of {some(others)} cannot be read, so their share is given as zero.")
        return series, rest


def align(series: Series, others: Series, frame: Frame, options: ReadOptions, notes: Notes) -> Later:
    """The loads from the frame's first step on. Those of `others` are only added up."""
    series = _in_unit(series, frame.unit, notes)
    if frame.span is None:
        series = _scenes(series, frame, options, notes)
        grid = _on_grid(series, _capacity(series, frame, 0), frame)
        return Later(grid[:, frame.first :], (series.describe(), *notes.sentences(), *notes.warnings()))
    series, start = _on_clock(series, frame.span, frame.vms)
    there = present(series)[:, 0, start:]
    stops = np.where(there.any(axis=1), there.shape[1] - there[:, ::-1].argmax(axis=1), 0)
    lenient = options.partial == "zero"
    expected = np.broadcast_to(frame.running if lenient else True, len(stops))
    steps = _steps_covered(series, frame.span, there[:, 0], stops, expected, lenient)
    notes.count("Steps cut off at the end, which not every VM reaches", there.shape[1] - steps)
    gone = stops < steps
    _refuse_cut_short(series, gone, (series.is_text and not lenient) or (expected & (stops == 0)).any())
    _refuse_renamed(series.name, series.names(gone & expected), others.vms)
    idle = f"VMs that have gone, and count as idle since their last load ({some(series.names(gone), 12)})"
    notes.count(idle, gone.sum())

    loads = series.values[:, 0, start : start + steps]
    lacking = np.count_nonzero(np.isnan(loads)) - (steps - stops[gone]).sum()
    loads[~there[:, :steps]] = 0
    series = filled(series, slice(start, start + steps), options.gaps, notes)
    capacity = _capacity(series, frame, frame.first)
    grid = _on_grid(series, capacity, frame)
    counted_over = frame.span.during(0, frame.span.steps or steps)
    return Later(
        grid,
        (series.describe(), *notes.sentences(), *notes.warnings()),
        tuple(Gone(int(vm), int(stops[vm])) for vm in np.flatnonzero(gone)),
        _added(_in_unit(others, frame.unit, Notes()), counted_over, capacity),
        int(lacking),
    )


def with_memory(
    loads: Later,
    files: Files,
    wanted: Wanted,
    load_header: str,
    frame: Frame,
    own: Inventory | None = None,
    hosts: Sequence[str] = (),
) -> tuple[Later, dict[str, float]]:
    """With rows for memory in use. If one's `own` files give all these hosts' memory, that sets the grid."""
    with about_memory(Notes()) as notes:
        samples, wanted = memory_samples(files, wanted, load_header, notes)
        samples = samples.only(tuple(filter(set(frame.vms).__contains__, samples.vms)))
        series, nobody = read_apart(samples, frame.vms, frame.span, wanted, lambda _: Context(), notes)
        series = as_sizes(series)
        found = own and hosts_memory(series, own, notes)
        sizes = (
            {host: float(found.of[host]) for host in hosts} if found and found.of.keys() >= {*hosts} else {}
        )
        if any(sizes.values()):
            refuse_scale(series, max(sizes.values()), faint_too=True)
            frame = replace(frame, unit=series.unit, capacity=(max(sizes.values()),))
        memory = align(series, replace(nobody, unit=series.unit), frame, wanted.options, notes)
        return stacked(loads, memory, frame.vms), sizes


def _in_unit(series: Series, unit: Unit | None, notes: Notes) -> Series:
    own = series.unit
    if own == unit or {own, unit} == {None, CORES}:  # Kubernetes writes whole cores with no suffix.
        return replace(series, unit=unit)
    if own is None or unit is None or (factor := ratio(own, unit)) is None:
        ours, theirs = (f"are in {one.name}" if one else "state no unit" for one in (own, unit))
        cause = f"{series.name}: its loads {ours}, and those of the history {theirs}"
        remedies = "export them as the history was", hint("give your own capacities with {}", "--hosts")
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
    """A copy with these VMs and the span's times, and the step of it at which the span starts."""
    length = series.clock.length
    if series.clock.steps > 1 and length != span.length:
        step = show_length(span.length, span.kind)
        cause = f"a VM's samples are {show_length(length, span.kind)} apart, and the history's step is {step}"
        gather = hint("gather them with {} and {}", "--step", "--repeats")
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
    check_size(series.name, loads=len(vms) * clock.steps)
    values = np.full((len(vms), 1, clock.steps), np.nan)
    values[ranks(series.vms, vms)] = series.values
    return replace(series, vms=vms, values=values, clock=clock), -start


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
    ends = np.sort(stops[expected]) if expected.any() else [stops.max()]
    usual = int(ends[len(ends) // (2 if lenient else 3)])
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


def _refuse_cut_short(series: Series, gone: np.ndarray, wary: bool) -> None:
    """A file in order of VM that ends within the loads of one has lost its end."""
    if wary and series.last_vm in series.names(gone):
        raise Flaw(
            f"{series.name}: it seems cut short: it ends within the loads of {quoted(series.last_vm)}",
            "export it again",
            "if that VM has gone, end the file with a row for it whose load is empty",
            code="cut-short",
            vm=series.last_vm,
        )


def _refuse_renamed(file: str, lost: Sequence[str], new: Sequence[str]) -> None:
    """One name within another, as web-1 is in WEB-1.example.org, is one VM."""
    for old, name in (*_within(lost, new), *(pair[::-1] for pair in _within(new, lost))):
        cause = f"{file}: {quoted(old)} seems to be renamed {quoted(name)}, and not to have gone"
        remedies = "give it its old name in the file", f"remove {quoted(name)} if that is another VM"
        raise Flaw(cause, *remedies, code="renamed", old=old, new=name)


def _within(shorter: Sequence[str], longer: Sequence[str]) -> Iterator[tuple[str, str]]:
    whole = {"".join(words(name)).casefold(): name for name in shorter}
    for name in longer if whole else ():
        parts = words(name)
        for start, stop in combinations(range(len(parts) + 1), 2):
            if twin := whole.get("".join(parts[start:stop]).casefold()):
                yield twin, name


def _scenes(series: Series, frame: Frame, options: ReadOptions, notes: Notes) -> Series:
    """Scenes have no clock in common with the ledger, so they count by their order."""
    series = completed(series, options, notes)
    if missing := sorted(set(frame.vms) - set(series.vms)):
        cause = f"{series.name}: no loads for {some(missing, 12)}, which the ledger's scenes have"
        raise InputError(cause, code="too-many-gone", vms=tuple(missing))
    scenes = counted(len(series.scenes), "scene")
    if series.clock.steps != frame.horizon or len(series.scenes) * frame.horizon <= frame.first:
        raise InputError(
            f"{series.name}: {scenes} of {counted(series.clock.steps, 'step')}, "
            f"and the ledger tests those from number {frame.first // frame.horizon + 1:,} on, of "
            f"{counted(frame.horizon, 'step')}",
            code="span",
            lacks="all",
        )
    return series.only(frame.vms)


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
        raise Flaw(
            f"{series.name}: its loads average {times:.3g} times the history's, so they seem to be in "
            "another unit",
            "export them as the history was",
            hint("see {} and {}", "--percent", "--share-of"),
            code="scale",
        )
    return grid


def _added(others: Series, span: Clock, capacity: np.ndarray) -> tuple[Added, ...]:
    """Each VM's total load over the span, on the grid. These VMs may keep a pace of their own."""
    clock = others.clock
    step = start_on(others, span) + np.arange(clock.steps) * clock.length // span.length
    inside = (step >= 0) & (step < span.steps)
    pace = clock.length / span.length if clock.steps > 1 else 1
    with np.errstate(over="ignore"):
        loads = np.nan_to_num(others.values[:, 0, inside]) / capacity.ravel()[step[inside]] * pace
        rows = np.minimum(loads * 2.0**GRID, 2**62).astype(np.int64).tolist()
    return tuple(Added(vm, sum(row)) for vm, row in sorted(zip(others.vms, rows, strict=True)))
