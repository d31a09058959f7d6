"""The rules that turn samples into one load for each VM and step, or refuse to."""

from dataclasses import dataclass, replace

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.clock import Clock
from cara_audit.inputs.series.samples import Samples
from cara_audit.words import counted, plain, quoted, some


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


@dataclass(frozen=True)
class Rules:
    samples: Samples
    clock: Clock
    step: np.ndarray
    scenes: bool
    options: ReadOptions
    notes: Notes

    def apply(self) -> Loads:
        values = self._one_a_step(self._not_negative())
        known = ~np.isnan(values)
        if known.all():
            return Loads(self.samples.vms, values, self.clock)
        if not known.any():
            raise InputError(f"{self.samples.where(0)}: this load is missing, and so is every other")
        if self.scenes:
            present = np.broadcast_to(known.any(axis=2, keepdims=True), known.shape)
        else:
            later = np.logical_or.accumulate(known[..., ::-1], axis=2)[..., ::-1]
            present = np.logical_or.accumulate(known, axis=2) & later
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

    def _not_negative(self) -> np.ndarray:
        load, rule = self.samples.load, self.options.negatives
        negative = load < 0
        if not negative.any():
            return load
        if rule == "refuse":
            index = int(negative.argmax())
            raise InputError(
                f"{self.samples.where(index)}: the load {plain(load[index])} is negative "
                f"({negative.sum():,} in all); use --negatives gap if it marks a missing value, or zero"
            )
        self.notes.count(f"Negative loads read as {'gaps' if rule == 'gap' else 'zero'}", negative.sum())
        return np.where(negative, np.nan if rule == "gap" else 0.0, load)

    def _one_a_step(self, load: np.ndarray) -> np.ndarray:
        samples, rule = self.samples, self.options.repeats
        shape = (len(samples.vms), len(samples.scenes), self.clock.steps)
        cell = (samples.vm.astype(np.int64) * shape[1] + samples.scene) * shape[2] + self.step
        values = np.full(shape[0] * shape[1] * shape[2], np.nan)
        values[cell] = load
        seen = np.zeros(len(values), bool)
        seen[cell] = True
        if np.count_nonzero(seen) == len(cell):
            return values.reshape(shape)
        # In order of value, so that a mean does not depend on the order of the rows.
        rows = np.flatnonzero(~np.isnan(load))
        rows = rows[np.lexsort((load[rows], cell[rows]))]
        cells, first, count = np.unique(cell[rows], return_index=True, return_counts=True)
        lowest, highest = rows[first], rows[first + count - 1]
        differ = load[lowest] != load[highest]
        if differ.any() and rule == "refuse":
            one, other = sorted((int(lowest[differ][0]), int(highest[differ][0])))
            what = self._cell(samples.vm[other], samples.scene[other], self.step[other])
            raise InputError(
                f"{samples.where(other)}: {what} "
                f"has the load {plain(load[other])} here and {plain(load[one])} at {samples.where(one)} "
                f"({counted(int(differ.sum()), 'such step')}); use --repeats mean or max{self._zone_hint}"
            )
        values[cells] = load[highest]
        if rule == "mean":
            total = np.bincount(np.repeat(np.arange(len(cells)), count), load[rows])  # Adds in row order.
            values[cells[differ]] = (total / count)[differ]
        self.notes.count("Repeats of the same load in one step, counted once", (count[~differ] - 1).sum())
        self.notes.count(f"Steps with different loads for one VM, read as their {rule}", differ.sum())
        empty = np.isnan(load) & ~np.isnan(values[cell])
        self.notes.count("Empty loads ignored in a step that has another", empty.sum())
        return values.reshape(shape)

    def _partial(self, values: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, slice]:
        """The VMs and the steps to keep. Under the zero rule, fills `values` in place."""
        rule, whole = self.options.partial, np.asarray(present.all(axis=(1, 2)))
        keep, span = np.ones(len(values), bool), slice(0, self.clock.steps)
        if whole.all():
            return keep, span
        if rule == "drop":
            return self._without(keep, ~whole, "that come or go", "--partial"), span
        if rule == "zero":
            values[~present] = 0
            self.notes.count("Loads taken as zero while a VM is absent", np.count_nonzero(~present))
            return keep, span
        common = np.flatnonzero(present.all(axis=(0, 1)))
        if rule == "trim" and len(common):
            self.notes.count("Steps cut off, outside the span that all VMs share", span.stop - len(common))
            return keep, slice(int(common[0]), int(common[-1]) + 1)
        vm, scene, step = np.unravel_index(present.argmin(), present.shape)
        what = f"{self._cell(vm, scene, step)} has no load, nor any {'later' if step else 'earlier'}"
        if self.scenes:
            what = f"the scene {quoted(self.samples.scenes[scene])} lacks {quoted(self.samples.vms[vm])}"
        trim = f"trim (keeps {len(common):,} of {span.stop:,} steps), " if len(common) else ""
        raise InputError(
            f"{self._near(vm, scene, step)}: {what} (VMs that come or go: {np.count_nonzero(~whole):,}"
            f"{'' if len(common) else ', and no step has them all'}); use --partial {trim}zero or drop"
        )

    def _gaps(self, values: np.ndarray, gaps: np.ndarray, keep: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rule, count = self.options.gaps, int(gaps.sum())
        if rule == "drop":
            return values, self._without(keep, np.asarray(gaps.any(axis=(1, 2))), "with gaps", "--gaps")
        if rule == "zero":
            self.notes.count("Gaps filled with zero", count)
            return np.where(gaps, 0.0, values), keep
        fix = f"({counted(count, 'gap')} in all); use --gaps previous, zero or drop{self._zone_hint}"
        if rule == "previous":
            values = carry_forward(values)
            gaps = gaps & np.isnan(values)
            if not gaps.any():
                self.notes.count("Gaps filled with the VM's previous load", count)
                return values, keep
            fix = "and none earlier in its scene; use --gaps zero or drop"
        vm, scene, step = np.unravel_index(gaps.argmax(), gaps.shape)
        raise InputError(f"{self._near(vm, scene, step)}: {self._cell(vm, scene, step)} has no load {fix}")

    def _without(self, keep: np.ndarray, dropped: np.ndarray, why: str, flag: str) -> np.ndarray:
        if not (keep & ~dropped).any():
            raise InputError(f"{self.samples.name}: {flag} drop would leave no VM; choose another rule")
        names = [self.samples.vms[index] for index in np.flatnonzero(dropped)]
        self.notes.count(f"VMs {why}, left out with their load ({some(names)})", len(names))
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
    def _zone_hint(self) -> str:
        return ", or --timezone if the clocks changed" if self.clock.kind == "wall" else ""
