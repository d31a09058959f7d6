"""Memory in use: a second column of the file of loads, which the same reader reads."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, Remedy, use
from cara_audit.inputs.inventory.amounts import as_sold
from cara_audit.inputs.inventory.capacities import Demand, physical
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.samples import Samples, Wanted
from cara_audit.inputs.series.series import Series
from cara_audit.inputs.series.sources import Files
from cara_audit.inventory import Amounts, Inventory
from cara_audit.words import quoted

_ABOUT = "Memory in use"
_A_LITTLE = 1.1  # A hypervisor's own pages can take a VM's use past its size.
_OF_SHARES = re.compile("percent|pct|util|ratio|share|fraction", re.IGNORECASE)


@contextmanager
def about_memory(notes: Notes) -> Iterator[Notes]:
    """What is noted or refused within this says that it is of memory."""
    own = Notes()
    try:
        yield own
    except InputError as error:
        cause, remedies, listing = str(error), list[Remedy](), ""
        if isinstance(error, Flaw):
            cause, remedies, listing = error.cause, list(error.remedies), error.listing
        cause = f"{_ABOUT.lower()}: {cause.replace('--load-column', '--memory-column')}"
        raise Flaw(cause, *remedies, listing=listing, code=error.code, **error.fields) from None
    notes.add_about(_ABOUT, own)


def memory_samples(files: Files, of_loads: Wanted, load_header: str, notes: Notes) -> tuple[Samples, Wanted]:
    """The options for clocks and flaws hold. Those that say what the loads mean do not."""
    given = of_loads.options
    options = replace(
        given, load_column=given.memory_column, layout="long", percent=False, share_of=None, counter=False
    )
    wanted = replace(of_loads, options=replace(options, absolute=False), capacity=False)
    samples = files.samples(wanted, notes)
    if given.memory_column == given.load_column or samples.load_header == load_header != "":
        cause = f"{samples.name}: it needs a column of its own, and {quoted(load_header)} holds the loads"
        raise InputError(cause, code="column-twice", column=load_header)
    return samples, wanted


def as_sizes(series: Series) -> Series:
    """A GB in use is the GB that hosts and VMs have."""
    unit = series.unit
    if unit and unit.dimension != "bytes":
        cause = f"{series.name}: {quoted(series.metric)} is in {unit.name}; export it as a size, such as MiB"
        raise InputError(cause, code="shares" if unit.dimension == "share" else "units", column=series.metric)
    return replace(series, unit=as_sold(unit, "memory"))


def hosts_memory(series: Series, inventory: Inventory, notes: Notes) -> Amounts | None:
    """Each host's memory, in the unit of the series."""
    if inventory.memory is None:
        return None
    peaks = np.nan_to_num(series.values).max(axis=(1, 2))
    if series.unit is None and _may_be_shares(series, peaks, inventory):
        cause = f"{series.name}: {quoted(series.metric)} states no unit and reaches only {peaks.max():.3g}"
        remedy = "export sizes, with their unit in the header: 'mem (GiB)'"
        raise Flaw(f"{cause}, so it may be shares", remedy, code="shares", column=series.metric)
    return physical(inventory.memory, Demand(series.unit, None, True), notes)


def _may_be_shares(series: Series, peaks: np.ndarray, inventory: Inventory) -> bool:
    """Small numbers pass only among allocations that are as bare and as small, and that they stay within."""
    if peaks.max() > 100 * _A_LITTLE:
        return False
    allocated = inventory.limits.get("memory")
    if peaks.max() <= _A_LITTLE or _OF_SHARES.search(series.metric) or not allocated or allocated.unit:
        return True
    sizes = np.array([float(allocated.vms.get(vm, 0)) for vm in series.vms])
    return bool(sizes.max() > 100 or (peaks > _A_LITTLE * sizes).any())


def in_step(loads: Series, memory: Series, options: ReadOptions, notes: Notes) -> tuple[Series, Series]:
    """Both series, over the steps that both have."""
    clock = loads.clock
    shift = round((memory.clock.origin - clock.origin) / clock.length)
    start, stop = max(shift, 0), min(shift + memory.clock.steps, clock.steps)
    lost = clock.steps - (stop - start)
    cause = f"{memory.name}: it has {memory.clock.steps:,} steps{memory.clock.describe()}, unlike the loads"
    if memory.clock.length != clock.length or start >= stop or (lost and loads.scenes):
        raise InputError(f"{cause}; export both for the same VMs and times", code="span")
    if lost > 1 and options.partial != "trim":
        raise Flaw(cause, use("use {} to keep the steps that both have", partial="trim"), code="span")
    notes.count("Steps cut off, which only the loads have", lost)
    return loads.during(start, stop), memory.during(start - shift, stop - shift)
