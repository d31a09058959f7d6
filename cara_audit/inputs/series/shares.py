"""Loads that are shares of each VM's own size. Shares of different sizes do not add up to a host's load."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, flags
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.samples import Samples
from cara_audit.inputs.series.sizes import Sizes
from cara_audit.inputs.tables.units import PERCENT, WHOLE
from cara_audit.words import plain, quoted, some

# A hypervisor's own work can take a VM's share a little past 1.
_MOST = 2


def _within(load: np.ndarray, whole: float) -> bool:
    """Whether the loads hardly pass `whole`: a few by a little, or a rare glitch by any amount."""
    over, known = np.count_nonzero(load > 1.1 * whole), np.count_nonzero(~np.isnan(load))
    return bool(20 * over < known and 200 * np.count_nonzero(load > _MOST * whole) < known)


def _of_one_core(samples: Samples) -> bool:
    """Whether percentages pass 100 too often to be of a VM's size: `top` and `docker stats` write such."""
    unit = samples.unit
    return bool(unit and unit.dimension == "share" and not _within(samples.load, float(1 / unit.factor)))


def _suspicion(samples: Samples, seen: Sequence[Sizes]) -> tuple[str, bool] | None:
    """Why the loads look like shares, and whether they would still need --percent."""
    load, name = samples.load, samples.metric.lower()
    if samples.unit:
        return ("they are percentages", False) if samples.unit.dimension == "share" else None
    top = float(np.fmax.reduce(load))
    if top > 0 and _within(load, 1):
        return f"the largest is {top:.3g}" if top <= _MOST else "nearly all are below 1", False
    if not _within(load, 100) or not top:
        return None
    if any(word in name for word in ("percent", "pct", "util")):
        return f"they are called {quoted(samples.metric)}, and the largest is {top:.3g}", True
    for sizes in seen:  # No VM uses more cores than it has.
        size = np.array([sizes.of.get(vm, np.inf) for vm in samples.vms])[samples.vm]
        if 20 * np.count_nonzero(load > 1.5 * size) > len(load):
            return f"many exceed their VM's {quoted(sizes.name)}, and the largest is {top:.3g}", True
    # Few VMs have so many cores, and a load in any other unit seldom stops just short of 100.
    return (f"the largest is {top:.3g}, as of percentages", True) if 64 < top <= 101 and not seen else None


def refuse_shares(samples: Samples, seen: Sequence[Sizes], notes: Notes) -> None:
    """Refuse what looks like shares beside sizes that differ, and warn of it beside none."""
    if _of_one_core(samples):
        notes.warn(
            "The loads pass 100 % too often to be shares of a VM. If 100 % is one core, "
            "--percent --absolute reads them as cores."
        )
        return
    if not (suspicion := _suspicion(samples, seen)):
        return
    why, percent = suspicion
    for sizes in seen:
        held = {sizes.of[vm] for vm in samples.vms if vm in sizes.of}
        if len(held) > 1:
            remedy = {"share_of": sizes.name, **({"percent": True} if percent else {})}
            raise Flaw(
                f"{samples.name}: the loads look like shares of each VM's own size ({why}), and "
                f"{quoted(sizes.name)} gives sizes from {plain(min(held))} to {plain(max(held))}, so their "
                f"sum would not be a host's load; use {flags(**remedy)}, with the capacity in the unit of "
                "the sizes (--absolute says that the loads are in one unit already)",
                guess=False,
                **remedy,
            )
    if len(samples.vms) > 1:
        alike = "The VMs are of one size, so the capacity must count whole VMs. " * bool(seen)
        notes.warn(
            f"The loads look like shares of each VM's own size ({why}). {alike}Shares of different sizes do "
            "not add up to a host's load: give the sizes with --share-of, or say with --absolute that the "
            "loads are in one unit already."
        )


def times_sizes(samples: Samples, sizes: Sizes | None, options: ReadOptions, notes: Notes) -> Samples:
    """Each load times its VM's size: that in its own row, or else that of `sizes`."""
    load, unit = samples.load, samples.unit
    if unit and unit.dimension != "share":
        raise InputError(f"{samples.name}: the loads are in {unit.name}, and no shares; leave out --share-of")
    if _of_one_core(samples):
        raise InputError(
            f"{samples.name}: the loads pass 100 % too often to be shares of a VM; leave out --share-of, "
            "or use --missing if such a value marks no load"
        )
    if unit == PERCENT:
        if _within(load, 1) and np.fmax.reduce(load) > 0:
            raise Flaw(
                f"{samples.name}: the loads are marked as percentages, but hardly pass 1, as fractions do; "
                "use --percent if they are percentages, or else remove the mark",
                guess=True,
                percent=True,
            )
        notes.say("Loads are percentages, and are divided by 100.")
        load = load / 100
    elif unit != WHOLE and 20 * np.count_nonzero(load > _MOST) > len(load):
        found = (
            f"{samples.name}: --share-of takes shares of 0 to 1, and the loads reach {np.fmax.reduce(load):g}"
        )
        if not _within(load, 100):
            raise InputError(f"{found}; leave it out")
        raise Flaw(f"{found}; use --percent if they are percentages", percent=True)
    if sizes is None:
        size, size_unit, name = samples.size, samples.size_unit, options.share_of
    else:
        size = np.array([sizes.of.get(vm, np.nan) for vm in samples.vms])[samples.vm]
        size_unit, name = sizes.unit, sizes.name
    if size is None or (lacking := ~(size > 0) & (load > 0)).any():
        row = 0 if size is None else int(lacking.argmax())
        vms = samples.vms if size is None else [samples.vms[vm] for vm in np.unique(samples.vm[lacking])]
        raise InputError(f"{samples.where(row)}: {quoted(name)} gives no size for {some(vms)} (--share-of)")
    notes.say(f"Each load is a share of its VM's size, and is multiplied by {quoted(name)}.")
    with np.errstate(over="ignore"):
        return replace(samples, load=load * np.nan_to_num(size), unit=size_unit, size=size)
