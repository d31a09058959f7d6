"""The rules on the VMs that take part, and the refusal of rules that no placement can keep."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.labels import Kind, Mark
from cara_audit.inputs.inventory.placement import Guest
from cara_audit.inputs.inventory.roster import Roster
from cara_audit.inputs.names import natural
from cara_audit.protocol.fleet import Group
from cara_audit.words import quoted, some

MAX_GROUPS = 2**14


@dataclass(frozen=True)
class VmRules:
    pinned: tuple[int, ...]
    apart: tuple[Group, ...]
    together: tuple[Group, ...]


def settle(marks: Sequence[Mark], roster: Roster, clusters: Mapping[str, str]) -> VmRules:
    number, kept = {vm: index for index, vm in enumerate(roster.vms)}, set(roster.kept)
    pinned = {mark.guest.name: "" for mark in marks if mark.kind == "pinned" and mark.guest in kept}
    groups: dict[Kind, list[Group]] = {"apart": [], "together": []}
    for kind, found in groups.items():
        members = _members(marks, kind)
        if len(members) > MAX_GROUPS:
            raise InputError(f"{len(members):,} {kind} labels, and the limit is {MAX_GROUPS:,}")
        _check_lone_labels(kind, members, roster)
        for label, guests in sorted(members.items()):
            inside = natural(guest.name for guest in guests & kept)
            if len(inside) > 1:
                found.append(Group(label, tuple(sorted(number[vm] for vm in inside))))
            # The plan cannot see a VM that is left out, so its partners stay where the rule has them now.
            outside = [guest for guest in guests - kept if kind == "together" or guest.host in clusters]
            if inside and outside:
                why = f"the {kind} label {quoted(label)} with {some(natural(g.name for g in outside))}"
                pinned = dict.fromkeys(inside, f" (for sharing {why}, left out of the plan)") | pinned
                roster.placement.sheet.notes.warn(
                    f"The plan cannot see VMs that are left out, so it pins {some(inside)}, "
                    f"for sharing {why}."
                )
    if stuck := [vm for vm in roster.vms if vm in pinned and roster.host_of[vm] in roster.drained]:
        raise InputError(
            f"{some(stuck)} cannot leave the drained {some(natural(roster.host_of[vm] for vm in stuck))}, "
            f"being pinned{pinned[stuck[0]]}; lift the rule, or do not drain that host"
        )
    rules = VmRules(
        tuple(sorted(number[vm] for vm in pinned)), tuple(groups["apart"]), tuple(groups["together"])
    )
    _check_together(rules, roster, clusters)
    return rules


def _members(marks: Sequence[Mark], kind: Kind) -> dict[str, set[Guest]]:
    """Labels that differ only in case are one."""
    found = defaultdict(list)
    for mark in marks:
        if mark.kind == kind:
            found[mark.label.casefold()].append(mark)
    return {min(mark.label for mark in same): {mark.guest for mark in same} for same in found.values()}


def _check_lone_labels(kind: Kind, members: Mapping[str, set[Guest]], roster: Roster) -> None:
    """A label on one VM is no rule. It is a slip, or the name of the VM or the host that was meant."""
    names = {name.casefold() for guest in roster.placement.guests for name in (guest.name, guest.host)}
    lone, named = [], []
    for label in natural(members):
        carriers = natural(guest.name for guest in members[label])
        another = label.casefold() in names and label.casefold() not in {vm.casefold() for vm in carriers}
        if another and len(carriers) == 1:
            raise InputError(
                f"{roster.placement.sheet.table.where(min(guest.row for guest in members[label]))}: "
                f"the {kind} "
                f"label of {quoted(carriers[0])} is {quoted(label)}, the name of a VM or a host; "
                f"give the same label to all the VMs that must stay {kind}"
            )
        lone += [label] * (len(carriers) == 1)
        named += [label] * another
    notes = roster.placement.sheet.notes
    if lone:
        notes.warn(f"Only one VM has each of the {kind} labels {some(lone)}, so they bind nothing.")
    if named:
        notes.warn(f"The {kind} labels {some(named)} bind only the VMs that carry them, not their namesakes.")


def _check_together(rules: VmRules, roster: Roster, clusters: Mapping[str, str]) -> None:
    """VMs that labels chain together end on one host, so they share a cluster and no apart label."""
    leader = list(range(len(roster.vms)))

    def top(vm: int) -> int:
        while leader[vm] != vm:
            leader[vm] = leader[leader[vm]]
            vm = leader[vm]
        return vm

    for group in rules.together:
        homes = {clusters[roster.host_of[roster.vms[vm]]]: roster.vms[vm] for vm in reversed(group.vms)}
        if len(homes) > 1:
            where = " and ".join(
                f"{quoted(vm)} is on {quoted(roster.host_of[vm])} in {quoted(cluster)}"
                for cluster, vm in sorted(homes.items())[:3]
            )
            raise InputError(
                f"the together label {quoted(group.label)} spans clusters, which no VM leaves: {where}; "
                "correct the label or the cluster"
            )
        for vm in group.vms:
            leader[top(vm)] = top(group.vms[0])
    for group in rules.apart:
        first: dict[int, int] = {}
        for vm in group.vms:
            if (other := first.setdefault(top(vm), vm)) != vm:
                labels = [one.label for one in rules.together if top(one.vms[0]) == top(vm)]
                pair = " and ".join(
                    f"{quoted(name)} (on {quoted(roster.host_of[name])})"
                    for name in (roster.vms[other], roster.vms[vm])
                )
                raise InputError(
                    f"{pair} must be both apart ({quoted(group.label)}) and together ({some(labels)}); "
                    "remove one of the labels"
                )
