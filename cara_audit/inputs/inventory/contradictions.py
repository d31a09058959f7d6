"""What no run could keep to is refused, and a rule that binds nothing is a doubt."""

from collections import Counter
from collections.abc import Mapping, Sequence

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.inventory.placement import Placement
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.tables.conditions import column_of
from cara_audit.inventory import AS_CONTAINER, Inventory, Kind, grouped
from cara_audit.words import quoted, shell_word, some

_HostOf = Mapping[str, str]  # of the VMs that take part


def check_outages(inventory: Inventory, host_of: _HostOf, notes: Notes) -> None:
    """A host in maintenance is emptied. A closed one that holds VMs needs the user's word."""
    held = grouped(host_of.items())
    for name in map(quoted, natural(inventory.hosts_in("maintenance") & held.keys())):
        notes.warn(f"The host {name} is marked for maintenance, so the plan empties it, as --drain does.")
    for name in natural((inventory.hosts_in("closed") & held.keys()) - inventory.closed):
        host = inventory.hosts[name]
        raise Flaw(
            f"{host.place}, so {quoted(name)} can take no VM, yet it holds {some(natural(held[name]))}",
            f"use {host.closing} to leave them there",
            f"use --drain {shell_word(name)} to empty it",
            "change the cell",
            code="closed-host",
            host=name,
        )


def check_new(inventory: Inventory, placement: Placement, hosts: Sequence[str], mend: bool) -> None:
    """The VMs to be made that a run could not place as it is asked to."""
    clusters = natural(inventory.clusters.get(host, "") for host in hosts)
    sheet = placement.sheet
    rows = placement.vms.only(inventory.new)
    for vm, row in rows.named:
        guest = inventory.guests[vm]
        if inventory.cluster_for(guest) not in clusters:
            known = f"the clusters are {some(clusters, 12)}" if any(clusters) else "no host has a cluster"
            message = f"{sheet.table.where(row)}: {quoted(guest.cluster)} names no one cluster; {known}"
            raise InputError(message, code="unknown-cluster", vm=vm, cluster=guest.cluster)
    for label in inventory.within:
        index = column_of(sheet.table, label)
        for vm, row, cell in () if index is None else rows.cells(index):
            if cell.casefold() != (side := inventory.columns[label][inventory.near[vm]]).casefold():
                why = f", and its `like` is in {quoted(side)}, which --within follows; name a VM there"
                raise sheet.refusal("contradiction", index or 0, row, why)
    for rule in () if mend else inventory.of_kind("together"):
        if (new := natural(rule.vms & inventory.new)) and (old := natural(rule.vms - inventory.new)):
            cause = f"{some(new)}, still to be made, must be together with {some(old)} ({quoted(rule.label)})"
            message = f"{cause}, and only --mend brings VMs together; give --mend"
            raise InputError(message, code="new-together", label=rule.label, vms=new)


def check_rules(inventory: Inventory, host_of: _HostOf, hosts: Sequence[str], notes: Notes) -> None:
    agents = inventory.vms_with("agent")
    movable = {vm: host for vm, host in host_of.items() if vm not in agents}
    drained = inventory.hosts_in("drained", "maintenance")
    if drained.issuperset(hosts):
        raise _nowhere_to_go(f"every host is drained ({some(natural(hosts))})", list(movable))
    unnamed = natural(host for host in hosts if not inventory.clusters.get(host) and host not in drained)
    is_empty = bool(unnamed) and set(unnamed).isdisjoint(host_of.values())
    if is_empty and any(inventory.clusters.values()) and (inventory.new or inventory.hosts_in("drained")):
        message = f"no cluster is given for the empty {some(unnamed)}, so no VM could go there; give it one"
        raise InputError(message, code="unknown-cluster", hosts=unnamed)
    borders = [(label, inventory.columns[label]) for label in inventory.within]
    for what, values in (("cluster", inventory.clusters), *borders):
        side_of = {host: values.get(host, "") for host in hosts}
        sides = {vm: side_of[inventory.near[vm]] for vm in movable}
        if values is inventory.clusters:
            sides |= {vm: inventory.cluster_for(inventory.guests[vm]) or "" for vm in inventory.new}
        for side in natural(set(sides.values()) - {side_of[host] for host in hosts if host not in drained}):
            cause = f"every host of the {what} {quoted(side)} is drained, and no VM leaves its {what}"
            raise _nowhere_to_go(cause, [vm for vm in sides if sides[vm] == side])
        _check_one_side(what, sides, inventory)
        _note_border(what, side_of, movable, notes)
    for flag, label in (("--apart-by", inventory.zones), ("--survive", inventory.sites)):
        if label and (unknown := natural(host for host in hosts if not inventory.columns[label][host])):
            message = f"no {quoted(label)} for {some(unknown)}; {flag} needs it for every host"
            raise InputError(message, code="no-zone", column=label, hosts=unknown)
    if inventory.zones and all(len(movable.keys() & rule.vms) < 2 for rule in inventory.of_kind("apart")):
        cause = f"--apart-by {quoted(inventory.zones)} binds no VM."
        notes.doubt("rules", f"{cause} Give VMs a label to share in apart.")
    _check_lone_labels("apart", inventory, notes)
    _check_lone_labels("together", inventory, notes)
    for rule in inventory.of_kind("pin"):
        if stuck := natural(vm for vm in rule.vms if movable.get(vm) in drained):
            cause = f"{some(stuck)} cannot leave the drained {some(natural(movable[vm] for vm in stuck))}"
            remedy = "lift the rule, or do not drain that host"
            if rule.label == AS_CONTAINER:
                remedy = "if they may be restarted, give --move-containers"
            message = f"{cause}, being pinned (by {rule.label}); {remedy}"
            raise InputError(message, code="cannot-drain", vms=list(stuck))
    _check_not_both(inventory, movable)
    _check_sizes(inventory, host_of, hosts, notes)


def _nowhere_to_go(cause: str, vms: list[str]) -> InputError:
    message = f"{cause}, so {some(vms)} have nowhere to go; drain fewer, or add an empty host with --hosts"
    return InputError(message, code="cannot-drain", vms=vms)


def _check_one_side(what: str, sides: Mapping[str, str], inventory: Inventory) -> None:
    for rule in inventory.of_kind("together"):
        vms = grouped((vm, sides[vm]) for vm in rule.vms if vm in sides)
        if len(vms) > 1:
            where = " and ".join(f"{quoted(min(vms[side]))} is in {quoted(side)}" for side in sorted(vms)[:3])
            cause = f"the together label {quoted(rule.label)} spans more than one {what}, which no VM leaves"
            message = f"{cause}: {where}; correct the label or the {what}"
            raise InputError(message, code="contradiction", label=rule.label)


def _note_border(what: str, side_of: Mapping[str, str], host_of: _HostOf, notes: Notes) -> None:
    sizes = Counter(side_of.values())
    if len(sizes) == 1:
        return
    if unnamed := natural(host for host, side in side_of.items() if not side):
        notes.warn(f"No {what} is given for {some(unnamed)}, so VMs can move only among such hosts.")
    used = set(host_of.values()) - {""}
    if alone := natural(host for host in used if sizes[side_of[host]] == 1):
        whom = "No VM has a host" if len(alone) == len(used) else "Some VMs have no host"
        why = f"each of {some(alone)} is alone in its {what}, and no VM leaves its {what}"
        notes.warn(f"{whom} to move to: {why}.")


def _check_lone_labels(kind: Kind, inventory: Inventory, notes: Notes) -> None:
    """A label on one VM is no rule. It is a slip, or the name of the VM or the host that was meant."""
    names = {name.casefold() for pair in inventory.host_of.items() for name in pair}
    namesakes = []
    for rule in inventory.of_kind(kind):
        if (label := rule.label.casefold()) in names and label not in map(str.casefold, rule.vms):
            namesakes.append(rule.label)
            if len(rule.vms) == 1:
                cause = f"the {kind} label of {quoted(*rule.vms)} is {quoted(rule.label)}, the name of a VM"
                message = f"{cause} or a host; give the same label to all the VMs that must stay {kind}"
                raise InputError(message, code="lone-label", label=rule.label)
    if lone := [rule.label for rule in inventory.of_kind(kind) if len(rule.vms) == 1]:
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
                cause = f"{quoted(other)} and {quoted(vm)} must be both apart ({quoted(rule.label)})"
                message = f"{cause} and together ({some(labels)}); remove one of the labels"
                raise InputError(message, code="contradiction", label=rule.label)


def _check_sizes(inventory: Inventory, host_of: _HostOf, hosts: Sequence[str], notes: Notes) -> None:
    """A limit needs the size of each host, and of each VM but a template."""
    real = [vm for vm in host_of if inventory.guests[vm].state != "template"]
    for name, limit in inventory.limits.items():
        missing = [vm for vm in real if vm not in limit.vms]
        missing += [host for host in hosts if host not in limit.hosts]
        if missing and limit.binds:
            message = f"no {quoted(name)} for {some(missing)}; every VM and host needs one, if only 0"
            raise InputError(message, code="no-size", column=name, names=missing)
    widths = ((vm, rule.hosts or ()) for rule in inventory.of_kind("width") for vm in rule.vms)
    if wide := natural(vm for vm, enough in widths if host_of.get(vm) and host_of[vm] not in enough):
        notes.warn(
            f"{some(wide)} have more vCPUs than their hosts have CPUs, and can move only to wider hosts. "
            "If the hosts have more logical CPUs than cores, give those in a column threads."
        )
