"""The rules of docs/mathematics.md, read line by line: slow, and with no table or running total."""

from collections import Counter
from decimal import Decimal
from fractions import Fraction
from itertools import combinations
from types import SimpleNamespace

from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.record.entries import Restarts
from cara_audit.verify.record.registration import HostRule, Inventory, Partition, Placement
from cara_audit.verify.record.shapes import read


def equal_hosts(hosts, **given):
    """Equal hosts, and no rule but those given."""
    bare = dict.fromkeys(Inventory.__struct_fields__, ())
    bare.update(zones=None, memory=None, sites=None, memory_use=None, mend=False, pairs=False)
    bare.update(capacities=(2**44,) * hosts, ceiling=Decimal(1), clusters=("",) * hosts, failover="none")
    return Inventory(**bare | given)


def some_of(rng, count, size):
    return tuple(sorted(rng.sample(range(count), size)))


def random_rules(rng, home, hosts, drained=()):
    """Some of the inventory's keys. The placement may break any of them."""
    vms = len(home)
    rules = [
        HostRule(kind, "x", some_of(rng, vms, size) if size else None, some_of(rng, hosts, hosts - 1))
        for kind, size in (("allowed", 2), ("allowed", 2), ("closed", 0), ("width", 3), ("within", 3))
        if rng.random() < 0.25
    ]
    if pinned := tuple(vm for vm in range(vms) if rng.random() < 0.1 and home[vm] not in drained):
        rules.append(HostRule("pin", "x", pinned, ()))
    if agents := tuple(vm for vm in range(vms) if rng.random() < 0.06):
        rules.append(HostRule("agent", "x", agents, ()))
    chosen = {"rules": tuple(rules)}
    if rng.random() < 0.5:
        chosen["zones"] = Partition("room", tuple(rng.choices("abc", k=hosts)))
    if rng.random() < 0.5:
        chosen["memory"] = (1, *rng.choices([0, 1, 8, 64], k=vms - 1))
    return chosen


def moved(at, vms, host):
    return tuple(host if vm in vms else old for vm, old in enumerate(at))


def joined(vms, pairs):
    parts = [{vm} for vm in vms]
    for pair in pairs:
        if linked := [part for part in parts if part & set(pair)]:
            parts = [part for part in parts if part not in linked] + [set().union(*linked)]
    return parts


def page_of(f):
    """The rules that a forgery registers."""
    inventory = read(Inventory, f.inventory)
    return Page(inventory, f.source["placement"]["action"], 0, f.settings["max_moves"])


class Page:
    def __init__(self, inventory, home, most=0, max_moves=None):
        self.inventory = inventory
        self.home = tuple(home)
        self.most = most
        self.max_moves = max_moves
        self.vms = range(len(home))
        self.hosts = range(len(inventory.capacities))
        self.agents = {vm for rule in inventory.rules if rule.kind == "agent" for vm in rule.vms}
        self.partners = [pair for group in inventory.together for pair in combinations(group.vms, 2)]
        self.bundled = [(a, b) for a, b in self.partners if home[a] == home[b]]
        self.rivals = [pair for group in inventory.apart for pair in combinations(group.vms, 2)]

    def rulebook(self):
        """The verifier's own reading."""
        source = SimpleNamespace(vms=tuple(f"vm{k}" for k in self.vms))
        placement = Placement(tuple(f"h{k}" for k in self.hosts), self.home)
        settings = SimpleNamespace(max_moves=self.max_moves, max_vms_per_host=self.most)
        return Rulebook(source, placement, self.inventory, settings)

    def broken(self, vm, host):
        """The kinds of rule that keep a VM off a host."""
        rules = self.inventory.rules
        return {x.kind for x in rules if (x.vms is None or vm in x.vms) and host not in x.hosts}

    def in_cluster(self, vm, host):
        return self.inventory.clusters[host] == self.inventory.clusters[self.home[vm]]

    def may_restart(self, vm, host):
        return (
            self.in_cluster(vm, host)
            and host not in self.inventory.drained
            and self.broken(vm, host) <= {"pin"}
        )

    def on(self, at, host):
        return [vm for vm in self.vms if at[vm] == host]

    def within_limits(self, host, vms):
        fits = all(sum(limit.vms[vm] for vm in vms) <= limit.hosts[host] for limit in self.inventory.limits)
        return fits and len(vms) <= (self.most or len(vms))

    def clashes(self, at):
        zones = self.inventory.zones.values if self.inventory.zones else self.hosts
        return [(a, b) for a, b in self.rivals if zones[at[a]] == zones[at[b]]]

    def admits(self, at, vm):
        host = at[vm]
        return (
            self.may_restart(vm, host)
            and not self.broken(vm, host)
            and self.within_limits(host, self.on(at, host))
            and not any(vm in pair for pair in self.clashes(at))
        )

    def has_breach(self, at):
        return (
            not all(self.within_limits(host, self.on(at, host)) for host in self.hosts)
            or bool(self.clashes(at))
            or any(at[a] != at[b] for a, b in self.partners)
            or any("allowed" in self.broken(vm, at[vm]) for vm in self.vms)
        )

    def keeps(self, at):
        return (
            all(self.admits(at, vm) for vm in self.vms if at[vm] != self.home[vm])
            and all(vm in self.agents for vm in self.vms if at[vm] in self.inventory.drained)
            and all(at[a] == at[b] for a, b in self.bundled)
            and not (self.inventory.mend and self.has_breach(at))
        )

    def legal(self, at, vm, host):
        return at[vm] != host and self.admits(moved(at, [vm], host), vm)

    def order(self, goal):
        def ready(at):
            return [vm for vm in self.vms if self.legal(at, vm, goal[vm])]

        if not self.keeps(goal):
            return None
        at, moves = self.home, []
        while waiting := [vm for vm in self.vms if at[vm] != goal[vm]]:
            wanted = {goal[vm] for vm in waiting}
            crowd = Counter(at[vm] for vm in waiting)
            stoppers = [vm for vm in waiting if at[vm] == self.home[vm] and at[vm] in wanted]
            stops = [(vm, host) for vm in stoppers for host in self.hosts if self.legal(at, vm, host)]
            direct = [(vm, goal[vm]) for vm in sorted(ready(at), key=lambda vm: crowd[goal[vm]])]
            choices = direct or [(vm, h) for vm, h in stops if ready(moved(at, [vm], h))] or stops
            if not choices:
                return None
            moves.append(choices[0])
            at = moved(at, choices[0][:1], choices[0][1])
        return tuple(moves)

    def evacuate(self, weights):
        """The evacuation, and the tries that it took beyond one for each bundle."""
        bundles = joined([vm for vm in self.vms if self.home[vm] in self.inventory.drained], self.bundled)
        bundles = [bundle for bundle in bundles if bundle - self.agents]
        tries = []

        def place(at, waiting):
            def open_to(b):
                return [h for h in self.hosts if all(self.admits(moved(at, b, h), vm) for vm in b)]

            def fullness(host):
                return Fraction(sum(weights[vm] for vm in self.on(at, host)), self.inventory.capacities[host])

            if not waiting:
                return at
            first = min(waiting, key=lambda b: (len(open_to(b)), -sum(weights[vm] for vm in b), min(b)))
            for host in sorted(open_to(first), key=fullness):
                tries.append(host)
                if found := place(moved(at, first, host), [b for b in waiting if b != first]):
                    return found
            return None

        return place(self.home, bundles), len(tries) - len(bundles)

    def stays_down(self, vm, lost):
        others = [host for host in self.hosts if host not in lost and self.in_cluster(vm, host)]
        return vm in self.agents or all("allowed" in self.broken(vm, host) for host in others)

    def takes(self, at, lost, targets):
        """Whether these targets, for some VMs of the lost hosts, meet the conditions."""
        for vm, host in targets.items():
            if host in lost or not self.may_restart(vm, host):
                return False
            if not self.within_limits(host, self.on(at, host) + [x for x in targets if targets[x] == host]):
                return False
        return all(targets[a] == targets[b] for a, b in self.partners if a in targets and b in targets)

    def are_restarts(self, at, restarts):
        targets = dict(zip([vm for vm in self.vms if at[vm] in restarts.lost], restarts.hosts, strict=True))
        up = {vm: host for vm, host in targets.items() if host is not None}
        down = [vm for vm in targets if self.stays_down(vm, restarts.lost)]
        return sorted(targets.keys() - up.keys()) == down and self.takes(at, restarts.lost, up)

    def restart(self, at, lost):
        """The restarts that the rule's search finds for a loss, and its tries beyond one for each group."""
        vms = [vm for vm in self.vms if at[vm] in lost and not self.stays_down(vm, lost)]
        groups = joined(vms, [pair for pair in self.partners if set(pair) <= set(vms)])
        groups.sort(key=lambda g: ([-sum(x.vms[vm] for vm in g) for x in self.inventory.limits], min(g)))
        tries = []

        def place(targets, waiting):
            if not waiting:
                return targets
            for host in self.hosts:
                if self.takes(at, lost, more := targets | dict.fromkeys(waiting[0], host)):
                    tries.append(host)
                    if (found := place(more, waiting[1:])) is not None:
                        return found
            return None

        if (targets := place({}, groups)) is None:
            return None, 0
        hosts = tuple(targets.get(vm) for vm in self.vms if at[vm] in lost)
        return Restarts(lost, hosts), len(tries) - len(groups)

    def stranded(self, at):
        return [host for host in self.hosts if self.restart(at, (host,))[0] is None]

    def sound(self, at, reference=None):
        """With no reference, the action is taken for necessary moves."""
        moves = sum(host != home for host, home in zip(at, self.home, strict=True))
        if moves > (self.max_moves or moves) or self.order(at) is None:
            return False
        if self.inventory.failover == "kept" and reference:
            return set(self.stranded(at)) <= set(self.stranded(reference))
        return self.inventory.failover != "full" or not self.stranded(at)
