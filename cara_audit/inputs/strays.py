"""Reading the loads of a plan's VMs together with those of strays: VMs that the placement lacks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import OBJECT_KINDS
from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.inventory.matching import host_finder
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.series.reading import Context, read_series
from cara_audit.inputs.series.samples import Samples, Wanted
from cara_audit.inputs.series.series import Series
from cara_audit.words import counted, some

_HOST = r"(esxi?|hypervisor|pve)[-_]?[0-9]+(\..*)?"
_SURELY_NO_VM = re.compile(f"(?i)_total|{_HOST}")
_NO_VM = re.compile(f"(?i)_?(grand[ _-]?)?(total|sum|all|average|avg)s?([ _-]?(cpu|load|vms))?|{_HOST}")
_HOST_KINDS = re.compile(r"(?i)node|host|hostsystem(-.*)?|hypervisor|host-[0-9]+")
_SHARED = 0.75  # A label with more values for each VM is the guest's own host name.


def refuse_other_series(samples: Samples, vms: Sequence[str], hosts: Sequence[str], unplaced: str) -> None:
    """A host's series or a total would count the fleet's load twice. What a placement lists is a VM."""
    known = set(vms)
    suspects = [vm for vm in samples.vms if not (hosts and vm in known)]
    suspects = [vm for vm in suspects if vm in known or unplaced != "drop"]
    if not suspects:
        return
    shared = (tag for tag in samples.tags if len(tag.values) <= _SHARED * len(samples.vms))
    labels = (tag.values for tag in shared if tag.sort == "host" or tag.name == "instance")
    names = {re.sub(":[0-9]+$", "", name).casefold() for name in chain(hosts, *labels)}
    find = host_finder(hosts)

    def named_as_host(vm: str) -> bool:
        last = vm.rpartition("/")[2]
        has_name = (last.casefold() in names or find(vm)) and not last.isdigit()  # Both may count from 1.
        no_vm = _SURELY_NO_VM if vm in known else _NO_VM
        return bool(has_name or re.match("(node|host)/", vm) or no_vm.fullmatch(vm))

    found = set(filter(named_as_host, suspects))
    for tag in samples.tags:
        if tag.key in OBJECT_KINDS:
            of_hosts = np.array([bool(_HOST_KINDS.fullmatch(value)) for value in tag.values])
            found |= set(samples.kept(of_hosts[tag.codes]).present()).intersection(suspects)
    if 0 < len(found) < len(samples.vms):
        shown = natural(found)
        where = tuple(dict.fromkeys("vm!=" + re.sub("^(node|host)/.*", r"\1/*", name) for name in shown))[:5]
        cause = f"the series of {some(shown)} look like hosts' own, which would count their VMs' load twice"
        raise Flaw(f"{samples.name}: {cause}", use("leave them out with {}", where=where), code="host-series")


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
