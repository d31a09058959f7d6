"""Each host's capacity in the loads' unit, and on the grid of the largest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs import column_names
from cara_audit.inputs.flaws import Flaw, hint
from cara_audit.inputs.inventory.amounts import Amounts, read_amounts
from cara_audit.inputs.inventory.hosts import Hosts
from cara_audit.inputs.inventory.placement import Assignment
from cara_audit.inputs.inventory.sheets import Sheet
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.tables.units import Unit
from cara_audit.protocol.fleet import GRID, SMALLEST_HOST
from cara_audit.words import plain, quoted, some

_IMPLAUSIBLE = 4  # times the largest host's cores, for one VM's load
_FAINT = 1000  # Times smaller than the largest host's memory, no VM's use of it is in the same unit.
_MOST_LISTED = 4


@dataclass(frozen=True)
class Demand:
    """What the loads' side knows: their unit (None if unstated), the largest load, and --capacity.

    `given` is None without --capacity, and empty where that is a file. `is_memory` is whether the loads
    are memory in use.
    """

    unit: Unit | None
    peak: float
    given: tuple[float, ...] | None
    is_memory: bool = False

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
    notes = placement.sheet.notes
    alike = Capacities((1 << GRID,) * len(names))
    if stated := _stated(placement, hosts, names, demand):
        values = _in_unit_of_loads(stated, names, demand, notes)
        _check_given(stated, names, values, demand, hosts, notes)
        return _on_grid(stated, names, values)
    if hosts is None:
        return alike
    derived = _derived(hosts, names, demand)
    if demand.given is not None:
        if derived:
            _check_alike(derived, names, hosts)
        return alike
    if derived:
        values = _in_unit_of_loads(derived, names, demand, notes)
        _check_plausible(derived, names, max(values), demand)
        return _on_grid(derived, names, values)
    if hosts.asked:
        table = hosts.sheet.table
        remedy = hint("give every host's with {}", "--capacity")
        raise Flaw(f"{table.name}: no capacity column", "add one", remedy, listing=table.listing)
    return alike


def stated_capacities(
    placement: Assignment, hosts: Hosts | None, names: Sequence[str], demand: Demand
) -> dict[str, float]:
    """Each host's capacity in the loads' unit, with no regard to --capacity. Empty if no column gives it."""
    found = _stated(placement, hosts, names, demand) or (hosts and _derived(hosts, names, demand))
    if not found:
        return {}
    return dict(zip(names, _in_unit_of_loads(found, names, demand, placement.sheet.notes), strict=True))


def _check_given(
    found: Amounts,
    names: Sequence[str],
    values: list[float],
    demand: Demand,
    hosts: Hosts | None,
    notes: Notes,
) -> None:
    """--capacity may repeat a capacity column, or give the largest in the placement's."""
    if demand.given is None or (demand.given and len({*values, *demand.given}) == 1):
        return
    if demand.given != (max(values),) or (hosts and hosts.asked):
        raise _contradiction(found, names)
    notes.warn(
        f"--capacity is that of the largest host only: the column {quoted(found.header)} gives "
        f"{_listed(found, names)}, and each host has its own."
    )


def _check_alike(derived: Amounts, names: Sequence[str], hosts: Hosts) -> None:
    """Cores say nothing of --capacity's unit, only whether the hosts are alike."""
    if len({derived.of[name] for name in names}) == 1:
        return
    if hosts.asked:
        raise _contradiction(derived, names)
    hosts.sheet.notes.warn(
        f"--capacity makes all hosts alike, but the placement's file gives {_listed(derived, names)}. "
        "Leave out --capacity to give each host its own."
    )


def _check_plausible(derived: Amounts, names: Sequence[str], largest: float, demand: Demand) -> None:
    is_faint = demand.is_memory and demand.unit is None and demand.peak < largest / _FAINT
    if is_faint or demand.peak > _IMPLAUSIBLE * largest:
        example = "memory (MiB)" if demand.is_memory else "cpu (MHz)"
        raise InputError(
            f"{derived.source}: the hosts have {_listed(derived, names)}, but one VM's load reaches "
            f"{demand.peak:g}; state the loads' unit in their header, as in '{example}', "
            "or give the hosts a capacity column in the unit of the loads"
        )


def _stated(
    placement: Assignment, hosts: Hosts | None, names: Sequence[str], demand: Demand
) -> Amounts | None:
    """A capacity column, of the hosts or of the placement. Where both have one, they must agree."""
    listed = _of_hosts(hosts, hosts.sheet.find(column_names.CAPACITY), names) if hosts else None
    inline = _column(placement.sheet, placement.sheet.find(column_names.CAPACITY), placement.host_rows, names)
    if inline and inline.unit and inline.unit.dimension == "bytes" and demand.dimension != "bytes":
        inline = None  # the size of a VM's disk
    if listed and inline:
        both = [name for name in names if name in listed.of and name in inline.of]
        ours = _in_base(listed, inline)
        theirs = _in_base(inline, listed)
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
    sheet: Sheet, index: int | None, rows: Sequence[tuple[str, int]], names: Sequence[str]
) -> Amounts | None:
    if index is None:
        return None
    wanted = set(names)
    found = read_amounts(sheet, index, [row for row in rows if row[0] in wanted])
    return found if found.of else None


def _of_hosts(hosts: Hosts, index: int | None, names: Sequence[str]) -> Amounts | None:
    return _column(hosts.sheet, index, hosts.rows, names)


def cores_column(sheet: Sheet) -> int | None:
    if (found := sheet.find(column_names.CORES)) is not None:
        return found
    # Beside other CPU columns, or as "# CPU", a column `cpu` is the use or the sockets.
    headers = [header for header in sheet.table.headers if "cpu" in header.casefold()]
    if len(headers) == 1 and "#" not in headers[0] and not sheet.kinds:
        return sheet.find(("cpu",))
    return None


def _derived(hosts: Hosts, names: Sequence[str], demand: Demand) -> Amounts | None:
    """What a host has of the thing that the loads measure."""
    found = _of_hosts(hosts, hosts.sheet.find(column_names.MEMORY), names) if demand.is_memory else None
    found = found or _processors(hosts, names, demand)
    if found:
        found.require(names, "every host needs a capacity")
    return found


def _processors(hosts: Hosts, names: Sequence[str], demand: Demand) -> Amounts | None:
    """A host's cores, or for loads in hertz its cores times their speed."""
    sheet = hosts.sheet
    cores = _of_hosts(hosts, cores_column(sheet), names)
    if cores and demand.dimension != "frequency":
        return cores
    if total := _of_hosts(hosts, sheet.find(column_names.CLOCK_TOTAL), names):
        return total
    if cores and (speed := _of_hosts(hosts, sheet.find(column_names.SPEED), names)):
        of = {name: count * speed.of[name] for name, count in cores.of.items() if name in speed.of}
        return replace(speed, header=f"{cores.header} times {speed.header}", of=of)
    return cores


def _in_unit_of_loads(found: Amounts, names: Sequence[str], demand: Demand, notes: Notes) -> list[float]:
    ours = found.unit
    theirs = demand.unit
    factor = Fraction(1)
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
    largest = max(values)
    smallest = min(values)
    grid = tuple(int(value / largest * 2**GRID) if value else 0 for value in values)
    if small := [name for name, size in zip(names, grid, strict=True) if size < SMALLEST_HOST]:
        raise InputError(
            f"{found.source}: a capacity must be positive and at least 1/{(1 << GRID) // SMALLEST_HOST} "
            f"of the largest, and the hosts have {_listed(found, small)} beside "
            f"{plain(float(max(found.of.values())))}; check their units, or leave them out"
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
    if len(parts) > _MOST_LISTED:
        parts[_MOST_LISTED - 1 : -1] = ["..."]
    return ", ".join(parts)


def _contradiction(found: Amounts, names: Sequence[str]) -> InputError:
    return InputError(
        f"{found.source}: the column {quoted(found.header)} gives {_listed(found, names)}, which --capacity "
        "contradicts; leave out --capacity, and each host has its own"
    )
