"""Each host's capacity in the loads' unit, and on the grid of the largest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs.inventory import columns
from cara_audit.inputs.inventory.amounts import Amounts, read_amounts
from cara_audit.inputs.inventory.hosts import Hosts
from cara_audit.inputs.inventory.placement import Assignment
from cara_audit.inputs.inventory.sheets import Sheet
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.tables.units import Unit
from cara_audit.protocol.fleet import GRID, SMALLEST_HOST
from cara_audit.words import plain, quoted, some

_IMPLAUSIBLE = 4  # times the largest host's cores, for one VM's load


@dataclass(frozen=True)
class Demand:
    """What the loads' side knows: their unit (None if unstated), the largest load, and --capacity.

    `given` is None without --capacity, and empty where that is a file.
    """

    unit: Unit | None
    peak: float
    given: tuple[float, ...] | None

    @property
    def dimension(self) -> str | None:
        return self.unit.dimension if self.unit else None


@dataclass(frozen=True)
class Capacities:
    """`largest` is None where the hosts are alike, and their capacity is left to the loads' side."""

    grid: tuple[int, ...]
    largest: float | None = None
    note: str = ""


def read_capacities(
    placement: Assignment, hosts: Hosts | None, names: Sequence[str], demand: Demand
) -> Capacities:
    notes, alike = placement.sheet.notes, Capacities((1 << GRID,) * len(names))
    stated = _stated(placement, hosts, names, demand)
    derived = None if stated or hosts is None else _derived(hosts, names, demand)
    found = stated or derived
    if found is None:
        if hosts and hosts.asked and demand.given is None:
            table = hosts.sheet.table
            raise InputError(
                f"{table.name}: no capacity column; add one, or give every host's with --capacity; "
                f"{table.listing}"
            )
        return alike
    if derived and demand.given is not None:
        # Cores say nothing of --capacity's unit, only whether the hosts are alike.
        if len({derived.of[name] for name in names}) == 1:
            return alike
        if hosts and not hosts.asked:
            notes.warn(
                "--capacity makes all hosts alike, "
                f"but the placement's file gives {_listed(derived, names)}. "
                "Leave out --capacity to give each host its own."
            )
            return alike
        raise _contradiction(derived, names)
    values = _in_unit_of_loads(found, names, demand, notes)
    if demand.given is not None and len({*values, *demand.given}) != bool(demand.given):
        if demand.given != (max(values),) or (hosts and hosts.asked):
            raise _contradiction(found, names)
        notes.warn(
            f"--capacity is that of the largest host only: the column {quoted(found.header)} gives "
            f"{_listed(found, names)}, and each host has its own."
        )
    if derived and demand.peak > _IMPLAUSIBLE * max(values):
        raise InputError(
            f"{found.source}: the hosts have {_listed(found, names)}, but one VM's load reaches "
            f"{demand.peak:g}; state the loads' unit in their header, as in 'cpu (MHz)', "
            "or give the hosts a capacity column in the unit of the loads"
        )
    return _on_grid(found, names, values)


def _stated(
    placement: Assignment, hosts: Hosts | None, names: Sequence[str], demand: Demand
) -> Amounts | None:
    """A capacity column, of the hosts or of the placement. Where both have one, they must agree."""
    listed = _column(hosts.sheet, columns.CAPACITY, hosts.rows, names) if hosts else None
    inline = _column(placement.sheet, columns.CAPACITY, placement.host_rows, names)
    if inline and inline.unit and inline.unit.dimension == "bytes" and demand.dimension != "bytes":
        inline = None  # the size of a VM's disk
    if listed and inline:
        both = [name for name in names if name in listed.of and name in inline.of]
        ours, theirs = (_in_base(amounts, other) for amounts, other in ((listed, inline), (inline, listed)))
        if differ := [name for name in both if ours[name] != theirs[name]]:
            raise InputError(
                f"{inline.source} gives {_listed(inline, differ)}, and {listed.source} gives "
                f"{_listed(listed, differ)}; keep the capacities in one file"
            )
    if found := listed or inline:
        found.require(names, "every host needs a capacity")
    return found


def _in_base(amounts: Amounts, other: Amounts) -> dict[str, Fraction]:
    factor = amounts.unit.factor if amounts.unit and other.unit else 1
    return {name: value * factor for name, value in amounts.of.items()}


def _column(
    sheet: Sheet, keys: Sequence[str], rows: Sequence[tuple[str, int]], names: Sequence[str]
) -> Amounts | None:
    index, wanted = sheet.find(keys), set(names)
    found = None if index is None else read_amounts(sheet, index, [row for row in rows if row[0] in wanted])
    return found if found and found.of else None


def _derived(hosts: Hosts, names: Sequence[str], demand: Demand) -> Amounts | None:
    """A host's cores, or for loads in hertz its cores times their speed."""
    sheet = hosts.sheet
    cores = _column(sheet, columns.CORES, hosts.rows, names)
    # Beside other CPU columns, or as "# CPU", a column `cpu` is the use or the sockets.
    headers = [header for header in sheet.table.headers if "cpu" in header.casefold()]
    if cores is None and len(headers) == 1 and "#" not in headers[0] and not sheet.kinds:
        cores = _column(sheet, ("cpu",), hosts.rows, names)
    found = cores
    if cores is None or demand.dimension == "frequency":
        found = _column(sheet, columns.CLOCK_TOTAL, hosts.rows, names) or cores
        if cores and found is cores and (speed := _column(sheet, columns.SPEED, hosts.rows, names)):
            of = {name: count * speed.of[name] for name, count in cores.of.items() if name in speed.of}
            found = replace(speed, header=f"{cores.header} times {speed.header}", of=of)
    if found:
        found.require(names, "every host needs a capacity")
    return found


def _in_unit_of_loads(found: Amounts, names: Sequence[str], demand: Demand, notes: Notes) -> list[float]:
    ours, theirs, factor = found.unit, demand.unit, Fraction(1)
    if ours and theirs:
        if ours.dimension != theirs.dimension:
            raise InputError(
                f"{found.source}: the hosts have {_listed(found, names)}, "
                f"and the loads are in {theirs.name}; "
                f"give the hosts a capacity column in {theirs.name}"
            )
        factor = ours.factor / theirs.factor
    elif ours and ours.dimension == "cores":
        factor = ours.factor
        notes.say("The loads state no unit, and are taken to be in cores, as the hosts' capacities are.")
    elif ours:
        notes.say(
            f"The loads state no unit, and are taken to be in {ours.name}, as the hosts' capacities are."
        )
    try:
        return [float(found.of[name] * factor) for name in names]
    except OverflowError:
        raise InputError(f"{found.source}: a capacity is too large to be a number") from None


def _on_grid(found: Amounts, names: Sequence[str], values: list[float]) -> Capacities:
    largest, smallest = max(values), min(values)
    grid = tuple(int(value / largest * 2**GRID) if value else 0 for value in values)
    if small := [name for name, size in zip(names, grid, strict=True) if size < SMALLEST_HOST]:
        raise InputError(
            f"{found.source}: a capacity must be positive and at least 1/{(1 << GRID) // SMALLEST_HOST} "
            "of the "
            f"largest, and the hosts have {_listed(found, small)} beside "
            f"{plain(float(max(found.of.values())))}; "
            "check their units, or leave them out (--drain empties a host)"
        )
    extent = (
        f"is {plain(largest)}" if largest == smallest else f"is from {plain(smallest)} to {plain(largest)}"
    )
    return Capacities(grid, largest, f"A host's capacity {extent}, as {quoted(found.header)} gives it.")


def _listed(found: Amounts, names: Sequence[str]) -> str:
    """One host of each of the first few sizes."""
    first = {found.of[name]: name for name in sorted(names, reverse=True)}
    unit = f" {found.unit.name}" if found.unit else ""
    parts = [f"{plain(float(size))}{unit} on {some([first[size]])}" for size in sorted(first, reverse=True)]
    return ", ".join(parts if len(parts) <= 4 else [*parts[:3], "...", parts[-1]])


def _contradiction(found: Amounts, names: Sequence[str]) -> InputError:
    return InputError(
        f"{found.source}: the column {quoted(found.header)} gives {_listed(found, names)}, which --capacity "
        "contradicts; leave out --capacity, and each host has its own"
    )
