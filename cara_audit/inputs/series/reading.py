"""From the samples in a user's files to a `Series`. Only those files and the user's options have a say."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.capacity import from_column
from cara_audit.inputs.series.clock import fit_clock
from cara_audit.inputs.series.counters import rates, refuse_counters
from cara_audit.inputs.series.filling import pivoted
from cara_audit.inputs.series.mixed import refuse_paces, separate
from cara_audit.inputs.series.samples import Samples, Wanted
from cara_audit.inputs.series.series import Series
from cara_audit.inputs.series.shares import refuse_shares, times_sizes
from cara_audit.inputs.series.sizes import Sizes
from cara_audit.inputs.series.values import not_negative, with_unit
from cara_audit.units import COUNT


@dataclass(frozen=True)
class Context:
    """What the user gives beside the loads.

    `sizes` are those of --share-of, where the loads do not hold them. `seen` finds any others; without it,
    nobody asks whether the loads are shares. `capacity` is that of --capacity.
    """

    sizes: Sizes | None = None
    seen: Callable[[], Sequence[Sizes]] | None = None
    capacity: float | None = None


def read_series(samples: Samples, wanted: Wanted, context: Context, notes: Notes) -> Series:
    options = wanted.options
    samples = _as_loads(samples, options, notes)
    are_fractions = False
    if samples.size or context.sizes:
        samples = times_sizes(samples, context.sizes, options, notes)
    elif context.seen and not (options.absolute or options.counter):
        are_fractions = refuse_shares(samples, [*samples.seen_sizes, *context.seen()], context.capacity)
    if samples.unit == COUNT or (options.absolute and samples.unit and samples.unit.dimension == "share"):
        samples = replace(samples, unit=None)
    samples, clock = fit_clock(samples, wanted, notes)
    values = pivoted(samples, clock, options, notes)
    if options.gaps == "refuse" and np.isnan(values).any():
        refuse_paces(samples)
    spacings = samples.spacings() if options.step else np.empty(0)
    series = Series(
        samples.name,
        samples.vms,
        values,
        clock,
        samples.place,
        scenes=samples.scenes if wanted.scenes else (),
        unit=samples.unit,
        header=samples.load_header,
        metric=samples.metric,
        are_fractions=are_fractions,
        capacity=partial(from_column, samples, options, notes) if samples.capacity else None,
        sizes=samples.latest_sizes(),
        spacing=int(spacings[(len(spacings) - 1) // 2]) if len(spacings) else 0,
        last_vm=samples.last_vm,
        is_text=samples.is_text,
    )
    if wanted.scenes:
        return series
    # Many tools end an export with a step that is not over yet, or begin it before there were data.
    held = np.flatnonzero(~np.isnan(values).all(axis=(0, 1)))
    series = series.during(int(held[0]), int(held[-1]) + 1)
    notes.count("Steps cut off at the ends, where no VM has a load", clock.steps - series.clock.steps)
    return series


def _as_loads(samples: Samples, options: ReadOptions, notes: Notes) -> Samples:
    _require_loads(samples)
    if options.percent:
        notes.say("Loads are percentages, and are divided by 100.")
    samples = not_negative(with_unit(separate(samples, options), notes), options, notes)
    _require_loads(samples)
    if options.counter:
        samples = rates(samples, options, notes)
        _require_loads(samples)
    elif options.counter is None:
        refuse_counters(samples)
    return samples


def _require_loads(samples: Samples) -> None:
    if np.isnan(samples.load).all():
        raise InputError(f"{samples.where(0)}: this load is missing, and so is every other", code="no-loads")
