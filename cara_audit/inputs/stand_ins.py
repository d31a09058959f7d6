"""Every guest counts: the load of strays is spread over the fleet, and a VM without loads takes a stand-in.

Sums run in one fixed order, so that every machine gets the same bits. Division by the capacity and the floor
keep order, so a stand-in that is at least its model here is so on the grid too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.guests import Guests
from cara_audit.inputs.names import ranks
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.clock import Clock, carry_forward
from cara_audit.inputs.series.filling import filled, narrowed, present, without_outages
from cara_audit.inputs.series.series import Series
from cara_audit.inputs.series.times import UNIT
from cara_audit.protocol.fleet import GRID, StandIn, Supply
from cara_audit.protocol.limits import MAX_VMS, check_size
from cara_audit.words import some

_BUSY = 90  # the percentile, by mean load, of the VM that stands in for others
_MOMENT = 3600 * UNIT  # Zeros at the end count as no loads once they last longer,
_FEW_STEPS = 2  # and are more than these.
_DAY = 86400 * UNIT
_STUCK = 4 * _DAY  # longer than a long weekend


@dataclass(frozen=True, eq=False)
class Rows:
    """A row for each guest, with no NaN. It has loads of its own from step `first` up to `end`."""

    series: Series
    first: np.ndarray
    end: np.ndarray
    filled: np.ndarray  # [scene, step]: how many loads a reading rule supplied
    strays: tuple[str, ...]
    spread: np.ndarray  # [scene, step]: the strays' load

    def until(self, steps: int) -> "Rows":
        first, end = np.minimum(self.first, steps), np.minimum(self.end, steps)
        series = self.series.during(0, steps)
        return Rows(series, first, end, self.filled[:, :steps], self.strays, self.spread[:, :steps])

    def means(self) -> np.ndarray:
        """Of each row's own loads."""
        own = zip(self.series.values[:, 0], self.first, self.end, strict=True)
        return np.array([mean_of(row[first:end]) for row, first, end in own])

    def supply(self, stand_ins: tuple[StandIn, ...], capacity: np.ndarray, grid: np.ndarray) -> Supply:
        """`grid` is these rows over that capacity. The spread is part of it, however that was rounded."""
        spread = np.minimum((self.spread / capacity * 2.0**GRID).astype(np.int64).ravel(), grid.sum(axis=0))
        return Supply(stand_ins, self.strays[:MAX_VMS], spread, self.filled.ravel())


def with_rows_for(series: Series, vms: Sequence[str]) -> Series:
    """These VMs first, whether or not they have loads, and then any others."""
    names = tuple(dict.fromkeys((*vms, *series.vms)))
    if names == series.vms:
        return series
    check_size(series.name, loads=len(vms) * series.values[0].size)
    values = np.full((len(names), *series.values.shape[1:]), np.nan)
    values[ranks(series.vms, names)] = series.values
    return replace(series, vms=names, values=values)


def require_scenes(series: Series, guests: Guests, options: ReadOptions, notes: Notes) -> None:
    """Scenes take no stand-ins, so each running VM needs its loads."""
    if missing := sorted(set(guests.on).difference(series.vms)):
        message = f"{series.name}: no loads for {some(missing, 12)}; add them"
        raise InputError(message, code="no-loads", vms=tuple(missing))
    rule = ReadOptions(partial="zero" if options.partial == "zero" else "refuse")
    narrowed(series.only(guests.on), rule, notes)


def as_rows(
    series: Series,
    guests: Guests,
    span: slice,
    gaps: str,
    notes: Notes,
    *,
    learning: bool = False,
    outages: bool = True,
) -> Rows:
    """The steps of `span`, with the strays spread, and zero where a VM is absent. It reuses the values."""
    count = len(guests.vms)
    series = with_rows_for(series, guests.vms)
    outage = np.zeros(series.clock.steps, bool)
    if outages and not series.scenes:
        outage = without_outages(series.values[:, 0], notes)
    strays, spread = _of_strays(series, count, span, gaps)
    series = replace(series, vms=guests.vms, values=series.values[:count])

    lacking = np.isnan(series.values)
    there = present(series.values, series)
    series.values[lacking & (~there | guests.absent[:, None, None])] = 0
    series = filled(series, span, gaps, notes)
    supplied = (lacking[..., span] & ~guests.off[:, None, None]) | outage[span]
    first, end = np.zeros(count, int), np.full(count, series.clock.steps)
    if guests.clusters:
        first, end = _own_steps(series, there[:, 0, span], guests, learning)
    own = _between(first, end, series.clock.steps)[:, None]
    if strays:
        _spread(series.values, spread, own & there[..., span] & ~guests.off[:, None, None])
        notes.count(f"VMs that the placement lacks, whose load is spread ({some(strays)})", len(strays))
    return Rows(series, first, end, (supplied & own).sum(axis=0), strays, spread)


def _of_strays(series: Series, count: int, span: slice, gaps: str) -> tuple[tuple[str, ...], np.ndarray]:
    """The names and the total of the rows after `count`. Their gaps need no option."""
    values = series.values[count:]
    held = ~np.isnan(values[..., span]).all(axis=(1, 2))
    if gaps != "zero":
        values = np.where(present(values, series), carry_forward(values), 0)
    return tuple(sorted(compress(series.vms[count:], held))), _total(np.nan_to_num(values[..., span]))


def _total(values: np.ndarray) -> np.ndarray:
    return sum(values, np.zeros(values.shape[1:]))


def _between(first: np.ndarray, end: np.ndarray, steps: int) -> np.ndarray:
    return (first[:, None] <= np.arange(steps)) & (np.arange(steps) < end[:, None])


def ends(which: np.ndarray) -> np.ndarray:
    """The step after each row's last true one, or 0."""
    return np.where(which.any(axis=1), which.shape[1] - which[:, ::-1].argmax(axis=1), 0)


def _own_steps(
    series: Series, there: np.ndarray, guests: Guests, learning: bool
) -> tuple[np.ndarray, np.ndarray]:
    clock = series.clock
    steps = clock.steps
    first, end = there.argmax(axis=1), ends(there)
    used = series.values[:, 0] > 0
    first_use, last_use = used.argmax(axis=1), ends(used)
    if learning:  # A day shows a VM's peak. Where the first half is short, half of that must do.
        enough = steps // 4 if clock.kind == "step" else min(steps // 4, _DAY // clock.length)
        first = np.where(first_use > steps // 2 - enough, first_use, first)
    silent = steps - last_use > max(_FEW_STEPS, 0 if clock.kind == "step" else _MOMENT // clock.length)
    end = np.where(silent & np.isin(np.arange(len(end)), list(guests.running)), last_use, end)
    end[list(guests.new)] = 0
    return np.where(guests.off, 0, np.minimum(first, end)), np.where(guests.off, steps, end)


def _spread(values: np.ndarray, load: np.ndarray, takers: np.ndarray) -> None:
    """In proportion to each load. Where all are zero, the `takers` share it evenly, or else all do."""
    total = _total(values)
    takers = takers | ~takers.any(axis=0)
    even = load / takers.sum(axis=0)
    for row, takes in zip(values, takers, strict=True):
        row += np.where(total > 0, row / np.where(total > 0, total, 1) * load, even * takes)


def mean_of(loads: np.ndarray) -> float:
    return float(loads.cumsum(dtype=np.float64)[-1]) / len(loads) if len(loads) else 0


def doubt_stuck(table: np.ndarray, tested: int, clock: Clock, guests: Guests, notes: Notes) -> None:
    """An exporter that dies may go on writing zeros, or its last value, and then no load looks missing.

    `table` is [vm, step], with its stand-ins, and `tested` the first step that counts.
    """
    if not guests.clusters or clock.kind == "step":
        return
    hidden = {}
    for vm in np.flatnonzero(~guests.absent):
        row = table[vm]
        edges = np.concatenate([[0], np.flatnonzero(np.diff(row)) + 1, [len(row)]])
        longest = np.diff(edges).argmax()
        start, end = edges[longest : longest + 2].tolist()
        others = np.delete(row, slice(start, end))
        varies = 2 * len(edges) > len(others)  # A batch job's load is level at other times too.
        lack = max(end - max(start, tested), 0) * (mean_of(others) - row[start])
        if varies and lack > 0 and (end - start) * clock.length > _STUCK:
            hidden[guests.vms[vm]] = lack
    measured = sum(mean_of(row[tested:]) for row in table) * (table.shape[1] - tested)
    if 9 * sum(hidden.values()) > measured:  # a tenth of both
        cause = f"The loads of {some(list(hidden))} vary, and then stand at one low value for days"
        remedy = "Export a period in which they were measured, or give those that are stopped that status."
        notes.doubt("stand-ins", f"{cause}, as if their exporter had died. {remedy}")


def stand_in(parts: Sequence[Rows], guests: Guests, least: Sequence[np.ndarray] = ()) -> tuple[StandIn, ...]:
    """Raise each part, the loads and any memory in use, wherever a running VM lacks either.

    `least` has each part's earlier means, by VM.
    """
    steps = parts[0].series.clock.steps
    end = np.min([part.end for part in parts], axis=0)
    first = np.minimum(np.max([part.first for part in parts], axis=0), end)
    lacking = np.flatnonzero(end - first < steps).tolist()
    if not lacking:
        return ()
    tables = [part.series.values[:, 0] for part in parts]
    means = [part.means() for part in parts]
    like = _models(lacking, means[0], end > first, guests)
    absent = ~_between(first, end, steps)
    for table, mean, earlier in zip(tables, means, least or means, strict=True):
        np.maximum(table, np.maximum(mean, earlier)[:, None], out=table, where=absent)
        # A model may have a stand-in itself, and a user's `like` may even go round in a circle.
        while below := [vm for vm in lacking if (table[vm] < table[like[vm]])[absent[vm]].any()]:
            for vm in below:
                np.maximum(table[vm], table[like[vm]], out=table[vm], where=absent[vm])
    return tuple(StandIn(vm, like[vm], int(first[vm]), int(end[vm])) for vm in lacking)


def _models(lacking: list[int], means: np.ndarray, measured: np.ndarray, guests: Guests) -> dict[int, int]:
    """The VM that stands in for each of these."""
    by_mean = np.argsort(means, kind="stable")
    fleet = by_mean[(measured & ~guests.off)[by_mean]]
    stopped = by_mean[(guests.off & (means > 0))[by_mean]]
    clusters = np.array(guests.clusters)
    whole = ~np.isin(np.arange(len(means)), lacking)

    def busy(vm: int, usable: np.ndarray) -> int | None:
        for pool in (fleet[clusters[fleet] == clusters[vm]], fleet, stopped):
            if len(pool := pool[usable[pool]]):
                return int(pool[-(-_BUSY * (len(pool) - 1) // 100)])
        return None

    def names_a_load(vm: int) -> bool:
        """Whether its `like` leads to some load, and not to an idle template or round in a circle."""
        seen = set()
        while vm in guests.like and vm not in seen:
            seen.add(vm)
            vm = guests.like[vm]
            if means[vm] > 0 and vm not in seen:
                return True
        return bool(seen) and vm not in seen and not whole[vm]  # It has a busy VM for a model.

    def model(vm: int) -> int:
        if vm in guests.new or names_a_load(vm):
            return guests.like[vm]
        for usable in (measured | guests.off, whole, np.arange(len(means)) != vm):
            if (found := busy(vm, usable)) is not None and found != vm:
                return found
        message = f"no other VM has loads that could stand in for those that {some([guests.vms[vm]])} lacks"
        raise Flaw(message, "export a period in which it has them", code="no-loads", vms=(guests.vms[vm],))

    return {vm: model(vm) for vm in lacking}
