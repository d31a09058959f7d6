"""What a run's options or its format made of the files. The files cannot show it, so the auditor is told."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from cara_audit.inventory import AS_CONTAINER, Inventory, Names, Rule, vms_of
from cara_audit.verify.record.study import Conventions
from cara_audit.words import quoted, some

_OF_RUNNING = {"memory", "max_vms"}  # the limits that a VM needs only in order to run


def _roomless(own: Inventory, ledger: Inventory) -> Names:
    """Stopped VMs for which the ledger keeps no room, as with --ignore-stopped."""
    return frozenset(
        vm
        for name in own.limits.keys() & ledger.limits.keys() & _OF_RUNNING
        for vm in ledger.offline - own.said_to_run
        if own.limits[name].vms.get(vm) and not ledger.limits[name].vms[vm]
    )


def loose_containers(own: Inventory, ledger: Inventory) -> Names:
    """Containers that the ledger may move, as with --move-containers."""
    containers = vms_of(rule for rule in own.of_kind("pin") if rule.label == AS_CONTAINER)
    return containers.intersection(ledger.guests) - ledger.vms_with("pin")


def _without_room(own: Inventory, vms: Names) -> Inventory:
    limits = dict(own.limits)
    for name, limit in own.limits.items():
        if name in _OF_RUNNING and limit.vms:
            limits[name] = replace(limit, vms={**limit.vms, **dict.fromkeys(vms, Fraction(0))})
    return replace(own, limits=limits)


def granted(own: Inventory, ledger: Inventory) -> Inventory:
    """The user's inventory, under those two options as far as the ledger used them."""
    loose = loose_containers(own, ledger)
    pins = tuple(rule.without(loose) if rule.label == AS_CONTAINER else rule for rule in own.of_kind("pin"))
    own = _without_room(own, _roomless(own, ledger))
    return replace(own, rules={**own.rules, "pin": pins}) if loose else own


def declared_agents(own: Inventory, ledger: Inventory) -> Iterator[Rule]:
    """The ledger's rules of agents, but for the well-known kinds that these files show too."""
    for rule in ledger.of_kind("agent"):
        if rule.label.startswith("--agent") or not rule.vms.intersection(own.guests) <= own.vms_with("agent"):
            yield rule


def signers_word(own: Inventory, ledger: Inventory) -> Iterator[str]:
    """Of the VMs: what the ledger rests on, and these files do not bear out."""
    for rule in declared_agents(own, ledger):
        yield f"the signer's word that {some(sorted(rule.vms))} end with their hosts ({quoted(rule.label)})"
    if unstated := [vm for vm in sorted(ledger.offline) if vm in own.guests and not own.guests[vm].stated]:
        yield f"the signer's word that {some(unstated)} are stopped"
    if unlisted := ledger.new.difference(own.guests):
        yield f"the signer's word that {some(sorted(unlisted))} are to be made, and what they are like"
    if roomless := _roomless(own, ledger):
        yield f"the signer's word that {some(sorted(roomless))} need no room to start"
    if loose := loose_containers(own, ledger):
        yield f"the signer's word that the containers {some(sorted(loose))} may move, which restarts them"
    for name in sorted(set(ledger.lifted).difference(own.lifted)):
        yield f"the signer's word that {quoted(name)} needs no limit"


def as_then(own: Inventory, ledger: Inventory, conventions: Conventions) -> Inventory:
    """As a run of an earlier format saw it. The VMs that it left out used up their hosts, and pinned their
    partners. It had no agents and no quorum."""
    if conventions.records_doubts:
        return own
    outside = frozenset(own.guests.keys() - ledger.guests.keys())
    idle = frozenset(vm for vm in outside if own.guests[vm].state != "on")
    limits = {}
    for name, limit in _without_room(own, idle).limits.items():
        room = dict(limit.hosts)
        for vm in outside.intersection(limit.vms):
            if (host := own.guests[vm].host) in room:
                room[host] = max(room[host] - limit.vms[vm], Fraction(0))
        vms = {vm: size for vm, size in limit.vms.items() if vm not in outside}
        limits[name] = replace(limit, vms=vms, hosts=room)
    rules = {**own.rules, "agent": ()}
    near = {vm for vm in outside if ledger.zones or own.guests[vm].host in ledger.hosts}
    pins = [rule for rule in own.of_kind("apart") if rule.vms & near]
    pins += [rule for rule in own.of_kind("together") if rule.vms & outside]
    if not conventions.records_every_rule:  # It pinned a VM with allowed hosts, which is no less strict.
        rules.pop("width", None)
        if pinned := own.vms_with("allowed") & ledger.vms_with("pin"):
            rules["allowed"] = tuple(rule.without(pinned) for rule in own.of_kind("allowed"))
            pins.append(Rule("allowed", pinned))
    if pins:
        rules["pin"] = (*own.of_kind("pin"), *pins)
    guests = {vm: guest for vm, guest in own.guests.items() if vm not in idle}
    return replace(own, guests=guests, limits=limits, rules=rules, min_hosts={})
