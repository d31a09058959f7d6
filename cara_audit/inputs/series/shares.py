"""Loads that are shares of each VM's own size. Shares of different sizes do not add up to a host's load."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import MEMORY
from cara_audit.inputs.flaws import Flaw, Remedy, use
from cara_audit.inputs.headers import header_unit, words
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.samples import Samples
from cara_audit.inputs.series.sizes import Sizes
from cara_audit.inputs.tables.numeric import Amounts, rescaled
from cara_audit.units import PERCENT, WHOLE
from cara_audit.words import quoted, some

# A hypervisor's own work can take a VM's share a little past 1.
_A_LITTLE = 1.1
_MOST = 2
_OVER_SIZE = 1.5  # No VM uses so many more cores than it has.
_FEW = Fraction(1, 20)  # of the loads
_GLITCHES = Fraction(1, 200)
_MANY_CORES = 64  # Few VMs have more, and a load in any other unit seldom stops just short of 100.
_WHOLE_VMS = 4  # A --capacity up to this, beside fractions, is meant in their own unit.
_NAMED = re.compile("percent|pct|util|(?<![a-z])ratio|fraction")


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
        return ("they are marked as such", False) if samples.unit.dimension == "share" else None
    top = float(np.fmax.reduce(load))
    if not _within(load, 100) or not top:
        return None
    if _NAMED.search(name):
        return f"they are called {quoted(samples.metric)}, and the largest is {top:.3g}", not _within(load, 1)
    if seen and _within(load, 1):
        return "nearly all are below 1", False
    of_memory = not set(MEMORY).isdisjoint(map(str.casefold, words(samples.metric)))
    for sizes in seen:
        size = np.array([sizes.of.get(vm, np.inf) for vm in samples.vms])[samples.vm]
        if not of_memory and _often(load > _OVER_SIZE * size):
            return f"many exceed their VM's {quoted(sizes.name)}, and the largest is {top:.3g}", True
    # One large VM, or one burst, is no sign.
    if _MANY_CORES < top <= 101 and not seen and _many_pass(samples, _MANY_CORES / 2):
        return f"the largest is {top:.3g}, as of percentages", True
    return None


def _many_pass(samples: Samples, level: float) -> bool:
    return len(np.unique(samples.vm[samples.load > level])) > max(1, len(samples.vms) // 5)


def shares_flaw(name: str, why: str, remedy: Remedy | None = None) -> Flaw:
    cause = f"{name}: the loads look like shares of each VM's own size ({why}), which do not add up to a load"
    absolute = "use --absolute only if loads and capacity are in one unit already"
    choice = Remedy(absolute, ("--share-of", "--absolute"), {"absolute": True}, guess=True)
    return Flaw(cause, remedy or "give the VMs' sizes with --share-of", choice, code="shares")


def refuse_shares(samples: Samples, seen: Sequence[Sizes], capacity: float | None) -> bool:
    """Refuse what looks like shares. True for bare fractions, which only the hosts' capacity can judge."""
    if _of_one_core(samples):
        cause = f"{samples.name}: the loads pass 100 % too often to be shares of a VM"
        as_cores = use("use {} if 100 % is one core", guess=True, percent=True, absolute=True)
        raise Flaw(cause, as_cores, code="shares")
    if len(samples.vms) == 1:
        return False
    if suspicion := _suspicion(samples, seen):
        why, percent = suspicion
        changes: dict[str, Any] = {"percent": True} if percent else {}
        wording = "use {}, with the capacity in the unit of the sizes"
        sizes = max(seen, key=lambda sizes: len(set(sizes.of.values())) > 1, default=None)
        raise shares_flaw(samples.name, why, use(wording, share_of=sizes.name, **changes) if sizes else None)
    if samples.unit or (capacity and capacity <= _WHOLE_VMS):
        return False
    return bool(np.fmax.reduce(samples.load) > 0) and _within(samples.load, 1)


def _as_fractions(samples: Samples, notes: Notes) -> np.ndarray:
    """Shares from 0 to 1."""
    load = samples.load
    unit = samples.unit
    leave_out = "leave out --share-of"
    top = np.fmax.reduce(load)
    if unit and unit.dimension != "share":
        cause = f"{samples.name}: the loads are in {unit.name}, and no shares"
        raise Flaw(cause, leave_out, code="no-shares")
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
    if size is None and sizes:
        size = Amounts(np.array([sizes.of.get(vm, np.nan) for vm in samples.vms])[samples.vm], sizes.unit)
    assert size is not None
    name = quoted(sizes.name if sizes and samples.size is None else options.share_of)
    if (lacking := ~(size.values > 0) & (load > 0)).any():
        vms = samples.kept(lacking).present()
        cause = f"{samples.where(int(lacking.argmax()))}: {name} gives no size for {some(vms)} (--share-of)"
        raise InputError(cause, code="no-size", vms=tuple(vms))
    notes.say(f"Each load is a share of its VM's size, and is multiplied by {name}.")
    with np.errstate(over="ignore"):
        return replace(samples, load=load * np.nan_to_num(size.values), unit=size.unit, size=size)
