"""From samples to one load for each VM, scene and step: `--repeats`."""

import numpy as np

from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.clock import Clock
from cara_audit.inputs.series.mixed import separate
from cara_audit.inputs.series.samples import Samples
from cara_audit.words import counted, plain, quoted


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
