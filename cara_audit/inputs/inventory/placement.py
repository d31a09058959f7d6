"""A placement, from a table, a JSON object or a mapping, matched to the VMs of the loads."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from cara_audit.errors import InputError
from cara_audit.inputs.names import clean_name, natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.delimited import NoHeaderError
from cara_audit.inputs.tables.formats import Document, open_file, open_table, side_options
from cara_audit.inputs.tables.table import Table, simple
from cara_audit.protocol.fleet import Placement
from cara_audit.words import quoted, some

PlacementArgument = str | os.PathLike[str] | Mapping[str, str]
_MAX_ROWS = 2**16

_Row = tuple[object, object, str]  # VM, host, and the place for messages.


@dataclass(frozen=True)
class Assignment:
    """A placement as given: each VM's host, and where a VM that has no loads is named."""

    name: str
    host_of: Mapping[str, str]
    strangers: Mapping[str, str]

    def placed(self, vms: tuple[str, ...], options: ReadOptions, notes: Notes) -> tuple[str, ...]:
        """The VMs that have both loads and a host."""
        missing = [vm for vm in vms if vm not in self.host_of]
        if len(missing) == len(vms) or (missing and options.unplaced == "refuse"):
            fix = (
                "add them, or use --unplaced drop" if len(missing) < len(vms) else "no name matches the loads"
            )
            raise InputError(f"{self._unplaced(missing)}; {fix}")
        notes.count(f"VMs with no host, left out with their load ({some(missing)})", len(missing))
        return tuple(vm for vm in vms if vm in self.host_of)

    def over(self, vms: tuple[str, ...], what: str, options: ReadOptions, notes: Notes) -> Placement:
        if missing := [vm for vm in vms if vm not in self.host_of]:
            raise InputError(f"{self._unplaced(missing)}; a {what} must place every VM")
        strangers = natural(self.strangers)
        if strangers and options.unplaced == "refuse":
            raise InputError(
                f"{self.strangers[strangers[0]]}: no loads for {some(strangers)}; "
                "remove them, or use --unplaced drop"
            )
        notes.count(f"VMs of the {what} that have no loads, left out ({some(strangers)})", len(strangers))
        number: dict[str, int] = {}
        action = tuple(number.setdefault(self.host_of[vm], len(number)) for vm in vms)
        return Placement(tuple(number), action)

    def _unplaced(self, missing: Sequence[str]) -> str:
        text = f"{self.name}: no host for {some(missing)}"
        if not self.strangers:
            return text
        strangers = natural(self.strangers)
        numeric = any(re.fullmatch("[0-9][0-9.,E+]*", name, re.IGNORECASE) for name in (*strangers, *missing))
        hint = " (a spreadsheet may have rewritten names as numbers)" if numeric else ""
        return f"{text}, while it names {some(strangers)}, which the loads do not{hint}"


def read_assignment(
    source: PlacementArgument, what: str, vms: tuple[str, ...], options: ReadOptions, notes: Notes
) -> Assignment:
    if isinstance(source, Mapping):
        name = f"the {what}"
        rows: list[_Row] = [(vm, host, name) for vm, host in source.items()]
    elif isinstance(source, str | os.PathLike):
        name, rows = str(source), _rows(Path(source), what, vms, options, notes)
    else:
        raise InputError(f"the {what} must be a path, or a mapping from VM to host")
    known, by_number = set(vms), _by_number(vms)
    host_of: dict[str, str] = {}
    strangers = {}
    pairs = [
        (clean_name(vm, "VM", place), clean_name(host, "host", place), place) for vm, host, place in rows
    ]
    written = {vm for vm, _, _ in pairs}
    for vm, host, place in pairs:
        if not isinstance(source, Mapping):
            host = _unescaped(host)
            vm = vm if vm in known else _unescaped(vm)
        if vm not in known and (twin := by_number.get(_whole(vm))) and twin not in written:
            notes.count(f"VMs of the {what} matched despite a trailing .0", 1)
            vm = twin
        if host_of.setdefault(vm, host) != host:
            raise InputError(
                f"{place}: the VM {quoted(vm)} is on {quoted(host)} and on {quoted(host_of[vm])}"
            )
        if vm not in known:
            strangers[vm] = place
    return Assignment(name, host_of, strangers)


def _unescaped(name: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return re.sub(r"^'(?='*[-=+@])", "", name)


def _whole(name: str) -> str:
    return re.sub(r"^([0-9]{1,15})[.,]0+$", r"\1", name)


def _by_number(vms: tuple[str, ...]) -> dict[str, str | None]:
    """Each VM under its name without a trailing ".0"; None where two would share it."""
    found: dict[str, str | None] = {}
    for vm in vms:
        found[_whole(vm)] = None if _whole(vm) in found else vm
    return found


def _rows(path: Path, what: str, vms: tuple[str, ...], options: ReadOptions, notes: Notes) -> list[_Row]:
    options = side_options(path, options)
    try:
        table = open_file(path, options, notes)
    except NoHeaderError:
        table = open_table(path, replace(options, header=False), notes)
    if isinstance(table, Document):
        if not isinstance(table.content, dict):
            raise InputError(f'{path}: a JSON placement is an object such as {{"vm-1": "host-1"}}')
        return [(vm, host, f"{path}, key {quoted(vm)}") for vm, host in table.content.items()]
    if table.rows > _MAX_ROWS:
        raise InputError(f"{path}: {table.rows:,} rows, and the limit for a {what} is {_MAX_ROWS:,}")
    if len(table.headers) == 2 and table.separator and table.headers[0] in vms and table.find("host") is None:
        table = open_table(path, replace(options, header=False), notes)
    vm, host = _columns(table, options)
    if not table.has_header:
        notes.say(f"The {what} has no header; its columns are read as VM and host.")
    elif simple(table.headers[host]) != "host":
        notes.say(f"The {what}'s host column is {quoted(table.headers[host])}.")
    if "capacity" in map(simple, table.headers):
        notes.say(f"The {what}'s capacity column is ignored: all hosts have the same capacity.")
    cells = zip(table.column(vm).to_pylist(), table.column(host).to_pylist(), strict=True)
    return [(one, other, table.where(row)) for row, (one, other) in enumerate(cells)]


def _columns(table: Table, options: ReadOptions) -> tuple[int, int]:
    if not table.has_header and len(table.headers) == 2 and not options.host_column:
        return 0, 1
    host = table.find("host", options.host_column)
    if host is None:
        raise table.missing("host")
    # --vm-column describes the loads first of all, so here it counts only as a header that is present.
    vm = table.find(
        "vm", options.vm_column if table.has_header and options.vm_column in table.headers else None
    )
    if vm in (None, host) and len(table.headers) == 2:
        vm = 1 - host
    if vm is None or vm == host:
        raise InputError(f"{table.name}: no VM column; call it vm; {table.listing}")
    return vm, host
