"""Rows of several series under one VM's name: other metrics, its parts, namesakes, or other spacings."""

import re
from dataclasses import dataclass, replace

import numpy as np

from cara_audit.inputs.column_names import ITEM_NUMBER, ROLES, WEAK
from cara_audit.inputs.flaws import Flaw, Remedy, use
from cara_audit.inputs.headers import key_of
from cara_audit.inputs.names import is_empty, natural
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.columns import FEW_VALUES, Tag
from cara_audit.inputs.series.samples import Samples, in_order, near, refined, spacings_of
from cara_audit.inputs.series.sizes import is_size
from cara_audit.inputs.series.times import show_length
from cara_audit.inputs.tables.conditions import conditions
from cara_audit.words import listed, quoted, some

_PRIORITY = ("metric", "unit", "part", "twin", "vm", "other", "number", "host", "replica")
_SELDOM = 0.25  # of a VM's neighbouring samples
_MOSTLY = 0.75
_ENOUGH_TURNS = 8
_TOTALS = ("total", "_total", "cpu-total", "all", "*")
_OTHER_RESOURCE = re.compile(r"(?i)(?<![a-z])(mem|memory|ram|swap|disk|iops|net|network)(?![a-z])")
_SIGNS = ("^(?!.*(idle|free))", "cpu", "usage|used|util|load", "hz")  # of a CPU load, the weightiest first
_LOOKED_AT = 64  # VMs
_SLOWER = 2  # times


@dataclass(frozen=True)
class _Split:
    """A tag under which one VM has series side by side, as at `row`. `rare`: they hardly overlap."""

    tag: Tag
    row: int
    rare: bool
    differ: bool


def _varying(samples: Samples, numbers: bool = False) -> list[Tag]:
    """The tags that have two values for some VM."""
    tags = (tag for tag in samples.tags if len(tag.values) > 1 and (numbers or not tag.is_number))
    return [tag for tag in tags if samples.varies(tag.codes)]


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
    overlap = shared > _SELDOM * pairs
    alternate = (turned >= _SELDOM * pairs) & (turned >= _ENOUGH_TURNS) & ~overlap
    # A remark or another measurement may change often too, and by chance in turns.
    suspect = wary or (tag.sort != "other" and tag.key not in ROLES["load"])
    if not (suspect and alternate.any() and _keep_time(samples, groups, tag, alternate[samples.vm])):
        alternate[:] = False
    if not (at_once.any() or alternate.any()):
        return None
    first = int((at_once if at_once.any() else turns & alternate[vm]).argmax())
    load = samples.load[order]
    differ = bool(alternate.any() or (at_once & (np.abs(np.diff(load)) > 0)).any())
    return _Split(tag, int(order[first + 1]), not (alternate | overlap).any(), differ)


def _keep_time(
    samples: Samples, groups: np.ndarray, tag: Tag, which: np.ndarray | slice = slice(None)
) -> bool:
    """Whether each value of the tag comes again and again at a steady pace, as a polled series does."""
    series = refined(groups, tag)[which]
    if len(np.unique(series)) > _SELDOM * len(series):  # Few values come again.
        return False
    spacings = spacings_of(series, samples.time[which])
    steady = np.abs(np.diff(spacings)) <= spacings[:-1] // 4
    return len(steady) > 0 and bool(np.count_nonzero(steady) >= _MOSTLY * len(steady))


def _splits(samples: Samples, tags: list[Tag], wary: bool) -> list[_Split]:
    """Each tag that tells apart what the ones before it do not."""
    groups = samples.series()
    found = []
    order = in_order(groups, samples.time)
    for tag in tags:
        if split := _split(samples, groups, order, tag, wary):
            found.append(split)
            groups = refined(groups, tag)
            order = in_order(groups, samples.time)
    return found


def check_vm_column(samples: Samples, options: ReadOptions) -> None:
    """Refuse a column that was taken for the VM by its name, if another one tells the series apart."""
    if options.vm_column or key_of(samples.vm_header) not in WEAK:
        return
    sorts = ("vm", "host", "other") if len(samples.vms) == 1 else ("vm", "host")
    tags = [tag for tag in _varying(samples) if tag.sort in sorts and tag.is_complete]
    for tag in sorted(tags, key=lambda tag: (tag.sort == "other", -len(tag.values))):
        if (splits := _splits(samples, [tag], True)) and not splits[0].rare:
            taken = f"the column {quoted(samples.vm_header)} was taken for the VM"
            apart = f"{quoted(tag.name)} tells the series apart ({some(natural(tag.values), 3)})"
            cause = f"{samples.name}: {taken}, but it holds {some(samples.vms, 3)}, and {apart}"
            raise Flaw(cause, use(vm_column=tag.name), code="vm-column")


def separate(samples: Samples, options: ReadOptions, *, wary: bool = False) -> Samples:
    """The samples, with the parts that --repeats may combine marked. `wary` also suspects unknown columns."""
    chosen = {one.column.casefold() for one in conditions(options.where, "--where") if one.wanted}
    for tag in samples.tags:
        held = tag.held() if tag.sort == "metric" and tag.name.casefold() not in chosen else ()
        held = tuple(value for value in held if value and not value.isdigit())  # Those may number the rows.
        names_vms = len(held) == len(samples.vms) > 2 and not samples.varies(tag.codes)
        if len(held) > 1 and not names_vms:
            cause = f"the loads are of different metrics: {quoted(tag.name)} holds {some(held)}"
            raise Flaw(f"{samples.name}: {cause}", _keep_one(tag, held), code="metrics", column=tag.name)
    if wary or (options.repeats != "refuse" and not options.step):
        refuse_paces(samples)
    # A measurement may have few values too, so a number is named only in an error, and if it keeps time.
    tags = _varying(samples, wary)
    tags = [tag for tag in tags if not tag.is_number or _keep_time(samples, samples.series(), tag)]
    if not tags:
        return samples
    parts = {tag.name for tag in tags if tag.sort == "part" and options.repeats == "sum"}
    for split in _splits(samples, sorted(tags, key=lambda tag: _PRIORITY.index(tag.sort)), wary):
        if _judge(samples, split, options.repeats, split.tag.name.casefold() in chosen):
            parts.add(split.tag.name)
    moved = (tag for tag in tags if tag.sort in ("host", "vm", "replica") and tag.name not in parts)
    return replace(samples, parts=tuple(tag for tag in tags if tag.name in parts), sources=tuple(moved))


def _judge(samples: Samples, split: _Split, rule: str, chosen: bool) -> bool:
    """Refuse what --repeats would misread. True if its series are parts of a VM.

    `chosen` says that --where names the values of its column.
    """
    tag = split.tag
    vm = samples.vm[split.row]
    values = tag.held(samples.vm == vm)
    several = f"several series, told apart by {quoted(tag.name)} ({some(values, 8)})"

    def flaw(code: str, why: str, *remedies: Remedy | str) -> Flaw:
        cause = f"{samples.where(split.row)}: the VM {quoted(samples.vms[vm])} has {several}{why}"
        return Flaw(cause, *remedies, code=code, column=tag.name)

    totals = [value for value in values if is_empty(value) or value.casefold() in _TOTALS]
    if len(totals) == 1 and not split.rare and tag.sort not in ("metric", "unit"):
        why = f", and {quoted(totals[0])} looks like the total"
        raise flaw("total", why, use(where=(f"{tag.name}={totals[0]}",)))
    idle = [value for value in values if value.casefold() in ("idle", "iowait")]
    counts_idle = "idle" in map(str.casefold, idle) or (idle and rule != "sum")
    if counts_idle and tag.sort == "other" and not (split.rare or chosen):
        busy = tuple(f"{tag.name}!={value}" for value in idle)
        raise flaw("idle", ", and idle time is no load", use(where=busy, repeats="sum"))
    metric = _are_metrics(tag, values)
    if metric and not (chosen and rule != "refuse" and tag.sort != "unit"):
        raise flaw("metrics", "; they are different metrics", _keep_one(tag, values))
    is_part = metric or tag.sort in ("part", "other", "number") or (tag.sort == "vm" and rule == "sum")
    if rule != "refuse" and (split.rare or chosen or tag.sort == "replica" or (rule == "sum" and is_part)):
        return is_part
    if tag.sort == "part" and (split.differ or not split.rare):
        raise flaw("parts", "", use("use {} to add up these parts of it", repeats="sum"))
    if not split.differ:  # Copies of one series.
        return False
    refuse_paces(samples)
    if split.rare:
        raise flaw("overlap", ", which overlap here, as in a migration", use(repeats="max"))
    if tag.sort == "vm" and tag.key not in WEAK:
        raise flaw("namesakes", "", use("if they are different VMs, use {}", vm_column=tag.name))
    add = ["use --repeats sum if they are parts of its load"] if is_part else []
    raise flaw("several-series", "", *add, replace(_keep_one(tag, values), guess=True))


def _are_metrics(tag: Tag, values: tuple[str, ...]) -> bool:
    if tag.sort in ("metric", "unit") or tag.key in ("name", ITEM_NUMBER):
        return True
    has_cpu = any("cpu" in value.lower() for value in values)
    return tag.sort == "other" and has_cpu and any(map(_OTHER_RESOURCE.search, values))


def _keep_one(tag: Tag, values: tuple[str, ...]) -> Remedy:
    """The value that sounds most like a CPU load in a unit of its own. It is a guess if others do as well."""

    def merit(value: str) -> list[bool]:
        signs = (bool(re.search(sign, value.lower())) for sign in _SIGNS)
        return [not _OTHER_RESOURCE.search(value), not is_size(value), *signs]

    best = max(values, key=merit)
    return tag.keeping(best, guess=sum(merit(value) == merit(best) for value in values) > 1)


def refuse_paces(samples: Samples) -> None:
    """Where rows clash or leave gaps, the column that tells them apart is the better remedy."""
    if not any(map(_may_mark_pace, samples.tags)):
        return
    samples = samples.only(samples.vms[:: -(-len(samples.vms) // _LOOKED_AT)])
    for tag in filter(_may_mark_pace, samples.tags):
        paces = {value: _pace(samples, tag.codes == tag.values.index(value)) for value in tag.held()}
        if 0 < _SLOWER * min(paces.values()) <= max(paces.values()):
            shown = listed(f"{quoted(one)} every {show_length(paces[one], samples.kind)}" for one in paces)
            cause = f"it holds rows of different spacing, told apart by {quoted(tag.name)} ({shown})"
            fastest = tag.keeping(min(paces, key=paces.__getitem__))
            raise Flaw(f"{samples.name}: {cause}", fastest, code="paces", column=tag.name)


def _may_mark_pace(tag: Tag) -> bool:
    return tag.sort in ("number", "other") and 1 < len(tag.values) <= FEW_VALUES


def _pace(samples: Samples, which: np.ndarray) -> int:
    """The usual time between these samples of one series, or 0 if they keep no steady time."""
    spacings = samples.spacings(which)
    if not len(spacings):
        return 0
    usual = int(spacings[len(spacings) // 2])
    return usual if len(near(spacings, usual)) >= _MOSTLY * len(spacings) else 0
