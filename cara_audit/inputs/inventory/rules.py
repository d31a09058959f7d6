"""The rules on the VMs that take part, and the refusal of rules that no placement can keep."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.labels import Kind, Mark
from cara_audit.inputs.inventory.placement import Guest
from cara_audit.inputs.inventory.roster import Roster
from cara_audit.inputs.inventory.traits import Trait
from cara_audit.inputs.names import natural
from cara_audit.protocol.fleet import Group
from cara_audit.words import quoted, some

MAX_GROUPS = 2**14
_Members = Mapping[str, set[Guest]]


@dataclass(frozen=True)
class VmRules:
    """`pins` has the pinned VMs under each reason."""

    pins: Mapping[str, set[str]]
    apart: tuple[Group, ...]
    together: tuple[Group, ...]


def settle(marks: Sequence[Mark], roster: Roster, borders: Sequence[Trait], by_zone: bool) -> VmRules:
    """No VM crosses `borders`. With `by_zone`, an apart label reaches beyond the host."""
    kept = set(roster.kept)
    pins = defaultdict(set)
    for mark in marks:
        if mark.kind == "pinned" and mark.guest in kept:
            pins[mark.origin].add(mark.guest.name)
    groups = {}
    for kind in ("apart", "together"):
        members = members_of(marks, kind)
        _check_lone_labels(kind, members, roster)
        groups[kind] = _groups(members, kept, roster)
        pins |= _partners_of_left_out(kind, members, kept, roster, by_zone)
    _check_pins(pins, roster)
    rules = VmRules(pins, groups["apart"], groups["together"])
    for border in borders:
        _check_one_side(rules.together, roster, border)
    _check_not_both(rules, roster)
    return rules


def members_of(marks: Iterable[Mark], kind: Kind) -> dict[str, set[Guest]]:
    """The VMs of each label. Labels that differ only in case are one."""
    found = defaultdict(list)
    for mark in marks:
        if mark.kind == kind:
            found[mark.label.casefold()].append(mark)
    if len(found) > MAX_GROUPS:
        raise InputError(f"{len(found):,} {kind} labels, and the limit is {MAX_GROUPS:,}")
    return {min(mark.label for mark in same): {mark.guest for mark in same} for same in found.values()}


def _groups(members: _Members, kept: set[Guest], roster: Roster) -> tuple[Group, ...]:
    found = []
    for label, guests in sorted(members.items()):
        vms = sorted({roster.vm_number[guest.name] for guest in guests & kept})
        if len(vms) > 1:
            found.append(Group(label, tuple(vms)))
    return tuple(found)


def _partners_of_left_out(
    kind: Kind, members: _Members, kept: set[Guest], roster: Roster, by_zone: bool
) -> dict[str, set[str]]:
    """The plan cannot see a VM that is left out, so its partners stay where the rule has them now."""
    pins = {}
    for label, guests in sorted(members.items()):
        inside = {guest.name for guest in guests & kept}
        outside = guests - kept
        if kind == "apart" and not by_zone:  # No move goes to a host that is left out.
            outside = {guest for guest in outside if guest.host in roster.host_number}
        if inside and outside:
            why = f"the {kind} label {quoted(label)} with {some(natural(guest.name for guest in outside))}"
            pins[f"sharing {why}, left out of the plan"] = inside
            roster.notes.warn(
                f"The plan cannot see VMs that are left out, so it pins {some(natural(inside))}, "
                f"for sharing {why}."
            )
    return pins


def _check_pins(pins: Mapping[str, set[str]], roster: Roster) -> None:
    for reason, vms in sorted(pins.items()):
        if stuck := natural(vm for vm in vms if roster.host_of[vm] in roster.drained):
            raise InputError(
                f"{some(stuck)} cannot leave the drained "
                f"{some(natural(roster.host_of[vm] for vm in stuck))}, being pinned (by {reason}); lift the "
                "rule, or do not drain that host"
            )


def _check_lone_labels(kind: Kind, members: _Members, roster: Roster) -> None:
    """A label on one VM is no rule. It is a slip, or the name of the VM or the host that was meant."""
    names = {name.casefold() for guest in roster.placement.guests for name in (guest.name, guest.host)}
    lone = []
    namesakes = []
    for label in natural(members):
        carriers = sorted({guest.name for guest in members[label]})
        names_another = label.casefold() in names and label.casefold() not in map(str.casefold, carriers)
        if names_another and len(carriers) == 1:
            place = roster.placement.sheet.table.where(min(guest.row for guest in members[label]))
            raise InputError(
                f"{place}: the {kind} label of {quoted(carriers[0])} is {quoted(label)}, the name of a VM "
                f"or a host; give the same label to all the VMs that must stay {kind}"
            )
        if names_another:
            namesakes.append(label)
        elif len(carriers) == 1:
            lone.append(label)
    if lone:
        roster.notes.warn(f"Only one VM has each of the {kind} labels {some(lone)}, so they bind nothing.")
    if namesakes:
        roster.notes.warn(
            f"The {kind} labels {some(namesakes)} bind only the VMs that carry them, not their namesakes."
        )


def _check_one_side(together: Sequence[Group], roster: Roster, border: Trait) -> None:
    for group in together:
        vms = [roster.vms[vm] for vm in reversed(group.vms)]
        sides = {border.of[roster.host_of[vm]]: vm for vm in vms}
        if len(sides) > 1:
            where = " and ".join(
                f"{quoted(vm)} is on {quoted(roster.host_of[vm])} in {quoted(side)}"
                for side, vm in sorted(sides.items())[:3]
            )
            raise InputError(
                f"the together label {quoted(group.label)} spans more than one {border.header}, which no VM "
                f"leaves: {where}; correct the label or the {border.header}"
            )


def _check_not_both(rules: VmRules, roster: Roster) -> None:
    """VMs that labels chain together end on one host, so they share no apart label."""
    leaders = _leaders(rules.together, len(roster.vms))
    for group in rules.apart:
        first: dict[int, int] = {}
        for vm in group.vms:
            other = first.setdefault(leaders[vm], vm)
            if other == vm:
                continue
            labels = [one.label for one in rules.together if leaders[one.vms[0]] == leaders[vm]]
            pair = " and ".join(
                f"{quoted(name)} (on {quoted(roster.host_of[name])})"
                for name in (roster.vms[other], roster.vms[vm])
            )
            raise InputError(
                f"{pair} must be both apart ({quoted(group.label)}) and together ({some(labels)}); "
                "remove one of the labels"
            )


def _leaders(together: Sequence[Group], vms: int) -> list[int]:
    """For each VM, one VM that stands for all that the labels chain it to."""
    leader = list(range(vms))

    def top(vm: int) -> int:
        while leader[vm] != vm:
            leader[vm] = leader[leader[vm]]
            vm = leader[vm]
        return vm

    for group in together:
        for vm in group.vms:
            leader[top(vm)] = top(group.vms[0])
    return [top(vm) for vm in range(vms)]
