"""Which hosts take part in a run, and what the run cannot see or enforce."""

from collections.abc import Collection, Mapping

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, Remedy
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inventory import Inventory
from cara_audit.protocol.limits import MAX_HOSTS
from cara_audit.words import quoted, shell_word, some


def hosts_of_run(inventory: Inventory, host_of: Mapping[str, str], notes: Notes) -> tuple[str, ...]:
    """Those that hold one of the run's VMs, in order of first appearance, and then the empty ones."""
    used = dict.fromkeys(host_of.values())
    _check_outages(inventory, host_of, notes)
    closed = natural(inventory.hosts_in("closed", "maintenance").difference(used))
    notes.count(f"Empty hosts that are in maintenance or offline, left out ({some(closed)})", len(closed))
    offered = {name for name, host in inventory.hosts.items() if host.offered}
    hosts = (*used, *natural(offered.difference(used, closed)))
    if len(hosts) > MAX_HOSTS:
        raise InputError(
            f"{len(hosts):,} hosts, and the limit is {MAX_HOSTS:,}", code="too-many", limit=MAX_HOSTS
        )
    return hosts


def _check_outages(inventory: Inventory, host_of: Mapping[str, str], notes: Notes) -> None:
    """A host in maintenance is emptied. A closed one that holds VMs needs the user's word."""
    used = set(host_of.values())
    for name in natural(inventory.hosts_in("maintenance") & used):
        notes.warn(
            f"The host {quoted(name)} is marked for maintenance, so the plan empties it, as --drain does."
        )
    if unsettled := natural((inventory.hosts_in("closed") & used) - inventory.closed):
        name = unsettled[0]
        host = inventory.hosts[name]
        held = natural(vm for vm in host_of if host_of[vm] == name)
        raise Flaw(
            f"{host.place}, so {quoted(name)} can take no VM, yet it holds {some(held)}",
            Remedy(f"use {host.closing} to leave them there", ("--close",)),
            Remedy(f"use --drain {shell_word(name)} to empty it", ("--drain",)),
            "change the cell",
            code="closed-host",
            host=name,
        )


def check_sizes(inventory: Inventory, vms: Collection[str], hosts: Collection[str], notes: Notes) -> None:
    """A limit needs the size of each host, and of each VM but a template."""
    real = [vm for vm in vms if inventory.guests[vm].state != "template"]
    for name, limit in inventory.limits.items():
        if not (limit.vms and limit.hosts):
            continue
        missing = [vm for vm in real if vm not in limit.vms]
        missing += [host for host in hosts if host not in limit.hosts]
        if missing:
            message = f"no {quoted(name)} for {some(missing)}; every VM and host needs one, if only 0"
            raise InputError(message, code="no-size", column=name, names=missing)
    if wide := natural(
        vm
        for rule in inventory.of_kind("width")
        for vm in rule.vms
        if vm in vms and inventory.guests[vm].host not in ("", *(rule.hosts or ()))
    ):
        notes.warn(
            f"{some(wide)} have more vCPUs than their hosts have CPUs, and can move only to wider hosts. "
            "If the hosts have more logical CPUs than cores, give those in a column threads."
        )
