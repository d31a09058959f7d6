"""The one reader of a placement and its hosts, for `run`, `inspect`, `moves` and `verify`."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from cara_audit.errors import InputError
from cara_audit.inputs import column_names
from cara_audit.inputs.inventory.asked import ratios, site_column, stated_ceiling
from cara_audit.inputs.inventory.capacities import Demand, read_capacities, read_memory, states_bytes
from cara_audit.inputs.inventory.columns import SAY_IT, is_cpu_reserve, option_for
from cara_audit.inputs.inventory.files import Asked, Files, open_files
from cara_audit.inputs.inventory.hosts import outages
from cara_audit.inputs.inventory.labels import read_marks
from cara_audit.inputs.inventory.limits import read_limits
from cara_audit.inputs.inventory.matching import host_finder
from cara_audit.inputs.inventory.measures import read_measures
from cara_audit.inputs.inventory.processors import read_widths
from cara_audit.inputs.inventory.rules import Closure, agents_by, closures, read_rules
from cara_audit.inputs.inventory.unread import Unread, doubt_rules, name_unread
from cara_audit.inputs.names import clean_name, natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inventory import Amounts, Guest, Host, Inventory, Kind, Rule, borders, hosts_near, vms_of
from cara_audit.units import Unit
from cara_audit.words import some


@dataclass(frozen=True)
class Reading:
    """The inventory, and the files for what depends on the loads. `usable` hosts can hold a VM, or do."""

    inventory: Inventory
    files: Files
    usable: frozenset[str]

    def capacities(self, demand: Demand) -> Amounts | None:
        return read_capacities(self.files, self.usable, demand)

    def for_unit(self, unit: Unit | None, is_memory: bool = False) -> Amounts | None:
        """What the hosts have that converts to this unit. Bytes are memory, unless a capacity is."""
        if unit and unit.dimension == "bytes":
            is_memory = is_memory or not states_bytes(self.files, self.usable)
        return self.capacities(Demand(unit, None, is_memory))

    def with_agents(self, recorded: Sequence[Rule]) -> Inventory:
        """The inventory, with a rule for each of a ledger's rules of agents that the files can speak of."""
        found = filter(None, (agents_by(self.files, rule.label) for rule in recorded))
        agents = (*self.inventory.of_kind("agent"), *(rule.without(self.inventory.new) for rule in found))
        return replace(self.inventory, rules={**self.inventory.rules, "agent": agents})

    def unread(self, vms: Collection[str], hosts: Collection[str]) -> tuple[Unread, ...]:
        """Over the rows of these VMs and hosts."""
        files = self.files
        existing = set(vms) - self.inventory.new
        rows = files.placement.vms.only(existing).renamed(self.inventory.host_of)
        listed = files.hosts.only(hosts) if files.hosts and files.lists_hosts else None
        if listed:
            listed.sheet.use(column_names.CAPACITY)  # It is read once the loads are known.
        if listed and files.asked.hosts:  # So are these, and the capacity that they leave is then compared.
            listed.sheet.use(filter(is_cpu_reserve, listed.sheet.keys))
        return name_unread(rows, listed, self.inventory)


def read_inventory(options: InventoryOptions, asked: Asked, notes: Notes) -> Reading:
    files = open_files(options, asked, notes)
    placement = files.placement
    marks = read_marks(placement)
    closed = list(closures(files, options.close, "--close"))
    kept = {host for one in closures(files, options.keep, "--keep") for host in one.hosts}
    hosts = {name: replace(host, kept=name in kept) for name, host in _hosts(files, closed).items()}
    usable = frozenset(guest.host for guest in placement.guests.values() if guest.host)
    usable |= {name for name, host in hosts.items() if host.state in ("open", "drained")}
    within = dict(_trait(files, column, "--within") for column in options.within)
    zones = dict(_trait(files, column, "--apart-by") for column in [options.apart_by] if column)
    sites = dict(_trait(files, column, "--survive") for column in [site_column(options)] if column)
    others = {column: trait[1] for column in asked.columns if (trait := files.trait(column))}
    rules = read_rules(files, marks) | read_widths(files, usable)
    rules["within"] = borders(within, hosts_near(placement.guests))
    rules["closed"] = tuple(Rule(one.label, hosts=frozenset(files.known) - one.hosts) for one in closed)
    for one in closed:
        holding = {host for host in one.hosts if host in hosts and hosts[host].state in ("open", "closed")}
        held = frozenset(vm for vm, guest in placement.guests.items() if guest.host in holding)
        rules["pin"] = (*rules.get("pin", ()), Rule(one.label, held))
    clusters = files.clusters()
    inventory = Inventory(
        placement.guests,
        hosts,
        lists_hosts=files.lists_hosts,
        ceiling=stated_ceiling(options),
        memory=read_memory(files, usable) if asked.memory or options.reading.memory_column else None,
        limits=read_limits(files, usable),
        rules=_spared(rules, placement.guests),
        clusters=clusters,
        columns=others | within | zones | sites,
        within=tuple(sorted(within)),
        zones=next(iter(zones), None),
        sites=next(iter(sites), None),
        min_hosts=_min_hosts(files, clusters),
        lifted=tuple(sorted(name for name, ratio in ratios(options).items() if ratio is None)),
        measures=read_measures(files, usable),
    )
    if found := natural({mark.vm for mark in marks if mark.kind == "agent"} - inventory.new):
        notes.say(f"These are taken for agents, which never move and end with their host: {some(found)}.")
    _doubt_rules(files, inventory)
    return Reading(inventory, files, usable)


def _doubt_rules(files: Files, inventory: Inventory) -> None:
    if files.hosts and files.lists_hosts:
        doubt_rules(files.hosts.sheet, files.hosts.numbers, "--close", files.options)
    placement = files.placement
    doubt_rules(placement.sheet, [*placement.vms.numbers, *placement.spare.numbers], "--pin", files.options)
    managed = placement.vms.matching(["hastate"], "(?!ignored$|none$)[a-z_]+")
    if managed and inventory.rules.keys().isdisjoint({"allowed", "apart", "together"}):
        cause = f"Proxmox HA manages {some(natural(managed))}, and its groups and rules are not in the export"
        files.notes.doubt("rules", f"{cause}. {SAY_IT}")


def _spared(rules: dict[Kind, tuple[Rule, ...]], guests: Mapping[str, Guest]) -> dict[Kind, tuple[Rule, ...]]:
    """A VM to be made has no host yet to stay on, and a pin would keep an agent's host on."""
    new = frozenset(vm for vm, guest in guests.items() if guest.is_new)
    agents = vms_of(rules.get("agent", ())) - new
    for kind in rules.keys() & {"pin", "agent"}:
        rules[kind] = tuple(rule.without(new | agents if kind == "pin" else new) for rule in rules[kind])
    for kind in rules.keys() & {"apart", "together"}:  # A label that only agents carry binds no move.
        rules[kind] = tuple(rule for rule in rules[kind] if rule.vms - agents)
    return rules


def _min_hosts(files: Files, clusters: Mapping[str, str]) -> dict[str, tuple[int, str]]:
    """A Proxmox cluster stops without a majority of its nodes, and must have that after a loss too."""
    sizes = Counter(clusters.get(host, "") for host in files.host_names)
    if files.options.min_hosts is not None:
        return dict.fromkeys(sizes, (int(files.options.min_hosts), "--min-hosts"))
    if files.placement.sheet.is_proxmox or (files.hosts and files.hosts.sheet.is_proxmox):
        return {cluster: (size // 2 + 2, "quorum") for cluster, size in sizes.items()}
    return {}


def _trait(files: Files, column: str, flag: str) -> tuple[str, dict[str, str]]:
    found = files.trait(column)
    if found is None:
        raise files.no_trait(column, flag)
    return clean_name(found[0], "column", flag), found[1]


def _hosts(files: Files, closed: Sequence[Closure]) -> dict[str, Host]:
    offered = {*(files.hosts.names if files.hosts else ()), *files.placement.spare.names}
    hosts = {name: Host(offered=name in offered) for name in files.host_names}
    # In RVTools, only its VMs show that a host is cut off.
    cut_off = files.placement.vms.only(files.placement.vms.matching(column_names.CONNECTION, "disconnected"))
    for vm, row in sorted(cut_off.named):
        if name := files.placement.guests[vm].host:
            place = f"{cut_off.sheet.table.where(row)}: the VM is disconnected"
            hosts[name] = Host("closed", place=place, closing=option_for("--close", "host", name))
    if files.hosts:
        hosts |= outages(files.hosts, {(one.column, host) for one in closed for host in one.hosts})
    for name in _drained(files) if files.options.drain else ():
        hosts[name] = replace(hosts[name], state="drained")
    return hosts


def _drained(files: Files) -> list[str]:
    drain = [clean_name(name, "host", "--drain") for name in files.options.drain]
    find = host_finder(files.host_names)
    named = {name: [host] for name in drain if (host := find(name))}
    for name in set(drain).difference(named):
        named[name] = [host for host in files.host_names if fnmatchcase(host.casefold(), name.casefold())]
    if unknown := [name for name in drain if not named[name]]:
        hint = "; give --drain once for each host" if any("," in name for name in unknown) else ""
        message = f"--drain: there is no host {some(unknown)}; the hosts are {some(files.host_names, 12)}"
        raise InputError(message + hint, code="unknown-host", hosts=tuple(unknown))
    return [host for name in drain for host in named[name]]
