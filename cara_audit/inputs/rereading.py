"""Loads read onto the VMs, clock and grid that a ledger has already fixed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, hint
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.registered import Registered
from cara_audit.inputs.series.capacity import from_column
from cara_audit.inputs.series.cleaning import Cleaning, Loads
from cara_audit.inputs.series.clock import (
    MOST_EMPTY,
    Clock,
    distinct_times,
    fit_clock,
    quiet_origin,
    usual_spacing,
)
from cara_audit.inputs.series.grid import on_grid
from cara_audit.inputs.series.meaning import Context, interpret
from cara_audit.inputs.series.reader import Wanted
from cara_audit.inputs.series.samples import Samples, latest
from cara_audit.inputs.series.sizes import Sizes
from cara_audit.inputs.series.sources import Files
from cara_audit.inputs.series.times import KIND_NAMES, UNIT, show_length, show_time
from cara_audit.inputs.series.turnover import Turnover, needs
from cara_audit.inputs.tables.numeric import rescaled
from cara_audit.inputs.tables.units import CORES, PPM, Unit, ratio
from cara_audit.protocol.fleet import Gone, Stamps
from cara_audit.protocol.limits import check_size
from cara_audit.words import counted, some

_OTHER_SCALE = 50  # Under the 100 between percentages and fractions, and far over any change of real load.
_JITTER = 8  # A clock may be out by one part in so many of its step.
_GATHERED = 1.25  # times the longest spacing that --step is known to gather


@dataclass(frozen=True)
class Frame:
    """What a ledger says of its loads. Scenes have no `stamps`, and `mean` is a load on the grid."""

    vms: tuple[str, ...]
    stamps: Stamps | None
    horizon: int
    capacity: float | None
    reading: str | None
    mean: float


@dataclass(frozen=True, eq=False)
class OwnLoads:
    """`loads[vm, step]` on the grid, from step `start` of the ledger's clock. `gone` counts from there too.

    `added` gives the total load of each VM that the ledger does not have.
    """

    start: int
    loads: np.ndarray
    gone: tuple[Gone, ...]
    added: dict[str, int]
    filled: int
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Rereading:
    """One reading of a file, from step `first` on. It must hold `needed` steps; with 0, it may start later.

    `sizes` gives those of --share-of, where the loads hold none. `running` are the VMs that were running at
    the history's end, and `whole` is that of `Turnover.steps_of_all`.
    """

    frame: Frame
    registered: Registered
    first: int
    needed: int
    sizes: Callable[[], Sizes | None]
    running: np.ndarray
    options: ReadOptions
    notes: Notes
    whole: bool = False

    def history(self, files: Files, stamps: Stamps) -> OwnLoads:
        span = Clock(stamps.kind, stamps.origin + self.first * stamps.length, stamps.length, self.needed)
        found, last = self._recent(files, span)
        new = self._new_names(found)
        samples = self._in_one_unit(self._of_fleet(found, new), self.options, self.notes)
        self._check_spacing(samples, span)
        samples, step, earlier = self._in_steps(samples, span)
        late = 0 if self.needed else int(step.min())
        span = replace(span, origin=span.origin + late * span.length)
        step -= late
        _check_span(samples.name, step, span)
        rules = self._rules(samples, replace(span, steps=int(step.max()) + 1), step)

        values = rules.one_a_step()
        known = ~np.isnan(values[:, 0])
        gap_at_start = known.any(axis=1) & ~known[:, 0]
        values[gap_at_start, 0, 0] = earlier[gap_at_start]
        turnover = self._turnover(samples.name, span, ~np.isnan(values[:, 0]), new)
        if self.options.partial == "zero":
            steps = turnover.steps_of_most()
        else:
            steps = turnover.steps_of_all(self.whole)
        self.notes.count("Steps cut off at the end, which not every VM reaches", rules.clock.steps - steps)
        gone = self._gone(turnover, steps, last, files.is_text)
        for one in gone:
            values[one.vm, 0, one.step :] = 0
            known[one.vm, one.step :] = True
        loads = rules.within(values, steps)

        capacity = self._capacity(rules, loads, self.first + late)
        added = self._added(found, new, replace(span, steps=self.needed or steps), capacity)
        filled = int(np.count_nonzero(~known[:, :steps]))
        read = f"Read {counted(len(self.frame.vms), 'VM')} over {counted(steps, 'later step')}"
        grid = self._on_grid(samples.name, loads, capacity)
        notes = self._account(f"{read}{loads.clock.describe()}.")
        return OwnLoads(self.first + late, grid, gone, added, filled, notes)

    def scenes(self, files: Files) -> OwnLoads:
        """Scenes have no clock in common with the ledger, so they count by their order."""
        found = files.samples(Wanted(self.options, True, not self.registered.capacity), self.notes)
        if missing := sorted(set(self.frame.vms) - set(found.vms)):
            raise InputError(
                f"{found.name}: no loads for {some(missing, 12)}, which the ledger's scenes have"
            )
        samples = self._in_one_unit(self._of_fleet(found, self._new_names(found)), self.options, self.notes)
        clock, step = fit_clock(samples, True, self.options, self.notes)
        rules = self._rules(samples, clock, step)
        values = rules.one_a_step()
        filled = int(np.count_nonzero(np.isnan(values).reshape(len(values), -1)[:, self.first :]))
        loads = rules.completed(values)
        scenes = values.shape[1]
        if loads.clock.steps != self.frame.horizon or scenes * self.frame.horizon <= self.first:
            raise InputError(
                f"{found.name}: {counted(scenes, 'scene')} of {counted(loads.clock.steps, 'step')}, and the "
                f"ledger tests those from number {self.first // self.frame.horizon + 1:,} on, of "
                f"{counted(self.frame.horizon, 'step')}"
            )
        grid = self._on_grid(found.name, loads, self._capacity(rules, loads, 0))
        read = f"Read {counted(len(loads.vms), 'VM')} over {counted(scenes, 'scene')}."
        return OwnLoads(self.first, grid[:, self.first :], (), {}, filled, self._account(read))

    def _account(self, read: str) -> tuple[str, ...]:
        if not self.needed:  # The registered options were for the placement too, and are given no more.
            self.notes.warn_of_unused(self.options, has_placement=True)
        return read, *self.notes.sentences(), *self.notes.warnings()

    def _slack(self, span: Clock) -> int:
        """How much sooner than the history's a jittered clock may tick."""
        return 0 if self.options.step or span.kind == "step" else span.length // _JITTER

    def _recent(self, files: Files, span: Clock) -> tuple[Samples, str | None]:
        """The loads that matter to the span, and the VM of the file's last row, if that has a load."""
        since = span.origin - self._slack(span)
        if self.options.counter:  # A rate needs the sample before.
            since -= span.length
        if not self.needed and self.options.gaps in ("previous", "zero"):  # So does a gap in the first step.
            since -= self.first * span.length
        wanted = Wanted(self.options, False, not self.registered.capacity, since=(span.kind, since))
        samples = files.samples(wanted, self.notes)
        if samples.kind != span.kind:
            kinds = (
                f"its times are {KIND_NAMES[samples.kind]}, and those of the history {KIND_NAMES[span.kind]}"
            )
            raise Flaw(f"{samples.name}: {kinds}", hint("see {} and {}", "--time-unit", "--timezone"))
        recent = samples.kept((samples.time >= since) & ~np.isnan(samples.load))
        if not len(recent.load):
            raise _too_early(samples, span)
        return recent, None if np.isnan(samples.load[-1]) else samples.vms[samples.vm[-1]]

    def _new_names(self, samples: Samples) -> tuple[str, ...]:
        known = {*self.frame.vms, *self.registered.left_out}
        return tuple(vm for vm in samples.present() if vm not in known)

    def _of_fleet(self, samples: Samples, new: tuple[str, ...]) -> Samples:
        vms = set(self.frame.vms)
        present = samples.present()
        extra = [vm for vm in present if vm not in vms]
        if len(extra) == len(present):
            raise Flaw(
                f"{samples.name}: it has {some(new or extra)}, and no VM of the ledger's, such as "
                f"{some(self.frame.vms, 3)}",
                hint("see {} and {}", "--vm-column", "--vm-pattern"),
            )
        rule = f"VMs that the commitment does not hold, left out with their load ({some(extra, 12)})"
        self.notes.count(rule, len(extra))
        return samples.only(self.frame.vms)

    def _in_one_unit(
        self, samples: Samples, options: ReadOptions, notes: Notes, guess: bool = False
    ) -> Samples:
        """The loads in the history's unit. With `guess`, a VM of no known size has the mean size."""
        sizes = self.sizes() if samples.size is None else None
        if sizes:
            options = replace(options, share_of=sizes.name)
        if sizes and guess:
            mean = sum(sizes.of.values()) / max(len(sizes.of), 1)
            sizes = replace(sizes, of={**dict.fromkeys(samples.vms, mean), **sizes.of})
            self.notes.say("The load of a VM that was left out is an estimate, where its size is unknown.")
        # Whether these are shares was settled with the history.
        context = Context(max(self.registered.capacity, default=None), sizes, None)
        samples = interpret(samples, context, options, notes)
        unit = self.registered.loads_unit
        if not self.needed and None in (samples.unit, unit):  # The check of scale must serve.
            return samples
        return _in_unit(samples, unit, notes)

    def _check_spacing(self, samples: Samples, span: Clock) -> None:
        usual = usual_spacing(samples)
        step = f"the history's step is {show_length(span.length, span.kind)}"
        if self.options.step and self.options.step_seconds != span.length / UNIT:
            raise InputError(f"--step is {self.options.step}, and {step}")
        if self.options.step:
            fits = usual <= _GATHERED * max(self.registered.spacing, span.length)
        else:
            fits = not usual or _JITTER * abs(usual - span.length) <= span.length
        if not fits:
            cause = f"{samples.name}: a VM's samples are {show_length(usual, span.kind)} apart, and {step}"
            gather = (
                [hint("gather them with {} and {}", "--step", "--repeats")] if usual < span.length else []
            )
            raise Flaw(cause, "export them with that step", *gather)

    def _in_steps(self, samples: Samples, span: Clock) -> tuple[Samples, np.ndarray, np.ndarray]:
        """The samples from the span's start on, their steps, and what fills each VM's gap in the first."""
        early = (span.origin - quiet_origin(distinct_times(samples.time), span.length)) % span.length
        step = samples.time - (span.origin - early if early <= self._slack(span) else span.origin)
        step //= span.length
        if step.max() < 0:
            raise _too_early(samples, span)
        earlier = np.full(len(samples.vms), np.nan)
        if not self.needed and self.options.gaps in ("previous", "zero"):
            earlier = latest(samples, samples.load, (step < 0) & ~np.isnan(samples.load))
        if self.options.gaps == "zero":
            earlier *= 0
        return samples.kept(step >= 0), step[step >= 0], earlier

    def _rules(self, samples: Samples, clock: Clock, step: np.ndarray) -> Cleaning:
        """The VMs and the span are fixed, so no rule may drop a VM or trim the start."""
        check_size(samples.name, loads=len(samples.vms) * clock.steps)
        options = self.options
        if options.gaps == "drop":
            options = replace(options, gaps="refuse")
        if options.partial != "zero":
            options = replace(options, partial="refuse")
        return Cleaning(samples, clock, step.astype(np.int32), self.frame.stamps is None, options, self.notes)

    def _turnover(self, name: str, span: Clock, known: np.ndarray, new: tuple[str, ...]) -> Turnover:
        stops = np.where(known.any(axis=1), known.shape[1] - known[:, ::-1].argmax(axis=1), 0)
        running = self.running if self.options.partial == "zero" else np.ones(len(known), bool)
        return Turnover(name, span, self.frame.vms, known.argmax(axis=1), stops, running, new)

    def _gone(self, turnover: Turnover, steps: int, last: str | None, is_text: bool) -> tuple[Gone, ...]:
        which = turnover.stops < steps
        turnover.refuse_cut_short(which, last, wary=is_text and self.options.partial != "zero")
        turnover.refuse_renamed(which)
        gone = tuple(Gone(int(vm), int(turnover.stops[vm])) for vm in np.flatnonzero(which))
        names = [self.frame.vms[one.vm] for one in gone]
        self.notes.count(
            f"VMs that have gone, and count as idle since their last load ({some(names, 12)})", len(gone)
        )
        return gone

    def _capacity(self, rules: Cleaning, loads: Loads, first: int) -> np.ndarray:
        if cycle := self.registered.capacity:
            return np.array(cycle)[(first + np.arange(loads.clock.steps)) % len(cycle)]
        if rules.samples.capacity is None:
            cause = f"{rules.samples.name}: the ledger's capacity varies with time, and it does not say how"
            raise Flaw(cause, "give the loads a column called capacity")
        return from_column(rules.samples, rules.step, rules.clock, loads, self.options, self.notes).values

    def _added(
        self, samples: Samples, new: tuple[str, ...], span: Clock, capacity: np.ndarray
    ) -> dict[str, int]:
        """Each new VM's total load over the span. No flaw in loads that are left out may stop the reading."""
        if not new:
            return {}
        lenient = replace(self.options, negatives="gap", counter=bool(self.options.counter))
        if lenient.repeats == "refuse":
            lenient = replace(lenient, repeats="mean")
        try:
            check_size(samples.name, loads=len(new) * span.steps)
            samples = self._in_one_unit(samples.only(new), lenient, Notes(), guess=True)
            samples, step, _ = self._in_steps(samples, span)
            inside = step < span.steps
            rules = Cleaning(samples.kept(inside), span, step[inside], False, lenient, Notes())
            loads = Loads(new, np.nan_to_num(rules.one_a_step()), span)
            grid = on_grid(samples.name, loads, capacity[..., : span.steps], 1)
        except InputError:
            self.notes.warn(f"The loads of {some(new)} cannot be read, so their share is given as zero.")
            return dict.fromkeys(sorted(new), 0)
        return dict(sorted(zip(new, (sum(row.tolist()) for row in grid), strict=True)))

    def _on_grid(self, name: str, loads: Loads, capacity: np.ndarray) -> np.ndarray:
        grid = on_grid(name, loads, capacity, min(self.frame.horizon, loads.clock.steps))
        # Numbers with no unit can only show by their size that it changed.
        mean = float(grid.mean(dtype=np.float64))
        if self.frame.mean and mean and not 1 / _OTHER_SCALE < mean / self.frame.mean < _OTHER_SCALE:
            raise Flaw(
                f"{name}: its loads average {mean / self.frame.mean:.3g} times the history's, so they seem "
                "to be in another unit",
                "export them as the history was",
                hint("see {} and {}", "--percent", "--share-of"),
            )
        return grid


def _too_early(samples: Samples, span: Clock) -> InputError:
    end = int(samples.time.max())
    what = (
        "it holds no load in that span" if end >= span.origin else f"it ends at {show_time(end, span.kind)}"
    )
    return InputError(f"{samples.name}: too early: {needs(span)}, and {what}")


def _in_unit(samples: Samples, unit: Unit | None, notes: Notes) -> Samples:
    own = samples.unit
    # Kubernetes writes whole cores with no suffix, and a ledger of format 2 knows no millionths.
    if own == unit or {own, unit} in ({None, CORES}, {None, PPM}):
        return samples
    if own is None or unit is None or (factor := ratio(own, unit)) is None:
        later, earlier = (f"are in {one.name}" if one else "state no unit" for one in (own, unit))
        raise InputError(f"{samples.name}: its loads {later}, and those of the history {earlier}")
    notes.say(f"Loads in {own.name} are converted to {unit.name}, the history's unit.")
    return replace(samples, load=rescaled(samples.load, factor), unit=unit)


def _check_span(name: str, step: np.ndarray, span: Clock) -> None:
    held = distinct_times(step)
    start = int(held[0])
    stop = int(held[-1]) + 1
    lacks = []
    if start:
        lacks.append(
            f"it starts too late, at {span.show(start)}, and lacks the first {min(start, span.steps):,}"
        )
    if stop < span.steps:
        ends = f"it ends at {span.show(stop - 1)}"
        lacks.append(f"{ends}, and lacks the last {span.steps - stop:,}, from {span.show(stop)}")
    if lacks:
        raise InputError(f"{name}: {needs(span)}; {'; '.join(lacks)}")
    if 2 * np.count_nonzero(held < span.steps) < span.steps or stop > MOST_EMPTY * len(held):
        jump = int(np.diff(held).argmax())
        raise InputError(
            f"{name}: {needs(span)}; most steps have no load, such as all from "
            f"{span.show(held[jump] + 1)} to {span.show(held[jump + 1] - 1)}"
        )
