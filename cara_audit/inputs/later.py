"""The loads that --ahead waits for, read by the options that the ledger registered."""

import re
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.aligning import Frame, align, as_later, wanted_for, with_memory, within
from cara_audit.inputs.flaws import Flaw, flags, offering
from cara_audit.inputs.fleet import Registered
from cara_audit.inputs.guests import Guests
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import SECONDS, ReadOptions
from cara_audit.inputs.series.clock import Clock
from cara_audit.inputs.series.reading import Context
from cara_audit.inputs.series.sizes import Sizes
from cara_audit.inputs.series.sources import Files
from cara_audit.inputs.series.times import UNIT, show_length
from cara_audit.inputs.stand_ins import doubt_stuck, mean_of
from cara_audit.inputs.strays import read_with_strays, refuse_other_series, warn_of_dropped
from cara_audit.options import StrPath, chosen, flag_of
from cara_audit.protocol.fleet import GRID, Fleet, Later, Stamps
from cara_audit.protocol.limits import MAX_LOADS, MAX_VMS
from cara_audit.units import find_unit
from cara_audit.words import quoted

_FIXED = "the rules for reading were fixed in the ledger"
_GATHERED = 1.25  # times the longest spacing that --step is known to gather


def ahead_steps(length: str, stamps: Stamps) -> int:
    """The steps in a span such as 7d, 36h, 90min or 2w. A bare number counts steps."""

    def refusal(why: str) -> InputError:
        return InputError(f"--ahead {quoted(length)} {why}", code="bad-option", option="--ahead")

    found = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]{1,6})?) ?(s|min|m|h|d|w|)", length.strip().lower())
    if not found or not Fraction(found[1]) or not (found[2] or found[1].isdigit()):
        raise refusal("is no length such as 7d, 36h, 90min or 2w, and no number of steps")
    if found[2] and stamps.kind == "step":
        raise refusal("needs times with a unit; give a number of steps, or the history's --time-unit")
    steps = Fraction(found[1]) * (Fraction(SECONDS[found[2]] * UNIT, stamps.length) if found[2] else 1)
    if steps.denominator > 1:
        whole = f"is no whole number of the history's steps of {show_length(stamps.length)}"
        raise refusal(f"{whole}; use a multiple of that, or a number of steps such as {ceil(steps)}")
    if steps > MAX_LOADS:
        raise refusal(f"is {int(steps):,} steps, and the limit is {MAX_LOADS:,} loads")
    return int(steps)


def read_later(path: StrPath, given: ReadOptions | None, fleet: Fleet, first: int, steps: int) -> Later:
    """Every step from step `first` of the history's clock on. There must be `steps` of them.

    `given` may only repeat the registered options.
    """
    stamps = fleet.stamps
    if fleet.reading is None or stamps is None:
        raise InputError("this ledger does not say how to read later loads", code="bad-reading")
    registered = Registered.parse(fleet.reading)
    _check_repeated(given or ReadOptions(), registered)
    span = Clock(stamps.kind, stamps.origin + first * stamps.length, stamps.length, steps)
    count = len(fleet.vms)
    guests = _guests(fleet, registered)
    mean = float(fleet.loads[:count].mean(dtype=np.float64))
    # Stand-ins make up for any number of VMs that have gone, and the doubt tells if they are many.
    expected = not guests.clusters and (registered.rules().partial != "zero" or fleet.loads[:count, -1] > 0)
    unit = registered.loads_unit
    frame = Frame(guests, span, first, fleet.horizon, unit, registered.capacity, mean, expected)
    use = fleet.inventory.memory_use if fleet.inventory else None
    files = Files(Path(path))
    sizes = Sizes("its registered size", dict(zip(fleet.vms, registered.sizes, strict=False)), frame.unit)
    # Whether these are shares was settled with the history.
    context = Context(sizes if sizes.of else None)

    def read(options: ReadOptions) -> Later:
        notes = Notes()
        wanted = wanted_for(span, options, capacity=False)
        samples = files.samples(wanted, notes)
        known = set(registered.left_out)
        samples = samples.only(tuple(vm for vm in samples.vms if vm not in known))
        samples = within(samples, fleet.vms, span, wanted)
        series, strays = read_with_strays(samples, fleet.vms, wanted, context, notes)
        if strays:
            hosts = fleet.placement.hosts if fleet.placement else ()
            refuse_other_series(samples, fleet.vms, hosts, options.unplaced)
            warn_of_dropped(strays, options.unplaced, notes)
        if series.spacing > _GATHERED * max(registered.spacing, span.length):
            cause = f"{series.name}: a VM's samples are {show_length(series.spacing, span.kind)} apart"
            raise InputError(f"{cause}, which is more than in the history", code="step")
        parts = [align(series, frame, options, notes)]
        if use:
            used = float(fleet.loads[count:].mean(dtype=np.float64))
            of_memory = replace(frame, unit=find_unit(use.unit), capacity=(float(use.full),), mean=used)
            parts = with_memory(parts[0], files, wanted, of_memory, notes)[0]
        means = _own_means(fleet).reshape(-1, count) / 2**GRID
        least = [row * part.capacity.max() for row, part in zip(means, parts, strict=True)]
        later = as_later(parts, notes, least)
        table = np.concatenate([fleet.loads[:count], later.loads[:count]], axis=1)
        doubt_stuck(table, fleet.loads.shape[1], span, guests, notes)
        supply = replace(later.supply, strays=tuple(strays)[:MAX_VMS])
        return replace(later, doubts=notes.doubts(), supply=supply)

    with offering(otherwise=f"{_FIXED}, so mend the file"):
        return _as_settled(read, registered)


def _guests(fleet: Fleet, registered: Registered) -> Guests:
    if not (fleet.placement and fleet.inventory):
        return Guests(fleet.vms)
    clusters = [fleet.inventory.clusters[host] for host in fleet.placement.action]
    like, new = dict(registered.like), sorted(fleet.to_be_made)
    return Guests(fleet.vms, clusters, fleet.inventory.offline, registered.running, like, new)


def _own_means(fleet: Fleet) -> np.ndarray:
    """Of each row of the history, less its stand-ins."""
    own = {one.vm: slice(one.first, one.end) for one in fleet.supply.stand_ins}
    rows = enumerate(fleet.loads)
    return np.array([mean_of(row[own.get(number % len(fleet.vms), slice(None))]) for number, row in rows])


def _check_repeated(given: ReadOptions, registered: Registered) -> None:
    rules = registered.settled | chosen(registered.rules())
    for name, value in chosen(given).items():
        fixed = rules.get(name)
        same = set(value) == set(fixed or ()) if isinstance(value, tuple) else value == fixed
        if not same and not (name == "share_of" and fixed is None and registered.sizes):
            instead = f"without {flag_of(name)}" if fixed is None else f"with {flags(**{name: fixed})}"
            cause = f"{flags(**{name: value})} cannot apply to --later: {_FIXED}, {instead}"
            remedy = "leave it out, and export the loads as the history was"
            raise InputError(f"{cause}; {remedy}", code="changed-reading", option=flag_of(name))


def _as_settled(read: Callable[[ReadOptions], Later], registered: Registered) -> Later:
    """A week may be too short to show the decimal mark, the order of dates or the step of the history."""
    options = registered.rules()
    while True:
        try:
            return read(options)
        except Flaw as flaw:
            asked = flaw.fix.changes if flaw.fix else {}
            shown: dict[str, Any] = registered.settled | (dict(asked) if flaw.code == "step" else {})
            known = {name: shown[name] for name in asked.keys() & shown.keys() - chosen(options).keys()}
            if (mended := replace(options, **known)) == options:
                raise
            options = mended
