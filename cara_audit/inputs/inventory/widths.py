"""Each VM's vCPUs and each host's CPUs, in thousandths: no VM goes to a host that is narrower than it is."""

from collections.abc import Sequence

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.inventory.amounts import read_amounts
from cara_audit.inputs.inventory.capacities import cores_column
from cara_audit.inputs.inventory.roster import Roster
from cara_audit.inputs.inventory.sheets import Sheet
from cara_audit.inputs.names import natural
from cara_audit.protocol.fleet import Widths
from cara_audit.words import quoted, some

_PARTS = 1000
_MOST = 2**40


def vm_column(sheet: Sheet) -> int | None:
    return _first(sheet, names.VM_SIZE)


def host_column(sheet: Sheet) -> int | None:
    """A vCPU needs a logical CPU, of which a core may have several."""
    found = _first(sheet, (*names.THREADS, *names.CORES))
    if found is None and not sheet.every(names.CAPACITY):
        return cores_column(sheet)
    return found


def _first(sheet: Sheet, keys: Sequence[str]) -> int | None:
    return next((index for index in sheet.every(keys) if "%" not in sheet.table.headers[index]), None)


def thousandths(sheet: Sheet, index: int | None, rows: Sequence[tuple[str, int]]) -> dict[str, int]:
    """The widths that are known. The user did not ask for this column, so a flaw in it stops nothing."""
    if index is None:
        return {}
    try:
        found = read_amounts(sheet, index, rows)
    except InputError as error:
        sheet.notes.warn(f"A VM may be sent to a host with fewer CPUs than it has, since {error}.")
        return {}
    if found.unit and found.unit.dimension != "cores":
        return {}
    factor = _PARTS * (found.unit.factor if found.unit else 1)
    return {name: min(round(size * factor), _MOST) for name, size in found.of.items() if size}


def read_widths(roster: Roster) -> Widths | None:
    if roster.hosts is None:
        return None
    placement = roster.placement.sheet
    listing = roster.hosts.sheet
    ours = vm_column(placement)
    theirs = host_column(listing)
    if ours is None or theirs is None:
        return None
    vms = thousandths(placement, ours, roster.vm_rows)
    hosts = thousandths(listing, theirs, roster.host_rows)
    if not vms or not hosts:
        return None
    header = quoted(listing.table.headers[theirs])
    if wide := natural(vm for vm, width in vms.items() if width > hosts.get(roster.host_of[vm], _MOST)):
        roster.notes.warn(
            f"{some(wide)} have more vCPUs than their hosts' {header}, and can move only to wider hosts. "
            "If the hosts have more logical CPUs than that, give those in a column threads."
        )
    return Widths(
        tuple(hosts.get(host, 0) for host in roster.names), tuple(vms.get(vm, 0) for vm in roster.vms)
    )
