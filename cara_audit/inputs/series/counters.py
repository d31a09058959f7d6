"""Counters, such as CPU seconds since boot: their rate is the load."""

from dataclasses import replace

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.samples import Samples, in_order, refined
from cara_audit.inputs.series.times import UNIT
from cara_audit.words import plain, quoted, some

_LOOKED_AT = 2**22  # samples
_MOST_SERIES = 2**15
_RISES = 8  # By chance, so many loads in a row rise once in 9! times.
_ALONE = 16  # rises, for one series among many that do not rise
_SURGE = 10  # times the fastest rate is no restart from zero
_MOST_FALLS = 0.25  # of a counter's samples


def _in_series(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a value, by series and time, and their series. Each host counts for itself."""
    series = samples.series()
    for tag in samples.sources:
        series = refined(series, tag)
    rows = in_order(series, samples.time)
    rows = rows[~np.isnan(samples.load)[rows]]
    return rows, series[rows]


def refuse_counters(samples: Samples) -> None:
    """Refuse series that only rise, apart from resets. One in a history is enough."""
    if len(samples.load) > _LOOKED_AT:
        every = len(samples.load) // _LOOKED_AT + 1
        samples = samples.kept(samples.time >= np.quantile(samples.time[::every], 1 - 1 / every))
    enough = 1 if samples.metric.endswith("_total") else _RISES
    rows, series = _in_series(samples)
    each = np.split(rows, np.flatnonzero(np.diff(series)) + 1)[:_MOST_SERIES]
    moving = sum(np.count_nonzero(np.diff(samples.load[one])) >= enough for one in each)
    rising = [one for one in each if _only_rises(samples.load[one], enough)]
    remedy = use("use {} to take their rate per second (--no-counter says that they are loads)", counter=True)
    if 2 * len(rising) <= moving:
        rising = [
            one for one in rising if len(samples.scenes) == 1 and _only_rises(samples.load[one], _ALONE)
        ]
        wording = "export its rate instead, since --counter is for every series ({} says that it is a load)"
        remedy = use(wording, guess=True, counter=False)
    if rising:
        vms = tuple(dict.fromkeys(samples.vms[samples.vm[one[0]]] for one in rising))
        start = ", ".join(map(plain, samples.load[rising[0][:3]]))
        cause = f"the series of {some(vms)} only rise ({start}, ...), as counters do"
        raise Flaw(f"{samples.where(int(rising[0][0]))}: {cause}", remedy, code="counters", vms=vms)


def _only_rises(load: np.ndarray, enough: int) -> bool:
    """Whether each fall is a reset, to under half, and there are `enough` rises for each."""
    falls = np.diff(load) < 0
    resets = (2 * load[1:][falls] < load[:-1][falls]).all()
    return bool(resets and np.count_nonzero(np.diff(load) > 0) >= enough * (np.count_nonzero(falls) + 1))


def rates(samples: Samples, options: ReadOptions, notes: Notes) -> Samples:
    """Each sample's increase since the one before, per second. After a reset the count starts from zero."""
    if samples.kind == "step" and options.time_unit == "auto":
        cause = f"{samples.name}: --counter needs to know what the times count"
        wording = "use {} if they are seconds (or --time-unit step, for the increase per step)"
        raise Flaw(cause, use(wording, time_unit="s"), code="time-unit")
    notes.apply(options, "time_unit")
    rows, series = _in_series(samples)
    again = (np.diff(series) == 0) & (np.diff(samples.time[rows]) == 0)
    if (conflict := again & (np.diff(samples.load[rows]) != 0)).any():
        one, other = rows[conflict.argmax() :][:2].tolist()
        cause = f"the counter of {quoted(samples.vms[samples.vm[one]])} has another value for the same time"
        remedies = "add a column that tells the two apart", "remove one"
        raise Flaw(f"{samples.where(other)}: {cause} at {samples.where(one)}", *remedies, code="repeats")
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
        place = samples.where(int(rows[reset.argmax()]))
        cause = f"the series fall at {reset.sum():,} of {len(reset):,} samples, so they are no counters"
        raise Flaw(f"{place}: {cause}", "leave out --counter", code="no-counters")
    with np.errstate(over="ignore"):
        rate = np.where(reset, samples.load[rows], change) / seconds
    # A counter that wraps or steps back did not start again from zero, and its rate there is unknown.
    starts = np.flatnonzero(np.diff(series, prepend=-1))
    peaks = np.maximum.reduceat(np.where(reset, 0, rate), starts)
    fastest = np.repeat(peaks, np.diff(starts, append=len(rate)))
    unknown = reset & (rate > _SURGE * fastest) & (fastest > 0)
    rate[unknown] = np.nan
    notes.say(f"Loads are the rates of counters, per {'step' if samples.kind == 'step' else 'second'}.")
    notes.count("Counter resets, each counted from zero", (reset & ~unknown).sum())
    notes.count("Falls of a counter too small to be resets, read as gaps", unknown.sum())
    return replace(samples.take(rows), load=rate, unit=None)
