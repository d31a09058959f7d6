"""The placement that a run leaves, as rows that the next run can read with their sizes and rules."""

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal

from cara_audit.inputs import column_names as names
from cara_audit.inputs.headers import split_header
from cara_audit.inputs.inventory.asked import named_columns
from cara_audit.inputs.inventory.columns import hosts_own
from cara_audit.inputs.inventory.files import Asked, Files, open_files
from cara_audit.inputs.inventory.sheets import Sheet
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inputs.tables.conditions import column_of
from cara_audit.inventory import AS_CONTAINER, Inventory, hosts_left

Rows = list[list[str]]  # the first is the header


def from_file(options: InventoryOptions, after: Mapping[str, str]) -> Rows:
    """The placement's own rows, with each VM's new host, and that host's cells in the columns about hosts."""
    files = open_files(options, Asked(tuple(after)), Notes())
    placement = files.placement
    sheet = placement.sheet
    rows = range(sheet.table.rows)
    vms, hosts = (list(sheet.cells(index)) for index in placement.columns)
    # Its own names for the two columns are how a Proxmox export is known.
    dropped = () if sheet.is_proxmox else placement.columns
    others = {index: list(sheet.cells(index)) for index in range(len(sheet.keys)) if index not in dropped}
    about_hosts = _about_hosts(files)
    for vm, row in placement.vms.named:
        home = placement.guests[vm].host
        vms[row], hosts[row] = vm, after.get(vm) or home
        if hosts[row] != home:
            for index, cell_of in about_hosts.items():
                others[index][row] = cell_of.get(hosts[row], "")
    if sheet.is_proxmox:
        others[placement.columns[1]] = hosts
    header = ["vm", "host", *(_header(sheet, index) for index in others)]
    return [header, *([column[row] for column in (vms, hosts, *others.values())] for row in rows)]


def _about_hosts(files: Files) -> dict[int, dict[str, str]]:
    """Each host's cell, in the columns that are known to describe hosts. No move changes a cluster."""
    placement = files.placement
    sheet = placement.sheet
    columns = {index for index, key in enumerate(sheet.keys) if hosts_own(key) or key in names.CAPACITY}
    named = set(named_columns(files.options, "--close")).difference(files.options.limit)
    columns.update(index for name in named if (index := column_of(sheet.table, name)) is not None)
    found = {}
    for index in columns.difference(placement.columns, sheet.every((*names.MEMORY, *names.VM_SIZE))):
        cells = {(host, cell) for host, row in placement.homes.named if (cell := sheet.cells(index)[row])}
        if len(dict(cells)) == len(cells):
            found[index] = dict(cells)
    return found


def _header(sheet: Sheet, index: int) -> str:
    """One that means in CSV what the column meant where it stood."""
    header, key = sheet.table.headers[index], sheet.keys[index]
    if sheet.table.kind == "json":
        path = header.split(".")
        header = ".".join(path[-2:])
        header = header if split_header(header)[0] == key else f"host {path[-1]}"
    return f"former {header}" if key in ("vm", "host") else header


def from_ledger(ledger: Inventory, after: Mapping[str, str]) -> Rows:
    """What a ledger holds of each VM: its sizes, state, cluster and rules."""
    columns: dict[str, dict[str, str]] = defaultdict(dict)
    for name, limit in ledger.limits.items():
        header = f"{name} ({limit.unit.name})" if limit.unit else name
        columns[header] = {vm: f"{Decimal(n.numerator) / n.denominator:f}" for vm, n in limit.vms.items()}
    if ledger.offline:
        columns["status"] = {vm: "stopped" if vm in ledger.offline else "running" for vm in after}
    if any(ledger.clusters.values()):
        columns["cluster"] = {vm: ledger.clusters[host] for vm, host in after.items()}
    closures = {rule.label for rule in ledger.of_kind("closed")}
    for rule in ledger.of_kind("pin"):
        if rule.label == AS_CONTAINER:
            columns["type"] |= dict.fromkeys(rule.vms, "container")
        elif rule.label not in closures:
            columns["pinned"] |= dict.fromkeys(rule.vms, "yes")
    for vm in ledger.vms_with("agent"):  # The pin holds it if the next run is not given --agent agent=yes.
        columns["agent"][vm] = columns["pinned"][vm] = "yes"
    for kind in ("apart", "together"):
        for rule in ledger.of_kind(kind):
            for vm in rule.vms:
                columns[kind][vm] = ";".join(filter(None, (columns[kind].get(vm), rule.label)))
    for vm, hosts in hosts_left(ledger.of_kind("allowed"), frozenset(ledger.hosts)).items():
        columns["allowed"][vm] = ";".join(sorted(hosts or [after[vm]]))
    for rule in ledger.of_kind("width") if "vcpus" not in ledger.limits else ():
        columns["vcpus"] |= dict.fromkeys(rule.vms, rule.label.partition(" ")[0])
    rows = [[vm, host, *(cells.get(vm, "") for cells in columns.values())] for vm, host in after.items()]
    return [["vm", "host", *columns], *rows]
