"""A placement's rows, matched to the VMs of the loads."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, flags
from cara_audit.inputs.inventory import columns
from cara_audit.inputs.inventory.matching import VM_LIKENESSES, match, pattern_for, unescaped
from cara_audit.inputs.inventory.sheets import NO, Sheet, squeezed, without_header
from cara_audit.inputs.names import natural
from cara_audit.inputs.tables.table import simple
from cara_audit.words import quoted, some

_OFF = frozenset(
    ("poweredoff", "off", "stopped", "shutoff", "shutdown", "halted", "completed", "succeeded", "evicted")
)


@dataclass(frozen=True)
class Guest:
    """One row that puts a VM on a host. A VM that has loads goes by the name that they give it."""

    name: str
    host: str
    row: int
    state: Literal["on", "off", "template"]
    has_loads: bool


@dataclass(frozen=True)
class Assignment:
    """A placement as given. `spare` pairs a host with a row that names it and no VM."""

    what: str
    sheet: Sheet
    guests: tuple[Guest, ...]
    spare: tuple[tuple[str, int], ...]

    @property
    def host_of(self) -> dict[str, str]:
        return {guest.name: guest.host for guest in self.guests if guest.has_loads}

    @property
    def host_rows(self) -> list[tuple[str, int]]:
        return [*((guest.host, guest.row) for guest in self.guests), *self.spare]

    def renamed(self, hosts: Mapping[str, str]) -> "Assignment":
        guests = tuple(replace(guest, host=hosts[guest.host]) for guest in self.guests)
        return replace(self, guests=guests, spare=tuple((hosts[host], row) for host, row in self.spare))

    def placed(self, vms: tuple[str, ...]) -> tuple[str, ...]:
        """The VMs that have both loads and a host."""
        host_of = self.host_of
        missing = [vm for vm in vms if vm not in host_of]
        if len(missing) == len(vms):
            found = f"{self._unplaced(missing)}; no name matches the loads"
            if not self.sheet.options.vm_pattern and (pattern := pattern_for(vms, self._strangers("on"))):
                raise Flaw(f"{found}; use {flags(vm_pattern=pattern)}", vm_pattern=pattern)
            raise InputError(found)
        if missing and self.sheet.options.unplaced == "refuse":
            raise Flaw(f"{self._unplaced(missing)}; add them, or use --unplaced drop", unplaced="drop")
        self.sheet.notes.count(f"VMs with no host, left out with their load ({some(missing)})", len(missing))
        return tuple(vm for vm in vms if vm in host_of)

    def require(self, vms: Iterable[str]) -> None:
        host_of = self.host_of
        if missing := [vm for vm in vms if vm not in host_of]:
            raise InputError(f"{self._unplaced(missing)}; a {self.what} must place every VM")

    def account_for_strangers(self) -> None:
        """A running VM with no loads is left out only on request."""
        running = self._strangers("on")
        if running and self.sheet.options.unplaced == "refuse":
            row = next(guest.row for guest in self.guests if guest.name == running[0])
            raise Flaw(
                f"{self.sheet.table.where(row)}: no loads for {some(running)}; "
                "remove them, or use --unplaced drop",
                unplaced="drop",
            )
        for state, kind in (("on", "VMs"), ("off", "Powered-off VMs"), ("template", "Templates")):
            names = self._strangers(state)
            self.sheet.notes.count(
                f"{kind} of the {self.what} that have no loads, left out ({some(names)})", len(names)
            )

    def _strangers(self, state: str) -> tuple[str, ...]:
        return natural(guest.name for guest in self.guests if not guest.has_loads and guest.state == state)

    def _unplaced(self, missing: Sequence[str]) -> str:
        text, strangers = f"{self.sheet.table.name}: no host for {some(missing)}", self._strangers("on")
        if not strangers:
            return text
        numeric = any(re.fullmatch("[0-9][0-9.,E+]*", name, re.IGNORECASE) for name in (*strangers, *missing))
        hint = " (a spreadsheet may have rewritten names as numbers)" if numeric else ""
        return f"{text}, while it names {some(strangers)}, which the loads do not{hint}"


def read_assignment(sheets: Sequence[Sheet], what: str, vms: tuple[str, ...]) -> Assignment:
    sheet, vm, host = _choose(sheets, vms)
    table, notes = sheet.table, sheet.notes
    if not table.has_header:
        notes.say(f"The {what} has no header; its columns are read as VM and host.")
    else:
        for role, index in (("VM", vm), ("host", host)):
            if simple(table.headers[index]) != role.lower():
                notes.say(f"The {what}'s {role} column is {quoted(table.headers[index])}.")
    rows = sheet.kinds[0] if sheet.kinds else range(table.rows)
    known = set(vms)
    named, spare, homeless = [], [], []
    for row in rows:
        name, home = sheet.name(vm, row, "VM"), unescaped(sheet.name(host, row, "host"))
        if name and home:
            named.append((name if name in known else unescaped(name), home, row))
        elif home:
            _check_spare(sheet, row)
            spare.append((home, row))
        elif name:
            homeless.append(name)
    twins = match((name for name, _, _ in named), vms, VM_LIKENESSES)
    for words, _ in VM_LIKENESSES:
        notes.count(f"VMs of the {what} matched despite {words}", sum(w == words for _, w in twins.values()))
    idle = [name for name in natural(homeless) if name not in known]
    notes.count(f"Rows of the {what} with no host, left out ({some(idle)})", len(idle))
    states = _states(sheet)
    guests = [
        Guest(twins[name][0] if name in twins else name, home, row, states[row], name in twins)
        for name, home, row in named
    ]
    return Assignment(what, sheet, _one_host_each(sheet, guests), tuple(spare))


def _check_spare(sheet: Sheet, row: int) -> None:
    for index in sheet.every(columns.VM_RULES):
        if sheet.cells(index)[row].casefold() not in NO:
            raise InputError(f"{sheet.cell_at(index, row)}, but the VM name is empty")


def _states(sheet: Sheet) -> list[Literal["on", "off", "template"]]:
    states: list[Literal["on", "off", "template"]] = ["on"] * sheet.table.rows
    # Only the first such column counts: a later one may hold the state that is wished for.
    for index in sheet.every(columns.STATE)[:1]:
        for row, cell in enumerate(sheet.cells(index)):
            if squeezed(cell) in _OFF:
                states[row] = "off"
    for index in sheet.every(columns.TEMPLATE):
        for row, cell in enumerate(sheet.cells(index)):
            if cell.casefold() in ("true", "1", "yes", "wahr", "vrai"):
                states[row] = "template"
    return states


def _one_host_each(sheet: Sheet, guests: list[Guest]) -> tuple[Guest, ...]:
    """Loads belong to the running VM, where a template or a powered-off copy has the same name."""
    running = {guest.name for guest in guests if guest.state == "on"}
    guests = [
        replace(guest, has_loads=False) if guest.state != "on" and guest.name in running else guest
        for guest in guests
    ]
    homes: dict[str, list[str]] = defaultdict(list)
    for guest in guests:
        if guest.has_loads:
            homes[guest.name].append(guest.host)
            if guest.host != (first := homes[guest.name][0]):
                raise InputError(
                    f"{sheet.table.where(guest.row)}: the VM {quoted(guest.name)} is on "
                    f"{quoted(guest.host)} and on {quoted(first)}"
                )
    return tuple(guests)


def _choose(sheets: Sequence[Sheet], vms: tuple[str, ...]) -> tuple[Sheet, int, int]:
    """The first sheet that puts VMs of the loads on hosts, and its columns of VMs and of hosts."""
    errors, found = [], []
    for sheet in sheets:
        table = sheet.table
        try:
            bare = len(table.headers) == 2 and table.separator and table.has_header and len(sheets) == 1
            if bare and table.find("host") is None and match(table.headers[:1], vms, VM_LIKENESSES):
                sheet = without_header(sheet)
            found.append((sheet, *_columns(sheet, vms)))
        except InputError as error:
            errors.append(error)
            continue
        if _matches(sheet, found[-1][1], vms):
            return found[-1]
    if not found:
        raise errors[0]
    return found[0]


def _matches(sheet: Sheet, index: int, vms: tuple[str, ...]) -> int:
    return len(match(map(unescaped, sheet.cells(index)), vms, VM_LIKENESSES))


def _columns(sheet: Sheet, vms: tuple[str, ...]) -> tuple[int, int]:
    table, options = sheet.table, sheet.options
    if not table.has_header and len(table.headers) == 2 and not options.host_column:
        return 0, 1
    host = sheet.host_column(options.host_column)
    if host is None:
        raise table.missing("host")
    # --vm-column describes the loads first of all, so here it counts only as a header that is present.
    if table.has_header and options.vm_column in table.headers and options.vm_column != table.headers[host]:
        return table.headers.index(options.vm_column), host
    if len(table.headers) == 2:
        return 1 - host, host
    likely = [index for index in sheet.every(columns.VM) if index != host]

    def matches(index: int) -> int:
        return _matches(sheet, index, vms)

    # An export has several names for a VM, and the loads use one of them.
    if likely and matches(best := max(likely, key=matches)):
        return best, host
    others = [index for index in range(min(len(table.headers), 256)) if index != host]
    if others and matches(best := max(others, key=matches)) == len(vms) > 1:
        return best, host
    if not likely:
        raise InputError(f"{table.name}: no VM column; call it vm; {table.listing}")
    return likely[0], host
