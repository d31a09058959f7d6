"""Rows of several series under one VM's name: other metrics, the VM's parts, namesakes, or hosts."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from cara_audit.inputs.flaws import Flaw, flags
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.columns import WEAK, Tag
from cara_audit.inputs.series.samples import Samples, in_order, refined
from cara_audit.inputs.series.selection import conditions
from cara_audit.inputs.series.sizes import is_size
from cara_audit.inputs.tables.table import ROLES, simple
from cara_audit.inputs.tables.units import find_unit
from cara_audit.words import quoted, some

_PRIORITY = ("metric", "unit", "part", "twin", "vm", "other", "host", "replica")
_TOTALS = ("", "total", "_total", "cpu-total", "all", "*")
_OTHER_RESOURCE = re.compile(r"(?i)(?<![a-z])(mem|memory|ram|swap|disk|iops|net|network)(?![a-z])")
_HOST_NAMES = re.compile(r"(?i)_total|(esxi?|hypervisor|pve)[-_]?[0-9]+(\..*)?")
_HOST_KINDS = re.compile(r"(?i)node|host|hostsystem(-.*)?|hypervisor|host-[0-9]+")


@dataclass(frozen=True)
class _Split:
    """A tag under which one VM has series side by side, as at `row`. `rare`: they hardly overlap."""

    tag: Tag
    row: int
    rare: bool
    differ: bool


def _varying(samples: Samples) -> list[Tag]:
    """The tags that have two values for some VM."""
    found = []
    for tag in samples.tags:
        if len(tag.values) > 1:
            one = np.zeros(len(samples.vms), tag.codes.dtype)
            one[samples.vm] = tag.codes
            if (one[samples.vm] != tag.codes).any():
                found.append(tag)
    return found


def _split(samples: Samples, groups: np.ndarray, order: np.ndarray, tag: Tag, wary: bool) -> _Split | None:
    """Series are side by side if they share a time, or keep taking turns. A VM that migrates does neither."""
    together = np.diff(groups[order]) == 0
    codes = tag.codes[order]
    turns = together & (codes[1:] != codes[:-1])
    at_once = turns & (np.diff(samples.time[order]) == 0)
    vm = samples.vm[order][1:]
    pairs, turned, shared = (
        np.bincount(vm[which], minlength=len(samples.vms)) for which in (together, turns, at_once)
    )
    alternate = (4 * turned >= pairs) & (turned >= 8) & (4 * shared <= pairs)
    # A remark or another measurement may change often too, and by chance in turns.
    suspect = wary or (tag.sort != "other" and simple(tag.name) not in ROLES["load"])
    if not (suspect and alternate.any() and _keep_time(samples, groups, tag, alternate[samples.vm])):
        alternate[:] = False
    if not (at_once.any() or alternate.any()):
        return None
    first = int((at_once if at_once.any() else turns & alternate[vm]).argmax())
    load = samples.load[order]
    differ = bool(alternate.any() or (at_once & (np.abs(np.diff(load)) > 0)).any())
    return _Split(tag, int(order[first + 1]), not (alternate | (4 * shared > pairs)).any(), differ)


def _keep_time(samples: Samples, groups: np.ndarray, tag: Tag, which: np.ndarray) -> bool:
    """Whether each value of the tag comes again and again at a steady pace, as a polled series does."""
    series, time = refined(groups, tag)[which], samples.time[which]
    order = in_order(series, time)
    spacings = np.diff(time[order])[np.diff(series[order]) == 0]
    if 4 * len(spacings) < 3 * len(order):
        return False
    spacings = spacings[spacings > 0]
    before, after = spacings[:-1], spacings[1:]
    return len(before) > 0 and 4 * int(np.count_nonzero(np.abs(after - before) <= before // 4)) >= 3 * len(
        before
    )


def _splits(samples: Samples, tags: list[Tag], wary: bool) -> list[_Split]:
    """Each tag that tells apart what the ones before it do not."""
    groups, found = samples.series(), []
    order = in_order(groups, samples.time)
    for tag in tags:
        if split := _split(samples, groups, order, tag, wary):
            found.append(split)
            groups = refined(groups, tag)
            order = in_order(groups, samples.time)
    return found


def check_vm_column(samples: Samples, options: ReadOptions) -> None:
    """Refuse a column that was taken for the VM by its name, if another one tells the series apart."""
    if options.vm_column or simple(samples.vm_header) not in WEAK:
        return
    sorts = ("vm", "host", "other") if len(samples.vms) == 1 else ("vm", "host")
    tags = [tag for tag in _varying(samples) if tag.sort in sorts and "" not in tag.values]
    for tag in sorted(tags, key=lambda tag: (tag.sort == "other", -len(tag.values))):
        if (splits := _splits(samples, [tag], True)) and not splits[0].rare:
            raise Flaw(
                f"{samples.name}: the column {quoted(samples.vm_header)} was taken for the VM, but it holds "
                f"{some(samples.vms, 3)}, and {quoted(tag.name)} tells the series apart "
                f"({some(natural(tag.values), 3)}); use {flags(vm_column=tag.name)}",
                vm_column=tag.name,
            )


def separate(samples: Samples, options: ReadOptions, notes: Notes, *, wary: bool = False) -> Samples:
    """The samples, with the parts that --repeats may combine marked. `wary` also suspects unknown columns."""
    chosen = {one.column.casefold() for one in conditions(options) if one.wanted}
    for tag in samples.tags:
        held = tag.held() if tag.sort == "metric" and tag.name.casefold() not in chosen else ()
        if len(held) > 1 and not len(held) == len(samples.vms) > 2:  # Or else it is one more name for the VM.
            notes.warn(
                f"The loads are of several metrics: {quoted(tag.name)} holds {some(held)}. See --where."
            )
    if not (tags := _varying(samples)):
        return samples
    parts = []
    for split in _splits(samples, sorted(tags, key=lambda tag: _PRIORITY.index(tag.sort)), wary):
        if _judge(samples, split, options, notes, split.tag.name.casefold() in chosen):
            parts.append(split.tag)
    if options.repeats == "sum":  # However oddly they were polled.
        parts += [tag for tag in tags if tag.sort == "part" and not any(tag is one for one in parts)]
    moved = [
        tag for tag in tags if tag.sort in ("host", "vm", "replica") and not any(tag is p for p in parts)
    ]
    return replace(samples, parts=tuple(parts), sources=tuple(moved))


def _judge(samples: Samples, split: _Split, options: ReadOptions, notes: Notes, chosen: bool) -> bool:
    """Refuse or warn of what --repeats would make of the split. True if its series are parts of a VM."""
    tag, rule = split.tag, options.repeats
    values = tag.held(samples.vm == samples.vm[split.row])
    column = f"{quoted(tag.name)} ({some(values, 8)})"
    found = (
        f"{samples.where(split.row)}: the VM {quoted(samples.vms[samples.vm[split.row]])} has several "
        f"series, told apart by {column}"
    )
    totals = [value for value in values if value.casefold() in _TOTALS]
    if len(totals) == 1 and tag.sort not in ("metric", "unit") and not split.rare:
        where = (f"{tag.name}={totals[0]}",)
        raise Flaw(
            f"{found}, and {quoted(totals[0])} looks like the total; use {flags(where=where)}", where=where
        )
    idle = [value for value in values if value.casefold() in ("idle", "iowait") and not split.rare]
    if idle and tag.sort == "other" and not chosen and (rule != "sum" or "idle" in map(str.casefold, idle)):
        busy = {"where": tuple(f"{tag.name}!={value}" for value in idle), "repeats": "sum"}
        raise Flaw(f"{found}, and idle time is no load; use {flags(**busy)}", guess=False, **busy)
    resources = any("cpu" in value.lower() for value in values) and any(map(_OTHER_RESOURCE.search, values))
    metric = tag.sort in ("metric", "unit") or simple(tag.name) in ("name", "itemid")
    metric = metric or (tag.sort == "other" and resources)
    if metric and not (chosen and rule != "refuse" and tag.sort != "unit"):
        value, sure = _likeliest(samples, tag, values)
        where = (f"{tag.name}={value}",)
        raise Flaw(
            f"{found}; they are different metrics, so keep one: {'use' if sure else 'for example'} "
            f"{flags(where=where)}",
            guess=not sure,
            where=where,
        )
    is_part = metric or tag.sort in ("part", "other") or (tag.sort == "vm" and rule == "sum")
    if rule != "refuse":
        if not split.rare and not chosen and not (rule == "sum" and is_part):
            how = {"mean": "are averaged", "max": "count by their largest", "sum": "are averaged, as copies"}[
                rule
            ]
            notes.warn(
                f"A VM's several series, told apart by {column}, {how}. See --where and --repeats sum."
            )
        return is_part
    if tag.sort == "part" and (split.differ or not split.rare):
        raise Flaw(f"{found}; use --repeats sum to add up these parts of it", repeats="sum")
    if not split.differ:
        return False
    if split.rare:
        raise Flaw(f"{found}, which overlap here, as in a migration; use --repeats max", repeats="max")
    if tag.sort == "vm" and simple(tag.name) not in WEAK:
        raise Flaw(f"{found}; if they are different VMs, use {flags(vm_column=tag.name)}", vm_column=tag.name)
    where = (f"{tag.name}={_likeliest(samples, tag, values)[0]}",)
    also = ", or use --repeats sum if they are parts of its load" if is_part else ""
    raise Flaw(f"{found}; keep one, as with {flags(where=where)}{also}", guess=True, where=where)


def _likeliest(samples: Samples, tag: Tag, values: tuple[str, ...]) -> tuple[str, bool]:
    """The value whose series looks most like a CPU load in a unit of its own, and whether no other does."""
    units = next((one for one in samples.tags if one.sort == "unit"), None)

    def merit(value: str) -> tuple[bool, ...]:
        rows = np.flatnonzero(tag.codes == tag.values.index(value))[: 2**16]
        rows = rows[np.argsort(samples.vm[rows], kind="stable")]
        moves = (np.abs(np.diff(samples.load[rows])) > 0) & (np.diff(samples.vm[rows]) == 0)
        unit = find_unit(units.values[units.codes[rows[0]]]) if units else None
        return (
            not is_size(value) and not re.search("idle|free", value.lower()),
            "cpu" in value.lower(),
            bool(moves.any()),
            bool(re.search("usage|used|util|load", value.lower())),
            bool(unit and unit.dimension != "share") or "hz" in value.lower(),
        )

    merits = {value: merit(value) for value in values[:64]}
    best = max(merits, key=merits.__getitem__)
    return best, list(merits.values()).count(merits[best]) == 1


def warn_of_twins(samples: Samples, notes: Notes) -> None:
    folded = Counter(vm.casefold() for vm in samples.vms)
    if twins := sorted((vm for vm in samples.vms if folded[vm.casefold()] > 1), key=str.casefold):
        notes.warn(f"Names that differ only in case are read as different VMs ({some(twins, 6)}).")


def warn_of_hosts(samples: Samples, hosts: tuple[str, ...], notes: Notes) -> None:
    """A host's own series counts the load of its VMs a second time."""
    named = {
        *hosts,
        *(v for tag in samples.tags if tag.sort == "host" or tag.name == "instance" for v in tag.values),
    }
    known = {re.sub(":[0-9]+$", "", name).casefold() for name in named}
    found = {
        vm for vm in samples.vms if vm.rpartition("/")[2].casefold() in known or re.match("(node|host)/", vm)
    }
    if not hosts:  # A placement says for itself which names are VMs.
        found.update(filter(_HOST_NAMES.fullmatch, samples.vms))
    for tag in samples.tags:
        if simple(tag.name) in ("type", "kind", "object", "entityid", "entity_type", "moid"):
            of_hosts = np.array([bool(_HOST_KINDS.fullmatch(value)) for value in tag.values])
            found.update(samples.vms[vm] for vm in np.unique(samples.vm[of_hosts[tag.codes]]))
    if 0 < len(found) < len(samples.vms):
        names, prefix = natural(found), min(found).partition("/")[0] + "/"
        by_prefix = all(vm.startswith(prefix) == (vm in found) for vm in samples.vms)
        where = (f"vm!={prefix}*",) if by_prefix else tuple(f"vm!={name}" for name in names[:5])
        notes.warn(
            f"Some series look like those of hosts ({some(names)}), which would count their VMs' load twice. "
            f"Leave them out with {flags(where=where)}."
        )
