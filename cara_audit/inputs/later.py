"""Loads that come after the commitment, read by the registered rules onto the history's clock and grid."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.registered import Registered
from cara_audit.inputs.series.cleaning import Cleaning, Loads
from cara_audit.inputs.series.clock import Clock, distinct_times, quiet_origin, show_length, usual_spacing
from cara_audit.inputs.series.grid import on_grid
from cara_audit.inputs.series.meaning import Context, interpret
from cara_audit.inputs.series.reader import Wanted
from cara_audit.inputs.series.samples import Samples
from cara_audit.inputs.series.sizes import Sizes
from cara_audit.inputs.series.sources import Files
from cara_audit.inputs.series.times import KIND_NAMES, UNIT, show_time
from cara_audit.inputs.tables.numeric import rescaled
from cara_audit.inputs.tables.units import CORES, Unit, ratio
from cara_audit.protocol.fleet import Fleet, Later, Stamps
from cara_audit.protocol.limits import MAX_LOADS, check_size
from cara_audit.words import counted, plain, quoted, some

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_OTHER_SCALE = 50  # Under the 100 between percentages and fractions, and far over any change of real load.


def ahead_steps(length: str, stamps: Stamps) -> int:
    """The steps in a span such as 7d, 36h, 90min or 2w. A bare number counts steps."""
    found = re.fullmatch(r"([0-9]{1,9})(?:\.([0-9]{1,6}))? ?(s|min|m|h|d|w|)", str(length).strip().lower())
    if not found or not int(found[1] + (found[2] or "")) or (found[2] and not found[3]):
        raise InputError(
            f"--ahead is {quoted(length)}; use a length such as 7d, 36h, 90min or 2w, or a number of steps"
        )
    steps = int(found[1])
    if found[3]:
        if stamps.kind == "step":
            raise InputError(
                f"--ahead {length} needs times with a unit, and the history's are step numbers; "
                "give a number of steps, or say what the times count with --time-unit"
            )
        steps, rest = divmod(
            int(found[1] + (found[2] or "").ljust(6, "0")) * _SECONDS[found[3]], stamps.length
        )
        if rest:
            nearest = f"{steps} or {steps + 1}" if steps else "1"
            raise InputError(
                f"--ahead {length} is no whole number of the history's steps of "
                f"{show_length(stamps.length)}; use a multiple of that, or a number of steps such as "
                f"{nearest}"
            )
    if steps > MAX_LOADS:
        raise InputError(f"--ahead {length} is {steps:,} steps, and the limit is {MAX_LOADS:,} loads")
    return steps


def read_later(path: str | os.PathLike[str], fleet: Fleet, first: int, needed: int) -> Later:
    """Every step from step `first` of the history's clock on; there must be `needed` of them."""
    if fleet.reading is None or fleet.stamps is None:
        raise InputError("this ledger does not say how to read later loads")
    registered, stamps = Registered.parse(fleet.reading), fleet.stamps
    span = Clock(stamps.kind, stamps.origin + first * stamps.length, stamps.length, needed)
    try:
        options = ReadOptions(**registered.options)
    except TypeError as error:
        raise InputError(f"the ledger's rules for reading loads cannot be used ({error})") from None
    files = Files(Path(path))
    while True:
        try:
            loads, notes = _read(files, fleet, registered, options, span)
            break
        except Flaw as flaw:
            # A week may be too short to show an order of day and month that the history showed.
            known = {
                name: registered.settled[name]
                for name in (flaw.fix.changes if flaw.fix else ())
                if name in registered.settled
            }
            if replace(options, **known) == options:  # type: ignore[arg-type]
                cause = flaw.cause
                raise InputError(
                    f"{cause}; the rules for reading were fixed in the ledger, so mend the file"
                ) from None
            options = replace(options, **known)  # type: ignore[arg-type]
    capacity = np.array(registered.capacity)[
        (first + np.arange(loads.clock.steps)) % len(registered.capacity)
    ]
    grid = on_grid(str(path), loads, capacity, min(fleet.horizon, loads.clock.steps))
    _check_scale(str(path), grid, fleet)
    read = f"Read {counted(len(fleet.vms), 'VM')} over {counted(loads.clock.steps, 'later step')}"
    return Later(grid, (f"{read}{loads.clock.describe()}.", *notes.sentences(), *notes.warnings()))


def _read(
    files: Files, fleet: Fleet, registered: Registered, options: ReadOptions, span: Clock
) -> tuple[Loads, Notes]:
    notes, slack = Notes(), 0 if options.step or span.kind == "step" else span.length // 8
    since = span.origin - slack - (span.length if options.counter else 0)  # A rate needs the sample before.
    samples = files.samples(Wanted(options, False, False, since=(span.kind, since)), notes)
    if samples.kind != span.kind:
        raise InputError(
            f"{samples.name}: its times are {KIND_NAMES[samples.kind]}, and those of the history "
            f"{KIND_NAMES[span.kind]}"
        )
    end = int(samples.time.max())
    samples = samples.take(np.flatnonzero((samples.time >= since) & ~np.isnan(samples.load)))
    if not len(samples.load):
        raise _too_early(samples.name, end, span)
    samples = _of_fleet(samples, fleet.vms, registered, options, notes)
    sizes = None
    if registered.sizes and samples.size is None:
        sizes = Sizes(
            "its registered size", dict(zip(fleet.vms, registered.sizes, strict=True)), registered.loads_unit
        )
        options = replace(options, share_of=sizes.name)
    # Whether these are shares was settled with the history.
    samples = interpret(samples, Context(max(registered.capacity), sizes, None), options, notes)
    samples = _in_unit(samples, registered.loads_unit, notes)
    _check_spacing(samples, registered, span)
    step = (samples.time + _lead(samples, span, slack) - span.origin) // span.length
    rows = np.flatnonzero(step >= 0)
    if not len(rows):
        raise _too_early(samples.name, end, span)
    samples, step = samples.take(rows), step[rows]
    _check_span(samples, step, span)
    clock = replace(span, steps=int(step.max()) + 1)
    check_size(samples.name, loads=len(fleet.vms) * clock.steps)
    # The VMs and the span are fixed, so no rule may drop a VM or trim the start.
    strict = replace(options, gaps="refuse" if options.gaps == "drop" else options.gaps)
    strict = replace(strict, partial="zero" if options.partial == "zero" else "refuse")
    rules = Cleaning(samples, clock, step.astype(np.int32), False, strict, notes)
    values = rules.one_a_step()
    steps = _covered(samples.name, ~np.isnan(values[:, 0]), fleet, span, options.partial == "zero")
    notes.count("Steps cut off at the end, which not every VM reaches", clock.steps - steps)
    return rules.within(values, steps), notes


def _wanted(span: Clock) -> str:
    return f"the {counted(span.steps, 'step')} from {span.show(0)} to {span.show(span.steps - 1)}"


def _too_early(name: str, end: int, span: Clock) -> InputError:
    what = (
        "it holds no load in that span" if end >= span.origin else f"it ends at {show_time(end, span.kind)}"
    )
    return InputError(f"{name}: too early: Certification needs {_wanted(span)}, and {what}")


def _of_fleet(
    samples: Samples, vms: tuple[str, ...], registered: Registered, options: ReadOptions, notes: Notes
) -> Samples:
    present = [samples.vms[vm] for vm in np.flatnonzero(np.bincount(samples.vm))]
    known = {*vms, *registered.left_out}
    missing, new = sorted(set(vms) - set(present), key=vms.index), [vm for vm in present if vm not in known]
    if missing:
        instead = f"; it has {some(new)}, which the history does not" if new else ""
        raise InputError(
            f"{samples.name}: no later loads for {counted(len(missing), 'VM')} of the {len(vms):,} that were "
            f"committed: {some(missing, 12)}{instead}"
        )
    if new and options.unplaced != "drop":
        raise InputError(
            f"{samples.name}: loads for {some(new, 12)}, which the committed placement does not hold; the "
            "history was read without --unplaced drop, so remove them from the file"
        )
    extra = sorted(set(present) - set(vms), key=present.index)
    notes.count(
        f"VMs that the commitment does not hold, left out with their load ({some(extra)})", len(extra)
    )
    return samples.only(vms)


def _in_unit(samples: Samples, unit: Unit | None, notes: Notes) -> Samples:
    own = samples.unit
    if own == unit or {own, unit} == {None, CORES}:  # Kubernetes writes whole cores with no suffix.
        return samples
    if own is None or unit is None or (factor := ratio(own, unit)) is None:
        later, earlier = (f"are in {one.name}" if one else "state no unit" for one in (own, unit))
        raise InputError(f"{samples.name}: its loads {later}, and those of the history {earlier}")
    notes.say(f"Loads in {own.name} are converted to {unit.name}, the history's unit.")
    return replace(samples, load=rescaled(samples.load, factor), unit=unit)


def _check_spacing(samples: Samples, registered: Registered, span: Clock) -> None:
    usual = usual_spacing(samples)
    if registered.spacing:  # --step gathers samples of any spacing up to the history's or its own.
        fits = 4 * usual <= 5 * max(registered.spacing, span.length)
    else:
        fits = not usual or 8 * abs(usual - span.length) <= span.length
    if not fits:
        show = (lambda length: plain(length / UNIT)) if span.kind == "step" else show_length
        raise InputError(
            f"{samples.name}: a VM's samples are {show(usual)} apart, and the history's step is "
            f"{show(span.length)}; export them with that step"
        )


def _lead(samples: Samples, span: Clock, slack: int) -> int:
    """How much sooner than the history's a jittered clock may tick. Such samples count for the step after."""
    early = (span.origin - quiet_origin(distinct_times(samples.time), span.length)) % span.length
    return early if early <= slack else 0


def _check_span(samples: Samples, step: np.ndarray, span: Clock) -> None:
    start, stop = int(step.min()), int(step.max()) + 1
    lacks = []
    if start:
        lacks.append(
            f"it starts too late, at {span.show(start)}, and lacks the first {min(start, span.steps):,}"
        )
    if stop < span.steps:
        lacks.append(
            f"it ends at {span.show(stop - 1)}, and lacks the last {span.steps - stop:,}, from "
            f"{span.show(stop)}"
        )
    if lacks:
        raise InputError(f"{samples.name}: Certification needs {_wanted(span)}; {'; '.join(lacks)}")
    held = np.unique(step)
    if 2 * np.count_nonzero(held < span.steps) < span.steps or stop > 10 * len(held):
        jump = int(np.diff(held).argmax())
        raise InputError(
            f"{samples.name}: Certification needs {_wanted(span)}; most steps have no load, such as all from "
            f"{span.show(held[jump] + 1)} to {span.show(held[jump + 1] - 1)}"
        )


def _covered(name: str, known: np.ndarray, fleet: Fleet, span: Clock, may_be_absent: bool) -> int:
    """The steps to keep. Every VM must cover the span; under --partial zero, most that were running."""
    starts, stops = known.argmax(axis=1), known.shape[1] - known[:, ::-1].argmax(axis=1)
    stops[~known.any(axis=1)] = 0
    running = fleet.loads[:, -1] > 0 if may_be_absent else np.ones(len(known), bool)
    for short, what in ((starts > 0, "starts too late"), (stops < span.steps, "ends too soon")):
        if 2 * np.count_nonzero(short & running) > (running.sum() if may_be_absent else 0):
            vms = np.flatnonzero(short & running)
            raise InputError(
                f"{name}: Certification needs {_wanted(span)}; it {what} for "
                f"{some([fleet.vms[vm] for vm in vms], 12)} (the first has loads from "
                f"{span.show(starts[vms[0]])} to {span.show(stops[vms[0]] - 1)})"
            )
    if not may_be_absent:
        return int(stops.min())
    return max(span.steps, int(np.sort(stops[running] if running.any() else stops)[running.sum() // 2]))


def _check_scale(name: str, grid: np.ndarray, fleet: Fleet) -> None:
    """Numbers with no unit can only show by their size that it changed."""
    before, after = (float(loads.mean(dtype=np.float64)) for loads in (fleet.loads, grid))
    if before and after and not 1 / _OTHER_SCALE < after / before < _OTHER_SCALE:
        raise InputError(
            f"{name}: its loads average {after / before:.3g} times the history's, so they seem to be in "
            "another unit; export them as the history was"
        )
