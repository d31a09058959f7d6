"""The one reader of a placement and its hosts, for `run`, `inspect`, `moves` and `verify`."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Literal

from cara_audit.errors import InputError
from cara_audit.inputs import column_names
from cara_audit.inputs.headers import split_header
from cara_audit.inputs.inventory.amounts import read_amounts
from cara_audit.inputs.inventory.asked import ratios, site_column, stated_ceiling
from cara_audit.inputs.inventory.capacities import Demand, read_capacities, read_memory, states_bytes
from cara_audit.inputs.inventory.columns import SAY_IT
from cara_audit.inputs.inventory.files import Asked, Files, open_files
from cara_audit.inputs.inventory.hosts import outages
from cara_audit.inputs.inventory.labels import Mark, read_marks
from cara_audit.inputs.inventory.limits import read_limits
from cara_audit.inputs.inventory.matching import host_finder
from cara_audit.inputs.inventory.measures import read_measures
from cara_audit.inputs.inventory.processors import read_widths
from cara_audit.inputs.inventory.rules import Closure, agents_by, closures, read_rules
from cara_audit.inputs.inventory.sheets import Rows
from cara_audit.inputs.inventory.unread import Unread, doubt_rules, name_unread, option_for
from cara_audit.inputs.names import clean_name, natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inventory import Amounts, Guest, Host, Inventory, Kind, Rule, borders, hosts_near
from cara_audit.units import Unit
from cara_audit.words import some


@dataclass(frozen=True)
class Reading:
    """The inventory, and the files for what depends on the loads. `usable` hosts can hold a VM, or do."""

    inventory: Inventory
    files: Files
    marks: Sequence[Mark]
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
        agents = (*self.inventory.of_kind("agent"), *found)
        rules = _sparing_new({**self.inventory.rules, "agent": agents}, self.inventory.guests)
        return replace(self.inventory, rules=rules)

    def sizes(self, column: str, vms: Collection[str]) -> Amounts | None:
        """These VMs' sizes in a column of the placement, if it has that column."""
        sheet = self.files.placement.sheet
        exact = [i for i, header in enumerate(sheet.table.headers) if header.casefold() == column.casefold()]
        index = exact[0] if exact else sheet.find([split_header(column)[0]])
        # Only --share-of gives the column a meaning. Other callers look for a hint.
        rows = Rows(sheet if sheet.options.share_of else sheet.unheeded(), self.files.placement.vms.named)
        return None if index is None else read_amounts(rows.only(vms), index)

    def unread(self, vms: Collection[str], hosts: Collection[str]) -> tuple[Unread, ...]:
        """Over the rows of these VMs and hosts."""
        files = self.files
        guests = files.placement.guests
        existing = set(vms) - self.inventory.new
        rows = files.placement.vms.only(existing).renamed({vm: guest.host for vm, guest in guests.items()})
        listed = files.hosts.only(hosts) if files.hosts and files.lists_hosts else None
        if listed:
            listed.sheet.use(column_names.CAPACITY)  # It is read once the loads are known.
        return name_unread(rows, listed, self.inventory)


def read_inventory(options: InventoryOptions, asked: Asked, notes: Notes) -> Reading:
    files = open_files(options, asked, notes)
    placement = files.placement
    if files.hosts and files.lists_hosts:
        files.hosts.sheet.use(column_names.HOST_RULES)
    marks = read_marks(placement)
    closed = list(closures(files, asked, options.close, "--close"))
    kept = {host for one in closures(files, asked, options.keep, "--keep") for host in one.hosts}
    hosts = {name: replace(host, kept=name in kept) for name, host in _hosts(files, closed).items()}
    usable = frozenset(guest.host for guest in placement.guests.values() if guest.host)
    usable |= {name for name, host in hosts.items() if host.state in ("open", "drained")}
    within = dict(_trait(files, column, "--within") for column in options.within)
    zones = dict(_trait(files, column, "--apart-by") for column in [options.apart_by] if column)
    sites = dict(_trait(files, column, "--survive") for column in [site_column(options)] if column)
    others = {column: trait[1] for column in asked.columns if (trait := files.trait(column))}
    host_of = {vm: guest.host for vm, guest in placement.guests.items()}
    known = (*hosts, *asked.hosts)
    rules = read_rules(files, marks, asked) | read_widths(files, usable, known)
    rules["within"] = borders(within, hosts_near(placement.guests))
    rules["closed"] = tuple(Rule(one.label, hosts=frozenset(known) - one.hosts) for one in closed)
    for one in closed:
        holding = {host for host in one.hosts if host in hosts and hosts[host].state in ("open", "closed")}
        held = frozenset(vm for vm, host in host_of.items() if host in holding)
        rules["pin"] = (*rules.get("pin", ()), Rule(one.label, held))
    clusters = files.clusters()
    inventory = Inventory(
        placement.guests,
        hosts,
        lists_hosts=files.lists_hosts,
        ceiling=stated_ceiling(options),
        memory=read_memory(files, usable) if asked.memory or options.reading.memory_column else None,
        limits=read_limits(files, usable, asked),
        rules=_sparing_agents(_sparing_new(rules, placement.guests)),
        clusters=clusters,
        columns=others | within | zones | sites,
        within=tuple(sorted(within)),
        zones=next(iter(zones), None),
        sites=next(iter(sites), None),
        min_hosts=_min_hosts(files, clusters),
        lifted=tuple(sorted(name for name, ratio in ratios(options).items() if ratio is None)),
        measures=read_measures(files, usable, asked.cost),
    )
    if found := natural(mark.vm for mark in marks if mark.kind == "agent" and mark.vm not in inventory.new):
        notes.say(f"These are taken for agents, which never move and end with their host: {some(found)}.")
    _doubt_rules(files, inventory)
    return Reading(inventory, files, marks, usable)


def _doubt_rules(files: Files, inventory: Inventory) -> None:
    if files.hosts and files.lists_hosts:
        doubt_rules(files.hosts.sheet, files.hosts.numbers, "--close", files.options)
    placement = files.placement
    doubt_rules(placement.sheet, [*placement.vms.numbers, *placement.spare.numbers], "--pin", files.options)
    managed = placement.vms.matching(["hastate"], "(?!ignored$|none$)[a-z_]+")
    if managed and inventory.rules.keys().isdisjoint({"allowed", "apart", "together"}):
        cause = (
            f"Proxmox HA manages {some(natural(managed))}, and its groups and rules are not in the export."
        )
        files.notes.doubt("rules", f"{cause} {SAY_IT}")


def _sparing_new(
    rules: dict[Kind, tuple[Rule, ...]], guests: Mapping[str, Guest]
) -> dict[Kind, tuple[Rule, ...]]:
    """A VM to be made has no host yet to stay on."""
    new = {vm for vm, guest in guests.items() if guest.is_new}
    for kind in rules.keys() & {"pin", "agent"}:
        rules[kind] = tuple(replace(rule, vms=rule.vms - new) for rule in rules[kind])
    return rules


def _sparing_agents(rules: dict[Kind, tuple[Rule, ...]]) -> dict[Kind, tuple[Rule, ...]]:
    """A pin would keep an agent's host on, and a label that only agents carry binds no move."""
    agents = frozenset(vm for rule in rules.get("agent", ()) for vm in rule.vms)
    for kind in rules.keys() & {"apart", "together"}:
        rules[kind] = tuple(rule for rule in rules[kind] if rule.vms - agents)
    if "pin" in rules:
        rules["pin"] = tuple(replace(rule, vms=rule.vms - agents) for rule in rules["pin"])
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
    for vm in sorted(files.placement.vms.matching(column_names.CONNECTION, "disconnected")):
        if not (name := files.placement.guests[vm].host):
            continue
        place = f"{files.placement.vms.place(vm)}: the VM is disconnected"
        hosts[name] = Host("closed", place=place, closing=option_for("--close", "host", name))
    if files.hosts:
        sheet = files.hosts.sheet
        for name, (index, row, maintenance) in outages(files.hosts).items():
            header = sheet.table.headers[index]
            # A --close by the very column of maintenance says that the VMs may stay.
            stays = any(one.column == header and name in one.hosts for one in closed)
            closing = option_for("--close", header, sheet.cells(index)[row])
            state: Literal["maintenance", "closed"] = "maintenance" if maintenance and not stays else "closed"
            hosts[name] = Host(state, place=sheet.cell_at(index, row), closing=closing)
    for name in _drained(files):
        hosts[name] = replace(hosts[name], state="drained")
    return hosts


def _drained(files: Files) -> list[str]:
    drain = [clean_name(name, "host", "--drain") for name in files.options.drain]
    find = host_finder(files.host_names if drain else ())

    def named(name: str) -> list[str]:
        if host := find(name):
            return [host]
        return [host for host in files.host_names if fnmatchcase(host.casefold(), name.casefold())]

    if unknown := [name for name in drain if not named(name)]:
        hint = "; give --drain once for each host" if any("," in name for name in unknown) else ""
        message = f"--drain: there is no host {some(unknown)}; the hosts are {some(files.host_names, 12)}"
        raise InputError(message + hint, code="unknown-host", hosts=tuple(unknown))
    return [host for name in drain for host in named(name)]
