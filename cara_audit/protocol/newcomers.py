"""VMs that are too new to learn from. They would count as idle, so they stay and their hosts take no more."""

import dataclasses

import numpy as np

from cara_audit.protocol.fleet import Fleet, Rule
from cara_audit.protocol.settings import LEARNING_ROLES, Settings
from cara_audit.words import some

LABEL = "too new to learn from"
_RECENT_STEPS = 12  # a VM with load in any of the history's last steps runs now
_NAMES_SHOWN = 10


def _too_new(fleet: Fleet, settings: Settings) -> list[int]:
    """The VMs that run now, and whose first load comes after the middle of the learning scenes."""
    first = min(settings.first_scene(role) for role in LEARNING_ROLES)
    middle = (first + settings.first_scene("certification")) * fleet.horizon // 2
    runs = fleet.loads[: len(fleet.vms), -_RECENT_STEPS:].any(axis=1)
    seen = fleet.loads[: len(fleet.vms), : middle + 1].any(axis=1)
    return [int(vm) for vm in np.flatnonzero(runs & ~seen)]


def _warn(fleet: Fleet, vms: list[int], consequence: str) -> Fleet:
    names = some([fleet.vms[vm] for vm in vms], _NAMES_SHOWN)
    text = f"Too new to learn from, with no load in most of the learning period: {names}. {consequence}"
    return dataclasses.replace(fleet, warnings=(text, *fleet.warnings))


def hold_newcomers(fleet: Fleet, settings: Settings) -> Fleet:
    inventory = fleet.inventory
    if fleet.kind != "history" or inventory is None or fleet.placement is None:
        return fleet
    homes = fleet.placement.action
    host_names = fleet.placement.hosts
    new = _too_new(fleet, settings)
    drained = set(inventory.drained)
    if leaving := [vm for vm in new if homes[vm] in drained]:
        consequence = "A drain must move such a VM without knowing its load: check the host that it goes to."
        fleet = _warn(fleet, leaving, consequence)
    staying = [vm for vm in new if homes[vm] not in drained]
    if not staying:
        return fleet
    hosts = tuple(sorted({homes[vm] for vm in staying}))
    others = tuple(sorted(set(range(len(host_names))).difference(hosts)))
    rules = (*inventory.rules, Rule("pin", LABEL, tuple(staying), ()), Rule("closed", LABEL, None, others))
    inventory = dataclasses.replace(inventory, rules=tuple(sorted(rules, key=lambda r: (r.kind, r.label))))
    names = some([host_names[host] for host in hosts], _NAMES_SHOWN)
    consequence = f"Such a VM stays where it is, and no VM is sent to its host ({names})."
    return _warn(dataclasses.replace(fleet, inventory=inventory), staying, consequence)
