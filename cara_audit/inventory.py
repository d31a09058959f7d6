"""A fleet's VMs, hosts and rules by name: what a user's files say, and equally what a ledger says."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Literal, TypeVar

from cara_audit.units import Unit

Names = frozenset[str]
Sizes = Mapping[str, Fraction]
Kind = Literal["allowed", "closed", "pin", "width", "within", "agent", "apart", "together", "group"]
# Measured use cannot pass the cores, so against all of them none overloads.
CEILING_OF_CORES = Decimal("0.9")
AS_CONTAINER = "being a container"  # the label of their pin
GuestState = Literal["on", "off", "template"]
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Guest:
    """A VM to be made has "" for a host. It is `like` one that exists, and may name its `cluster`."""

    host: str
    state: GuestState = "on"
    stated: bool = False  # whether a cell gives the state
    like: str | None = None  # the VM whose loads stand in for its own
    cluster: str | None = None

    @property
    def is_new(self) -> bool:
        return not self.host


@dataclass(frozen=True)
class Host:
    """A cell makes a host `closed` or puts it in `maintenance`, and --drain makes it `drained`.

    One that is not `offered` is known only as the host of some VM.
    """

    state: Literal["open", "closed", "maintenance", "drained"] = "open"
    offered: bool = True
    place: str = ""  # of that cell, in words
    closing: str = ""  # the --close that names the host by that cell
    kept: bool = False  # it stays on, and may take VMs


@dataclass(frozen=True)
class Amounts:
    """A column of sizes. With None for a unit, the numbers are as they were written."""

    source: str
    header: str
    unit: Unit | None
    of: Sizes
    ceiling: Decimal = Decimal(1)  # of capacities, unless --ceiling sets one

    def converted(self, unit: Unit) -> "Amounts":
        """With no unit of its own, it is taken to have this one."""
        if self.unit is None or self.unit == unit:
            return replace(self, unit=unit)
        factor = self.unit.factor / unit.factor
        return replace(self, unit=unit, of={name: size * factor for name, size in self.of.items()})


@dataclass(frozen=True)
class Limit:
    """What each VM takes and each host has, both in the one unit. A ledger rounds them to `step`."""

    unit: Unit | None
    vms: Sizes
    hosts: Sizes
    step: Fraction | None = None
    gross: Sizes = field(default_factory=dict)  # `hosts` before a use was taken off that each export measures

    @property
    def binds(self) -> bool:
        return bool(self.vms and self.hosts)


@dataclass(frozen=True)
class Rule:
    """These VMs may go only to these hosts, under the label of the column, tag or option that says so.

    A rule of the kind `closed` binds every VM, listed or not. `hosts` is None where VMs are allowed on a
    group that the files do not define. `apart` and `together` have only VMs, and a `group` only hosts.
    """

    label: str
    vms: Names = frozenset()
    hosts: Names | None = frozenset()

    def without(self, vms: Names) -> "Rule":
        return replace(self, vms=self.vms - vms)


def vms_of(rules: Iterable[Rule]) -> Names:
    return frozenset(vm for rule in rules for vm in rule.vms)


def hosts_near(guests: Mapping[str, Guest]) -> dict[str, str]:
    """Each VM's host or, for one to be made, that of its `like`."""
    return {vm: guest.host or guests[guest.like or ""].host for vm, guest in guests.items()}


def grouped(pairs: Iterable[tuple[str, _Value]]) -> dict[_Value, Names]:
    """The names that come with each value."""
    names = defaultdict(set)
    for name, value in pairs:
        names[value].add(name)
    return {value: frozenset(found) for value, found in names.items()}


def hosts_left(rules: Iterable[Rule], everywhere: Names) -> dict[str, Names]:
    """The hosts that these rules leave each VM that they name."""
    found: dict[str, Names] = {}
    for rule in rules:
        hosts = everywhere if rule.hosts is None else rule.hosts & everywhere
        for vm in rule.vms:
            found[vm] = found[vm] & hosts if vm in found else hosts
    return found


def borders(columns: Mapping[str, Mapping[str, str]], host_of: Mapping[str, str]) -> tuple[Rule, ...]:
    """The rules that keep each VM among the hosts that agree with its own in these columns."""
    rules = []
    for column, value_of in columns.items():
        hosts = grouped(value_of.items())
        vms = grouped((vm, value_of[host]) for vm, host in host_of.items() if host in value_of)
        rules += [Rule(f"{column}={value}", vms[value], hosts[value]) for value in vms]
    return tuple(rules)


@dataclass(frozen=True)
class Inventory:
    """Where the files are silent, a mapping lacks that key. `rules` then lacks that kind."""

    guests: Mapping[str, Guest]
    hosts: Mapping[str, Host]
    lists_hosts: bool = True  # False if `hosts` are only those that a placement happens to name
    capacities: Amounts | None = None  # They depend on what the loads measure, and so are added later.
    ceiling: Decimal | None = None  # as --ceiling or a ledger states it
    memory: Amounts | None = None  # each host's, where memory in use is tested
    limits: Mapping[str, Limit] = field(default_factory=dict)
    rules: Mapping[Kind, tuple[Rule, ...]] = field(default_factory=dict)
    clusters: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # each host's value, by header
    within: tuple[str, ...] = ()  # the `columns` whose value no move changes
    zones: str | None = None  # the one by which `apart` keeps VMs apart
    sites: str | None = None  # the one whose hosts are lost together
    min_hosts: Mapping[str, tuple[int, str]] = field(default_factory=dict)  # by cluster, with the reason
    lifted: tuple[str, ...] = ()  # the limits that --overcommit makes infinite
    measures: Mapping[str, Amounts] = field(default_factory=dict)  # the hosts' cores, cost and memory
    nowhere: Names = frozenset()  # what a ledger calls the homes of the VMs to be made

    @cached_property
    def host_of(self) -> dict[str, str]:
        return {vm: guest.host for vm, guest in self.guests.items()}

    @cached_property
    def new(self) -> Names:
        """The VMs to be made."""
        return frozenset(vm for vm, guest in self.guests.items() if guest.is_new)

    @cached_property
    def near(self) -> dict[str, str]:
        return hosts_near(self.guests)

    def cluster_for(self, guest: Guest) -> str | None:
        """None if a VM to be made names no cluster, or one that several other datacenters have."""
        usual = self.clusters.get(guest.host or self.guests[guest.like or ""].host, "")
        if guest.cluster is None or guest.cluster in self.clusters.values():
            return usual if guest.cluster is None else guest.cluster
        known = {name.casefold(): name for name in self.clusters.values()}
        wanted = guest.cluster.casefold()
        beside = f"{usual.partition('/')[0].casefold()}/{wanted}"
        found = [known[name] for name in (wanted, beside) if name in known][:1]
        found = found or [known[name] for name in known if name.endswith(f"/{wanted}")]
        return found[0] if len(found) == 1 else None

    @cached_property
    def offline(self) -> Names:
        """Stopped VMs and templates."""
        return frozenset(vm for vm, guest in self.guests.items() if guest.state != "on")

    @property
    def said_to_run(self) -> Names:
        return frozenset(vm for vm, guest in self.guests.items() if guest.stated and guest.state == "on")

    def of_kind(self, kind: Kind) -> tuple[Rule, ...]:
        return self.rules.get(kind, ())

    def vms_with(self, kind: Kind) -> Names:
        return vms_of(self.of_kind(kind))

    def barred(self, rule: Rule) -> Names:
        return frozenset(self.hosts).difference(rule.hosts or ())

    @cached_property
    def closed(self) -> Names:
        """The hosts that a rule closes."""
        return frozenset[str]().union(*map(self.barred, self.of_kind("closed")))

    def hosts_in(self, *states: str) -> Names:
        return frozenset[str]().union(*(self._by_state.get(state, ()) for state in states))

    @cached_property
    def _by_state(self) -> dict[str, Names]:
        return grouped((name, host.state) for name, host in self.hosts.items())
