"""Today's fleet: its files, read as the run read its own, and then joined with the ledger's rules."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.files import Asked
from cara_audit.inputs.inventory.reader import Reading, read_inventory
from cara_audit.inputs.inventory.rules import by_label
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inventory import Amounts, Host, Inventory, Kind, Limit, Names, Rule, borders, grouped, vms_of
from cara_audit.moves.plan import Plan
from cara_audit.verify.own.comparison import in_units_of, refuse_far_apart
from cara_audit.verify.own.granted import granted, loose_containers
from cara_audit.verify.own.recorded import HostOf
from cara_audit.words import quoted, some

_LABELLED: tuple[Kind, ...] = ("agent", "apart", "together")


def read_today(plan: Plan, options: InventoryOptions, notes: Notes) -> Inventory:
    ledger = plan.ledger
    reading = read_inventory(options, Asked.by(ledger), notes)
    capacities = _capacities(reading, plan)
    _doubt_columns(reading, ledger)
    today = reading.with_agents(ledger.of_kind("agent"))
    table = reading.files.placement.sheet.table
    if (column := options.reading.vm_column) and column not in table.headers:
        message = f"{table.name}: no column {quoted(column)} (--vm-column); {table.listing}"
        raise InputError(message, code="no-column", column=column, option="--vm-column")
    # A file about another fleet would read as one in which everything has changed.
    sides = ("VMs", ledger.guests, today.guests), ("hosts", ledger.hosts, today.host_of.values())
    for noun, ours, theirs in sides:
        if ours.keys().isdisjoint(theirs):
            cause = f"{table.name} names none of the ledger's {noun}, which are {some(list(ours))}"
            raise InputError(f"{cause}; it has {some(natural(theirs)) or 'none'}", code="no-match")
    guests = {
        vm: replace(guest, state="off") if vm in ledger.offline and not guest.stated else guest
        for vm, guest in today.guests.items()
        if not guest.is_new
    }
    if unplanned := natural(vm for vm in today.new if vm not in ledger.new or not plan.after[vm]):
        notes.warn(f"The ledger gives no host to {some(unplanned)}, which are to be made.")
    guests |= {vm: ledger.guests[vm] for vm in natural(ledger.new) if plan.after[vm] and vm not in guests}
    today = replace(today, guests=guests, capacities=capacities)
    if not plan.records.study.conventions.records_doubts:  # It could leave VMs out, and knew no containers.
        return today
    if moving := [vm for vm in natural(loose_containers(today, ledger)) if plan.after[vm] != guests[vm].host]:
        notes.warn(f"The run let containers move, which restarts them: {some(moving)}.")
    return granted(today, ledger)


def _doubt_columns(reading: Reading, ledger: Inventory) -> None:
    """A column is settled if one of its values marks only hosts that the run kept or closed."""
    if hosts := reading.files.hosts:
        kept = {name for name, host in ledger.hosts.items() if host.kept}
        for index in range(len(hosts.sheet.keys)):
            groups = grouped(zip(hosts.names, hosts.sheet.values(index, hosts.numbers), strict=True))
            if any(names <= kept for names in groups.values()):
                hosts.sheet.used.add(index)
    reading.unread(reading.inventory.guests, reading.usable)


def _capacities(reading: Reading, plan: Plan) -> Amounts | None:
    """None if the files do not have the thing that the ledger's capacities are of."""
    recorded = plan.ledger.capacities
    if recorded is None or not plan.source.full_load:
        return None
    for is_memory in (False, True):
        found = None
        with suppress(InputError):
            found = reading.for_unit(recorded.unit, is_memory)
        if found is None:
            continue
        # With no unit, cores or memory are the capacity only by the ceiling of cores, or if some host agrees.
        is_plain = found.ceiling == 1 and not is_memory
        of_cores = found.ceiling < 1 and (plan.ledger.ceiling or 1) < 1
        agrees = any(float(found.of.get(host, 0)) == float(size) for host, size in recorded.of.items())
        if recorded.unit or is_plain or of_cores or agrees:
            return found
    return None


def joined(
    today: Inventory, ledger: Inventory, goal_of: HostOf, watched: Names, down: Names, evicted: Names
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
    staying = grouped((vm, goal_of[vm]) for vm in down if vm in goal_of)
    new_hosts = everywhere.difference(ledger.hosts)
    within = _borders(today, ledger, hosts)
    rules: dict[Kind, tuple[Rule, ...]] = {
        **{kind: by_label((*ledger.of_kind(kind), *today.of_kind(kind))) for kind in _LABELLED},
        "pin": by_label((*ledger.of_kind("pin"), *_pins(today, ledger))),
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
        labelled = vms_of(rules["apart"]) & today.guests.keys()
        places = {host for vm in labelled for host in (today.guests[vm].host, goal_of[vm]) if host}
        if movers and (missing := natural(places - zone_of.keys())):
            raise _not_known(label, f"the hosts {some(missing)}", "give it with --hosts")
        unknown |= set(hosts) - zone_of.keys()
    closed["not described fully"] = frozenset(unknown)
    rules["closed"] = tuple(Rule(label, hosts=everywhere - shut) for label, shut in closed.items())
    clusters = _completed(ledger.clusters, today.clusters, hosts)
    new = {vm: replace(today.guests[vm], cluster=clusters[goal_of[vm]]) for vm in today.new}
    fleet = Inventory({**today.guests, **new}, dict.fromkeys(hosts, Host()), limits=limits, rules=rules)
    return replace(fleet, clusters=clusters, columns=zones, zones=next(iter(zones), None))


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
    leaving = frozenset(vm for vm, host in today.host_of.items() if host in drained)
    closures = {rule.label for rule in today.of_kind("closed")}
    return [one.without(leaving) if one.label in closures else one for one in today.of_kind("pin")]


def _limits(today: Inventory, ledger: Inventory) -> dict[str, Limit]:
    for name in today.limits:
        refuse_far_apart(name, today, ledger)
    ours = in_units_of(today, ledger)
    nothing = Limit(None, {}, {})
    limits = {}
    for name in sorted({*ledger.limits, *ours}.difference(today.lifted, ledger.lifted)):
        old, new = ledger.limits.get(name, nothing), ours.get(name, nothing)
        if name in ledger.limits or new.binds:
            unkept = {vm for vm in ledger.offline - today.offline if not old.vms.get(vm)}  # It has started.
            vms = {**{vm: size for vm, size in old.vms.items() if vm not in unkept}, **new.vms}
            limits[name] = Limit(new.unit or old.unit, vms, {**old.hosts, **new.hosts})
    return limits


def _allowed(today: Inventory, ledger: Inventory, movers: Sequence[str]) -> tuple[Rule, ...]:
    """Without --hosts, a list that reads as it did in the run names the hosts that it named then."""
    registered = {rule.label: rule.hosts for rule in ledger.of_kind("allowed")}
    rules = [
        replace(rule, hosts=registered.get(rule.label)) if rule.hosts is None else rule
        for rule in today.of_kind("allowed")
    ]
    if unresolved := natural(vms_of(rule for rule in rules if rule.hosts is None).intersection(movers)):
        cause = f"{some(unresolved)} may use hosts or groups that the ledger does not know by those names"
        raise InputError(f"{cause}; give --hosts, with its column group", code="not-known", column="group")
    resolved = (rule for rule in rules if rule.hosts is not None)
    return tuple(dict.fromkeys((*ledger.of_kind("allowed"), *resolved)))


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
