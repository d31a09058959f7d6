"""The hosts that each VM may use, from the names of hosts and of groups that its marks give."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.hosts import Hosts
from cara_audit.inputs.inventory.labels import Mark
from cara_audit.inputs.inventory.matching import host_finder
from cara_audit.inputs.inventory.sheets import Sheet
from cara_audit.inputs.inventory.traits import groups_of
from cara_audit.inputs.names import natural
from cara_audit.words import quoted, some

_MAX_LISTED = 2**22  # hosts, over all different lists: a ledger's entry must hold them


@dataclass(frozen=True)
class Permit:
    """These VMs may use only these hosts."""

    label: str
    vms: frozenset[str]
    hosts: frozenset[str]


class _Directory:
    """The hosts that a name stands for."""

    def __init__(self, known: Sequence[str], groups: Mapping[str, set[str]]) -> None:
        self.known = known
        self.groups = groups
        self._find = host_finder(known)

    def hosts(self, name: str) -> set[str]:
        host = self._find(name)
        return {host} if host else self.groups.get(name.casefold(), set())

    def is_ambiguous(self, name: str) -> bool:
        host = self._find(name)
        return host is not None and self.groups.get(name.casefold(), {host}) != {host}

    def spelling(self, name: str) -> str:
        return self._find(name) or name.casefold()

    def names_in(self, label: str) -> list[str]:
        """Spaces part the names of a label only if it is no name itself."""
        return [label] if self.hosts(label) else label.split()


def read_permits(
    marks: Sequence[Mark], sheet: Sheet, hosts: Hosts | None, known: Sequence[str]
) -> list[Permit]:
    """One for each different list. A VM that has both a cell and tags is bound by both."""
    allowed = [mark for mark in marks if mark.kind == "allowed"]
    if not allowed:
        return []
    directory = _Directory(known, groups_of(hosts))
    meanings = _meanings(allowed, directory, sheet)
    lists: dict[tuple[str, str], set[str]] = defaultdict(set)
    for mark in allowed:
        lists[mark.origin, mark.guest.name].update(meanings[mark.label])
    sharing = defaultdict(set)
    for (origin, vm), names in lists.items():
        sharing[origin, frozenset(names)].add(vm)
    members = {name: directory.hosts(name) for names in meanings.values() for name in names}
    if sum(len(members[name]) for _, names in sharing for name in names) > _MAX_LISTED:
        raise InputError(
            f"{sheet.table.name}: the {len(sharing):,} different lists of allowed hosts name more than "
            f"{_MAX_LISTED:,} hosts in all, which is the limit; give more VMs the same list"
        )
    return [
        Permit(
            _label(origin, names),
            frozenset(vms),
            frozenset[str]().union(*(members[name] for name in names)),
        )
        for (origin, names), vms in sharing.items()
    ]


def unknown_to(marks: Sequence[Mark], known: Sequence[str]) -> dict[str, set[str]]:
    """The VMs that are allowed on anything but these hosts, each with the labels that its lists would get."""
    directory = _Directory(known, {})
    lists: dict[tuple[str, str], set[str]] = defaultdict(set)
    for mark in marks:
        if mark.kind == "allowed":
            lists[mark.origin, mark.guest.name].update(
                map(directory.spelling, directory.names_in(mark.label))
            )
    unknown = {vm for (_, vm), names in lists.items() if not all(map(directory.hosts, names))}
    labels = defaultdict(set)
    for (origin, vm), names in lists.items():
        if vm in unknown:
            labels[vm].add(_label(origin, names))
    return dict(labels)


def _label(origin: str, names: Iterable[str]) -> str:
    return f"{origin}: {', '.join(natural(names))}"


def _meanings(marks: Sequence[Mark], directory: _Directory, sheet: Sheet) -> dict[str, list[str]]:
    """The hosts and groups in each label, in one spelling."""
    found: dict[str, list[str]] = {}
    for mark in marks:
        if mark.label in found:
            continue
        names = directory.names_in(mark.label)
        for name in names:
            if directory.is_ambiguous(name):
                raise InputError(
                    f"{sheet.table.where(mark.guest.row)}: {quoted(mark.guest.name)} is allowed on "
                    f"{quoted(name)}, which is both a host and a group of hosts; rename the group"
                )
            if not directory.hosts(name):
                raise _unknown(name, mark, marks, directory, sheet)
        found[mark.label] = [directory.spelling(name) for name in names]
    return found


def _unknown(
    name: str, first: Mark, marks: Sequence[Mark], directory: _Directory, sheet: Sheet
) -> InputError:
    vms = natural(mark.guest.name for mark in marks if mark.label == first.label)
    groups = f", and the groups {some(natural(directory.groups), 12)}" if directory.groups else ""
    return InputError(
        f"{sheet.table.where(first.guest.row)}: {some(vms)} may use {quoted(name)} ({first.origin}), which "
        "is no host and no value of the hosts' column group; correct the name, or list that host; "
        f"the hosts are {some(directory.known, 12)}{groups}"
    )
