"""From the user's placement, hosts and candidate to an inventory.

Reading has two steps, because the placement says which VMs' loads are wanted, and the rules for flawed
loads may then drop more of them: `take_survey` opens the files, and `Survey.over` settles the rest.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs.inventory import columns
from cara_audit.inputs.inventory.amounts import read_amounts
from cara_audit.inputs.inventory.candidate import check_rules, on_hosts_of, on_own_hosts
from cara_audit.inputs.inventory.capacities import Demand, read_capacities
from cara_audit.inputs.inventory.hosts import Hosts, clusters_of, hosts_among, hosts_beside, join, read_hosts
from cara_audit.inputs.inventory.labels import Mark, read_marks
from cara_audit.inputs.inventory.limits import read_limits
from cara_audit.inputs.inventory.placement import Assignment, read_assignment
from cara_audit.inputs.inventory.roster import Roster, draw_up
from cara_audit.inputs.inventory.rules import settle
from cara_audit.inputs.inventory.sheets import Source, open_sheets
from cara_audit.inputs.names import clean_name, natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.units import CORES, Unit
from cara_audit.protocol.fleet import Inventory, Placement
from cara_audit.words import quoted, some

__all__ = ["Demand", "Source", "Sources", "Survey", "take_survey"]


@dataclass(frozen=True)
class Sources:
    """The arguments of the same names. One column or host may stand without a list around it."""

    placement: Source | None = None
    candidate: Source | None = None
    hosts: Source | None = None
    limits: Sequence[str] | None = None
    drain: Sequence[str] | None = None
    mend: bool = False
    failover: bool = False
    ledger_format: int = 3

    def __post_init__(self) -> None:
        for field, flag, noun in (("limits", "--limit", "column"), ("drain", "--drain", "host")):
            given = getattr(self, field)
            items = (
                given if isinstance(given, list | tuple | set | frozenset) else [given] * (given is not None)
            )
            object.__setattr__(self, field, natural(clean_name(item, noun, flag) for item in items))
        asked = {"--hosts": self.hosts is not None, "--limit": self.limits, "--drain": self.drain}
        asked |= {"--mend": self.mend, "--failover": self.failover}
        if self.placement is None and (flags := [flag for flag, given in asked.items() if given]):
            raise InputError(
                f"{' and '.join(flags)} cannot be used without --placement, which says where each VM is now"
            )


@dataclass(frozen=True)
class Settled:
    """`capacity` is the largest host's, with a sentence on it; None leaves it to --capacity or the loads."""

    placement: Placement | None = None
    candidate: Placement | None = None
    inventory: Inventory | None = None
    capacity: float | None = None
    capacity_note: str = ""


@dataclass(frozen=True)
class Survey:
    sources: Sources
    placed: tuple[str, ...]  # the VMs whose loads are wanted
    placement: Assignment | None
    candidate: Assignment | None
    hosts: Hosts | None
    marks: Sequence[Mark]

    @property
    def host_names(self) -> tuple[str, ...]:
        rows = (
            *(self.placement.host_rows if self.placement else ()),
            *(self.hosts.rows if self.hosts else ()),
        )
        return natural(host for host, _ in rows)

    def sizes(self, column: str) -> tuple[dict[str, float], Unit | None] | None:
        """Each placed VM's size in a column of the placement, if it has that column, and their unit."""
        if self.placement is None:
            return None
        sheet = self.placement.sheet
        exact = [i for i, header in enumerate(sheet.table.headers) if header.casefold() == column.casefold()]
        index = exact[0] if exact else sheet.find([columns.split_header(column)[0]])
        if index is None:
            return None
        rows = [(guest.name, guest.row) for guest in self.placement.guests if guest.has_loads]
        found = read_amounts(sheet, index, rows)
        found.require(self.placed, "every VM needs a size")
        unit, factor = found.unit, Fraction(1)
        if unit and unit.dimension == "cores":
            unit, factor = CORES, unit.factor
        return {vm: float(found.of[vm] * factor) for vm in self.placed}, unit

    def size_columns(self) -> list[str]:
        """The headers of the placement's columns that give every VM's number of CPUs."""
        if self.placement is None:
            return []
        sheet, found = self.placement.sheet, []
        sure = sheet.every(columns.VM_SIZE)
        for header in (sheet.table.headers[index] for index in sure or sheet.every(columns.PERHAPS_VM_SIZE)):
            with suppress(InputError):
                sizes, unit = self.sizes(header) or ({}, None)
                # A bare `cpu` may be the use, and a `size` that of a disk.
                if sure or (unit in (None, CORES) and all(size in range(1, 129) for size in sizes.values())):
                    found.append(header)
        return found

    def over(self, vms: tuple[str, ...], demand: Demand) -> Settled:
        """The inventory for the VMs whose loads were kept."""
        if self.placement is None:
            return Settled(candidate=on_own_hosts(self.candidate, vms) if self.candidate else None)
        roster = draw_up(self.placement, self.hosts, vms, self.sources.drain or ())
        position = {host: index for index, host in enumerate(roster.names)}
        placement = Placement(roster.names, tuple(position[roster.host_of[vm]] for vm in vms))
        capacities = read_capacities(self.placement, self.hosts, roster.names, demand)
        clusters = clusters_of(self.placement, self.hosts, roster.names)
        cluster_of = dict(zip(roster.names, clusters, strict=True))
        _check_clusters(roster, cluster_of)
        rules = settle(self.marks, roster, cluster_of)
        inventory = Inventory(
            capacities.grid,
            clusters,
            tuple(sorted(position[host] for host in roster.drained)),
            read_limits(roster, self.sources.limits or ()),
            rules.pinned,
            rules.apart,
            rules.together,
            mend=self.sources.mend,
            failover=self.sources.failover,
        )
        candidate = on_hosts_of(self.candidate, vms, placement, inventory) if self.candidate else None
        return Settled(placement, candidate, inventory, capacities.largest, capacities.note)


def take_survey(sources: Sources, vms: tuple[str, ...], options: ReadOptions, notes: Notes) -> Survey:
    placement, candidate, hosts, placed = None, None, None, vms
    marks: list[Mark] = []
    if sources.placement is not None:
        sheets = list(open_sheets(sources.placement, "placement", ("vm", "host"), options, notes))
        placement = read_assignment(sheets, "placement", vms)
        placed = placement.placed(vms)
        placement.account_for_strangers()
        if sources.hosts is not None:
            hosts = read_hosts(
                list(open_sheets(sources.hosts, "hosts", ("host", "capacity"), options, notes))
            )
        elif hosts := hosts_among(sheets, placement.sheet) or hosts_beside(placement):
            notes.say("The placement's file lists the hosts too.")
        placement, hosts = join(placement, hosts)
        marks = read_marks(placement)
    if sources.candidate is not None:
        sheets = list(open_sheets(sources.candidate, "candidate", ("vm", "host"), options, notes))
        candidate = read_assignment(sheets, "candidate", vms)
        if set(candidate.host_of).issuperset(placed):  # or else the VMs that it lacks are the better clue
            candidate.account_for_strangers()
        check_rules(candidate, marks)
    return Survey(sources, placed, placement, candidate, hosts, marks)


def _check_clusters(roster: Roster, cluster_of: dict[str, str]) -> None:
    notes = roster.placement.sheet.notes
    targets = Counter(cluster for host, cluster in cluster_of.items() if host not in roster.drained)
    for host in natural(roster.drained):
        held = [vm for vm in roster.vms if roster.host_of[vm] == host]
        if held and not targets[cluster_of[host]]:
            raise InputError(
                f"every host of the cluster {quoted(cluster_of[host])} is drained, "
                "and no VM leaves its cluster, "
                f"so {some(held)} on {quoted(host)} have nowhere to go; drain fewer, "
                "or add a host to the cluster"
            )
    sizes = Counter(cluster_of.values())
    if len(sizes) == 1:
        return
    notes.say(f"The hosts form {len(sizes):,} clusters ({some(natural(sizes))}), and no VM leaves its own.")
    if unnamed := natural(host for host, cluster in cluster_of.items() if not cluster):
        notes.warn(f"No cluster is given for {some(unnamed)}, so VMs can move only among such hosts.")
    used = set(roster.host_of.values())
    if alone := natural(host for host in used if sizes[cluster_of[host]] == 1):
        whom = (
            "No VM has a host to move to" if len(alone) == len(used) else "Some VMs have no host to move to"
        )
        notes.warn(f"{whom}: each of {some(alone)} is alone in its cluster, and no VM leaves its cluster.")
