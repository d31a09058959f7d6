"""How today's fleet differs from the one that was certified."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from cara_audit.inputs.names import natural
from cara_audit.inventory import Inventory
from cara_audit.verify.own.comparison import Difference, compare
from cara_audit.words import quoted, some

Names = tuple[str, ...]
_SHOWN = 10
_CAPACITIES = ("capacity", "physical memory")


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
        capacities = [change for change in self.hosts_changed if change.what in _CAPACITIES]
        return bool(self.vms_new or self.resized or capacities)


def _listed(changes: tuple[Change, ...]) -> str:
    shown = [f"{quoted(one.name)} ({one.what} {one.now}, was {one.was})" for one in changes[:_SHOWN]]
    rest = f" and {len(changes) - _SHOWN:,} more" if len(changes) > _SHOWN else ""
    return ", ".join(shown) + rest


def _changes(differences: Iterable[Difference]) -> tuple[Change, ...]:
    return tuple(Change(one.name, one.what, one.recorded, one.own) for one in differences)


def changes_of(today: Inventory, ledger: Inventory, after: Mapping[str, str]) -> Changes:
    found = compare(today, ledger).found
    # A ledger's figure for a host is less the VMs that its run left out.
    reduced = compare(today.for_plan(ledger.guests, ledger.hosts, by_zone=False), ledger)
    resized = {(one.name, one.what) for one in reduced.found("host-size")}
    sizes = [one for one in found("host-size") if (one.name, one.what) in resized]
    return Changes(
        vms_gone=tuple(one.name for one in found("vm-gone")),
        vms_new=natural(one.name for one in found("vm-new")),
        moves_made=tuple(one.name for one in found("vm-host") if one.own == after[one.name]),
        moved=_changes(one for one in found("vm-host") if one.own != after[one.name]),
        resized=_changes(found("vm-size")),
        hosts_gone=natural(one.name for one in found("host-gone")),
        hosts_new=natural(today.hosts_in("open").difference(ledger.hosts)),
        hosts_changed=_changes((*sizes, *found("capacity", "host-state", "partition"))),
    )
