"""Single loads: their unit, negative ones, and numbers that stand for no load."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.headers import header_unit
from cara_audit.inputs.names import is_empty, natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.samples import Samples
from cara_audit.inputs.tables.numeric import rescaled
from cara_audit.units import Unit, find_unit
from cara_audit.words import plain, quoted, some

_FILLERS = (101, 255, 2**15 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1)
_NINES = re.compile(r"9{3,}(\.9+)?")
_NO_LOAD = 1e18  # The largest 64-bit integers, and the fill values of floats.
_ENOUGH = 16  # other loads, to judge the largest by
_RARER = 4  # times as many loads are no filler
_APART = 2.5  # times the next load


def with_unit(samples: Samples, notes: Notes) -> Samples:
    """The cells' own unit outranks that of a column of units, and that the header's."""
    if samples.unit:
        return samples
    tag = next((tag for tag in samples.tags if tag.sort == "unit"), None)
    held = [value for value in tag.held(~np.isnan(samples.load)) if not is_empty(value)] if tag else []
    units = [unit for unit in map(find_unit, held) if unit]
    if tag is None or len(held) < 2:
        return replace(samples, unit=units[0] if units else header_unit(samples.load_header))
    if len(units) < len(held) or len({unit.dimension for unit in units}) > 1:
        cause = f"{samples.name}: the loads are in different units, as {quoted(tag.name)} says ({some(held)})"
        raise Flaw(cause, tag.keeping(held[0]), code="units")
    of_values = [find_unit(value) if value in held else None for value in tag.values]
    return _in_largest(samples, tag.codes, of_values, notes)


def in_unit_of_names(samples: Samples, notes: Notes) -> Samples:
    """A wide table's headers, such as "web-1 (GHz)", state the unit if all of them do."""
    units = [unit for vm in samples.vms if vm.endswith((")", "]", "%")) and (unit := header_unit(vm))]
    if samples.unit or len(units) < len(samples.vms) or not units:
        return samples
    if len({unit.dimension for unit in units}) > 1:
        cause = f"the columns are in different units ({some(natural(unit.name for unit in units))})"
        raise InputError(f"{samples.name}: {cause}; keep one", code="units")
    return _in_largest(samples, samples.vm, units, notes)


def _in_largest(samples: Samples, codes: np.ndarray, units: Sequence[Unit | None], notes: Notes) -> Samples:
    """`codes` give each sample's unit."""
    target, *smaller = sorted(set(filter(None, units)), key=lambda unit: (-unit.factor, unit.name))
    load = samples.load.copy()
    for unit in smaller:
        rows = np.array([one == unit for one in units])[codes]
        load[rows] = rescaled(load[rows], unit.factor / target.factor)
        notes.say(f"Values in {unit.name} are converted to {target.name}.")
    return replace(samples, load=load, unit=target)


def _filler(load: np.ndarray) -> str | None:
    """The largest value, if it is one that tools write for "invalid" and it stands apart from the rest."""
    top = np.fmax.reduce(load)
    if not (top in _FILLERS or top > _NO_LOAD or _NINES.fullmatch(f"{top:.15g}")):
        return None
    rest = load[load < top]
    if len(rest) < _ENOUGH or len(rest) < _RARER * np.count_nonzero(load == top):
        return None
    return plain(top) if rest.max() <= (100 if top == 101 else top / _APART) else None


def not_negative(samples: Samples, options: ReadOptions, notes: Notes) -> Samples:
    load = samples.load
    rule = options.negatives
    negative = load < 0
    filler = _filler(np.round(np.clip(load, 0, 1e30) * 100, 6) if options.percent else load)
    if negative.any() and rule == "refuse":
        index = int(negative.argmax())
        lowest = load[negative]
        found = f"{samples.where(index)}: the load {plain(load[index])} is negative ({len(lowest):,} in all)"
        remedy = use("use {} to read them as missing", negatives="gap")
        if filler and lowest.min() == lowest.max():
            found += f", and like {filler} it seems to mark a missing value"
            remedy = use(negatives="gap", missing=(filler,))
        raise Flaw(found, remedy, code="negatives", count=len(lowest))
    if filler:
        message = f"The largest load, {filler}, seems to mark a missing one. Use --missing {filler}."
        notes.doubt("units", message)
    if not negative.any():
        return samples
    notes.count(f"Negative loads read as {'gaps' if rule == 'gap' else 'zero'}", negative.sum())
    return replace(samples, load=np.where(negative, np.nan if rule == "gap" else 0.0, load))
