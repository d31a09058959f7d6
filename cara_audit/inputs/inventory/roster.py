"""Which VMs and hosts take part, in which order, and which hosts are to be emptied or take no VM."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, Remedy
from cara_audit.inputs.inventory.choosing import Closure, closures
from cara_audit.inputs.inventory.hosts import Hosts, Outage
from cara_audit.inputs.inventory.matching import host_finder
from cara_audit.inputs.inventory.placement import Assignment, Guest
from cara_audit.inputs.inventory.sources import Sources
from cara_audit.inputs.inventory.unread import option_for
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.protocol.limits import MAX_HOSTS
from cara_audit.words import quoted, shell_word, some


@dataclass(frozen=True)
class Roster:
    """`names` are the hosts: those that hold one of `vms` in order of first appearance, then the empty."""

    placement: Assignment
    hosts: Hosts | None
    vms: tuple[str, ...]
    names: tuple[str, ...]
    drained: frozenset[str]
    closed: Sequence[Closure]
    kept: tuple[Guest, ...]
    left_out: tuple[Guest, ...]  # VMs that stay on one of these hosts, and that the plan does not see

    @cached_property
    def host_of(self) -> dict[str, str]:
        return {guest.name: guest.host for guest in self.kept}

    @cached_property
    def vm_number(self) -> dict[str, int]:
        return {vm: number for number, vm in enumerate(self.vms)}

    @cached_property
    def host_number(self) -> dict[str, int]:
        return {host: number for number, host in enumerate(self.names)}

    @property
    def vm_rows(self) -> list[tuple[str, int]]:
        return [(guest.name, guest.row) for guest in self.kept]

    @property
    def host_rows(self) -> list[tuple[str, int]]:
        return [row for row in self.hosts.rows if row[0] in self.host_number] if self.hosts else []

    @property
    def notes(self) -> Notes:
        return self.placement.sheet.notes


def known_hosts(placement: Assignment, hosts: Hosts | None) -> tuple[str, ...]:
    """Every host that either file names."""
    return natural(host for host, _ in (*placement.host_rows, *(hosts.rows if hosts else ())))


def draw_up(placement: Assignment, hosts: Hosts | None, vms: tuple[str, ...], sources: Sources) -> Roster:
    notes = placement.sheet.notes
    wanted = set(vms)
    kept = tuple(guest for guest in placement.guests if guest.has_loads and guest.name in wanted)
    others = [guest for guest in placement.guests if not (guest.has_loads and guest.name in wanted)]
    host_of = placement.host_of
    used = dict.fromkeys(host_of[vm] for vm in vms)
    known = known_hosts(placement, hosts)
    drained = _named(sources.drain, known)
    closed = closures(placement, hosts, sources.close, known)
    outages = hosts.outages() if hosts else {}
    if hosts:
        holding = {host: outages[host] for host in natural(outages) if host in used and host not in drained}
        drained |= _in_maintenance(holding, hosts, closed, kept)
    _check_emptied(others, drained, notes)

    offered = {*(hosts.names if hosts else ()), *(host for host, _ in placement.spare)}
    names = (*used, *_empty_hosts(offered, used, outages.keys() - drained, others, notes))
    _check_count(names, drained, vms)
    present = set(names)
    left_out = tuple(guest for guest in others if guest.host in present)
    if running := [guest for guest in left_out if guest.state == "on"]:
        notes.warn(
            f"VMs that are left out ({_vms(running)}) stay on their hosts, and their load is not counted: "
            f"{_hosts(running)} may be fuller than shown."
        )
    return Roster(placement, hosts, vms, names, frozenset(drained & present), closed, kept, left_out)


def _vms(guests: Sequence[Guest]) -> str:
    return some(natural(guest.name for guest in guests))


def _hosts(guests: Sequence[Guest]) -> str:
    return some(natural(guest.host for guest in guests))


def _named(drain: Sequence[str], known: Sequence[str]) -> set[str]:
    find = host_finder(known if drain else ())
    if unknown := [name for name in drain if find(name) is None]:
        hint = "; give --drain once for each host" if any("," in name for name in unknown) else ""
        raise InputError(f"--drain: there is no host {some(unknown)}; the hosts are {some(known, 12)}{hint}")
    return set(filter(None, map(find, drain)))


def _in_maintenance(
    outages: Mapping[str, Outage], hosts: Hosts, closed: Sequence[Closure], kept: Sequence[Guest]
) -> set[str]:
    """Of the hosts that can take no VM and yet hold some, those to empty. The others need the user's word."""
    sheet = hosts.sheet
    found = set()
    for host, outage in outages.items():
        header = sheet.table.headers[outage.column]
        closing = [closure.header for closure in closed if host in closure.hosts]
        if outage.maintenance and header not in closing:
            sheet.notes.warn(
                f"The host {quoted(host)} is marked for maintenance, so the plan empties it, as --drain does."
            )
            found.add(host)
        elif not closing:
            close = option_for("--close", header, sheet.cells(outage.column)[outage.row])
            raise Flaw(
                f"{sheet.cell_at(outage.column, outage.row)}, so {quoted(host)} can take no VM, yet it holds "
                f"{_vms([guest for guest in kept if guest.host == host])}",
                Remedy(f"use {close} to leave them there", ("--close",)),
                Remedy(f"use --drain {shell_word(host)} to empty it", ("--drain",)),
                "change the cell",
            )
    return found


def _empty_hosts(
    offered: set[str], used: Collection[str], out: set[str], others: Sequence[Guest], notes: Notes
) -> tuple[str, ...]:
    closed = natural(out.difference(used))
    notes.count(f"Empty hosts that are in maintenance or offline, left out ({some(closed)})", len(closed))
    # Such a host only looks empty, and would draw every move.
    busy = natural(guest.host for guest in others if guest.state == "on" and guest.host not in used)
    notes.count(f"Hosts whose running VMs are all left out, left out with them ({some(busy)})", len(busy))
    return natural(offered.difference(used, closed, busy))


def _check_count(names: Sequence[str], drained: set[str], vms: Sequence[str]) -> None:
    if len(names) > MAX_HOSTS:
        raise InputError(f"{len(names):,} hosts, and the limit is {MAX_HOSTS:,}")
    if drained.issuperset(names):
        raise InputError(
            f"every host is drained ({some(natural(names))}), so {some(vms)} have nowhere to go; "
            "drain fewer, or add an empty host with --hosts"
        )


def _check_emptied(others: Sequence[Guest], drained: set[str], notes: Notes) -> None:
    behind = [guest for guest in others if guest.host in drained]
    if running := [guest for guest in behind if guest.state == "on"]:
        raise InputError(
            f"no plan can empty {_hosts(running)}, as {_vms(running)} would be left out of it for want of "
            "loads; give their loads, or move them yourself first and correct the placement"
        )
    if behind:
        notes.warn(
            f"The plan leaves templates or powered-off VMs ({_vms(behind)}) on {_hosts(behind)}; "
            "move them yourself if they must go."
        )
