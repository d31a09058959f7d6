"""Today's fleet as one inventory: the ledger's rules, joined with what today's files add or resize."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from cara_audit.errors import InputError
from cara_audit.inputs.names import natural
from cara_audit.inventory import Host, Inventory, Kind, Limit, Names, Rule, borders, grouped
from cara_audit.verify.own.comparison import in_units_of, refuse_far_apart
from cara_audit.words import quoted, some

_HostOf = Mapping[str, str]


def joined(
    today: Inventory, ledger: Inventory, goal_of: _HostOf, watched: Names, down: Names, evicted: Names
) -> Inventory:
    """The room on the `watched` hosts matters for restarts, of which the VMs in `down` need none.

    The `evicted` VMs are to move, and have no goal yet.
    """
    hosts = (*ledger.hosts, *natural(today.hosts.keys() - ledger.hosts.keys()))
    movers = [vm for vm, guest in today.guests.items() if guest.host != goal_of[vm] or vm in evicted]
    everywhere = frozenset(hosts)
    closed = _closed(today, ledger, everywhere)
    needed = watched.intersection(goal_of.values()).union(goal_of[vm] for vm in movers)
    targets = set(needed).difference(*closed.values())
    limits = _limits(today, ledger)
    # Of these hosts, too little is known for a VM to stop there.
    unknown = set(hosts).difference(ledger.hosts, today.hosts if today.lists_hosts else ())
    for name, limit in limits.items():
        unsized = {vm: guest.host for vm, guest in today.guests.items() if vm not in limit.vms}
        if lacking := [vm for vm, host in unsized.items() if vm in evicted or targets & {host, goal_of[vm]}]:
            raise _not_known(name, some(lacking), "give it in a column of today's placement")
        if lacking := sorted(targets.difference(limit.hosts)):
            raise _not_known(name, f"the hosts {some(lacking)}", "give it with --hosts")
        unknown.update(unsized.values(), everywhere.difference(limit.hosts))
    staying = grouped({vm: goal_of[vm] for vm in down if vm in goal_of})
    new_hosts = everywhere.difference(ledger.hosts)
    within = _borders(today, ledger, hosts)
    rules: dict[Kind, tuple[Rule, ...]] = {
        "agent": _by_label(*ledger.of_kind("agent"), *today.of_kind("agent")),
        "pin": _by_label(*ledger.of_kind("pin"), *_pins(today, ledger)),
        "apart": _by_label(*ledger.of_kind("apart"), *today.of_kind("apart")),
        "together": _by_label(*ledger.of_kind("together"), *today.of_kind("together")),
        "allowed": (
            *_allowed(today, ledger, movers),
            *(Rule(f"stays down with {host}", vms, frozenset([host])) for host, vms in staying.items()),
        ),
        "width": (
            *(replace(rule, hosts=new_hosts.union(rule.hosts or ())) for rule in ledger.of_kind("width")),
            *today.of_kind("width"),
        ),
        "within": borders(within, {vm: guest.host or goal_of[vm] for vm, guest in today.guests.items()}),
    }
    zones = _zones(today, ledger)
    for label, zone_of in zones.items():
        labelled = {vm for rule in rules["apart"] for vm in rule.vms if vm in today.guests}
        places = {host for vm in labelled for host in (today.guests[vm].host, goal_of[vm]) if host}
        if movers and (missing := natural(places - zone_of.keys())):
            raise _not_known(label, f"the hosts {some(missing)}", "give it with --hosts")
        unknown |= set(hosts) - zone_of.keys()
    closed["not described fully"] = frozenset(unknown)
    rules["closed"] = tuple(Rule(label, hosts=everywhere - shut) for label, shut in closed.items())
    clusters = _completed(ledger.clusters, today.clusters, hosts)
    new = {vm: replace(today.guests[vm], cluster=clusters[goal_of[vm]]) for vm in today.new}
    return Inventory(
        {**today.guests, **new},
        dict.fromkeys(hosts, Host()),
        limits=limits,
        rules=rules,
        clusters=clusters,
        columns=within | zones,
        within=tuple(within),
        zones=next(iter(zones), None),
    )


def _not_known(what: str, whom: str, remedy: str) -> InputError:
    message = f"no {quoted(what)} for {whom}, so it is not known whether the moves can be made; {remedy}"
    return InputError(message, code="not-known", column=what)


def _closed(today: Inventory, ledger: Inventory, hosts: Names) -> dict[str, Names]:
    """The hosts that take no VM, by label."""
    offered = {name for name, host in today.hosts.items() if host.offered}
    gone = ledger.hosts.keys() - offered if today.lists_hosts else ()
    out = today.hosts_in("closed", "maintenance").union(gone, ledger.hosts_in("drained"))
    return {
        "out of use": out,
        **{f"{rule.label}, in the run": ledger.barred(rule) for rule in ledger.of_kind("closed")},
        **{rule.label: hosts.difference(rule.hosts or ()) for rule in today.of_kind("closed")},
    }


def _pins(today: Inventory, ledger: Inventory) -> list[Rule]:
    """A closed host does not hold its VMs if the ledger drains it."""
    drained = ledger.hosts_in("drained")
    leaving = {vm for vm, guest in today.guests.items() if guest.host in drained}
    closures = {rule.label for rule in today.of_kind("closed")}
    return [
        replace(one, vms=one.vms - leaving) if one.label in closures else one for one in today.of_kind("pin")
    ]


def _limits(today: Inventory, ledger: Inventory) -> dict[str, Limit]:
    for name in today.limits:
        refuse_far_apart(name, today, ledger)
    ours = in_units_of(today, ledger)
    nothing = Limit(None, {}, {})
    limits = {}
    for name in sorted({*ledger.limits, *ours}.difference(today.lifted, ledger.lifted)):
        old, new = ledger.limits.get(name, nothing), ours.get(name, nothing)
        if name in ledger.limits or (new.vms and new.hosts):
            unkept = {vm for vm in ledger.offline - today.offline if not old.vms.get(vm)}  # It has started.
            vms = {**{vm: size for vm, size in old.vms.items() if vm not in unkept}, **new.vms}
            limits[name] = Limit(new.unit or old.unit, vms, {**old.hosts, **new.hosts})
    return limits


def _by_label(*rules: Rule) -> tuple[Rule, ...]:
    labels: dict[str, str] = {}
    members: dict[str, set[str]] = defaultdict(set)
    for rule in rules:
        members[labels.setdefault(rule.label.casefold(), rule.label)].update(rule.vms)
    return tuple(Rule(label, frozenset(vms)) for label, vms in members.items())


def _allowed(today: Inventory, ledger: Inventory, movers: Sequence[str]) -> tuple[Rule, ...]:
    """Without --hosts, a list that reads as it did in the run names the hosts that it named then."""
    registered = {rule.label: rule.hosts for rule in ledger.of_kind("allowed")}
    rules = [
        replace(rule, hosts=registered.get(rule.label)) if rule.hosts is None else rule
        for rule in today.of_kind("allowed")
    ]
    if unresolved := natural(
        {vm for rule in rules if rule.hosts is None for vm in rule.vms}.intersection(movers)
    ):
        raise InputError(
            f"{some(unresolved)} may use hosts or groups that the ledger does not know by those names; "
            "give --hosts, with its column group",
            code="not-known",
            column="group",
        )
    return tuple(
        dict.fromkeys((*ledger.of_kind("allowed"), *(rule for rule in rules if rule.hosts is not None)))
    )


def _borders(today: Inventory, ledger: Inventory, hosts: Sequence[str]) -> dict[str, Mapping[str, str]]:
    """The ledger's borders hold, and today's too, so it does not matter what each calls them."""
    records = {
        label: (ledger.columns.get(label, {}) if label in ledger.within else {}, today.columns.get(label, {}))
        for label in (*ledger.within, *today.within)
    }
    columns: dict[str, Mapping[str, str]] = {}
    for label, (old, new) in {"cluster": (ledger.clusters, today.clusters), **records}.items():
        pairs = zip(_completed(old, new, hosts).values(), _completed(new, old, hosts).values(), strict=True)
        sides = ["/".join(dict.fromkeys(filter(None, pair))) for pair in pairs]
        if len(set(sides)) > 1:
            columns[label] = dict(zip(hosts, sides, strict=True))
    return columns


def _completed(values: Mapping[str, str], other: Mapping[str, str], hosts: Sequence[str]) -> dict[str, str]:
    """A value for every host. One that has none is like its fellows in the `other` record."""
    values, other = ({host: value for host, value in one.items() if value} for one in (values, other))
    implied = {other[host]: value for host, value in values.items() if host in other}
    found = {host: implied.get(value, "") for host, value in other.items()} | values
    distinct = set(found.values())
    fallback = distinct.pop() if len(distinct) == 1 else ""
    return {host: found.get(host, fallback) for host in hosts}


def _zones(today: Inventory, ledger: Inventory) -> dict[str, Mapping[str, str]]:
    """Empty, or the one column by which VMs stay apart."""
    label = ledger.zones or today.zones
    if label is None:
        return {}
    if today.zones and today.zones.casefold() != label.casefold():
        message = f"--apart-by {quoted(today.zones)}: the ledger keeps VMs apart by {quoted(label)}"
        raise InputError(message, code="bad-option", option="--apart-by")
    old = ledger.columns[label] if ledger.zones else {}
    spelling = {value.casefold(): value for value in old.values()}
    new = today.columns.get(today.zones or label, {})
    return {label: {**old, **{host: spelling.get(one.casefold(), one) for host, one in new.items() if one}}}
