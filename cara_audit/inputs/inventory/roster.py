"""Which VMs and hosts take part, in which order, and which hosts are to be emptied."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.hosts import Hosts
from cara_audit.inputs.inventory.matching import HOST_LIKENESSES, match
from cara_audit.inputs.inventory.placement import Assignment, Guest
from cara_audit.inputs.names import natural
from cara_audit.protocol.limits import MAX_HOSTS
from cara_audit.words import quoted, some


@dataclass(frozen=True)
class Roster:
    """`names` are the hosts: those that hold one of `vms` in order of first appearance, then the empty."""

    placement: Assignment
    hosts: Hosts | None
    vms: tuple[str, ...]
    names: tuple[str, ...]
    drained: frozenset[str]
    kept: tuple[Guest, ...]
    left_out: tuple[Guest, ...]  # VMs that stay on one of these hosts, and that the plan does not see

    @cached_property
    def host_of(self) -> dict[str, str]:
        return {guest.name: guest.host for guest in self.kept}


def draw_up(placement: Assignment, hosts: Hosts | None, vms: tuple[str, ...], drain: Sequence[str]) -> Roster:
    notes, wanted, host_of = placement.sheet.notes, set(vms), placement.host_of
    kept = tuple(guest for guest in placement.guests if guest.has_loads and guest.name in wanted)
    others = [guest for guest in placement.guests if not (guest.has_loads and guest.name in wanted)]
    used = dict.fromkeys(host_of[vm] for vm in vms)
    offered = {*(hosts.names if hosts else ()), *(host for host, _ in placement.spare)}
    drained = _named(drain, natural((*offered, *(guest.host for guest in placement.guests))))

    unavailable = hosts.unavailable() if hosts else {}
    for host in natural(unavailable.keys() & used.keys() - drained):
        kind, cell = unavailable[host]
        if kind == "closed":
            held = some([vm for vm in vms if host_of[vm] == host])
            raise InputError(
                f"{cell}, so {quoted(host)} can take no VM, yet it holds {held}; "
                f"use --drain {host} to empty it, or change the cell"
            )
        notes.warn(
            f"The host {quoted(host)} is marked for maintenance, so the plan empties it, as --drain does."
        )
        drained.add(host)
    _check_emptied(others, drained, placement)

    closed = natural(unavailable.keys() - used.keys() - drained)
    notes.count(f"Empty hosts that are in maintenance or offline, left out ({some(closed)})", len(closed))
    # Such a host only looks empty, and would draw every move.
    busy = natural({guest.host for guest in others if guest.state == "on"} - used.keys())
    notes.count(f"Hosts whose running VMs are all left out, left out with them ({some(busy)})", len(busy))
    names = (*used, *natural(offered.difference(used, closed, busy)))
    if len(names) > MAX_HOSTS:
        raise InputError(f"{len(names):,} hosts, and the limit is {MAX_HOSTS:,}")
    if drained.issuperset(names):
        raise InputError(
            f"every host is drained ({some(natural(names))}), so {some(vms)} have nowhere to go; "
            "drain fewer, or add an empty host with --hosts"
        )
    present = set(names)
    left_out = tuple(guest for guest in others if guest.host in present)
    if running := natural(guest.name for guest in left_out if guest.state == "on"):
        notes.warn(
            f"VMs that are left out ({some(running)}) stay on their hosts, and their load is not counted: "
            f"{some(natural(guest.host for guest in left_out if guest.state == 'on'))} may be fuller than "
            "shown."
        )
    return Roster(placement, hosts, vms, names, frozenset(drained & present), kept, left_out)


def _named(drain: Sequence[str], known: Sequence[str]) -> set[str]:
    found = {name: match([name], known, HOST_LIKENESSES).get(name) for name in drain}
    if unknown := [name for name, twin in found.items() if twin is None]:
        hint = "; give --drain once for each host" if any("," in name for name in unknown) else ""
        raise InputError(f"--drain: there is no host {some(unknown)}; the hosts are {some(known, 12)}{hint}")
    return {twin[0] for twin in found.values() if twin}


def _check_emptied(others: Sequence[Guest], drained: set[str], placement: Assignment) -> None:
    behind = [guest for guest in others if guest.host in drained]
    if running := [guest for guest in behind if guest.state == "on"]:
        raise InputError(
            f"no plan can empty {some(natural(guest.host for guest in running))}, as "
            f"{some(natural(guest.name for guest in running))} would be left out of it for want of loads; "
            "give their loads, or move them yourself first and correct the placement"
        )
    if behind:
        placement.sheet.notes.warn(
            f"The plan leaves templates or powered-off VMs ({some(natural(guest.name for guest in behind))}) "
            f"on {some(natural(guest.host for guest in behind))}; move them yourself if they must go."
        )
