"""The rules and sizes of the auditor's placement, against the ledger's inventory.

A difference either way fails: a rule that is missing frees a move, and one that is invented can spoil the
baseline. Rules that come from no file, such as those of `--pin`, are listed as not compared.
"""

from collections.abc import Iterator, Mapping, Sequence

from cara_audit.verify.own.comparison import Difference, FileCheck, differing_sizes, differing_widths, names
from cara_audit.verify.own.files import Names, Stated
from cara_audit.verify.record.registration import Data, Group, Inventory, Pin, Placement
from cara_audit.words import quoted

TOO_NEW = "too new to learn from"


def _from_no_file(pin: Pin) -> bool:
    return pin.label.startswith("--pin") or pin.label == TOO_NEW


def _pins(vms: Sequence[str], inventory: Inventory, own: Stated, version: int) -> Iterator[Difference]:
    pinned = set(inventory.pinned)
    explained = {vm for pin in inventory.pins if _from_no_file(pin) for vm in pin.vms}
    # Format 2 has no allowed hosts, and pins such a VM where it stands.
    restricted = {*(own.allowed or ()), *own.unresolved} if version < 3 else set()
    for vm, name in enumerate(vms):
        if name in (own.pinned or ()):
            if vm not in pinned:
                yield f"VM {quoted(name)}", "pinned", "not pinned"
        elif vm in pinned and vm not in explained and name not in restricted:
            yield f"VM {quoted(name)}", "not pinned", "pinned"


def _groups(
    kind: str, vms: Sequence[str], recorded: Sequence[Group], own: Mapping[str, Names] | None
) -> Iterator[Difference]:
    """A group is its VMs, whatever its label."""
    known = frozenset(vms)
    ours = {group.label: frozenset(vms[vm] for vm in group.vms) for group in recorded}
    theirs = {label: members & known for label, members in (own or {}).items() if len(members & known) > 1}
    unshared = set(ours.values()).symmetric_difference(theirs.values())
    for label in {**theirs, **ours}:
        if theirs.get(label) in unshared or ours.get(label) in unshared:
            yield f"VMs of {kind} {quoted(label)}", names(theirs.get(label, ())), names(ours.get(label, ()))


def _allowed(
    source: Data, placement: Placement, inventory: Inventory, own: Stated, version: int
) -> Iterator[Difference]:
    everywhere = frozenset(placement.hosts)
    recorded: dict[int, Names] = {}
    for item in inventory.allowed:
        hosts = frozenset(placement.hosts[host] for host in item.hosts)
        for vm in item.vms:
            recorded[vm] = recorded[vm] & hosts if vm in recorded else hosts
    pinned = set(inventory.pinned)
    for vm, name in enumerate(source.vms):
        what = f"allowed hosts of VM {quoted(name)}"
        if version < 3 and vm in pinned:
            continue
        if name in own.unresolved:
            if vm not in recorded:
                yield what, "only some", "any"
            continue
        stated = (own.allowed or {}).get(name)
        theirs = everywhere if stated is None else stated & everywhere
        if theirs != recorded.get(vm, everywhere):
            ours = names(recorded[vm]) if vm in recorded else "any"
            yield what, "any" if stated is None else names(theirs), ours


def _check_sizes(source: Data, inventory: Inventory, own: Stated, check: FileCheck) -> None:
    for limit in inventory.limits:
        sizes = own.vm_sizes.get(limit.name, {})
        differences = differing_sizes(limit, "VM", zip(source.vms, limit.vms, strict=True), sizes)
        check.compare_each(source.vms, sizes, f"the VMs' {limit.name}", differences)
    for name in sorted(own.vm_sizes.keys() - {limit.name for limit in inventory.limits}):
        if own.host_sizes.get(name):
            check.compare(f"the VMs' {name}", [(name, "a limit", "no such limit")])
        else:
            check.skip(f"the VMs' {name}, on which the ledger has no limit")
    if inventory.widths:
        recorded = zip(source.vms, inventory.widths.vms, strict=True)
        differences = differing_widths("vCPUs of VM", recorded, own.vm_widths)
        check.compare_each(source.vms, own.vm_widths, "vCPUs", differences)


def too_wide(today: Mapping[str, str], after: Mapping[str, str], own: Stated) -> Iterator[Difference]:
    """Where a ledger has no widths, its moves can still be held to the auditor's."""
    for vm, host in after.items():
        if host != today[vm] and own.vm_widths.get(vm, 0) > own.host_widths.get(host, 0) > 0:
            yield f"host of VM {quoted(vm)} after the moves", "one with CPUs enough for its vCPUs", host


def unheld_rules(own: Stated) -> Iterator[Difference]:
    """For a ledger with no inventory, whose moves were held to no rule."""
    for kind, found in (("pinned", own.pinned), ("allowed", own.allowed or own.unresolved)):
        if found:
            yield f"VMs with the rule {kind}", names(found), "no rules"
    for kind, groups in (("apart", own.apart), ("together", own.together)):
        if labels := [label for label, vms in (groups or {}).items() if len(vms) > 1]:
            yield f"labels of {kind}", names(labels), "no rules"


def check_rules(
    source: Data, placement: Placement, inventory: Inventory, own: Stated, check: FileCheck, version: int
) -> None:
    check.compare_if(own.pinned is not None, "pins", _pins(source.vms, inventory, own, version))
    for pin in filter(_from_no_file, inventory.pins):
        check.skip(f"the pins of {quoted(pin.label)}")
    check.compare_if(own.apart is not None, "apart", _groups("apart", source.vms, inventory.apart, own.apart))
    together = _groups("together", source.vms, inventory.together, own.together)
    check.compare_if(own.together is not None, "together", together)
    allowed = _allowed(source, placement, inventory, own, version)
    check.compare_if(own.allowed is not None, "allowed hosts", allowed)
    if own.unresolved:
        check.skip("the allowed hosts that are named by a group, which needs --hosts")
    _check_sizes(source, inventory, own, check)
