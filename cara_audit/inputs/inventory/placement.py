"""A placement's rows: which VM each one names, on which host, and in what state."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.headers import squeezed
from cara_audit.inputs.inventory.matching import VM_LIKENESSES, host_finder, match, note_matches, unescaped
from cara_audit.inputs.inventory.sheets import VM_HEADERS, YES, Rows, Sheet, says_no, without_header
from cara_audit.inputs.names import natural
from cara_audit.inventory import Guest, GuestState, grouped
from cara_audit.words import quoted, some

_OFF = frozenset(
    ("poweredoff", "off", "stopped", "shutoff", "shutdown", "halted", "completed", "succeeded", "evicted")
) | {"poweroff", "down", "admindown", "deallocated", "shelved", "shelvedoffloaded", "saved", "suspended"}
_ON = frozenset(("poweredon", "on", "running", "active", "up", "started", "online"))
_MOST_TRIED = 256  # columns, as the one that names the VMs

_Row = tuple[str, Guest, int]  # a VM's name, what the row says of it, and the row's number
_States = dict[int, tuple[GuestState, bool]]  # by row, and whether a cell states it


@dataclass(frozen=True)
class Placement:
    """`spare` are rows that name a host and no VM."""

    vms: Rows
    guests: Mapping[str, Guest]
    spare: Rows
    columns: tuple[int, int] = (0, 1)  # of the VMs and of their hosts

    @property
    def sheet(self) -> Sheet:
        return self.vms.sheet

    @cached_property
    def homes(self) -> Rows:
        """Every row that has a host, after its name."""
        held = ((self.guests[vm].host, row) for vm, row in self.vms.named if self.guests[vm].host)
        return Rows(self.sheet, (*held, *self.spare.named))

    def renamed(self, hosts: Mapping[str, str]) -> "Placement":
        new = {vm: replace(one, host=hosts[one.host]) for vm, one in self.guests.items() if one.host in hosts}
        return replace(self, guests={**self.guests, **new}, spare=self.spare.renamed(hosts))


def read_placement(sheets: Sequence[Sheet], what: str, vms: Sequence[str]) -> Placement:
    """An export has several names for a VM. `vms` are those that the caller uses."""
    sheet, vm, host = _choose(sheets, vms)
    sheet.used.update((vm, host), sheet.every(names.VM), sheet.every(names.STATE)[:1])
    if (sheet.keys[vm], sheet.keys[host]) != ("vm", "host"):
        headers = " and ".join(quoted(sheet.table.headers[index]) for index in (vm, host))
        sheet.notes.say(f"The {what}'s VMs and hosts are in the columns {headers}.")
    numbers = sheet.kinds[0] if sheet.kinds else range(sheet.table.rows)
    states = _states(sheet, numbers)
    known = set(vms)
    escaped = {name for name in known if unescaped(name) not in known}  # Their apostrophe is their own.
    rows = []
    spare = []
    homeless = []
    unsaid = []  # of those, the ones that are not known to be stopped
    likes = sheet.every(names.LIKE)
    for row, name in _vm_names(sheet, vm, host, states).items():
        home = sheet.name(host, row, "host")
        if name and (home or any(sheet.values(index, [row])[0] for index in likes)):
            guest = Guest(home, *states[row]) if home else Guest("")
            rows.append(("'" + name if "'" + name in escaped else name, guest, row))
        elif home:
            for index in sheet.every((*names.VM_RULES, *names.ALLOWED)):
                if not says_no(sheet.cells(index)[row]):
                    raise sheet.refusal("no-name", index, row, ", but the VM name is empty")
            spare.append((home, row))
        elif name and name not in known:
            if likes and states[row][0] == "on":
                cause = f"{sheet.table.where(row)}: {quoted(name)} has no host"
                raise InputError(f"{cause}; fill its `like`, or remove the row", code="no-loads", vms=(name,))
            homeless.append(name)
            if states[row][0] == "on":
                unsaid.append(name)
    twins = match((name for name, _, _ in rows), vms, VM_LIKENESSES)
    note_matches(f"VMs of the {what}", twins, sheet.notes)
    rows = [(twins[name][0] if name in twins else name, guest, row) for name, guest, row in rows]
    guests, named = _distinct(sheet, rows, known)
    idle = natural(homeless)
    sheet.notes.count(f"Rows of the {what} with no host, left out ({some(idle)})", len(idle))
    if unsaid:
        cause = f"The {what} gives no host for {some(natural(unsaid))}, so the plan keeps no room for them."
        sheet.notes.warn(f"{cause} For a VM to be made, name a similar one in a column like.")
    return Placement(named, _with_likes(named, guests), Rows(sheet, tuple(spare)), (vm, host))


def _states(sheet: Sheet, rows: Sequence[int]) -> _States:
    states: _States = dict.fromkeys(rows, ("on", False))
    # Only the first such column counts: a later one may hold the state that is wished for.
    for index in sheet.every(names.STATE)[:1]:
        for row in rows:
            word = squeezed(sheet.cells(index)[row])
            states[row] = ("off", True) if word in _OFF else ("on", word in _ON)
    for index in sheet.use(names.TEMPLATE):
        states |= {row: ("template", True) for row in rows if sheet.cells(index)[row].casefold() in YES}
    for index in sheet.every((*names.GUEST_KIND, *names.STATE)):
        states |= {row: ("template", True) for row in rows if squeezed(sheet.cells(index)[row]) == "template"}
    return states


def _with_likes(vms: Rows, guests: dict[str, Guest]) -> dict[str, Guest]:
    """A cell of `like` may call the other VM by any of its names."""
    sheet = vms.sheet
    for index in sheet.use(names.LIKE):
        called = {sheet.cells(one)[row]: vm for one in sheet.every(names.VM) for vm, row in vms.named}
        called |= {vm: vm for vm in guests}
        find = host_finder(called, VM_LIKENESSES)
        for vm, row, cell in vms.cells(index):
            twin = find(cell)
            if not twin or called[twin] == vm:
                raise sheet.refusal("unknown-vm", index, row, ", which is no other VM of the placement")
            guests[vm] = replace(guests[vm], like=called[twin])
    return guests


def _vm_names(sheet: Sheet, vm: int, host: int, states: _States) -> dict[int, str]:
    """By row. Whichever column gives the names, it neither hides a VM nor makes two into one."""
    found = {row: sheet.name(vm, row, "VM") for row in states}
    own = next((index for index in sheet.every(names.VM) if index != host), vm)
    if own == vm:
        return found
    usual = {row: sheet.name(own, row, "VM") for row in states}
    bearers = grouped((usual[row], name) for row, name in found.items() if states[row][0] == "on")
    for row, name in found.items():
        if not name:
            found[row] = usual[row]
        elif len(bearers.get(name, ())) > 1:
            found[row] = f"{name} ({usual[row]})"
    return found


def _distinct(sheet: Sheet, rows: Sequence[_Row], known: set[str]) -> tuple[dict[str, Guest], Rows]:
    """A known name belongs to its running VM. Other VMs that share a name get their state and host added."""
    kinds = Counter(name for name, _, _ in {(name, guest.host, guest.state) for name, guest, _ in rows})
    running = {name for name, guest, _ in rows if guest.state == "on"}
    for name, guest, row in rows:
        if guest.is_new and kinds[name] > 1:
            cause = f"{quoted(name)} is to be made, and a VM has that name already"
            raise InputError(f"{sheet.table.where(row)}: {cause}", code="two-hosts", vm=name)
    guests: dict[str, Guest] = {}
    named = []
    for name, guest, row in rows:
        keeps_name = name in known and (guest.state == "on" or name not in running)
        if kinds[name] > 1 and not keeps_name:
            name = f"{name} ({guest.state}, on {guest.host})"
        if (first := guests.setdefault(name, guest)).host != guest.host:
            where = f"on {quoted(guest.host)} and on {quoted(first.host)}"
            message = f"{sheet.table.where(row)}: the VM {quoted(name)} is {where}"
            raise InputError(message, code="two-hosts", vm=name)
        named.append((name, row))
    return guests, Rows(sheet, tuple(named))


def _choose(sheets: Sequence[Sheet], vms: Sequence[str]) -> tuple[Sheet, int, int]:
    """The first sheet that plainly puts VMs on hosts, or else some of these, and its two columns."""
    if len(sheets) == 1 and _header_is_a_row(sheets[0], vms):
        sheets = [without_header(sheets[0])]
    found = []
    for sheet in sheets:
        with suppress(InputError):
            vm, host = _columns(sheet, vms)
            is_plain = sheet.keys[vm] in VM_HEADERS and squeezed(sheet.table.sheet) not in names.HOST_SHEETS
            if is_plain or len(sheets) == 1 or _matches(sheet, vm, vms):
                return sheet, vm, host
            found.append((sheet, vm, host))
    return found[0] if found else (sheets[0], *_columns(sheets[0], vms))


def _header_is_a_row(sheet: Sheet, vms: Sequence[str]) -> bool:
    table = sheet.table
    if len(table.headers) != 2 or not table.separator or not table.has_header:
        return False
    return table.find("host") is None and bool(match(table.headers[:1], vms, VM_LIKENESSES))


def _matches(sheet: Sheet, index: int, vms: Sequence[str]) -> int:
    return len(match(sheet.cells(index), vms, VM_LIKENESSES))


def _columns(sheet: Sheet, vms: Sequence[str]) -> tuple[int, int]:
    table = sheet.table
    if not table.has_header and len(table.headers) == 2 and not sheet.options.host_column:
        return 0, 1
    host = sheet.host_column(sheet.options.host_column)
    if host is None:
        raise table.missing("host")
    return _vm_column(sheet, host, vms), host


def _vm_column(sheet: Sheet, host: int, vms: Sequence[str]) -> int:
    table = sheet.table
    wanted = sheet.options.vm_column
    # --vm-column describes the loads first of all, so here it counts only as a header that is present.
    if table.has_header and wanted in table.headers and wanted != table.headers[host]:
        return table.headers.index(wanted)
    if len(table.headers) == 2:
        return 1 - host
    likely = [index for index in sheet.every(names.VM) if index != host]
    others = [index for index in range(min(len(table.headers), _MOST_TRIED)) if index != host]
    for columns, fewest in ((likely, 0), (others, max(1, len(vms) / 2))):
        matches = {index: _matches(sheet, index, vms) for index in columns}
        if max(matches.values(), default=0) > fewest:
            return max(matches, key=matches.__getitem__)
    if not likely:
        raise Flaw(f"{table.name}: no VM column", "call it vm", listing=table.listing, code="no-column")
    return likely[0]


def after_models(placement: Placement, limits: Iterable[str]) -> Placement:
    """A VM to be made is like one that exists, whose sizes and cluster hold where its cells are empty."""
    sheet = placement.sheet
    guests = dict(placement.guests)
    row_of = dict(placement.vms.named)
    keys = [limit.replace("_", "") for limit in limits]
    sizes = sheet.every((*names.MEMORY, *names.VM_SIZE, *names.PERHAPS_VM_SIZE, *keys))
    for vm in (vm for vm, guest in placement.guests.items() if guest.is_new):
        line = [vm]
        while (guest := placement.guests[line[-1]]).is_new:
            if guest.like is None or guest.like in line:
                message = f"{placement.vms.place(vm)}: `like` leads {quoted(vm)} to no VM that has a host"
                raise InputError(message, code="unknown-vm", vm=vm)
            line.append(guest.like)
        rows = [row_of[one] for one in line]
        for index in sizes:  # Its row then has them for the next run too, in --out.
            sheet.cells(index)[rows[0]] = _first_cell(sheet, [index], rows)
        cluster = _first_cell(sheet, sheet.every(names.CLUSTER), rows[:-1])
        guests[vm] = replace(guests[vm], like=line[-1], cluster=cluster or None)
    return replace(placement, guests=guests)


def _first_cell(sheet: Sheet, columns: Iterable[int], rows: list[int]) -> str:
    return next((cell for index in columns for cell in sheet.values(index, rows) if cell), "")
