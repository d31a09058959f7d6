"""How today's fleet differs from the one that was certified."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from cara_audit.inputs.inventory.known import SAME_CAPACITY, Known
from cara_audit.inputs.names import natural
from cara_audit.inputs.standing import Standing
from cara_audit.moves.certified import Certified
from cara_audit.moves.joining import Joined
from cara_audit.protocol.fleet import Limit
from cara_audit.words import plain, quoted, some

Names = tuple[str, ...]
_SHOWN = 10
_CPU_PARTS = 1000


@dataclass(frozen=True)
class Change:
    """`what` of the VM or the host `name` was one thing in the ledger, and is another today."""

    name: str
    what: str
    was: str
    now: str


@dataclass(frozen=True)
class Changes:
    """`moves_made` are VMs that have reached their new host. Those that have `moved` went elsewhere."""

    vms_gone: Names
    vms_new: Names
    moves_made: Names
    moved: tuple[Change, ...]
    resized: tuple[Change, ...]
    hosts_gone: Names
    hosts_new: Names
    hosts_changed: tuple[Change, ...]

    def sentences(self) -> Iterator[str]:
        parts = {
            "Moves already made": some(self.moves_made, _SHOWN),
            "VMs that are gone": some(self.vms_gone, _SHOWN),
            "VMs that the ledger lacks, which take room and stay where they are": some(self.vms_new, _SHOWN),
            "VMs that have moved elsewhere": _listed(self.moved),
            "VMs that were resized": _listed(self.resized),
            "Hosts that are gone": some(self.hosts_gone, _SHOWN),
            "Hosts that the ledger lacks": some(self.hosts_new, _SHOWN),
            "Hosts that have changed": _listed(self.hosts_changed),
        }
        return (f"{title}: {names}." for title, names in parts.items() if names)

    @property
    def alter_load(self) -> bool:
        """Whether the hosts' loads may be greater than those that were tested."""
        capacities = [change for change in self.hosts_changed if change.what == "capacity"]
        return bool(self.vms_new or self.resized or capacities)


def _listed(changes: tuple[Change, ...]) -> str:
    shown = [f"{quoted(one.name)} ({one.what} {one.now}, was {one.was})" for one in changes[:_SHOWN]]
    rest = f" and {len(changes) - _SHOWN:,} more" if len(changes) > _SHOWN else ""
    return ", ".join(shown) + rest


def changes_of(joined: Joined) -> Changes:
    certified = joined.certified
    today = joined.today
    before = certified.before
    elsewhere = {vm: today.host_of[vm] for vm in before if today.host_of.get(vm, before[vm]) != before[vm]}
    return Changes(
        vms_gone=tuple(vm for vm in before if vm not in today.host_of),
        vms_new=natural(today.host_of.keys() - before.keys()),
        moves_made=tuple(vm for vm, host in elsewhere.items() if host == certified.after[vm]),
        moved=tuple(
            Change(vm, "host", before[vm], host)
            for vm, host in elsewhere.items()
            if host != certified.after[vm]
        ),
        resized=tuple(_resized(certified, today)),
        hosts_gone=joined.gone_hosts,
        hosts_new=natural(set(joined.hosts).difference(certified.hosts, today.drained, today.closed)),
        hosts_changed=(
            *_host_sizes(certified, today),
            *_capacities(certified, today),
            *_states(certified, today),
        ),
    )


def _resized(certified: Certified, today: Standing) -> Iterator[Change]:
    inventory = certified.inventory
    for limit in inventory.limits:
        yield from _sizes(limit, certified.by_vm(limit.vms), today.vm_sizes.get(limit.name, {}), math.ceil)
    if inventory.widths:
        yield from _widths("vCPUs", certified.by_vm(inventory.widths.vms), today.vm_widths)


def _host_sizes(certified: Certified, today: Standing) -> Iterator[Change]:
    inventory = certified.inventory
    # A ledger's figure for a host is less the VMs that its run left out.
    reduced = today.as_run(Known.of(certified.source)).host_sizes
    for limit in inventory.limits:
        old = certified.by_host(limit.hosts)
        differing = {change.name for change in _sizes(limit, old, reduced.get(limit.name, {}), math.floor)}
        changes = _sizes(limit, old, today.host_sizes.get(limit.name, {}), math.floor)
        yield from (change for change in changes if change.name in differing)
    if inventory.widths:
        yield from _widths("CPUs", certified.by_host(inventory.widths.hosts), today.host_widths)


def _sizes(
    limit: Limit, old: Mapping[str, int], new: Mapping[str, Fraction], rounded: Callable[[Fraction], int]
) -> Iterator[Change]:
    scale = 10**limit.places
    for name, size in old.items():
        if name in new and rounded(new[name] * scale) != size:
            was, now = (f"{plain(float(value))} {limit.unit}".strip() for value in (size / scale, new[name]))
            yield Change(name, limit.name, was, now)


def _widths(what: str, old: Mapping[str, int], new: Mapping[str, int]) -> Iterator[Change]:
    for name, width in old.items():
        if width and new.get(name, width) != width:
            yield Change(name, what, plain(width / _CPU_PARTS), plain(new[name] / _CPU_PARTS))


def in_other_figures(certified: Certified, today: Standing) -> bool:
    """Whether every capacity differs by one factor, as cores do from a --capacity in MHz."""
    old = Known.of(certified.source).capacities
    factors = [new / old[host] for host, new in today.capacities.items() if host in old]
    return len(factors) > 1 and _same(min(factors), max(factors)) and not _same(factors[0], 1)


def _same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=SAME_CAPACITY)


def _capacities(certified: Certified, today: Standing) -> Iterator[Change]:
    if in_other_figures(certified, today):
        return
    for host, old in Known.of(certified.source).capacities.items():
        if not _same(old, new := today.capacities.get(host, old)):
            yield Change(host, "capacity", f"{old:.9g}", f"{new:.9g}")


def _states(certified: Certified, today: Standing) -> Iterator[Change]:
    inventory = certified.inventory
    shut = certified.host_names(inventory.drained)
    shut.update(*(certified.host_names(item.hosts) for item in inventory.closed))
    for host, cluster in certified.by_host(inventory.clusters).items():
        if host in today.drained | today.closed and host not in shut:
            yield Change(host, "state", "open", "in maintenance" if host in today.drained else "closed")
        if cluster and today.clusters.get(host, cluster).casefold() != cluster.casefold():
            yield Change(host, "cluster", cluster, today.clusters[host])
