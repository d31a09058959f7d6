"""The rules that turn samples into one load for each VM and step, or refuse to."""

from dataclasses import dataclass, replace

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, Remedy, hint, use
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.clock import LONG_STRIDE, Clock
from cara_audit.inputs.series.mixed import separate
from cara_audit.inputs.series.paces import refuse_paces
from cara_audit.inputs.series.samples import Samples
from cara_audit.words import counted, plain, quoted, some

_MANY_GAPS = 0.25  # of the loads
_ENOUGH = 64  # loads, for their share of gaps to mean anything
_NEW = 0.75  # of the steps. A VM with fewer may be missing from most of the learning scenes.
_NEARLY_ALL = 0.9  # of the steps


@dataclass(frozen=True)
class Loads:
    """`values` is [vm, scene, time], complete and not negative. `skipped` steps were cut off the start."""

    vms: tuple[str, ...]
    values: np.ndarray
    clock: Clock
    skipped: int = 0


def carry_forward(values: np.ndarray) -> np.ndarray:
    """Fill each NaN from the last value before it along the last axis. A leading NaN stays."""
    source = np.where(np.isnan(values), 0, np.arange(values.shape[-1], dtype=np.int32))
    return np.take_along_axis(values, np.maximum.accumulate(source, axis=-1), axis=-1)


def _present(known: np.ndarray) -> np.ndarray:
    """The steps from each VM's first load to its last."""
    later = np.logical_or.accumulate(known[..., ::-1], axis=2)[..., ::-1]
    return np.logical_or.accumulate(known, axis=2) & later


@dataclass(frozen=True)
class Cleaning:
    samples: Samples
    clock: Clock
    step: np.ndarray
    scenes: bool
    options: ReadOptions
    notes: Notes

    def apply(self) -> Loads:
        return self.completed(self.one_a_step())

    def within(self, values: np.ndarray, steps: int) -> Loads:
        """Exactly the first `steps` of a history. What follows them only shows which VMs are still there."""
        known = ~np.isnan(values)
        present = _present(known)[..., :steps]
        rules = replace(self, clock=replace(self.clock, steps=steps))
        return rules._filled(values[..., :steps], known[..., :steps], present)

    def completed(self, values: np.ndarray) -> Loads:
        known = ~np.isnan(values)
        if known.all():
            return Loads(self.samples.vms, values, self.clock)
        held = np.flatnonzero(known.any(axis=(0, 1)))
        if not self.scenes and held[-1] - held[0] + 1 < self.clock.steps:
            return self._between(values, int(held[0]), int(held[-1]) + 1)
        if self.scenes:
            return self._filled(values, known, np.broadcast_to(known.any(axis=2, keepdims=True), known.shape))
        return self._filled(values, known, _present(known))

    def _filled(self, values: np.ndarray, known: np.ndarray, present: np.ndarray) -> Loads:
        keep, span = self._partial(values, present)
        gaps = np.zeros_like(known)
        gaps[keep, :, span] = (present & ~known)[keep, :, span]
        if gaps.any():
            values, keep = self._gaps(values, gaps, keep)
        origin = self.clock.origin + span.start * self.clock.length
        return Loads(
            tuple(vm for vm, kept in zip(self.samples.vms, keep, strict=True) if kept),
            values[keep, :, span],
            replace(self.clock, origin=origin, steps=span.stop - span.start),
            span.start,
        )

    def _between(self, values: np.ndarray, start: int, stop: int) -> Loads:
        """Many tools end an export with a step that is not over yet, or begin it before there were data."""
        self.notes.count("Steps cut off at the ends, where no VM has a load", self.clock.steps - stop + start)
        clock = replace(self.clock, origin=self.clock.origin + start * self.clock.length, steps=stop - start)
        loads = replace(self, clock=clock, step=self.step - start).completed(values[..., start:stop])
        return replace(loads, skipped=loads.skipped + start)

    def one_a_step(self) -> np.ndarray:
        """The loads as [vm, scene, time], with NaN where there is none."""
        samples = self.samples
        load = samples.load
        shape = (len(samples.vms), len(samples.scenes), self.clock.steps)
        cell = (samples.vm.astype(np.int32) * shape[1] + samples.scene) * shape[2] + self.step
        values = np.full(shape[0] * shape[1] * shape[2], np.nan)
        values[cell] = load
        seen = np.zeros(len(values), bool)
        seen[cell] = True
        if np.count_nonzero(seen) == len(cell):
            return values.reshape(shape)
        shared = np.bincount(cell, minlength=len(values))[cell] > 1
        # In order of value, so that a mean or a sum does not depend on the order of the rows.
        rows = np.flatnonzero(shared & ~np.isnan(load))
        rows = rows[np.lexsort((load[rows], cell[rows]))]
        if self.options.repeats == "sum":
            self._add_up(values, cell, rows)
        else:
            self._combine(values, cell, rows)
        empty = np.isnan(load) & ~np.isnan(values[cell])
        self.notes.count("Empty loads ignored in a step that has another", empty.sum())
        return values.reshape(shape)

    def _add_up(self, values: np.ndarray, cell: np.ndarray, rows: np.ndarray) -> None:
        """A part that was sampled twice in a step counts once, by its mean."""
        samples = self.samples
        cells = cell[rows]
        terms = samples.load[rows]
        if samples.parts:
            part = np.unique(samples.series()[rows], return_inverse=True)[1]
            _, first, group = np.unique(part * len(values) + cells, return_index=True, return_inverse=True)
            self.notes.count("Further samples of one part in one step, averaged", len(rows) - len(first))
            terms = np.bincount(group, terms) / np.bincount(group)
            order = np.lexsort((terms, cells[first]))
            cells = cells[first][order]
            terms = terms[order]
        elif ((np.diff(cells) == 0) & (2 * np.abs(np.diff(samples.time[rows])) >= self.clock.length)).any():
            self.notes.warn(
                "--repeats sum adds up loads taken at different times within a step. If they are not parts "
                "of one load, use --repeats mean."
            )
        summed, group, count = np.unique(cells, return_inverse=True, return_counts=True)
        values[summed] = np.bincount(group, terms)  # Adds in order.
        self.notes.count(
            "Steps with several loads for one VM, read as their sum", np.count_nonzero(count > 1)
        )

    def _combine(self, values: np.ndarray, cell: np.ndarray, rows: np.ndarray) -> None:
        load = self.samples.load
        rule = self.options.repeats
        cells, first, count = np.unique(cell[rows], return_index=True, return_counts=True)
        lowest = rows[first]
        highest = rows[first + count - 1]
        differ = load[lowest] != load[highest]
        if differ.any() and rule == "refuse":
            self._refuse_repeats(lowest, highest, len(values))
        values[cells] = load[highest]
        if rule == "mean":
            total = np.bincount(np.repeat(np.arange(len(cells)), count), load[rows])  # Adds in row order.
            values[cells[differ]] = (total / count)[differ]
        self.notes.count("Repeats of the same load in one step, counted once", (count[~differ] - 1).sum())
        self.notes.count(f"Steps with different loads for one VM, read as their {rule}", differ.sum())

    def _refuse_repeats(self, lowest: np.ndarray, highest: np.ndarray, cells: int) -> None:
        """`lowest` and `highest` are the samples at either end of each step that has several."""
        samples = self.samples
        load = samples.load
        separate(samples, self.options, Notes(), wary=True)
        differ = load[lowest] != load[highest]
        one, other = sorted((int(lowest[differ][0]), int(highest[differ][0])))
        what = self._cell(samples.vm[other], samples.scene[other], self.step[other])
        found = (
            f"{samples.where(other)}: {what} has the load {plain(load[other])} here and {plain(load[one])} "
            f"at {samples.where(one)} ({counted(int(differ.sum()), 'such step')})"
        )
        pervasive = 2 * np.count_nonzero(samples.time[lowest] == samples.time[highest]) > cells > 8
        if pervasive:
            raise Flaw(
                f"{found}, and no column tells them apart",
                use("use {} if they are parts of its load", guess=True, repeats="sum"),
                "else export one metric, or a column that names it",
            )
        raise Flaw(found, use("use {} or max", repeats="mean"), *self._if_clocks_changed)

    def _partial(self, values: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, slice]:
        """The VMs and the steps to keep. Under the zero rule, fills `values` in place."""
        rule = self.options.partial
        whole = np.asarray(present.all(axis=(1, 2)))
        keep = np.ones(len(values), bool)
        span = slice(0, self.clock.steps)
        if whole.all():
            return keep, span
        if rule == "drop":
            return self._without(keep, ~whole, "that come or go", "--partial"), span
        if rule == "zero":
            values[~present] = 0
            self.notes.count("Loads taken as zero while a VM is absent", np.count_nonzero(~present))
            return keep, span
        common = np.flatnonzero(present.all(axis=(0, 1)))
        if rule != "trim" or not len(common):
            raise self._comings_and_goings(present, whole, len(common))
        self.notes.count("Steps cut off, outside the span that all VMs share", span.stop - len(common))
        if 2 * len(common) < span.stop:
            self.notes.warn(
                f"--partial trim keeps only {len(common):,} of {span.stop:,} steps, because of "
                f"{some(self._shortest(present))}. --partial zero keeps them all, with absent VMs idle."
            )
        return keep, slice(int(common[0]), int(common[-1]) + 1)

    def _comings_and_goings(self, present: np.ndarray, whole: np.ndarray, common: int) -> Flaw:
        """`common` steps have every VM."""
        steps = self.clock.steps
        vm, scene, step = np.unravel_index(present.argmin(), present.shape)
        what = f"{self._cell(vm, scene, step)} has no load, nor any {'later' if step else 'earlier'}"
        if self.scenes:
            what = f"the scene {quoted(self.samples.scenes[scene])} lacks {quoted(self.samples.vms[vm])}"
        apart = "" if common else ", and no step has them all"
        count = np.count_nonzero(~whole)
        cause = f"{self._near(vm, scene, step)}: {what} (VMs that come or go: {count:,}{apart})"
        zero = use("use {} (an absent VM is idle)", partial="zero")
        spans = present.sum(axis=(1, 2))
        new = np.flatnonzero(present[:, 0, -1] & (spans < _NEW * steps))
        if len(new) and not self.scenes:
            names = some([self.samples.vms[index] for index in new])
            cause += f"; {names} ran in only the last {spans[new].max():,} of {steps:,} steps"
            cause += " or fewer" if len(new) > 1 else ""
            stays = "one that is too new to judge stays where it is, and its host takes no more"
            zero = use(f"use {{}} (an absent VM is idle; {stays})", partial="zero")
        trim = use(f"use {{}} (keeps {common:,} of {steps:,} steps)", partial="trim")
        if common >= _NEARLY_ALL * steps:
            return Flaw(cause, trim, zero)
        return Flaw(cause, zero, trim) if 2 * common >= steps else Flaw(cause, zero)

    def _shortest(self, present: np.ndarray) -> list[str]:
        spans = present.sum(axis=(1, 2))
        return [self.samples.vms[vm] for vm in np.argsort(spans, kind="stable") if spans[vm] < spans.max()]

    def _gaps(self, values: np.ndarray, gaps: np.ndarray, keep: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rule = self.options.gaps
        count = int(gaps.sum())
        if rule == "drop":
            return values, self._without(keep, np.asarray(gaps.any(axis=(1, 2))), "with gaps", "--gaps")
        if rule == "refuse":
            refuse_paces(self.samples)
            raise Flaw(f"{self._first(gaps)} ({counted(count, 'gap')} in all)", *self._ways_to_fill())
        if gaps.size > _ENOUGH and count > _MANY_GAPS * gaps.size:
            self.notes.warn(f"{count / gaps.size:.0%} of the loads are gaps that were filled. See --step.")
        if rule == "zero":
            self.notes.count("Gaps filled with zero", count)
            return np.where(gaps, 0.0, values), keep
        values = carry_forward(values)
        if (left := gaps & np.isnan(values)).any():
            raise Flaw(
                f"{self._first(left)} and none earlier in its scene", use("use {} or drop", gaps="zero")
            )
        self.notes.count("Gaps filled with the VM's previous load", count)
        return values, keep

    def _first(self, gaps: np.ndarray) -> str:
        vm, scene, step = np.unravel_index(gaps.argmax(), gaps.shape)
        return f"{self._near(vm, scene, step)}: {self._cell(vm, scene, step)} has no load"

    def _ways_to_fill(self) -> list[Remedy]:
        if not self.scenes and self.clock.kind == "step" and self.clock.length >= LONG_STRIDE:
            return [use("use {}, and --time-unit s if the times are seconds", gaps="previous")]
        previous = use("use {} (zero says that the VM was off, and drop leaves it out)", gaps="previous")
        return [previous, *self._if_clocks_changed]

    def _without(self, keep: np.ndarray, dropped: np.ndarray, why: str, flag: str) -> np.ndarray:
        if not (keep & ~dropped).any():
            raise InputError(f"{self.samples.name}: {flag} drop would leave no VM; choose another rule")
        names = [self.samples.vms[index] for index in np.flatnonzero(dropped)]
        self.notes.count(f"VMs {why}, left out with their load ({some(names)})", len(names))
        self.notes.warn(
            f"{flag} drop leaves out {some(names)}, so their hosts look less loaded than they are."
        )
        return keep & ~dropped

    def _cell(self, vm: np.integer, scene: np.integer, step: np.integer) -> str:
        within = f" in the scene {quoted(self.samples.scenes[scene])}" if self.scenes else ""
        return f"the VM {quoted(self.samples.vms[vm])} at time {self.clock.show(int(step))}{within}"

    def _near(self, vm: np.integer, scene: np.integer, step: np.integer) -> str:
        """The place of the VM's sample at this step, or else of its nearest."""
        rows = np.flatnonzero((self.samples.vm == vm) & (self.samples.scene == scene))
        if not len(rows):
            return self.samples.name
        return self.samples.where(int(rows[np.abs(self.step[rows] - step).argmin()]))

    @property
    def _if_clocks_changed(self) -> list[Remedy]:
        return [hint("{} if the clocks changed", "--timezone")] if self.clock.kind == "wall" else []
