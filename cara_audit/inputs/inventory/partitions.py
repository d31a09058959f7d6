"""The columns that part the hosts: clusters and --within, which no VM leaves, and --apart-by."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.hosts import Hosts
from cara_audit.inputs.inventory.placement import Assignment
from cara_audit.inputs.inventory.roster import Roster
from cara_audit.inputs.inventory.traits import Trait, find_trait, no_such_column
from cara_audit.inputs.names import clean_name, natural
from cara_audit.words import quoted, some


def read_within(
    placement: Assignment, hosts: Hosts | None, columns: Sequence[str], wanted: Collection[str]
) -> list[Trait]:
    """By header."""
    found = [_trait(placement, hosts, column, "--within", wanted) for column in columns]
    return sorted({trait.header: trait for trait in found}.values(), key=lambda trait: trait.header)


def read_zones(
    placement: Assignment, hosts: Hosts | None, column: str | None, wanted: Collection[str]
) -> Trait | None:
    if column is None:
        return None
    zones = _trait(placement, hosts, column, "--apart-by", wanted)
    if unknown := natural(host for host, value in zones.of.items() if not value):
        raise InputError(
            f"{(hosts or placement).sheet.table.name}: no {quoted(zones.header)} for {some(unknown)}; "
            "--apart-by needs it for every host"
        )
    return zones


def _trait(
    placement: Assignment, hosts: Hosts | None, column: str, flag: str, wanted: Collection[str]
) -> Trait:
    found = find_trait(placement, hosts, column, wanted)
    if found is None:
        raise no_such_column(placement, hosts, column, flag)
    return Trait(clean_name(found.header or column, "column", flag), found.of)


def check_border(border: Trait, roster: Roster) -> None:
    """Of a column whose value no move may change."""
    _check_drains(border, roster)
    what = border.header
    sizes = Counter(border.of.values())
    if len(sizes) == 1:
        return
    notes = roster.notes
    parts = "clusters" if what == "cluster" else f"groups by {what}"
    notes.say(f"The hosts form {len(sizes):,} {parts} ({some(natural(sizes))}), and no VM leaves its own.")
    if unnamed := natural(host for host, value in border.of.items() if not value):
        notes.warn(f"No {what} is given for {some(unnamed)}, so VMs can move only among such hosts.")
    used = set(roster.host_of.values())
    if alone := natural(host for host in used if sizes[border.of[host]] == 1):
        whom = "No VM has a host" if len(alone) == len(used) else "Some VMs have no host"
        notes.warn(
            f"{whom} to move to: each of {some(alone)} is alone in its {what}, and no VM leaves its {what}."
        )


def _check_drains(border: Trait, roster: Roster) -> None:
    value_of: Mapping[str, str] = border.of
    open_values = {value for host, value in value_of.items() if host not in roster.drained}
    for host in natural(roster.drained.intersection(roster.host_of.values())):
        if value_of[host] not in open_values:
            held = [vm for vm in roster.vms if roster.host_of[vm] == host]
            raise InputError(
                f"every host of the {border.header} {quoted(value_of[host])} is drained, and no VM leaves "
                f"its {border.header}, so {some(held)} on {quoted(host)} have nowhere to go; "
                f"drain fewer, or add a host to the {border.header}"
            )
