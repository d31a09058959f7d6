"""The form of a fleet's placement, candidate and inventory: every position names a real VM or host."""

from collections import Counter
from collections.abc import Sequence, Sized

from cara_audit.verify.record.registration import Data, Inventory, Placement
from cara_audit.verify.record.shapes import BY_FIRST_APPEARANCE
from cara_audit.verify.record.study import Study
from cara_audit.verify.tally import Tally

MOST_PAIRED = 64  # hosts in a cluster, each two of which are lost


def _among(check: str, what: str, positions: Sequence[int], count: int, tally: Tally) -> bool:
    stray = [position for position in positions if not 0 <= position < count]
    return tally.require(check, not stray, what, f"positions from 0 to {count - 1}", stray[:8], 0)


def _check_placement(source: Data, name: str, given: Placement, tally: Tally) -> None:
    tally.equal("data", f"VMs of the {name}", len(source.vms), len(given.action), 0)
    _among("data", f"action of the {name}", given.action, len(given.hosts), tally)
    if name == "placement" or not source.inventory:
        holds = bool(BY_FIRST_APPEARANCE.holds(given.action))
        tally.require("data", holds, f"action of the {name}", BY_FIRST_APPEARANCE.expected, given.action, 0)
    if source.inventory and source.placement:
        tally.equal("data", f"hosts of the {name}", source.placement.hosts, given.hosts, 0)
    else:
        tally.equal("data", f"hosts of the {name}", len(set(given.action)), len(given.hosts), 0)


def _check_lengths(inventory: Inventory, hosts: int, vms: int, tally: Tally) -> None:
    """Each list has one value for each host, or for each VM."""
    of_hosts: list[tuple[str, Sized]] = [
        ("capacities", inventory.capacities),
        ("clusters", inventory.clusters),
    ]
    of_vms: list[tuple[str, Sized]] = []
    for limit in inventory.limits:
        of_hosts.append((f"hosts with a size of {limit.name}", limit.hosts))
        of_vms.append((f"VMs with a size of {limit.name}", limit.vms))
    of_hosts += [(f"hosts with a measure of {one.name}", one.hosts) for one in inventory.measures]
    for partition in (inventory.zones, inventory.sites):
        if partition:
            of_hosts.append((f"values of {partition.label}", partition.values))
    if inventory.memory_use:
        of_hosts.append(("hosts with a memory", inventory.memory_use.capacities))
    if inventory.memory:
        of_vms.append(("VMs with a memory", inventory.memory))
    for count, lists in ((hosts, of_hosts), (vms, of_vms)):
        for what, values in lists:
            tally.equal("inventory", f"number of {what}", count, len(values), 0)


def _check_rules(inventory: Inventory, placement: Placement, tally: Tally) -> None:
    drained = set(inventory.drained)
    vms = len(placement.action)
    for rule in inventory.rules:
        what = f"the {rule.kind} rule {rule.label}"
        _among("inventory", f"hosts of {what}", rule.hosts, len(placement.hosts), tally)
        _among("inventory", f"VMs of {what}", rule.vms or (), vms, tally)
        if rule.kind in ("agent", "pin"):
            tally.equal("inventory", f"hosts of {what}", (), rule.hosts, 0)
        if rule.kind == "agent":
            tally.require("inventory", rule.vms is not None, f"VMs of {what}", "a list", "null", 0)
    pinned = inventory.named_by("pin", vms) - inventory.agents
    stuck = sorted(drained.intersection(host for vm, host in enumerate(placement.action) if vm in pinned))
    tally.require("inventory", not stuck, "drained hosts with a pinned VM", "none", stuck, 0)


def _check_nowhere(inventory: Inventory, placement: Placement, tally: Tally) -> None:
    """Such a host is shown to no one, so it may stand for nothing but its VMs to be made."""
    nowhere = set(inventory.nowhere)
    fixed = inventory.agents | inventory.named_by("pin", len(placement.action))
    made = {vm for vm, host in enumerate(placement.action) if host in nowhere}
    parted = [one.label for one in inventory.together if 0 < len(made.intersection(one.vms)) < len(one.vms)]
    what = "`together` labels of both a real VM and one to be made"
    tally.require("inventory", inventory.mend or not parted, what, "none without mend", parted, 0)
    crowd = Counter(name for host, name in enumerate(inventory.clusters) if host in nowhere)
    for expected, wrong in (
        ("drained hosts", nowhere.difference(inventory.drained)),
        ("hosts that hold a VM", nowhere.difference(placement.action)),
        ("no agent and no pinned VM", {host for vm, host in enumerate(placement.action) if vm in fixed}),
        ("measures of 0", {host for one in inventory.measures for host, has in enumerate(one.hosts) if has}),
        ("one in a cluster", {host for host, name in enumerate(inventory.clusters) if crowd[name] > 1}),
    ):
        tally.require("inventory", nowhere.isdisjoint(wrong), "nowhere", expected, sorted(wrong & nowhere), 0)


def _check_inventory(inventory: Inventory, placement: Placement, tally: Tally) -> None:
    hosts = len(placement.hosts)
    vms = len(placement.action)
    _check_lengths(inventory, hosts, vms, tally)
    for group in (*inventory.apart, *inventory.together):
        _among("inventory", f"VMs labelled {group.label}", group.vms, vms, tally)
    _check_rules(inventory, placement, tally)
    _among("inventory", "drained hosts", inventory.drained, hosts, tally)
    tally.require("inventory", len(inventory.drained) < hosts, "drained hosts", "not all", "all", 0)
    _check_nowhere(inventory, placement, tally)
    _among("inventory", "kept hosts", inventory.kept, hosts, tally)
    both = sorted(set(inventory.kept).intersection(inventory.drained))
    tally.require("inventory", not both, "drained hosts that are kept", "none", both, 0)
    _among("inventory", "offline VMs", inventory.offline, vms, tally)
    unknown = sorted({least.cluster for least in inventory.min_hosts}.difference(inventory.clusters))
    tally.require("inventory", not unknown, "min_hosts", "only clusters that exist", unknown, 0)
    enforced = [limit.name for limit in inventory.limits if limit.name in inventory.lifted]
    tally.require("inventory", not enforced, "lifted limits that are in limits", "none", enforced, 0)
    if inventory.pairs:
        largest = max(Counter(inventory.clusters).values(), default=0)
        what = "hosts of a cluster, with pairs"
        tally.require("inventory", largest <= MOST_PAIRED, what, f"at most {MOST_PAIRED}", largest, 0)


def check_fleet(study: Study, tally: Tally) -> bool:
    """False if the source's positions are unfit to compute with."""
    source = study.source
    before = tally.failed.total()
    if isinstance(source, Data):
        for name, given in (("placement", source.placement), ("candidate", source.candidate)):
            if given:
                _check_placement(source, name, given, tally)
        if source.inventory and source.placement and tally.failed.total() == before:
            _check_inventory(source.inventory, source.placement, tally)
    return tally.failed.total() == before
