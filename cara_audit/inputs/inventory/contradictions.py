"""Rules that no placement can keep are refused, and those that bind nothing are doubts."""

from collections import Counter
from collections.abc import Mapping, Sequence

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.rules import AS_CONTAINER
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inventory import Inventory, Kind, Names
from cara_audit.words import quoted, some

_HostOf = Mapping[str, str]  # of the VMs that take part


def check_rules(inventory: Inventory, host_of: _HostOf, hosts: Sequence[str], notes: Notes) -> None:
    drained = inventory.hosts_in("drained", "maintenance")
    agents = inventory.vms_with("agent")
    host_of = {vm: host for vm, host in host_of.items() if vm not in agents}
    if drained.issuperset(hosts):
        raise InputError(
            f"every host is drained ({some(natural(hosts))}), so {some(list(host_of))} have nowhere to go; "
            "drain fewer, or add an empty host with --hosts",
            code="cannot-drain",
            vms=list(host_of),
        )
    near = inventory.near
    borders = [
        ("cluster", inventory.clusters),
        *((label, inventory.columns[label]) for label in inventory.within),
    ]
    for what, values in borders:
        side_of = {host: values.get(host, "") for host in hosts}
        sides = {vm: side_of[near[vm]] for vm in host_of}
        if values is inventory.clusters:
            sides |= {vm: inventory.cluster_for(inventory.guests[vm]) or "" for vm in inventory.new}
        _check_drains(what, side_of, sides, drained)
        _check_one_side(what, sides, inventory)
        _note_border(what, side_of, host_of, notes)
    if inventory.zones:
        _check_zones(inventory.zones, inventory, host_of, hosts, notes)
    if inventory.sites:
        _check_filled(inventory.sites, inventory, hosts, "--survive")
    _check_lone_labels("apart", inventory, notes)
    _check_lone_labels("together", inventory, notes)
    for rule in inventory.of_kind("pin"):
        if stuck := natural(vm for vm in rule.vms if host_of.get(vm) in drained):
            remedy = "lift the rule, or do not drain that host"
            if rule.label == AS_CONTAINER:
                remedy = "if they may be restarted, give --move-containers"
            raise InputError(
                f"{some(stuck)} cannot leave the drained {some(natural(host_of[vm] for vm in stuck))}, being "
                f"pinned (by {rule.label}); {remedy}",
                code="cannot-drain",
                vms=list(stuck),
            )
    _check_not_both(inventory, host_of)


def _check_drains(what: str, side_of: Mapping[str, str], sides: Mapping[str, str], drained: Names) -> None:
    """`side_of` is by host, and `sides` by VM."""
    open_sides = {side for host, side in side_of.items() if host not in drained}
    for side in natural(set(sides.values()) - open_sides):
        held = [vm for vm in sides if sides[vm] == side]
        raise InputError(
            f"every host of the {what} {quoted(side)} is drained, and no VM leaves its {what}, so "
            f"{some(held)} have nowhere to go; drain fewer, or add a host to the {what}",
            code="cannot-drain",
            vms=held,
        )


def _check_one_side(what: str, sides: Mapping[str, str], inventory: Inventory) -> None:
    for rule in inventory.of_kind("together"):
        one_of = {sides[vm]: vm for vm in sorted(sides.keys() & rule.vms, reverse=True)}
        if len(one_of) > 1:
            where = " and ".join(
                f"{quoted(vm)} is in {quoted(side)}" for side, vm in sorted(one_of.items())[:3]
            )
            raise InputError(
                f"the together label {quoted(rule.label)} spans more than one {what}, which no VM leaves: "
                f"{where}; correct the label or the {what}",
                code="contradiction",
                label=rule.label,
            )


def _note_border(what: str, side_of: Mapping[str, str], host_of: _HostOf, notes: Notes) -> None:
    sizes = Counter(side_of.values())
    if len(sizes) == 1:
        return
    if unnamed := natural(host for host, side in side_of.items() if not side):
        notes.warn(f"No {what} is given for {some(unnamed)}, so VMs can move only among such hosts.")
    used = set(host_of.values()) - {""}
    if alone := natural(host for host in used if sizes[side_of[host]] == 1):
        whom = "No VM has a host" if len(alone) == len(used) else "Some VMs have no host"
        notes.warn(
            f"{whom} to move to: each of {some(alone)} is alone in its {what}, and no VM leaves its {what}."
        )


def _check_filled(label: str, inventory: Inventory, hosts: Sequence[str], flag: str) -> None:
    if unknown := natural(host for host in hosts if not inventory.columns[label][host]):
        message = f"no {quoted(label)} for {some(unknown)}; {flag} needs it for every host"
        raise InputError(message, code="no-zone", column=label, hosts=unknown)


def _check_zones(
    label: str, inventory: Inventory, host_of: _HostOf, hosts: Sequence[str], notes: Notes
) -> None:
    _check_filled(label, inventory, hosts, "--apart-by")
    if not any(len(host_of.keys() & rule.vms) > 1 for rule in inventory.of_kind("apart")):
        notes.doubt("rules", f"--apart-by {quoted(label)} binds no VM. Give VMs a label to share in apart.")


def _check_lone_labels(kind: Kind, inventory: Inventory, notes: Notes) -> None:
    """A label on one VM is no rule. It is a slip, or the name of the VM or the host that was meant."""
    names = {name.casefold() for vm, guest in inventory.guests.items() for name in (vm, guest.host)}
    lone = []
    namesakes = []
    for rule in inventory.of_kind(kind):
        label = rule.label.casefold()
        names_another = label in names and label not in map(str.casefold, rule.vms)
        if names_another and len(rule.vms) == 1:
            raise InputError(
                f"the {kind} label of {some(list(rule.vms))} is {quoted(rule.label)}, the name of a VM or a "
                f"host; give the same label to all the VMs that must stay {kind}",
                code="lone-label",
                label=rule.label,
            )
        if names_another:
            namesakes.append(rule.label)
        elif len(rule.vms) == 1:
            lone.append(rule.label)
    if lone:
        cause = f"Only one VM has each of the {kind} labels {some(lone, 20)}, so they bind nothing."
        notes.doubt("rules", f"{cause} Spell each as its partners do.")
    if namesakes:
        cause = f"The {kind} labels {some(namesakes)} do not bind the VMs or hosts of those names."
        notes.doubt("rules", f"{cause} Give the label to each VM that it is meant for.")


def _check_not_both(inventory: Inventory, host_of: _HostOf) -> None:
    """VMs that labels chain together end on one host, so they share no apart label."""
    together = {rule.label: sorted(host_of.keys() & rule.vms) for rule in inventory.of_kind("together")}
    leader = {vm: vm for vm in host_of}

    def top(vm: str) -> str:
        while leader[vm] != vm:
            leader[vm] = leader[leader[vm]]
            vm = leader[vm]
        return vm

    for vms in together.values():
        for vm in vms:
            leader[top(vm)] = top(vms[0])
    for rule in inventory.of_kind("apart"):
        first: dict[str, str] = {}
        for vm in sorted(host_of.keys() & rule.vms):
            if (other := first.setdefault(top(vm), vm)) != vm:
                labels = [label for label, vms in together.items() if len(vms) > 1 and top(vms[0]) == top(vm)]
                raise InputError(
                    f"{quoted(other)} and {quoted(vm)} must be both apart ({quoted(rule.label)}) and "
                    f"together ({some(labels)}); remove one of the labels",
                    code="contradiction",
                    label=rule.label,
                )
