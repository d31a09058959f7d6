"""An auditor's own loads. The ledger says which VMs and times are wanted, and never what the file means."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cara_audit.compared import Measured
from cara_audit.errors import InputError
from cara_audit.inputs.aligning import Frame, align, as_later, start_on, wanted_for, with_memory, within
from cara_audit.inputs.flaws import all_at_once, offering
from cara_audit.inputs.fleet import Registered
from cara_audit.inputs.grid import refuse_scale
from cara_audit.inputs.guests import Guests
from cara_audit.inputs.intake import context_of, demand_of
from cara_audit.inputs.inventory.capacities import Demand
from cara_audit.inputs.inventory.reader import Reading
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import READING_OPTIONS, ReadOptions
from cara_audit.inputs.series.clock import Clock
from cara_audit.inputs.series.mixed import check_vm_column
from cara_audit.inputs.series.samples import Wanted
from cara_audit.inputs.series.series import Series
from cara_audit.inputs.series.sources import Files
from cara_audit.inputs.strays import read_with_strays, refuse_other_series
from cara_audit.options import StrPath
from cara_audit.protocol.fleet import GRID, Stamps
from cara_audit.units import find_unit
from cara_audit.words import plain

_FAINT = 100  # Times less than all hosts hold, no fleet's peak is in the unit of their capacity.


@dataclass(frozen=True)
class Recorded:
    """What a ledger says of its loads. `capacity` is 0 if it varies, and `mean` is a load on the grid."""

    vms: tuple[str, ...]
    hosts: tuple[str, ...]
    stamps: Stamps | None
    horizon: int
    capacity: float
    reading: str | None
    mean: float
    unit: str = ""
    memory: tuple[float, str] | None = None  # the largest host's and its unit, if memory in use was tested
    clusters: tuple[str, ...] = ()  # of each VM, where there is a placement
    stopped: tuple[int, ...] = ()
    unmeasured: tuple[int, ...] = ()  # the VMs whose loads the ledger does not claim to have throughout
    new: Mapping[int, int] = field(default_factory=dict)  # each VM to be made, and its `like`
    former: bool = False  # It is older than stand-ins, and tested only the VMs that it names.


def read_own(
    path: StrPath,
    options: ReadOptions,
    ledger: Recorded,
    first: int,
    inventory: Reading | None,
    capacities: Callable[[Demand], Mapping[str, float]],
) -> Measured:
    """The loads from step `first` on, or from as soon after as they start.

    `inventory` is the auditor's own, and `capacities` gives its hosts' in the unit of these loads.
    """
    if options.memory_column and not ledger.memory:
        message = "--memory-column: this ledger did not test memory in use, so there is no test to run again"
        raise InputError(message, code="not-tested", option="--memory-column")
    files = Files(Path(path))
    stamps = ledger.stamps
    clock = None if stamps is None else Clock(stamps.kind, stamps.origin, stamps.length, 0)
    guests = _guests(ledger, inventory)

    @offering("--hosts", *READING_OPTIONS)
    def read(rules: ReadOptions) -> Measured:
        notes = Notes()
        if ledger.former:
            rules = replace(rules, unplaced="drop")
        asked = clock and clock.during(first, first)

        def since(before: int) -> tuple[Wanted, Series, dict[str, float]]:
            wanted = wanted_for(asked, rules, capacity=True, before=before)
            samples = files.samples(wanted, notes)
            check_vm_column(samples, rules)
            samples = within(samples, ledger.vms, asked, wanted)
            ours = tuple(filter(set(ledger.vms).__contains__, samples.vms))
            context = context_of(samples, ours, inventory, rules, notes)
            if ours != samples.vms:
                refuse_other_series(samples, ledger.vms, ledger.hosts, rules.unplaced)
            return wanted, *read_with_strays(samples, ledger.vms, wanted, context, notes)

        # An earlier load may fill a gap in the first step.
        wanted, series, strays = since(first * (rules.gaps != "refuse"))
        if clock and rules.gaps == "refuse" and not (series.values[..., 0] > 0).any():
            wanted, series, strays = since(first)
        start = max(first, start_on(series, clock)) if clock else first
        span = clock.during(start, start) if clock else None
        expected = ~np.isin(np.arange(len(ledger.vms)), ledger.unmeasured)
        expected &= bool(guests.clusters) or rules.partial != "zero"
        frame = Frame(
            guests, span, start, ledger.horizon, series.unit, (), ledger.mean, expected, ledger.former
        )
        stated = capacities(demand_of(series))
        hosts = {host: stated[host] for host in ledger.hosts if host in stated}
        if largest := max(hosts.values(), default=0):
            refuse_scale(series, largest)
            notes.say("The test is run again on your own capacities.")
            frame = replace(frame, capacity=(largest,), mean=0)
        else:
            frame = _on_signers_word(frame, series, ledger, notes)
        notes.refuse_unused(rules, has_placement=True)
        parts = [align(series, frame, rules, notes)]
        if frame.capacity and not hosts:
            _refuse_faint(series, parts[0].grid(), ledger)
        memory: Mapping[str, float] = {}
        if ledger.memory and rules.memory_column:
            frame = replace(frame, unit=find_unit(ledger.memory[1]), capacity=ledger.memory[:1], mean=0)
            own = inventory.inventory if inventory else None
            parts, memory = with_memory(parts[0], files, wanted, frame, notes, own, ledger.hosts)
        if strays and rules.unplaced == "drop":
            notes.warn("VMs that the ledger lacks are left out, so its result says nothing of their load.")
        elif strays:
            notes.warn("VMs that the ledger lacks are spread over its own, unless --unplaced drop is given.")
        measured = np.concatenate([part.grid() for part in parts])
        found = as_later(parts, notes)
        return Measured(
            range(start, start + found.loads.shape[1]),
            found.loads,
            measured,
            parts[0].gone,
            strays,
            (*found.notes, *(doubt.message for doubt in found.doubts)),
            _as_shares(hosts),
            _as_shares(memory),
        )

    return all_at_once(read, options, path, options.share_of)


def _guests(ledger: Recorded, own: Reading | None) -> Guests:
    """Which VMs run is the word of the auditor's own placement, where it gives one."""
    if ledger.former or not (ledger.stamps and ledger.clusters):
        return Guests(ledger.vms, stopped=ledger.stopped)
    number = {vm: position for position, vm in enumerate(ledger.vms)}
    listed = own.inventory.guests if own else {}
    known = {number[vm]: guest for vm, guest in listed.items() if vm in number}
    running = {vm for vm, guest in known.items() if guest.state == "on" and guest.stated}
    like = {vm: number[guest.like] for vm, guest in known.items() if guest.like in number}
    stopped = set(ledger.stopped) - running
    return Guests(ledger.vms, ledger.clusters, stopped, running, {**like, **ledger.new}, ledger.new)


def _as_shares(sizes: Mapping[str, float]) -> dict[str, int]:
    largest = max(sizes.values(), default=0) or 1
    return {host: int(size / largest * 2**GRID) for host, size in sizes.items()}


def _on_signers_word(frame: Frame, series: Series, ledger: Recorded, notes: Notes) -> Frame:
    """The ledger's capacity, in the ledger's unit, unless a capacity column of the loads gives less."""
    own = np.inf
    with suppress(InputError):  # It may be each host's own.
        own = series.capacity(series.clock).values.min() if series.capacity else own
    unit = find_unit(ledger.unit) or series.unit
    if ledger.reading is not None:
        unit = Registered.parse(ledger.reading).loads_unit
    if not ledger.capacity or own < (ledger.capacity if unit == series.unit else np.inf):
        return frame
    amount = f"{plain(ledger.capacity)} {unit.name if unit else 'in the unit of your loads'}"
    notes.say(f"The largest host's capacity, {amount}, is the signer's word. See --hosts.")
    return replace(frame, unit=unit, capacity=(ledger.capacity,))


def _refuse_faint(series: Series, loads: np.ndarray, ledger: Recorded) -> None:
    """Any plan holds on a capacity that is in a smaller unit than the loads."""
    if loads.sum(axis=0, dtype=np.float64).max() * _FAINT < max(len(ledger.hosts), 1) * 2**GRID:
        raise InputError(
            f"{series.name}: its loads never reach 1 % of what the ledger's hosts hold, so their capacity, "
            f"{plain(ledger.capacity)}, seems to be in another unit; give your own capacities with --hosts",
            code="units",
        )
