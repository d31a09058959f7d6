"""Reading the loads of a plan's VMs together with those of strays: VMs that the placement lacks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.matching import host_finder
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.series.mixed import refuse_hosts
from cara_audit.inputs.series.reading import Context, read_series
from cara_audit.inputs.series.samples import Samples, Wanted
from cara_audit.inputs.series.series import Series
from cara_audit.words import counted, some

_NO_VM = re.compile(
    r"(?i)_?(grand[ _-]?)?(total|sum|all|average|avg)s?([ _-]?(cpu|load|vms))?"
    r"|(esxi?|hypervisor|pve)[-_]?[0-9]+(\..*)?"
)


def refuse_other_series(samples: Samples, vms: Sequence[str], hosts: Sequence[str], unplaced: str) -> None:
    """A host's series or a total is no stray: to spread it would count the fleet's load twice."""
    known = set(vms)
    if unplaced == "drop":
        samples = samples.only(tuple(vm for vm in samples.vms if vm in known))
    strays = [vm for vm in samples.vms if vm not in known]
    find = host_finder(hosts if strays else ())
    refuse_hosts(samples, (*hosts, *(vm for vm in strays if find(vm) or _NO_VM.fullmatch(vm))))


def read_with_strays(
    samples: Samples, vms: Sequence[str], wanted: Wanted, context: Context, notes: Notes
) -> tuple[Series, dict[str, float]]:
    """Over the steps from the first load of any of `vms` to the last; and each stray's share of all load."""
    known = set(vms)
    if context.sizes and (sizes := [size for vm, size in context.sizes.of.items() if vm in known]):
        usual = dict.fromkeys(set(samples.vms) - known, sum(sizes) / len(sizes))
        context = replace(context, sizes=replace(context.sizes, of=usual | dict(context.sizes.of)))
    ours = tuple(vm for vm in samples.vms if vm in known)
    if len(ours) == len(samples.vms):
        return read_series(samples, wanted, context, notes), {}
    if wanted.options.unplaced == "drop":
        series = read_series(samples.only(ours), wanted, context, notes)
        try:
            return series, _shares(read_series(samples, wanted, context, Notes()), known)
        except InputError:  # Their flaws stop nothing.
            shares = {vm: 0.0 for vm in samples.vms if vm not in known}
            notes.warn(f"The loads of {some(list(shares))} cannot be read, so their share is given as zero.")
            return series, shares
    series = read_series(samples, wanted, context, notes)
    held = np.flatnonzero(~np.isnan(series.values)[np.isin(series.vms, ours)].all(axis=(0, 1)))
    if not len(held):
        raise InputError(f"{samples.name}: no VM of the placement has a load", code="no-loads")
    if not series.scenes:
        series = series.during(int(held[0]), int(held[-1]) + 1)
    return series, _shares(series, known)


def _shares(series: Series, known: set[str]) -> dict[str, float]:
    totals = [float(np.nansum(row)) for row in series.values]
    whole = sum(totals) or 1
    return {
        vm: total / whole for vm, total in sorted(zip(series.vms, totals, strict=True)) if vm not in known
    }


def warn_of_dropped(shares: Mapping[str, float], unplaced: str, notes: Notes) -> None:
    if shares and unplaced == "drop":
        notes.warn(
            f"--unplaced drop leaves out {counted(len(shares), 'VM')} ({some(list(shares))}) with "
            f"{100 * sum(shares.values()):.0f} % of all load. The result holds only if it runs elsewhere."
        )
