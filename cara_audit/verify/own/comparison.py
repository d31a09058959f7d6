"""The one comparison of a user's inventory with a ledger's, for `verify` and for `moves`.

A difference either way counts: a rule that is missing frees a move, and one that is invented can spoil the
baseline. What only one side speaks of is named as not compared.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inventory import (
    AS_CONTAINER,
    Amounts,
    Inventory,
    Kind,
    Limit,
    Names,
    Sizes,
    borders,
    grouped,
    hosts_left,
    vms_of,
)
from cara_audit.units import Unit, ratio
from cara_audit.words import counted, plain, quoted, some

_GRID_ERROR = Fraction(1, 2**33)  # relative: a capacity is cut to a grid, on which the smallest host has 2^34
_ROUNDING = Fraction(1, 10**6)  # of a measure, in the smaller of the two units
_NEW = "none yet"  # the host of a VM to be made
_COARSEST = 10**4  # A size may be rounded by no more than this part of the largest.
_FAR_APART = 300  # Units lie a factor of 1,000 apart.
_FROM_NO_FILE = ("--pin", "--close", "too new to learn from", AS_CONTAINER)  # the labels of such pins


@dataclass(frozen=True)
class Difference:
    """The thing `name` has one value of `what` in the user's files, and another in the ledger."""

    code: str
    name: str
    what: str
    own: str
    recorded: str
    less: bool = field(default=False, kw_only=True)  # of a size: the user's is the smaller


@dataclass(frozen=True)
class Subject:
    """Something that was compared or, with None for `differences`, was not."""

    title: str
    differences: Sequence[Difference] | None = None
    trusted: bool = False  # It was not compared, though the plan rests on it.


def trusted(title: str) -> Subject:
    return Subject(title, trusted=True)


@dataclass(frozen=True)
class Comparison:
    of_vms: tuple[Subject, ...]
    of_hosts: tuple[Subject, ...]

    def found(self, *codes: str) -> list[Difference]:
        every = (one for subject in (*self.of_vms, *self.of_hosts) for one in subject.differences or ())
        return [one for one in every if one.code in codes]


def compare(own: Inventory, ledger: Inventory) -> Comparison:
    for name, limit in own.limits.items():
        if not limit.binds:  # With both, a limit means something whatever its unit.
            refuse_far_apart(name, own, ledger)
    own = replace(own, limits=in_units_of(own, ledger))
    return Comparison(tuple(_of_vms(own, ledger)), tuple(_of_hosts(own, ledger)))


def _far_apart(ours: Sizes, theirs: Sizes) -> bool:
    low, high = sorted(max(side.values(), default=0) for side in (ours, theirs))
    return 0 < low * _FAR_APART < high


def refuse_far_apart(name: str, own: Inventory, ledger: Inventory) -> None:
    """Numbers with no unit are taken as they are written, unless that is plainly not what they mean."""
    ours, theirs = own.limits[name], ledger.limits.get(name)
    if theirs is None or (ours.unit and theirs.unit):
        return
    if _far_apart(ours.vms, theirs.vms) or _far_apart(ours.hosts, theirs.hosts):
        unit = quoted(theirs.unit.name) if theirs.unit else "unstated"
        message = f"your {name} is plainly not in the ledger's unit, which is {unit}; give it in that unit"
        raise InputError(message, code="units", limit=name)


def refuse_far_capacities(ours: Amounts, theirs: Amounts) -> None:
    """Likewise."""
    if not (ours.unit and theirs.unit) and _far_apart(ours.of, theirs.of):
        raise InputError(
            f"your largest host has {_amount(max(ours.of.values()), ours.unit)} ({quoted(ours.header)}), and "
            f"the ledger's {_amount(max(theirs.of.values()), theirs.unit)}. Either that is far too large, or "
            "its loads are in another unit. Give --loads in that unit or, without them, name it as in "
            '--load-column "cpu (MHz)" or --load-column mem',
            code="units",
            limit="capacity",
        )


def in_units_of(own: Inventory, ledger: Inventory) -> dict[str, Limit]:
    """Our limits. The VMs' and the hosts' figures get the same factor, so neither gains on the other."""
    limits = dict(own.limits)
    for name in own.limits.keys() & ledger.limits.keys():
        ours, theirs = own.limits[name], ledger.limits[name]
        factor = _factor(name, ours.unit, theirs.unit)
        vms, hosts, gross = (_times(sizes, factor) for sizes in (ours.vms, ours.hosts, ours.gross))
        limits[name] = Limit(theirs.unit or ours.unit, vms, hosts, gross=gross)
    return limits


def _factor(what: str, ours: Unit | None, theirs: Unit | None) -> Fraction:
    if ours is None or theirs is None:
        return Fraction(1)
    if (factor := ratio(ours, theirs)) is None:
        message = f"your {what} is in {ours.name}, and the ledger's in {quoted(theirs.name)}"
        raise InputError(message, code="units", limit=what)
    return factor


def _times(sizes: Sizes, factor: Fraction) -> Sizes:
    return sizes if factor == 1 else {name: size * factor for name, size in sizes.items()}


def _amount(size: Fraction, unit: Unit | None) -> str:
    return f"{plain(float(min(size, Fraction(10**300))))} {unit.name if unit else ''}".strip()


def _names(items: Iterable[str]) -> str:
    return some(sorted(items)) or "none"


def _if(stated: object, title: str, differences: Iterable[Difference]) -> Subject:
    """A generator of differences is not started unless the files have the subject."""
    return Subject(title, tuple(differences) if stated else None)


def _each(
    title: str, wanted: Collection[str], own: Collection[str], differences: Iterable[Difference]
) -> Iterator[Subject]:
    """A value of each VM or host, which the files may have for only some."""
    lacking = [name for name in wanted if name not in own]
    yield Subject(title, tuple(differences)) if len(lacking) < len(wanted) else trusted(title)
    if 0 < len(lacking) < len(wanted):
        yield trusted(f"{title} for {some(lacking)}")


def _sizes(
    code: str, what: str, ours: Sizes, theirs: Sizes, limit: Limit, rounded: Callable[[Fraction], int]
) -> Iterator[Difference]:
    """Exactly equal, or as a run rounds them: by little, and never so as to make room."""
    step = limit.step or Fraction(1)
    may_round = step * _COARSEST <= max(ours.values(), default=0)
    for name, size in theirs.items():
        if ours.get(name, size) != size and not (may_round and rounded(ours[name] / step) * step == size):
            sides = _amount(ours[name], limit.unit), _amount(size, limit.unit)
            yield Difference(code, name, what, *sides, less=ours[name] < size)


def placed(own: Inventory, host_of: Mapping[str, str]) -> Subject:
    found = []
    for vm, host in host_of.items():
        if vm not in own.guests and host:  # One to be made need not be listed.
            found.append(Difference("vm-gone", vm, "host", "no such VM", host))
        elif vm in own.guests and own.guests[vm].host != host:
            found.append(Difference("vm-host", vm, "host", own.guests[vm].host or _NEW, host or _NEW))
    for vm, guest in own.guests.items():
        if vm not in host_of:
            found.append(Difference("vm-new", vm, "host", guest.host or _NEW, "no such VM"))
    return Subject("each VM's host", tuple(found))


def _of_vms(own: Inventory, ledger: Inventory) -> Iterator[Subject]:
    yield placed(own, ledger.host_of)
    if new := sorted(own.new & ledger.new):
        yield Subject("the VMs to be made", tuple(_models(new, own, ledger)))
    if any(guest.stated for guest in own.guests.values()):
        started = sorted(ledger.offline & own.said_to_run)
        yield Subject("states", [Difference("vm-state", vm, "state", "running", "stopped") for vm in started])
    if own.of_kind("agent"):
        yield Subject("agents", _agents(own, ledger))
    # That containers stay says nothing of other pins.
    has_pins = "pin" in own.rules and {one.label for one in own.rules["pin"]} != {AS_CONTAINER}
    yield _if(has_pins, "pins", _pins(own, ledger))
    for rule in ledger.of_kind("pin"):
        is_borne_out = rule.label == AS_CONTAINER and rule.vms <= own.vms_with("pin")
        if rule.label.startswith(_FROM_NO_FILE) and not is_borne_out:
            yield Subject(f"the pins of {quoted(rule.label)}")
    yield _if("apart" in own.rules, "apart", _labels("apart", own, ledger))
    yield _if("together" in own.rules, "together", _labels("together", own, ledger))
    yield _if("allowed" in own.rules, "allowed hosts", _hosts_of("allowed", "allowed hosts", own, ledger))
    if any(rule.hosts is None for rule in own.of_kind("allowed")):
        yield Subject("the allowed hosts that are named by a group, which needs --hosts")
    for name, limit in ledger.limits.items():
        ours = own.limits[name].vms if name in own.limits else {}
        differences = _sizes("vm-size", name, ours, limit.vms, limit, math.ceil)
        yield from _each(f"the VMs' {name}", limit.vms, ours, differences)
    for name, limit in own.limits.items():
        if name not in ledger.limits and limit.vms:
            title = f"the VMs' {name}" + ("" if limit.binds else ", on which the ledger has no limit")
            yield _if(limit.binds, title, [Difference("no-limit", name, name, "a limit", "no such limit")])
    yield _if("width" in own.rules, "vCPUs", _hosts_of("width", "hosts with CPUs enough", own, ledger))


def _models(new: Iterable[str], own: Inventory, ledger: Inventory) -> Iterator[Difference]:
    for vm in new:
        ours, theirs = own.guests[vm], ledger.guests[vm]
        if ours.like != theirs.like:
            yield Difference("vm-like", vm, "like", str(ours.like), str(theirs.like))
        elif (cluster := ledger.cluster_for(ours)) != theirs.cluster:
            sides = quoted(cluster or ours.cluster), quoted(theirs.cluster)
            yield Difference("vm-like", vm, "cluster", *sides)


def _marks(kind: Kind, yes: str, no: str, added: Names, lacking: Names) -> list[Difference]:
    """The VMs that only our files mark so, and those that only the ledger does."""
    sides = dict.fromkeys(added, (yes, no)) | dict.fromkeys(lacking, (no, yes))
    return [Difference(kind, vm, kind, *sides[vm]) for vm in sorted(sides)]


def _agents(own: Inventory, ledger: Inventory) -> list[Difference]:
    """Our files are silent on the rules whose labels they lack."""
    ours, theirs = own.vms_with("agent").intersection(ledger.guests), ledger.vms_with("agent")
    labels = {rule.label for rule in own.of_kind("agent")}
    spoken_of = vms_of(rule for rule in ledger.of_kind("agent") if rule.label in labels)
    return _marks("agent", "an agent", "no agent", ours - theirs, spoken_of - ours)


def _pins(own: Inventory, ledger: Inventory) -> list[Difference]:
    ours = own.vms_with("pin").intersection(ledger.guests) - ledger.vms_with("agent")
    theirs = ledger.vms_with("pin")
    excused = vms_of(rule for rule in ledger.of_kind("pin") if rule.label.startswith(_FROM_NO_FILE))
    return _marks("pin", "pinned", "not pinned", ours - theirs, theirs - ours - excused)


def _labels(kind: Kind, own: Inventory, ledger: Inventory) -> Iterator[Difference]:
    """A group is its VMs, whatever its label."""
    unlisted = ledger.new.difference(own.guests)
    known, agents = frozenset(ledger.guests) - unlisted, ledger.vms_with("agent")
    ours, theirs = (
        {rule.label: vms for rule in side.of_kind(kind) if len(vms := rule.vms & known) > 1 and vms - agents}
        for side in (own, ledger)
    )
    unshared = set(ours.values()).symmetric_difference(theirs.values())
    for label in {**ours, **theirs}:
        if ours.get(label) in unshared or theirs.get(label) in unshared:
            yield Difference("label", label, kind, _names(ours.get(label, ())), _names(theirs.get(label, ())))


def _hosts_of(kind: Kind, what: str, own: Inventory, ledger: Inventory) -> Iterator[Difference]:
    """Rules count by the hosts that they leave each VM, whatever their labels."""
    everywhere = frozenset(ledger.hosts)
    ours, theirs = hosts_left(own.of_kind(kind), everywhere), hosts_left(ledger.of_kind(kind), everywhere)
    unresolved = vms_of(rule for rule in own.of_kind(kind) if rule.hosts is None)
    for vm in (vm for vm in ledger.guests if vm in own.guests and (vm in ours or vm in theirs)):
        if vm in unresolved and vm not in theirs:
            yield Difference("vm-allowed", vm, what, "only some", "any")
        elif vm not in unresolved and ours.get(vm, everywhere) != theirs.get(vm, everywhere):
            sides = (_names(side[vm]) if vm in side else "any" for side in (ours, theirs))
            yield Difference("vm-allowed", vm, what, *sides)


def _within(column: str, known: Mapping[str, str], ledger: Inventory) -> Iterator[Difference]:
    """Likewise, among the hosts whose value is `known`. Each difference is named after a VM's host."""
    everywhere = frozenset(known)
    host_of = ledger.near
    recorded = (rule for rule in ledger.of_kind("within") if rule.label.partition("=")[0] == column)
    ours, theirs = hosts_left(borders({column: known}, host_of), everywhere), hosts_left(recorded, everywhere)
    first = {(ours[vm], theirs.get(vm, everywhere)): host_of[vm] for vm in sorted(ours, reverse=True)}
    for (mine, other), host in sorted(first.items(), key=lambda item: item[1]):
        if mine != other:
            yield Difference("partition", host, column, _names(mine), _names(other))


def _of_hosts(own: Inventory, ledger: Inventory) -> Iterator[Subject]:
    yield _if(own.lists_hosts, "which hosts there are", _listed(own, ledger))
    shut = ledger.hosts_in("drained") | ledger.closed
    if out := own.hosts_in("closed", "maintenance"):
        yield Subject("hosts that take no VM", tuple(_states(own, ledger, shut)))
    if shut - out:
        yield Subject(f"why the ledger drains or closes {_names(shut - out)}")
    if kept := {name for name, host in ledger.hosts.items() if host.kept} - shut:
        yield Subject(f"the signer's word that {_names(kept)} must stay on")
    yield from _min_hosts(own, ledger)
    yield from _amounts("capacities", "capacity", own.capacities, ledger.capacities)
    yield from _ceiling(own, ledger)
    if ledger.memory:
        yield from _amounts("the hosts' physical memory", "physical memory", own.memory, ledger.memory)
    for name, limit in ledger.limits.items():
        ours = own.limits[name].hosts if name in own.limits else {}
        if ours and (gross := own.limits[name].gross):  # Each export measures another use by the host itself.
            ours = {host: min(size, limit.hosts.get(host, size)) for host, size in gross.items()}
            yield Subject(f"the {name} that the hosts use themselves")
        differences = _sizes("host-size", name, ours, limit.hosts, limit, math.floor)
        yield from _each(f"the hosts' {name}", limit.hosts, ours, differences)
    for name, limit in own.limits.items():
        if name not in ledger.limits and not limit.vms:
            yield Subject(f"the hosts' {name}, on which the ledger has no limit")
    for name, theirs in ledger.measures.items():
        yield from _measure(name, own.measures.get(name), theirs)
    if ledger.of_kind("width") and not own.guests:
        yield Subject("CPUs, which count only beside the VMs' vCPUs")
    clusters = ledger.clusters or dict.fromkeys(ledger.hosts, "")
    known = _known(own.clusters, own, ledger)
    parted = _parted("cluster", known, clusters)
    yield from _each("clusters", ledger.hosts, known, parted) if known else [Subject("clusters")]
    for label, values in ledger.columns.items():
        known = _known(own.columns.get(label, {}), own, ledger)
        found = dict.fromkeys(_within(label, known, ledger) if label in ledger.within else ())
        if label in (ledger.zones, ledger.sites):
            found |= dict.fromkeys(_parted(label, known, values))
        yield from _each(f"the column {quoted(label)}", ledger.hosts, known, found)
    if ledger.of_kind("allowed"):
        yield from _groups(own, ledger)


def _listed(own: Inventory, ledger: Inventory) -> Iterator[Difference]:
    """A run leaves out an empty host that can take no VM. If a host with VMs is left out, so are they."""
    busy = set(own.host_of.values())
    for name in ledger.hosts:
        if name not in own.hosts or not own.hosts[name].offered:
            yield Difference("host-gone", name, "host", "no such host", "a host")
    for name, host in own.hosts.items():
        if name in ledger.nowhere:
            yield Difference("host-new", name, "host", "a host", "the home of VMs to be made")
        elif name not in ledger.hosts and name not in busy and host.offered and host.state == "open":
            yield Difference("host-new", name, "host", "a host that can take VMs", "no such host")


def _states(own: Inventory, ledger: Inventory, shut: Names) -> Iterator[Difference]:
    """The ledger may drain and close more than the files do, since options do that too."""
    for name, host in ledger.hosts.items():
        state = own.hosts[name].state if name in own.hosts else "open"
        if state == "maintenance" and host.state != "drained":
            recorded = "closed" if name in shut else "open"
            yield Difference("host-state", name, "state", "in maintenance", recorded)
        elif state == "closed" and name not in shut:
            yield Difference("host-state", name, "state", "offline or closed", "open")


def _min_hosts(own: Inventory, ledger: Inventory) -> Iterator[Subject]:
    """A quorum, in which an offline host has no vote. --min-hosts takes its place."""
    offline = own.hosts_in("closed")
    for cluster, hosts in sorted(grouped(ledger.clusters.items()).items()):
        first = min(hosts)
        least, label = ledger.min_hosts.get(cluster, (0, ""))
        quorum = own.min_hosts.get(own.clusters.get(first, ""), (0, ""))[0]
        needed = min(quorum + len(hosts & offline), len(hosts))
        whose = f"the cluster of {quoted(first)}"
        if quorum and (least >= needed or label != "--min-hosts"):
            short = [Difference("quorum", first, "hosts", str(needed), str(least))] if least < needed else []
            yield Subject(f"the quorum of {whose}", short)
        elif least:
            below = f", though its quorum needs {needed}" if quorum else ""
            title = f"the signer's word that {whose} needs {counted(least, 'host')}{below}"
            yield Subject(title, trusted=bool(quorum))


def _amounts(title: str, what: str, ours: Amounts | None, theirs: Amounts | None) -> Iterable[Subject]:
    if not (ours and theirs):
        return [trusted(title)]
    factor = _factor(what, ours.unit, theirs.unit)
    found = []
    for host, size in theirs.of.items():
        if host in ours.of and abs(ours.of[host] * factor - size) > size * _GRID_ERROR:
            shown = Fraction(f"{float(size):.9g}")
            sides = _amount(ours.of[host], ours.unit), _amount(shown, theirs.unit)
            found.append(Difference("capacity", host, what, *sides, less=ours.of[host] * factor < size))
    return _each(title, theirs.of, ours.of, found)


def _measure(name: str, ours: Amounts | None, theirs: Amounts) -> Iterator[Subject]:
    """What a saving is stated in. A figure in another kind of unit, such as another currency, differs."""
    what = f"cost ({theirs.header})" if name == "cost" else {"memory": "installed memory"}.get(name, name)
    if ours is None:
        yield trusted(f"the hosts' {what}")
        return
    factor = ratio(ours.unit, theirs.unit) if ours.unit and theirs.unit else Fraction(1)
    slack = _ROUNDING * min(factor or 1, 1)
    found = [
        Difference("measure", host, what, _amount(ours.of[host], ours.unit), _amount(size, theirs.unit))
        for host, size in theirs.of.items()
        if host in ours.of and (factor is None or abs(ours.of[host] * factor - size) > slack)
    ]
    yield from _each(f"the hosts' {what}", theirs.of, ours.of, found)
    if theirs.unit and not ours.unit:
        yield trusted(f"that the hosts' {what} is in {quoted(theirs.unit.name)}")


def _ceiling(own: Inventory, ledger: Inventory) -> Iterator[Subject]:
    """A lower one only makes the test stricter."""
    ours = own.ceiling or (own.capacities.ceiling if own.capacities else None)
    if ledger.ceiling is None:
        if ours and ours < 1:
            yield Subject("the ceiling, since a ledger of this format tested each host's whole capacity")
        return
    sides = (f"{plain(float(share * 100))}%" for share in (ours or 1, ledger.ceiling))
    higher = [Difference("ceiling", "", "ceiling", *sides)] if ledger.ceiling > (ours or 1) else []
    yield _if(ours, "the ceiling", higher)


def _known(ours: Mapping[str, str], own: Inventory, ledger: Inventory) -> dict[str, str]:
    """Our value of each of the ledger's hosts that has one. Listed hosts with none agree."""
    known = {host: ours[host] for host in ledger.hosts if host in ours and (ours[host] or own.lists_hosts)}
    return known if any(known.values()) else {}


def _parted(what: str, known: Mapping[str, str], theirs: Mapping[str, str]) -> Iterator[Difference]:
    """Only which hosts agree counts, and not what their value is called."""
    our_parts, their_parts = grouped(known.items()), grouped((host, theirs[host]) for host in known)
    first = {(known[host], theirs[host]): host for host in reversed(list(known))}
    for (mine, recorded), host in sorted(first.items(), key=lambda item: item[1]):
        if our_parts[mine] != their_parts[recorded]:
            yield Difference("partition", host, what, _names(our_parts[mine]), _names(their_parts[recorded]))


def _groups(own: Inventory, ledger: Inventory) -> Iterator[Subject]:
    """A ledger keeps a group only as the hosts that some VMs are allowed, under a label that names it."""
    groups = {rule.label: rule.hosts or frozenset() for rule in own.of_kind("group")}
    found = []
    for rule in ledger.of_kind("allowed") if groups else ():
        words = rule.label.partition(": ")[2].split(", ")
        named = ledger.hosts.keys() & {one for word in words for one in groups.get(word, [word])}
        if not all(word in groups or word in ledger.hosts for word in words):
            yield Subject(f"the hosts of {quoted(rule.label)}")
        elif named != rule.hosts:
            found.append(Difference("group", rule.label, "hosts", _names(named), _names(rule.hosts or ())))
    yield _if(groups, "groups", found)


def overfilled(own: Inventory, before: Mapping[str, str], after: Mapping[str, str]) -> Iterator[Subject]:
    """The decision against the user's own sizes and hosts, with no figure of the ledger's."""
    arrivals = {vm: host for vm, host in after.items() if host != before[vm]}
    host_of = {**own.host_of, **after}
    found = []
    limits = {name: limit for name, limit in own.limits.items() if limit.binds}
    for name, limit in limits.items():
        held: dict[str, Fraction] = defaultdict(Fraction)
        for vm, size in limit.vms.items():
            held[host_of[vm]] += size
        for host in sorted({host for vm, host in arrivals.items() if limit.vms.get(vm)}):
            if held[host] > (room := (limit.gross or limit.hosts).get(host, held[host])):
                sides = f"at most {_amount(room, limit.unit)}", _amount(held[host], limit.unit)
                found.append(Difference("overfilled", host, name, *sides))
    for vm, hosts in hosts_left(own.of_kind("width"), frozenset(arrivals.values())).items():
        if vm in arrivals and arrivals[vm] not in hosts:
            found.append(Difference("too-wide", vm, "host", "one with CPUs enough", arrivals[vm]))
    if limits or "width" in own.rules:
        yield Subject("the room for the moves", tuple(found))
