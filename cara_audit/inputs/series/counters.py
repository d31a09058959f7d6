"""Counters, such as CPU seconds since boot: their rate is the load."""

from dataclasses import replace

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, hint, use
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.samples import Samples, in_order, refined
from cara_audit.inputs.series.times import UNIT
from cara_audit.words import plain, quoted, some

_LOOKED_AT = 128  # VMs
_RISES = 8  # By chance, so many loads in a row rise once in 9! times.
_SURGE = 10  # times the fastest rate is no restart from zero
_MOST_FALLS = 0.25  # of a counter's samples


def _in_series(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a value, by series and time, and their series. Each host counts for itself."""
    series = samples.series()
    for tag in samples.sources:
        series = refined(series, tag)
    rows = in_order(series, samples.time)
    rows = rows[~np.isnan(samples.load[rows])]
    return rows, series[rows]


def refuse_counters(samples: Samples, capacity: float | None, notes: Notes) -> None:
    """Refuse if most series only rise, apart from resets."""
    samples = samples.some_vms(_LOOKED_AT)
    declared = samples.metric.endswith("_total")
    enough = 1 if declared else _RISES
    rows, series = _in_series(samples)
    rising = []
    ramps = []
    moving = 0
    for one in np.split(rows, np.flatnonzero(np.diff(series)) + 1)[: 16 * _LOOKED_AT]:
        load = samples.load[one]
        moving += int(np.count_nonzero(np.diff(load))) >= enough
        if not _only_rises(load, enough):
            continue
        # An even ramp that fits on a host may be a load made up for a trial.
        fits = not declared and capacity is not None and load.max() <= capacity
        if fits and _is_even(load, samples.time[one]):
            ramps.append(one)
        else:
            rising.append(one)
    if 2 * len(rising) > moving:
        first = rising[0]
        raise Flaw(
            f"{samples.where(int(first[0]))}: the series only rise "
            f"({quoted(samples.vms[samples.vm[first[0]]])} has "
            f"{', '.join(map(plain, samples.load[first[:3]]))}, ...), as counters do",
            use("use {} to take their rate per second (--no-counter says that they are loads)", counter=True),
            code="counters",
        )
    if names := list(dict.fromkeys(samples.vms[samples.vm[one[0]]] for one in (*rising, *ramps))):
        notes.warn(f"The series of {some(names)} only rise, as counters do. See --counter and --no-counter.")


def _only_rises(load: np.ndarray, enough: int) -> bool:
    """Whether each fall is a reset, to under half, and there are `enough` rises for each."""
    falls = np.diff(load) < 0
    resets = (2 * load[1:][falls] < load[:-1][falls]).all()
    return bool(resets and np.count_nonzero(np.diff(load) > 0) >= enough * (np.count_nonzero(falls) + 1))


def _is_even(load: np.ndarray, time: np.ndarray) -> bool:
    up = np.diff(load) > 0
    rises = np.diff(load)[up]
    rates = rises / np.maximum(np.diff(time)[up], 1)
    return any(np.ptp(steps) <= 1e-6 * steps.max() for steps in (rises, rates))


def rates(samples: Samples, options: ReadOptions, notes: Notes) -> Samples:
    """Each sample's increase since the one before, per second. After a reset the count starts from zero."""
    if samples.kind == "step" and options.time_unit == "auto":
        raise Flaw(
            f"{samples.name}: --counter needs to know what the times count",
            use("use {} if they are seconds (or --time-unit step, for the increase per step)", time_unit="s"),
            code="time-unit",
        )
    notes.apply(options, "time_unit")
    rows, series = _in_series(samples)
    again = (np.diff(series) == 0) & (np.diff(samples.time[rows]) == 0)
    if (conflict := again & (np.diff(samples.load[rows]) != 0)).any():
        one, other = rows[conflict.argmax() :][:2].tolist()
        raise InputError(
            f"{samples.where(other)}: the counter of {quoted(samples.vms[samples.vm[one]])} has another "
            f"value for the same time at {samples.where(one)}; add a column that tells the two apart, or "
            "remove one",
            code="repeats",
        )
    once = np.concatenate([[True], ~again])
    rows = rows[once]
    series = series[once]
    follows = np.diff(series) == 0
    if not follows.any():
        raise InputError(f"{samples.name}: --counter needs two samples of a VM", code="no-counters")
    change = np.diff(samples.load[rows])[follows]
    seconds = np.diff(samples.time[rows])[follows] / UNIT
    rows = rows[1:][follows]
    series = series[1:][follows]
    reset = change < 0
    if reset.mean() > _MOST_FALLS and reset.sum() > 2:
        raise Flaw(
            f"{samples.where(int(rows[reset.argmax()]))}: the series fall at {reset.sum():,} of "
            f"{len(reset):,} samples, so they are no counters",
            hint("leave out {}", "--counter"),
            code="no-counters",
        )
    with np.errstate(over="ignore"):
        rate = np.where(reset, samples.load[rows], change) / seconds
    # A counter that wraps or steps back did not start again from zero, and its rate there is unknown.
    starts = np.flatnonzero(np.diff(series, prepend=-1))
    fastest = np.repeat(
        np.maximum.reduceat(np.where(reset, 0, rate), starts), np.diff(starts, append=len(rate))
    )
    unknown = reset & (rate > _SURGE * fastest) & (fastest > 0)
    rate[unknown] = np.nan
    notes.say(f"Loads are the rates of counters, per {'step' if samples.kind == 'step' else 'second'}.")
    notes.count("Counter resets, each counted from zero", (reset & ~unknown).sum())
    notes.count("Falls of a counter too small to be resets, read as gaps", unknown.sum())
    return replace(samples.take(rows), load=rate, unit=None)
