"""How today's fleet differs from the one that was certified, and which changes undo its test."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from cara_audit.inputs.names import natural
from cara_audit.inventory import Inventory
from cara_audit.moves.plan import Plan
from cara_audit.verify.own.comparison import Comparison
from cara_audit.verify.own.recorded import Part
from cara_audit.words import counted, quoted, some

Names = tuple[str, ...]
_SHOWN = 10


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
    vms_started: Names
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
            "VMs that the ledger lacks": some(self.vms_new, _SHOWN),
            "VMs that have started": some(self.vms_started, _SHOWN),
            "VMs that have moved elsewhere": _listed(self.moved),
            "VMs that were resized": _listed(self.resized),
            "Hosts that are gone": some(self.hosts_gone, _SHOWN),
            "Hosts that the ledger lacks": some(self.hosts_new, _SHOWN),
            "Hosts that have changed": _listed(self.hosts_changed),
        }
        return (f"{title}: {names}." for title, names in parts.items() if names)


def _listed(changes: tuple[Change, ...]) -> str:
    shown = [f"{quoted(one.name)} ({one.what} {one.now}, was {one.was})" for one in changes[:_SHOWN]]
    rest = f" and {len(changes) - _SHOWN:,} more" if len(changes) > _SHOWN else ""
    return ", ".join(shown) + rest


def changes_of(comparison: Comparison, today: Inventory, plan: Plan) -> Changes:
    def names(code: str) -> Names:
        return tuple(one.name for one in comparison.found(code))

    def changes(*codes: str) -> tuple[Change, ...]:
        return tuple(Change(one.name, one.what, one.recorded, one.own) for one in comparison.found(*codes))

    return Changes(
        vms_gone=names("vm-gone"),
        vms_new=natural(names("vm-new")),
        vms_started=names("vm-state"),
        moves_made=tuple(one.name for one in changes("vm-host") if one.now == plan.after[one.name]),
        moved=tuple(one for one in changes("vm-host") if one.now != plan.after[one.name]),
        resized=changes("vm-size"),
        hosts_gone=natural(names("host-gone")),
        hosts_new=natural(today.hosts_in("open").difference(plan.ledger.hosts)),
        hosts_changed=changes("host-size", "capacity", "host-state", "partition"),
    )


def weakened(comparison: Comparison) -> Iterator[tuple[str, str]]:
    """Each host that is less than it was in the test, and how."""
    for one in comparison.found("host-gone", "host-state", "host-size", "capacity"):
        how = {"host-gone": "is gone", "host-state": f"is {one.own}"}.get(one.code)
        if how or one.less:
            how = how or f"has shrunk: its {one.what} is {one.own}, and was {one.recorded}"
            yield one.name, f"{quoted(one.name)}, which {how}"


def too_few(today: Inventory, plan: Plan, part: Part, hosts: Collection[str]) -> Iterator[str]:
    """Whether too few of a cluster's `hosts`, which are today's, would stay on."""
    there = {host for host in hosts if host in today.hosts or not today.lists_hosts}
    if not (going := natural(part.freed & there)):
        return
    if kept := [host for host in going if host in today.hosts and today.hosts[host].kept]:
        yield f"The plan would switch off {some(kept)}, which --keep keeps on."
    offline = today.hosts_in("closed", "maintenance")
    least, label = plan.ledger.min_hosts.get(plan.ledger.clusters[going[0]], (0, ""))
    needs = [(least - len(offline & plan.ledger.closed & there), label)]  # It counts those offline then.
    if label != "--min-hosts":
        needs.append(today.min_hosts.get(today.clusters.get(going[0], ""), (0, "")))
    least, label = max(needs)
    if (left := len(there - offline - part.freed)) < least:
        yield f"Without {some(going)}, {counted(left, 'host')} would be up, and {label} needs {least}."
