"""Loads that are shares of each VM's own size. Shares of different sizes do not add up to a host's load."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import MEMORY
from cara_audit.inputs.flaws import Flaw, hint, use
from cara_audit.inputs.headers import words
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.samples import Samples
from cara_audit.inputs.series.sizes import Sizes
from cara_audit.inputs.tables.numeric import Amounts, rescaled
from cara_audit.inputs.tables.units import header_unit
from cara_audit.units import PERCENT, WHOLE
from cara_audit.words import plain, quoted, some

# A hypervisor's own work can take a VM's share a little past 1.
_A_LITTLE = 1.1
_MOST = 2
_OVER_SIZE = 1.5  # No VM uses so many more cores than it has.
_FEW = Fraction(1, 20)  # of the loads
_GLITCHES = Fraction(1, 200)
_MANY_CORES = 64  # Few VMs have more, and a load in any other unit seldom stops just short of 100.


def _often(which: np.ndarray) -> bool:
    return bool(int(np.count_nonzero(which)) > _FEW * len(which))


def _within(load: np.ndarray, whole: float) -> bool:
    """Whether the loads hardly pass `whole`: a few by a little, or a rare glitch by any amount."""
    known = len(load) - int(np.count_nonzero(np.isnan(load)))
    few_over = int(np.count_nonzero(load > _A_LITTLE * whole)) < _FEW * known
    return few_over and int(np.count_nonzero(load > _MOST * whole)) < _GLITCHES * known


def may_be_shares(samples: Samples) -> bool:
    unit = samples.unit or header_unit(samples.load_header)
    return bool(unit and unit.dimension == "share") or not _often(samples.load > _MOST * 100)


def _of_one_core(samples: Samples) -> bool:
    """Whether percentages pass 100 too often to be of a VM's size: `top` and `docker stats` write such."""
    unit = samples.unit
    return bool(unit and unit.dimension == "share" and not _within(samples.load, float(1 / unit.factor)))


def _suspicion(samples: Samples, seen: Sequence[Sizes]) -> tuple[str, bool] | None:
    """Why the loads look like shares, and whether they would still need --percent."""
    load = samples.load
    name = samples.metric.lower()
    if samples.unit:
        return (f"they are in {samples.unit.name}", False) if samples.unit.dimension == "share" else None
    top = float(np.fmax.reduce(load))
    if top > 0 and _within(load, 1):
        return f"the largest is {top:.3g}" if top <= _MOST else "nearly all are below 1", False
    if not _within(load, 100) or not top:
        return None
    if any(word in name for word in ("percent", "pct", "util")):
        return f"they are called {quoted(samples.metric)}, and the largest is {top:.3g}", True
    of_memory = not set(MEMORY).isdisjoint(map(str.casefold, words(samples.metric)))
    for sizes in seen:
        size = np.array([sizes.of.get(vm, np.inf) for vm in samples.vms])[samples.vm]
        if not of_memory and _often(load > _OVER_SIZE * size):
            return f"many exceed their VM's {quoted(sizes.name)}, and the largest is {top:.3g}", True
    if _MANY_CORES < top <= 101 and not seen:
        return f"the largest is {top:.3g}, as of percentages", True
    return None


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
            changes: dict[str, Any] = {"percent": True} if percent else {}
            raise Flaw(
                f"{samples.name}: the loads look like shares of each VM's own size ({why}), and "
                f"{quoted(sizes.name)} gives sizes from {plain(min(held))} to {plain(max(held))}, so their "
                "sum would not be a host's load",
                use("use {}, with the capacity in the unit of the sizes", share_of=sizes.name, **changes),
                hint("say with {} that the loads are in one unit already", "--absolute"),
                code="shares",
            )
    if len(samples.vms) > 1:
        alike = "The VMs are of one size, so the capacity must count whole VMs. " if seen else ""
        notes.warn(
            f"The loads look like shares of each VM's own size ({why}). {alike}Shares of different sizes do "
            "not add up to a host's load: give the sizes with --share-of, or say with --absolute that the "
            "loads are in one unit already."
        )


def _as_fractions(samples: Samples, notes: Notes) -> np.ndarray:
    """Shares from 0 to 1."""
    load = samples.load
    unit = samples.unit
    leave_out = hint("leave out {}", "--share-of")
    top = np.fmax.reduce(load)
    if unit and unit.dimension != "share":
        raise Flaw(
            f"{samples.name}: the loads are in {unit.name}, and no shares", leave_out, code="no-shares"
        )
    if _of_one_core(samples) or (unit is None and _often(load > _MOST)):
        percent = use("use {} if they are percentages", percent=True)
        remedy = percent if unit is None and _within(load, 100) else leave_out
        cause = f"{samples.name}: --share-of takes shares of a VM, and the loads reach {top:g}"
        raise Flaw(cause, remedy, code="no-shares")
    if unit == PERCENT and _within(load, 1) and top > 0:
        cause = f"{samples.name}: the loads are marked as percentages, but hardly pass 1, as fractions do"
        percent = use("use {} if they are percentages", guess=True, percent=True)
        raise Flaw(cause, percent, "else remove the mark", code="percent")
    if unit is None or unit == WHOLE:
        return load
    notes.say(f"Loads are in {unit.name}, and are divided by {unit.factor.denominator:,}.")
    return rescaled(load, unit.factor)


def times_sizes(samples: Samples, sizes: Sizes | None, options: ReadOptions, notes: Notes) -> Samples:
    """Each load times its VM's size: that in its own row, or else that of `sizes`."""
    load = _as_fractions(samples, notes)
    size = samples.size
    if sizes is not None:
        size = Amounts(np.array([sizes.of.get(vm, np.nan) for vm in samples.vms])[samples.vm], sizes.unit)
    assert size is not None
    name = quoted(sizes.name if sizes else options.share_of)
    if (lacking := ~(size.values > 0) & (load > 0)).any():
        vms = samples.kept(lacking).present()
        cause = f"{samples.where(int(lacking.argmax()))}: {name} gives no size for {some(vms)} (--share-of)"
        raise InputError(cause, code="no-size", vms=tuple(vms))
    notes.say(f"Each load is a share of its VM's size, and is multiplied by {name}.")
    with np.errstate(over="ignore"):
        return replace(samples, load=load * np.nan_to_num(size.values), unit=size.unit, size=size)
