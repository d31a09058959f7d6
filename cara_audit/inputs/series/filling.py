"""One load for each VM and step: `--repeats`, `--partial` where a VM is absent, and `--gaps` in between."""

from dataclasses import replace

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.clock import LONG_STRIDE, Clock, carry_forward
from cara_audit.inputs.series.mixed import separate
from cara_audit.inputs.series.samples import Samples
from cara_audit.inputs.series.series import Series
from cara_audit.words import counted, plain, quoted, some

TRIMMED = "Steps cut off, outside the span that all VMs share"
_NEW = 0.75  # of the steps. A VM with fewer may be missing from most of the learning scenes.
_NEARLY_ALL = 0.9  # of the steps


def present(values: np.ndarray, series: Series) -> np.ndarray:
    """The steps from each row's first load to its last, or those of each scene in which it has one."""
    known = ~np.isnan(values)
    if series.scenes:
        return np.broadcast_to(known.any(axis=2, keepdims=True), known.shape)
    later = np.logical_or.accumulate(known[..., ::-1], axis=2)[..., ::-1]
    return np.logical_or.accumulate(known, axis=2) & later


def narrowed(series: Series, options: ReadOptions, notes: Notes) -> tuple[Series, slice]:
    """The VMs and the steps that the options keep."""
    span = slice(0, series.clock.steps)
    if not np.isnan(series.values).any():
        return series, span
    there = present(series.values, series)
    common = np.flatnonzero(there.all(axis=(0, 1)))
    if options.partial == "trim" and len(common):
        span = slice(int(common[0]), int(common[-1]) + 1)
        _tell_of_trimming(series, there, len(common), notes)
    elif options.partial == "zero":
        notes.count("Loads taken as zero while a VM is absent", np.count_nonzero(~there))
    elif options.partial == "drop":
        whole = np.asarray(there.all(axis=(1, 2)))
        series, there = _keeping(series, whole, "--partial", notes), there[whole]
    elif not there.all():
        raise _comings_and_goings(series, there, len(common))
    if options.gaps == "drop":
        gaps = (there & np.isnan(series.values))[..., span]
        series = _keeping(series, ~gaps.any(axis=(1, 2)), "--gaps", notes)
    return series, span


def without_outages(loads: np.ndarray, notes: Notes) -> np.ndarray:
    """Find the steps at which every load is zero. Each takes the last step with load, or else the first."""
    peaks = np.fmax.reduce(loads, axis=0)
    live = np.flatnonzero(peaks > 0)
    outage = (peaks == 0) & bool(len(live))
    steps = np.flatnonzero(outage)
    loads[:, steps] = loads[:, live[np.maximum(np.searchsorted(live, steps) - 1, 0)]]
    notes.count("Steps at which every load is zero, filled as gaps", len(steps))
    return outage


def filled(series: Series, span: slice, rule: str, notes: Notes) -> Series:
    """The steps of `span`, in which each NaN is a gap. A load before them may fill one."""
    gaps = np.zeros(series.values.shape, bool)
    gaps[..., span] = np.isnan(series.values[..., span])
    count = int(np.count_nonzero(gaps))
    if not count:
        return series.during(span.start, span.stop)
    if rule not in ("zero", "previous"):
        advice = "use {}"
        if not series.scenes and series.clock.kind == "step" and series.clock.length >= LONG_STRIDE:
            advice = "use {}, and --time-unit s if the times are seconds"
        cause = f"{_first(series, gaps)} ({counted(count, 'gap')} in all)"
        raise Flaw(cause, use(advice, gaps="previous"), *series.clock.if_changed(), code="gaps", count=count)
    values = carry_forward(series.values) if rule == "previous" else np.where(gaps, 0.0, series.values)
    if (left := gaps & np.isnan(values)).any():
        cause = f"{_first(series, left)} and none earlier in its scene"
        raise Flaw(cause, use("use {} if the VM was off", gaps="zero"), code="gaps", count=count)
    notes.count("Gaps filled with " + ("zero" if rule == "zero" else "the VM's previous load"), count)
    return replace(series, values=values).during(span.start, span.stop)


def _first(series: Series, lacking: np.ndarray) -> str:
    vm, scene, step = map(int, np.unravel_index(lacking.argmax(), lacking.shape))
    place = series.place(series.vms[vm], scene, series.clock.time_of(step))
    within = f" in the scene {quoted(series.scenes[scene])}" if series.scenes else ""
    return f"{place}: the VM {quoted(series.vms[vm])} at time {series.clock.show(step)}{within} has no load"


def _keeping(series: Series, keep: np.ndarray, flag: str, notes: Notes) -> Series:
    if not keep.any():
        cause = f"{series.name}: {flag} drop would leave no VM; choose another rule"
        raise InputError(cause, code="nothing-left", option=flag)
    if names := series.names(~keep):
        notes.warn(f"{flag} drop leaves out {some(names)}, so their hosts look less loaded than they are.")
    return series.only(series.names(keep))


def _tell_of_trimming(series: Series, there: np.ndarray, common: int, notes: Notes) -> None:
    steps = series.clock.steps
    notes.count(TRIMMED, steps - common)
    if 2 * common < steps:
        names = series.names(there.sum(axis=(1, 2)) < _NEW * steps)
        notes.warn(f"--partial trim keeps only {common:,} of {steps:,} steps, because of {some(names)}.")


def _comings_and_goings(series: Series, there: np.ndarray, common: int) -> Flaw:
    """`common` steps have every VM."""
    steps = series.clock.steps
    names = series.names(np.asarray(~there.all(axis=(1, 2))))
    apart = "" if common else ", and no step has them all"
    cause = f"{_first(series, ~there)}, as it is absent (VMs that come or go: {len(names):,}{apart})"
    remedies = [use("use {} if an absent VM is idle", partial="zero")]
    if 2 * common >= steps:
        trim = use(f"use {{}} (keeps {common:,} of {steps:,} steps)", partial="trim")
        remedies.insert(0 if common >= _NEARLY_ALL * steps else 1, trim)
    return Flaw(cause, *remedies, code="partial", vms=tuple(names))


def pivoted(samples: Samples, clock: Clock, options: ReadOptions, notes: Notes) -> np.ndarray:
    """The loads as [vm, scene, step], with NaN where there is none."""
    load = samples.load
    rule = options.repeats
    cell = clock.step_of(samples.time).astype(np.int32)
    cell += (samples.vm.astype(np.int32) * len(samples.scenes) + samples.scene) * clock.steps
    values = np.full((len(samples.vms), len(samples.scenes), clock.steps), np.nan)
    flat = values.reshape(-1)
    flat[cell] = load
    if np.count_nonzero(~np.isnan(flat)) == len(cell):
        return values
    # In order of value, in which bincount adds them: a sum must not depend on the order of the rows.
    rows = np.flatnonzero((np.bincount(cell) > 1)[cell] & ~np.isnan(load))
    rows = rows[np.lexsort((load[rows], cell[rows]))]
    cells, first, group, count = np.unique(
        cell[rows], return_index=True, return_inverse=True, return_counts=True
    )
    if rule == "sum":
        flat[cells] = _sums(samples, rows, group, clock, notes)
        notes.count("Steps with several loads for one VM, read as their sum", np.count_nonzero(count > 1))
        return values
    lowest = rows[first]
    highest = rows[first + count - 1]
    differ = load[lowest] != load[highest]
    if rule == "refuse" and differ.any():
        separate(samples, options, wary=True)  # A column that tells them apart is the better remedy.
        everywhere = 2 * int(np.sum(samples.time[lowest] == samples.time[highest])) > len(flat) > 8
        raise _repeats(samples, clock, lowest[differ], highest[differ], everywhere)
    flat[cells] = load[highest]
    if rule == "mean":
        flat[cells[differ]] = (np.bincount(group, load[rows]) / count)[differ]
    notes.count("Repeats of the same load in one step, counted once", (count[~differ] - 1).sum())
    notes.count(f"Steps with different loads for one VM, read as their {rule}", differ.sum())
    return values


def _sums(samples: Samples, rows: np.ndarray, group: np.ndarray, clock: Clock, notes: Notes) -> np.ndarray:
    """A part that was sampled twice in a step counts once, by its mean."""
    terms = samples.load[rows]
    if not samples.parts:
        if ((np.diff(group) == 0) & (2 * np.abs(np.diff(samples.time[rows])) >= clock.length)).any():
            notes.warn("--repeats sum adds up loads of different times in a step, so it may overstate them.")
        return np.bincount(group, terms)
    part = np.unique(samples.series()[rows], return_inverse=True)[1]
    _, first, same = np.unique(part * len(rows) + group, return_index=True, return_inverse=True)
    notes.count("Further samples of one part in one step, averaged", len(rows) - len(first))
    means = np.bincount(same, terms) / np.bincount(same)
    order = np.argsort(means)
    return np.bincount(group[first][order], means[order])


def _repeats(samples: Samples, clock: Clock, low: np.ndarray, high: np.ndarray, everywhere: bool) -> Flaw:
    one, other = sorted((int(low[0]), int(high[0])))
    found = (
        f"{samples.where(other)}: the VM {quoted(samples.vms[samples.vm[one]])} at time "
        f"{clock.show(clock.step_of(samples.time)[one])} has the load {plain(samples.load[other])} here and "
        f"{plain(samples.load[one])} at {samples.where(one)} ({counted(len(low), 'such step')})"
    )
    if everywhere:
        add = use("use {} if they are parts of its load", guess=True, repeats="sum")
        export = "else export one metric, or a column that names it"
        return Flaw(f"{found}, and no column tells them apart", add, export, code="repeats", count=len(low))
    combine = use("use {} to keep the highest", repeats="max")
    return Flaw(found, combine, *clock.if_changed(), code="repeats", count=len(low))
