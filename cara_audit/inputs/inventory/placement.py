"""A placement's rows, matched to the VMs of the loads."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.headers import key_of, squeezed
from cara_audit.inputs.inventory.matching import VM_LIKENESSES, match, pattern_for, unescaped
from cara_audit.inputs.inventory.sheets import Sheet, says_no, without_header
from cara_audit.inputs.names import natural
from cara_audit.words import quoted, some

_OFF = frozenset(
    ("poweredoff", "off", "stopped", "shutoff", "shutdown", "halted", "completed", "succeeded", "evicted")
)
_TRUE = frozenset(("true", "1", "yes", "wahr", "vrai"))
_MOST_TRIED = 256  # columns, as the one that names the VMs
State = Literal["on", "off", "template"]


@dataclass(frozen=True)
class Guest:
    """One row that puts a VM on a host. A VM that has loads goes by the name that they give it."""

    name: str
    host: str
    row: int
    state: State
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
                raise Flaw(found, use(vm_pattern=pattern))
            raise InputError(found)
        if missing and self.sheet.options.unplaced == "refuse":
            raise Flaw(self._unplaced(missing), "add them", use(unplaced="drop"))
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
            cause = f"{self.sheet.table.where(row)}: no loads for {some(running)}"
            raise Flaw(cause, "remove them", use(unplaced="drop"))
        for state, kind in (("on", "VMs"), ("off", "Powered-off VMs"), ("template", "Templates")):
            left = self._strangers(state)
            self.sheet.notes.count(
                f"{kind} of the {self.what} that have no loads, left out ({some(left)})", len(left)
            )

    def _strangers(self, state: str) -> tuple[str, ...]:
        return natural(guest.name for guest in self.guests if not guest.has_loads and guest.state == state)

    def _unplaced(self, missing: Sequence[str]) -> str:
        text = f"{self.sheet.table.name}: no host for {some(missing)}"
        strangers = self._strangers("on")
        if not strangers:
            return text
        numeric = any(re.fullmatch("[0-9][0-9.,E+]*", name, re.IGNORECASE) for name in (*strangers, *missing))
        hint = " (a spreadsheet may have rewritten names as numbers)" if numeric else ""
        return f"{text}, while it names {some(strangers)}, which the loads do not{hint}"


def read_assignment(sheets: Sequence[Sheet], what: str, vms: tuple[str, ...]) -> Assignment:
    sheet, vm, host = _choose(sheets, vms)
    sheet.used.update((vm, host), sheet.every(names.VM))
    _note_columns(sheet, what, vm, host)
    known = set(vms)
    named = []
    spare = []
    homeless = []
    for row in sheet.kinds[0] if sheet.kinds else range(sheet.table.rows):
        name = sheet.name(vm, row, "VM")
        home = unescaped(sheet.name(host, row, "host"))
        if name and home:
            named.append((name if name in known else unescaped(name), home, row))
        elif home:
            _check_spare(sheet, row)
            spare.append((home, row))
        elif name and name not in known:
            homeless.append(name)
    guests = _guests(sheet, what, named, vms)
    idle = natural(homeless)
    sheet.notes.count(f"Rows of the {what} with no host, left out ({some(idle)})", len(idle))
    return Assignment(what, sheet, _one_host_each(sheet, guests), tuple(spare))


def _note_columns(sheet: Sheet, what: str, vm: int, host: int) -> None:
    table = sheet.table
    if not table.has_header:
        sheet.notes.say(f"The {what} has no header; its columns are read as VM and host.")
        return
    for role, index in (("VM", vm), ("host", host)):
        if key_of(table.headers[index]) != role.lower():
            sheet.notes.say(f"The {what}'s {role} column is {quoted(table.headers[index])}.")


def _check_spare(sheet: Sheet, row: int) -> None:
    for index in sheet.every((*names.VM_RULES, *names.ALLOWED)):
        if not says_no(sheet.cells(index)[row]):
            raise InputError(f"{sheet.cell_at(index, row)}, but the VM name is empty")


def _guests(sheet: Sheet, what: str, named: list[tuple[str, str, int]], vms: tuple[str, ...]) -> list[Guest]:
    """`named` has the VM, the host and the number of each row."""
    twins = match((name for name, _, _ in named), vms, VM_LIKENESSES)
    for words, _ in VM_LIKENESSES:
        count = sum(despite == words for _, despite in twins.values())
        sheet.notes.count(f"VMs of the {what} matched despite {words}", count)
    states = _states(sheet, [row for _, _, row in named])
    return [
        Guest(twins[name][0] if name in twins else name, home, row, states[row], name in twins)
        for name, home, row in named
    ]


def _states(sheet: Sheet, rows: Sequence[int]) -> dict[int, State]:
    states: dict[int, State] = dict.fromkeys(rows, "on")
    # Only the first such column counts: a later one may hold the state that is wished for.
    power = sheet.every(names.STATE)[:1]
    for index in power:
        states |= {row: "off" for row in rows if squeezed(sheet.cells(index)[row]) in _OFF}
    for index in sheet.use(names.TEMPLATE):
        states |= {row: "template" for row in rows if sheet.cells(index)[row].casefold() in _TRUE}
    running = [row for row in rows if states[row] == "on"]
    for index in (*power, *sheet.every(names.KIND if sheet.kinds else ())):
        sheet.use_if_alike(index, running)
    return states


def _one_host_each(sheet: Sheet, guests: list[Guest]) -> tuple[Guest, ...]:
    """Loads belong to the running VM, where a template or a powered-off copy has the same name."""
    running = {guest.name for guest in guests if guest.state == "on"}
    guests = [
        replace(guest, has_loads=False) if guest.state != "on" and guest.name in running else guest
        for guest in guests
    ]
    homes: dict[str, str] = {}
    for guest in guests:
        if guest.has_loads and homes.setdefault(guest.name, guest.host) != guest.host:
            raise InputError(
                f"{sheet.table.where(guest.row)}: the VM {quoted(guest.name)} is on "
                f"{quoted(guest.host)} and on {quoted(homes[guest.name])}"
            )
    return tuple(guests)


def _choose(sheets: Sequence[Sheet], vms: tuple[str, ...]) -> tuple[Sheet, int, int]:
    """The first sheet that puts VMs of the loads on hosts, and its columns of VMs and of hosts."""
    errors = []
    found = []
    for sheet in sheets:
        try:
            if len(sheets) == 1 and _header_is_a_row(sheet, vms):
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


def _header_is_a_row(sheet: Sheet, vms: tuple[str, ...]) -> bool:
    table = sheet.table
    if len(table.headers) != 2 or not table.separator or not table.has_header:
        return False
    return table.find("host") is None and bool(match(table.headers[:1], vms, VM_LIKENESSES))


def _matches(sheet: Sheet, index: int, vms: tuple[str, ...]) -> int:
    return len(match(map(unescaped, sheet.cells(index)), vms, VM_LIKENESSES))


def _columns(sheet: Sheet, vms: tuple[str, ...]) -> tuple[int, int]:
    table = sheet.table
    if not table.has_header and len(table.headers) == 2 and not sheet.options.host_column:
        return 0, 1
    host = sheet.host_column(sheet.options.host_column)
    if host is None:
        raise table.missing("host")
    return _vm_column(sheet, host, vms), host


def _vm_column(sheet: Sheet, host: int, vms: tuple[str, ...]) -> int:
    table = sheet.table
    wanted = sheet.options.vm_column
    # --vm-column describes the loads first of all, so here it counts only as a header that is present.
    if table.has_header and wanted in table.headers and wanted != table.headers[host]:
        return table.headers.index(wanted)
    if len(table.headers) == 2:
        return 1 - host

    def matches(index: int) -> int:
        return _matches(sheet, index, vms)

    # An export has several names for a VM, and the loads use one of them.
    likely = [index for index in sheet.every(names.VM) if index != host]
    if likely and matches(best := max(likely, key=matches)):
        return best
    others = [index for index in range(min(len(table.headers), _MOST_TRIED)) if index != host]
    if others and matches(best := max(others, key=matches)) > max(1, len(vms) / 2):
        return best
    if not likely:
        raise Flaw(f"{table.name}: no VM column", "call it vm", listing=table.listing)
    return likely[0]
