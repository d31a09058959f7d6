"""From the times of the samples to steps.

Step k is the interval [origin + k * length, origin + (k + 1) * length), and a sample belongs to the interval
that holds it. So no sample ever counts for a step that had ended before it was taken.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.names import first_row
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.mixed import refuse_paces, separate
from cara_audit.inputs.series.samples import Samples, Wanted, near
from cara_audit.inputs.series.times import ROUND_LENGTHS, UNIT, Kind, show_length, show_time
from cara_audit.protocol.limits import MAX_HORIZON, MAX_LOADS, check_size
from cara_audit.words import plain, quoted

_USUAL_STEPS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400)
_ENOUGH = 32  # spacings, to judge a clock by
_REGULAR = Fraction(2, 3)  # of the spacings are near the step, or the clock is irregular
_STEADY = Fraction(9, 10)  # of the spacings are near the usual one
_DENSE = Fraction(3, 4)  # of the VMs have a sample at each moment, unless they are polled in turn
_MOSTLY = 0.75  # of the spacings in each part of a rolled-up history are alike
_COARSER = 1.75  # times the newest spacing
_RUN = 8  # spacings in a row, which no outage makes
_OUTAGE = 16  # times the usual spacing is a gap, and no reason for a longer step
_FINE = 300  # seconds. A mean over more would hide peaks that the file shows.
_ROUNDING = 50  # A jittered step is rounded by up to one part in so many.
LONG_STRIDE = 10 * UNIT  # Step numbers so far apart may be seconds.
_MOST_EMPTY = 10  # steps for each that has a load. Filling more would turn a stray date into data.


@dataclass(frozen=True)
class Clock:
    kind: Kind
    origin: int
    length: int
    steps: int

    def time_of(self, step: int) -> int:
        return self.origin + int(step) * self.length

    def step_of(self, time: np.ndarray) -> np.ndarray:
        step = time - self.origin
        step //= self.length
        return step

    def during(self, start: int, stop: int) -> "Clock":
        return replace(self, origin=self.time_of(start), steps=stop - start)

    def show(self, step: int) -> str:
        return show_time(self.time_of(step), self.kind)

    def if_changed(self) -> list[str]:
        return ["use --timezone if the clocks changed"] if self.kind == "wall" else []

    def describe(self) -> str:
        span = f"{self.show(0)} to {self.show(self.steps - 1)}"
        if self.kind == "step":
            stride = f" by {plain(self.length / UNIT)} (if those are seconds, use --time-unit s)"
            return f", numbered {span}{'' if self.length == UNIT else stride}"
        if self.steps == 1:
            return f", at {self.show(0)}"
        return f" of {show_length(self.length)}, from {span}" + (" (no zone)" if self.kind == "wall" else "")


def carry_forward(values: np.ndarray) -> np.ndarray:
    """Fill each NaN from the last value before it along the last axis. A leading NaN stays."""
    source = np.where(np.isnan(values), 0, np.arange(values.shape[-1], dtype=np.int32))
    return np.take_along_axis(values, np.maximum.accumulate(source, axis=-1), axis=-1)


def fit_clock(samples: Samples, wanted: Wanted, notes: Notes) -> tuple[Samples, Clock]:
    """The clock of every scene, and the samples with their times on it."""
    options = wanted.options
    starts = np.full(len(samples.scenes), samples.time.max())
    if len(starts) > 1:
        np.minimum.at(starts, samples.scene, samples.time)
    own_clocks = len(np.unique(starts)) == len(starts) > 1
    if own_clocks:
        notes.say("Each scene has its own times, counted from its first.")
        kind: Kind = "step" if samples.kind == "step" else "seconds"
        samples = replace(samples, time=samples.time - starts[samples.scene], kind=kind)
    if options.step and samples.kind == "step" and not options.step.isdigit():
        cause = f"{samples.name}: --step {options.step} needs times with a unit"
        raise Flaw(cause, use("use {} if they are seconds", time_unit="s"), code="time-unit")
    moments = np.sort(pc.unique(pa.array(samples.time)).to_numpy())
    length = (options.step_seconds or 0) * UNIT or _step_length(samples, moments, options)
    origin = _quiet_origin(moments, length)
    if options.step and wanted.since:
        origin = int(moments[0] - (moments[0] - wanted.since[1]) % length)
    clock = Clock(samples.kind, origin, length, (int(moments[-1]) - origin) // length + 1)
    _check_steps(samples, moments, clock, MAX_HORIZON if wanted.scenes else MAX_LOADS // len(samples.vms))
    check_size(samples.name, loads=len(samples.vms) * len(samples.scenes) * clock.steps)
    if own_clocks:
        _check_equal_scenes(samples, clock)
    if latest := int(((moments - origin) % length).max()):
        most = show_length(latest, clock.kind)
        late = np.count_nonzero((samples.time - origin) % length)
        notes.count(f"Samples taken up to {most} after the start of their step", late)
    return samples, clock


def _step_length(samples: Samples, moments: np.ndarray, options: ReadOptions) -> int:
    if len(moments) == 1:
        return UNIT
    common = int(np.gcd.reduce(np.diff(moments)))
    is_dense = len(samples.time) > _DENSE * len(moments) * len(samples.vms) * len(samples.scenes)
    if is_dense and (np.diff(moments) == common).all():
        return common
    _refuse_rolled_up(samples)
    spacings = samples.spacings()
    numbered = samples.kind == "step" and common % UNIT == 0
    length = common if numbered else _usual_length(samples, spacings)
    if len(spacings) >= _ENOUGH:
        _check_regular(samples, spacings, length, options)
    return length


def _refuse_rolled_up(samples: Samples) -> None:
    """Monitors keep old loads only as long means. A step that fits those would hide the peaks of the rest."""
    if len(samples.scenes) > 1:
        return
    times = np.unique(samples.time[samples.vm == np.bincount(samples.vm).argmax()])
    spacings = np.diff(times)
    if len(spacings) < 2 * _RUN:
        return
    fine = int(np.median(spacings[-_RUN:]))
    slow = spacings > _COARSER * fine
    runs = np.flatnonzero(np.convolve(slow, np.ones(_RUN), "valid") == _RUN)
    cut = int(runs[-1]) + _RUN if len(runs) else 0
    rest = np.sort(spacings[cut:])
    if not cut or slow[:cut].mean() < _MOSTLY or len(near(rest, fine)) < _MOSTLY * len(rest):
        return
    refuse_paces(samples)
    since = show_time(times[cut], samples.kind)
    old, new = (show_length(int(one), samples.kind) for one in (np.median(spacings[cut - _RUN : cut]), fine))
    found = f"{samples.name}: the loads are {old} apart until {since}, and {new} apart from then on"
    remedy = f"give the fine part alone: remove the rows before {since}, or export again from that time"
    raise Flaw(f"{found}, so the older ones are means that hide peaks", remedy, code="rolled-up", since=since)


def _check_regular(samples: Samples, spacings: np.ndarray, length: int, options: ReadOptions) -> None:
    """Refuse a step that fits few samples: filling its gaps would make up most of the loads."""
    if len(near(spacings, length)) > _REGULAR * len(spacings):
        return
    usual = int(spacings[len(spacings) // 2])
    longest = int(spacings[len(spacings) * 99 // 100])
    unsaid = samples.kind == "step" and options.time_unit == "auto" and usual >= LONG_STRIDE
    steady = len(near(spacings, usual)) >= _STEADY * len(spacings)
    fitting = next((seconds for seconds in _USUAL_STEPS if seconds * UNIT >= longest), None)
    changes: dict[str, Any] = {"time_unit": "s"} if unsaid else {}
    if unsaid and steady:
        cause = f"{plain(usual / UNIT)} apart, but were taken for steps of {plain(length / UNIT)}"
    elif steady or options.gaps != "refuse" or fitting is None or longest > _OUTAGE * usual:
        return
    else:
        separate(samples, options, wary=True)  # Two series that take turns look irregular too.
        changes["step"] = f"{fitting}s" if unsaid or samples.kind != "step" else str(-(-longest // UNIT))
        if options.repeats == "refuse":
            changes["repeats"] = "mean" if fitting <= _FINE else "max"
        least, most = (show_length(int(one), samples.kind) for one in (spacings[0], longest))
        cause = f"from {least} to {most} apart, so they need a step that holds one or more"
    remedy = use("use {} if the times are seconds" if unsaid else "use {}", **changes)
    raise Flaw(f"{samples.name}: a VM's samples are {cause}", remedy, code="irregular")


def _usual_length(samples: Samples, spacings: np.ndarray) -> int:
    if not len(spacings):
        cause = f"{samples.name}: no VM has two times, so the step is unknown"
        raise Flaw(cause, "give --step", code="no-step")
    shortest = int(spacings[0])
    usual = int(spacings[(len(spacings) - 1) // 2])
    # An exact clock with many rows missing.
    if 8 * shortest >= usual and (spacings == shortest).mean() >= 0.1 and not (spacings % shortest).any():
        return shortest
    close = near(spacings, usual)
    if close[0] == close[-1]:
        return usual
    mean = usual + int(np.floor((close - usual).mean()))
    for _, unit in ROUND_LENGTHS:
        rounded = (mean + unit // 2) // unit * unit
        if _ROUNDING * abs(rounded - mean) <= mean:
            return rounded
    return mean


def _quiet_origin(moments: np.ndarray, length: int) -> int:
    """The start of step 0: where a step's boundary cuts through the fewest clusters of samples."""
    first = int(moments[0])
    phases = np.unique((moments - first) % length)
    quiet = np.diff(phases, append=length)
    if 2 * quiet[-1] >= quiet.max():
        return first
    return first + int(phases[quiet.argmax() + 1]) - length


def _check_steps(samples: Samples, moments: np.ndarray, clock: Clock, most: int) -> None:
    sparse = clock.steps > _MOST_EMPTY * len(moments)
    if clock.steps <= most and not sparse:
        return
    what = f"{clock.steps:,} steps{clock.describe()}"
    if len(moments) > most or not (sparse or 2 * len(moments) < clock.steps):
        cause = f"{samples.name}: {what}; the limit here is {most:,} steps"
        raise Flaw(cause, "give a shorter history", code="too-large")
    jump = int(np.diff(moments).argmax())
    stray = moments[jump if 2 * jump + 2 < len(moments) else jump + 1]
    place = samples.where(int(np.argmax(samples.time == stray)))
    cause = f"{place}: the time {show_time(stray, clock.kind)} makes {what}, most of them empty"
    raise Flaw(cause, "correct it", "see --time-unit and --date-order", code="stray-time")


def _check_equal_scenes(samples: Samples, clock: Clock) -> None:
    whole = np.bincount(samples.scene, samples.time >= clock.time_of(clock.steps - 1)) > 0
    if not whole.all():
        short = int(whole.argmin())
        cause = f"the scene {quoted(samples.scenes[short])} has fewer steps than the {clock.steps} of another"
        raise InputError(f"{samples.where(first_row(samples.scene, short))}: {cause}", code="uneven-scenes")
