"""The rules of docs/mathematics.md, read line by line: slow, and with no table or running total."""

from collections import Counter
from fractions import Fraction
from itertools import combinations
from types import SimpleNamespace

from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.record.registration import Allowed, Closed, Inventory, Partition, Placement, Widths
from cara_audit.verify.record.shapes import read


def equal_hosts(hosts, **given):
    """Equal hosts, and no rule but those given."""
    bare = dict.fromkeys(Inventory.__struct_fields__, ()) | dict.fromkeys(("zones", "widths", "memory"))
    bare.update(capacities=(2**44,) * hosts, clusters=("",) * hosts, mend=False, failover=False)
    return Inventory(**bare | given)


def some_of(rng, count, size):
    return tuple(sorted(rng.sample(range(count), size)))


def rules_of_format_3(rng, vms, hosts):
    """Some of the inventory's later keys. The placement may break any of them."""
    kinds = {
        "closed": (Closed("off", some_of(rng, hosts, 1), rng.random() < 0.5),),
        "allowed": tuple(Allowed(x, some_of(rng, vms, 2), some_of(rng, hosts, hosts - 1)) for x in "ab"),
        "within": (Partition("cpu", tuple(rng.choices("aaaaab", k=hosts))),),
        "widths": Widths(tuple(rng.choices([0, 4, 8, 8], k=hosts)), tuple(rng.choices([0, 2, 4, 8], k=vms))),
    }
    chosen = {name: value for name, value in kinds.items() if rng.random() < 0.25}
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
        self.partners = [pair for group in inventory.together for pair in combinations(group.vms, 2)]
        self.bundled = [(a, b) for a, b in self.partners if home[a] == home[b]]
        self.rivals = [pair for group in inventory.apart for pair in combinations(group.vms, 2)]

    def rulebook(self):
        """The verifier's own reading."""
        source = SimpleNamespace(vms=tuple(f"vm{k}" for k in self.vms))
        placement = Placement(tuple(f"h{k}" for k in self.hosts), self.home)
        settings = SimpleNamespace(max_moves=self.max_moves, max_vms_per_host=self.most)
        return Rulebook(source, placement, self.inventory, settings)

    def denied(self, vm, host):
        return any(vm in item.vms and host not in item.hosts for item in self.inventory.allowed)

    def may_use(self, vm, host):
        inventory, widths = self.inventory, self.inventory.widths
        columns = [inventory.clusters, *(part.values for part in inventory.within)]
        return (
            all(values[host] == values[self.home[vm]] for values in columns)
            and not self.denied(vm, host)
            and (
                not widths
                or 0 in (widths.vms[vm], widths.hosts[host])
                or widths.vms[vm] <= widths.hosts[host]
            )
        )

    def closed(self, host):
        return [item for item in self.inventory.closed if host in item.hosts]

    def fixed(self, vm):
        home = self.home[vm]
        held = home not in self.inventory.drained and any(item.holds for item in self.closed(home))
        return vm in self.inventory.pinned or held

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
            not self.fixed(vm)
            and self.may_use(vm, host)
            and host not in self.inventory.drained
            and not self.closed(host)
            and self.within_limits(host, self.on(at, host))
            and not any(vm in pair for pair in self.clashes(at))
        )

    def has_breach(self, at):
        return (
            not all(self.within_limits(host, self.on(at, host)) for host in self.hosts)
            or bool(self.clashes(at))
            or any(at[a] != at[b] for a, b in self.partners)
            or any(self.denied(vm, at[vm]) for vm in self.vms)
        )

    def keeps(self, at):
        return (
            all(self.admits(at, vm) for vm in self.vms if at[vm] != self.home[vm])
            and not set(at) & set(self.inventory.drained)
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

    def restarting(self, at, lost):
        """The VMs of a host that do not stay down."""
        others = [host for host in self.hosts if host != lost]
        vms = [vm for vm in self.on(at, lost) if vm not in self.inventory.pinned]
        return [vm for vm in vms if any(self.may_use(vm, host) for host in others)]

    def takes(self, at, lost, targets):
        """Whether these targets, for some VMs of a lost host, meet the conditions."""
        for vm, host in targets.items():
            if host == lost or host not in at or self.closed(host) or not self.may_use(vm, host):
                return False
            if not self.within_limits(host, self.on(at, host) + [x for x in targets if targets[x] == host]):
                return False
        return all(targets[a] == targets[b] for a, b in self.partners if a in targets and b in targets)

    def are_restarts(self, at, restarts):
        up = {lost: self.restarting(at, lost) for lost in set(at)}
        down = [vm for vm in self.vms if vm not in up[at[vm]]]
        return all(restarts[vm] == at[vm] for vm in down) and all(
            self.takes(at, lost, {vm: restarts[vm] for vm in vms}) for lost, vms in up.items()
        )

    def restart(self, at, lost):
        """The targets that the rule finds for one lost host, and its tries beyond one for each group."""
        vms = self.restarting(at, lost)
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

        return place({}, groups), len(tries) - len(groups)

    def sound(self, at):
        moves = sum(host != home for host, home in zip(at, self.home, strict=True))
        return (
            moves <= (self.max_moves or moves)
            and self.order(at) is not None
            and not (self.inventory.failover and any(self.restart(at, h)[0] is None for h in set(at)))
        )
