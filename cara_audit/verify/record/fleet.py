"""The form of a fleet's placement, candidate and inventory: every position names a real VM or host."""

from collections.abc import Sequence

from cara_audit.verify.record.registration import Data, Inventory, Placement
from cara_audit.verify.record.shapes import BY_FIRST_APPEARANCE
from cara_audit.verify.record.study import Study
from cara_audit.verify.tally import Tally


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


def _check_inventory(inventory: Inventory, placement: Placement, tally: Tally) -> None:
    hosts, vms = len(placement.hosts), len(placement.action)
    tally.equal("inventory", "number of capacities", hosts, len(inventory.capacities), 0)
    tally.equal("inventory", "number of clusters", hosts, len(inventory.clusters), 0)
    for limit in inventory.limits:
        tally.equal("inventory", f"hosts with a size of {limit.name}", hosts, len(limit.hosts), 0)
        tally.equal("inventory", f"VMs with a size of {limit.name}", vms, len(limit.vms), 0)
    for group in (*inventory.apart, *inventory.together):
        _among("inventory", f"VMs labelled {group.label}", group.vms, vms, tally)
    _among("inventory", "drained hosts", inventory.drained, hosts, tally)
    tally.require("inventory", len(inventory.drained) < hosts, "drained hosts", "not all", "all", 0)
    if _among("inventory", "pinned VMs", inventory.pinned, vms, tally):
        stuck = sorted({placement.action[vm] for vm in inventory.pinned}.intersection(inventory.drained))
        tally.require("inventory", not stuck, "drained hosts with a pinned VM", "none", stuck, 0)


def check_fleet(study: Study, tally: Tally) -> bool:
    """False if the source's positions are unfit to compute with."""
    source, before = study.source, tally.failed.total()
    if isinstance(source, Data):
        for name, given in (("placement", source.placement), ("candidate", source.candidate)):
            if given:
                _check_placement(source, name, given, tally)
        if source.inventory and source.placement and tally.failed.total() == before:
            _check_inventory(source.inventory, source.placement, tally)
    return tally.failed.total() == before
