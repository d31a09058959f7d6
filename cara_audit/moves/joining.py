"""Today's fleet as one inventory: the ledger's rules, joined with what today's files add or resize."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.limits import as_integers
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.standing import Names, Standing
from cara_audit.moves.certified import Certified
from cara_audit.protocol.fleet import Allowed, Closed, Group, Inventory, Limit, Partition, Widths
from cara_audit.words import quoted, some


class Joined:
    """A VM that the ledger lacks takes room, and has its own host for a goal.

    No host is drained here, since such a VM may stay on one. It is closed, and each label of `closed` is
    the end of a sentence about its hosts. The limits in `lifted` do not count. With `failover`, the room on
    every host matters.
    """

    def __init__(
        self, certified: Certified, today: Standing, lifted: Collection[str], failover: bool
    ) -> None:
        self.certified = certified
        self.today = today
        self.host_of = {**today.host_of, **today.idle}
        # A ledger that moves nothing gives no ground to undo what others have moved since.
        goals = certified.after if certified.after != certified.before else {}
        self.goal_of = {vm: goals.get(vm, host) for vm, host in self.host_of.items()}
        # The ledger's order, so that a fleet which has not changed gets the ledger's own moves.
        ours = [vm for vm in certified.after if vm in self.host_of]
        self.vms = (*ours, *natural(self.host_of.keys() - certified.after.keys()))
        new_hosts = {*self.host_of.values(), *(today.hosts or ())}.difference(certified.hosts)
        self.hosts = (*certified.hosts, *natural(new_hosts))
        self._vm_number = {vm: number for number, vm in enumerate(self.vms)}
        self._host_number = {host: number for number, host in enumerate(self.hosts)}
        self.homes = tuple(self._host_number[self.host_of[vm]] for vm in self.vms)
        self.goals = tuple(self._host_number[self.goal_of[vm]] for vm in self.vms)
        self.movers = [vm for vm in self.vms if self.host_of[vm] != self.goal_of[vm]]

        self._unknown: set[str] = set()  # Hosts of which too little is known for a VM to stop there.
        targets = {self.goal_of[vm] for vm in (self.vms if failover and self.movers else self.movers)}
        self._targets = targets.difference(self.gone_hosts, today.closed, today.drained)
        limits = self._limits(lifted)
        zones = self._zones()
        ledger = certified.inventory
        self.inventory = replace(
            Inventory.alike(len(self.hosts)),
            clusters=self._completed(certified.by_host(ledger.clusters), today.clusters),
            limits=limits,
            # A VM that is powered off needs no room to restart in.
            pinned=self._vms({*certified.vm_names(ledger.pinned), *(today.pinned or ()), *today.idle}),
            apart=self._groups(ledger.apart, today.apart),
            together=self._groups(ledger.together, today.together),
            closed=self._closed(),
            allowed=self._allowed(),
            within=self._within(),
            zones=zones,
            widths=self._widths(),
        )

    def _vms(self, names: Iterable[str]) -> tuple[int, ...]:
        return tuple(sorted(self._vm_number[vm] for vm in names if vm in self._vm_number))

    def _hosts(self, names: Iterable[str]) -> tuple[int, ...]:
        return tuple(sorted(self._host_number[host] for host in names if host in self._host_number))

    def _limits(self, lifted: Collection[str]) -> tuple[Limit, ...]:
        registered = {limit.name: limit for limit in self.certified.inventory.limits}
        added = self.today.vm_sizes.keys() & self.today.host_sizes.keys()
        limits = []
        for name in sorted((registered.keys() | added).difference(lifted)):
            old = registered.get(name)
            vms = dict.fromkeys(self.today.idle, Fraction(0))
            vms |= self.certified.vm_sizes(old) if old else {}
            vms |= self.today.vm_sizes.get(name, {})
            hosts = self.certified.host_sizes(old) if old else {}
            hosts |= self.today.host_sizes.get(name, {})
            self._check_known(name, vms, hosts)
            room = [hosts.get(host, Fraction(0)) for host in self.hosts]
            sizes = [vms.get(vm, Fraction(0)) for vm in self.vms]
            limits.append(replace(as_integers(name, room, sizes, Notes()), unit=self.today.units[name]))
        return tuple(limits)

    def _check_known(self, limit: str, vms: Collection[str], hosts: Collection[str]) -> None:
        """No VM goes to a host whose free room is not known."""
        targets = self._targets
        unknown = [vm for vm in self.vms if vm not in vms]
        if needed := [vm for vm in unknown if targets & {self.host_of[vm], self.goal_of[vm]}]:
            raise InputError(
                f"today's placement gives no {limit} for {some(needed)}, so it is not known whether the "
                "moves fit; give it in a column of that name"
            )
        if needed := sorted(targets.difference(hosts)):
            raise InputError(
                f"no {limit} for the hosts {some(needed)}, so it is not known whether the moves fit; "
                "give it with --hosts"
            )
        self._unknown.update(self.host_of[vm] for vm in unknown)
        self._unknown.update(host for host in self.hosts if host not in hosts)

    @property
    def gone_hosts(self) -> tuple[str, ...]:
        if self.today.hosts is None:
            return ()
        return natural(set(self.certified.hosts).difference(self.today.hosts))

    def _groups(self, registered: Sequence[Group], stated: Mapping[str, Names] | None) -> tuple[Group, ...]:
        labels: dict[str, str] = {}
        members: dict[str, set[str]] = defaultdict(set)
        old = [(group.label, self.certified.vm_names(group.vms)) for group in registered]
        for label, vms in (*old, *(stated or {}).items()):
            members[labels.setdefault(label.casefold(), label)].update(vms)
        groups = [Group(label, self._vms(vms)) for label, vms in sorted(members.items())]
        return tuple(group for group in groups if len(group.vms) > 1)

    def _closed(self) -> tuple[Closed, ...]:
        certified = self.certified
        today = self.today
        drained = certified.host_names(certified.inventory.drained)
        undescribed = set(self.hosts).difference(certified.hosts, today.hosts or ())
        found: list[tuple[str, Iterable[str], bool]] = [
            ("is gone", self.gone_hosts, False),
            ("is in maintenance", today.drained, False),
            ("is closed by --close", today.held - drained, True),
            ("is offline or closed", today.closed, False),
            ("is drained", drained, False),
        ]
        for item in certified.inventory.closed:
            hosts = certified.host_names(item.hosts) - drained
            found.append((f"the ledger closes ({item.label})", hosts, item.holds))
        found.append(("is not described fully", self._unknown | undescribed, False))
        return tuple(Closed(label, self._hosts(hosts), holds) for label, hosts, holds in found)

    def _allowed(self) -> tuple[Allowed, ...]:
        # A list that reads as it did in the run names the hosts that it named then.
        registered = {item.label: item for item in self.certified.inventory.allowed}
        lists = self.today.lists
        if unresolved := [vm for vm in self.movers if not registered.keys() >= lists.get(vm, set())]:
            raise InputError(
                f"{some(unresolved)} may use hosts or groups that the ledger does not know by those names; "
                "give --hosts, with its column group"
            )
        found = [
            Allowed(item.label, self._vms(self.certified.vm_names(item.vms)), item.hosts)
            for item in self.certified.inventory.allowed
        ]
        for vm, labels in lists.items():
            found += [replace(registered[label], vms=self._vms([vm])) for label in labels & registered.keys()]
        sharing = defaultdict(list)
        for vm, hosts in (self.today.allowed or {}).items():
            sharing[hosts].append(vm)
        found += [Allowed("allowed", self._vms(vms), self._hosts(hosts)) for hosts, vms in sharing.items()]
        return tuple(item for item in found if item.vms)

    def _within(self) -> tuple[Partition, ...]:
        """The ledger's borders hold, and today's too, so it does not matter what each calls them."""
        certified = self.certified
        today = self.today
        clusters = certified.by_host(certified.inventory.clusters)
        found = [Partition("cluster", self._completed(today.clusters, clusters))]
        registered = {part.label: certified.by_host(part.values) for part in certified.inventory.within}
        for label in dict.fromkeys((*registered, *today.within)):
            old = registered.get(label, {})
            new = today.columns.get(label, {})
            found += [
                Partition(label, self._completed(old, new)),
                Partition(label, self._completed(new, old)),
            ]
        return tuple(part for part in found if len(set(part.values)) > 1)

    def _completed(self, values: Mapping[str, str], other: Mapping[str, str]) -> tuple[str, ...]:
        """A value for every host. One that has none is like its fellows in the `other` record."""
        implied = {other[host]: value for host, value in values.items() if host in other}
        found = {host: implied.get(value, "") for host, value in other.items()} | dict(values)
        distinct = set(found.values())
        fallback = distinct.pop() if len(distinct) == 1 else ""
        return tuple(found.get(host, fallback) for host in self.hosts)

    def _zones(self) -> Partition | None:
        old = self.certified.inventory.zones
        asked = self.today.zones
        if old and asked and old.label.casefold() != asked.casefold():
            raise InputError(f"--apart-by {quoted(asked)}: the ledger keeps VMs apart by {quoted(old.label)}")
        label = old.label if old else asked
        if label is None:
            return None
        values = self.certified.by_host(old.values) if old else {}
        spelling = {value.casefold(): value for value in values.values()}
        for host, value in self.today.columns.get(label, {}).items():
            values[host] = spelling.get(value.casefold(), value)
        labelled = {vm for vms in (self.today.apart or {}).values() for vm in vms}
        labelled.update(*(self.certified.vm_names(group.vms) for group in self.certified.inventory.apart))
        places = {self.host_of[vm] for vm in labelled & self.host_of.keys()}
        places |= {self.goal_of[vm] for vm in labelled & self.host_of.keys()}
        if self.movers and (unknown := natural(places - values.keys())):
            raise InputError(
                f"no {quoted(label)} for {some(unknown)}, so it is not known whether the moves keep VMs "
                "apart; give it with --hosts"
            )
        self._unknown.update(host for host in self.hosts if host not in values)
        return Partition(label, tuple(values.get(host, "") for host in self.hosts))

    def _widths(self) -> Widths:
        old = self.certified.inventory.widths
        hosts = self.certified.by_host(old.hosts) if old else {}
        vms = self.certified.by_vm(old.vms) if old else {}
        hosts |= self.today.host_widths
        vms |= self.today.vm_widths
        return Widths(
            tuple(hosts.get(host, 0) for host in self.hosts), tuple(vms.get(vm, 0) for vm in self.vms)
        )
