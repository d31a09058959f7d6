"""Each host's capacity, which is what it has of the thing that the loads measure, in the loads' unit."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.inventory.amounts import BYTES, read_column, require
from cara_audit.inputs.inventory.columns import is_cpu_reserve
from cara_audit.inputs.inventory.files import Files
from cara_audit.inputs.inventory.processors import read_cores
from cara_audit.inputs.inventory.reserves import less_measured, less_stated
from cara_audit.inputs.inventory.sheets import Rows
from cara_audit.inputs.notes import Notes
from cara_audit.inventory import CEILING_OF_CORES, Amounts
from cara_audit.protocol.fleet import GRID, SMALLEST_HOST
from cara_audit.units import CORES, Unit
from cara_audit.words import plain, quoted

_LARGEST = Fraction(10**300)


@dataclass(frozen=True)
class Demand:
    """What the loads' side knows: their unit (None if unstated) and --capacity.

    `given` is None without --capacity, and empty where that is a file.
    `is_memory` is whether the loads are memory in use.
    """

    unit: Unit | None
    given: tuple[float, ...] | None
    is_memory: bool = False

    @property
    def dimension(self) -> str | None:
        return self.unit.dimension if self.unit else None


def read_capacities(files: Files, hosts: Collection[str], demand: Demand) -> Amounts | None:
    """Of these hosts. None if they are alike, and their capacity is left to --capacity or to the loads."""
    rows = files.hosts and files.hosts.only(hosts)
    stated = _stated(files, hosts, demand)
    memory = read_memory(files, hosts) if demand.is_memory else None
    if memory:
        memory = physical(memory, demand, files.notes)
        if demand.given and max(demand.given) > max(map(float, memory.of.values())):
            raise _contradiction(memory)
        stated = stated and _of_memory(stated, memory, files.notes)
    if stated:
        stated = physical(stated, demand, files.notes)
        _check_given(stated, demand, files)
        return stated
    cores = _processors(files, rows, demand) if rows and not demand.is_memory else None
    if demand.given is not None:
        # Cores say nothing of --capacity's unit, only whether the hosts are alike.
        if (derived := memory or cores) and len(set(derived.of.values())) > 1:
            if files.options.hosts is not None:
                raise _contradiction(derived)
            cause = f"--capacity makes all hosts alike, but the placement's file gives {_listed(derived)}"
            files.notes.doubt("host-columns", f"{cause}. Leave out --capacity to give each host its own.")
        return None
    return memory or (cores and replace(physical(cores, demand, files.notes), ceiling=CEILING_OF_CORES))


def states_bytes(files: Files, hosts: Collection[str]) -> bool:
    """Whether there is a capacity column that could be in bytes."""
    stated = _stated(files, hosts, Demand(BYTES, None))
    return stated is not None and (stated.unit is None or stated.unit.dimension == "bytes")


def read_memory(files: Files, hosts: Collection[str]) -> Amounts | None:
    found = read_column(files.hosts and files.hosts.only(hosts), names.MEMORY)
    return found and less_measured(files, less_stated(files, found))


def _of_memory(stated: Amounts, memory: Amounts, notes: Notes) -> Amounts | None:
    """A capacity column is most often of CPU. It can be of memory only if no host has less than that."""
    if stated.unit is None or stated.unit.dimension == "bytes":
        found = stated.converted(memory.unit) if memory.unit else stated
        if all(size <= memory.of.get(host, 0) for host, size in found.of.items()):
            return found
    notes.say(f"The loads are memory in use, which {quoted(stated.header)} cannot be a capacity for.")
    return None


def _stated(files: Files, hosts: Collection[str], demand: Demand) -> Amounts | None:
    """A capacity column, of the hosts or of the placement. Where both have one, they must agree."""
    listed = read_column(files.hosts and files.hosts.only(hosts), names.CAPACITY)
    inline = read_column(files.placement.homes.only(hosts), names.CAPACITY)
    if inline and inline.unit and inline.unit.dimension == "bytes" and demand.dimension != "bytes":
        inline = None  # the size of a VM's disk
    if listed and inline:
        theirs = inline.converted(listed.unit).of if listed.unit else inline.of
        if differ := [host for host, size in listed.of.items() if theirs.get(host, size) != size]:
            both = ", and ".join(f"{one.source} gives {_listed(one, differ)}" for one in (inline, listed))
            message = f"{both}; keep the capacities in one file"
            raise InputError(message, code="two-values", column="capacity", host=differ[0])
    return listed or inline


def _processors(files: Files, rows: Rows, demand: Demand) -> Amounts | None:
    """A host's cores, or for loads in hertz its cores times their speed."""
    cores = read_cores(rows)
    by_clock = demand.dimension == "frequency"
    if (by_clock or not cores) and (total := read_column(rows, names.CLOCK_TOTAL)):
        return total
    if cores and demand.given is None:
        cores = less_stated(files, cores, is_cpu_reserve)
    if cores and by_clock and (speed := read_column(rows, names.SPEED)):
        of = {name: count * speed.of[name] for name, count in cores.of.items() if name in speed.of}
        return replace(speed, header=f"{cores.header} times {speed.header}", of=of) if of else cores
    return cores


def physical(found: Amounts, demand: Demand, notes: Notes) -> Amounts:
    """In the unit of the loads."""
    unit = demand.unit
    if found.unit and unit and found.unit.dimension != unit.dimension:
        cause = f"{found.source}: the hosts have {_listed(found)}, and the loads are in {unit.name}"
        message = f"{cause}; give the hosts a capacity column in {unit.name}"
        raise InputError(message, code="units", column=found.header)
    if found.unit and unit is None:
        unit = CORES if found.unit.dimension == "cores" else found.unit
        notes.say(f"The loads state no unit, and are taken to be in {unit.name}, as the capacities are.")
    found = found.converted(unit) if unit else found
    if max(found.of.values()) > _LARGEST:
        message = f"{found.source}: a capacity is too large to be a number"
        raise InputError(message, code="bad-size", column=found.header)
    return found


def _check_given(stated: Amounts, demand: Demand, files: Files) -> None:
    """--capacity may repeat a capacity column, or give the largest in the placement's."""
    values = set(map(float, stated.of.values()))
    if demand.given is None or (demand.given and len({*values, *demand.given}) == 1):
        return
    if demand.given != (max(values),) or files.options.hosts is not None:
        raise _contradiction(stated)


def capacities_for_run(files: Files, hosts: Sequence[str], demand: Demand) -> Amounts | None:
    """A hosts file must give them, unless --capacity does."""
    found = read_capacities(files, set(hosts), demand)
    if found is None and files.hosts and files.options.hosts is not None and demand.given is None:
        table = files.hosts.sheet.table
        remedies = ("add one", "give every host's with --capacity")
        raise Flaw(f"{table.name}: no capacity column", *remedies, listing=table.listing, code="no-capacity")
    return found


def on_grid(found: Amounts, hosts: Sequence[str], what: str) -> tuple[dict[str, int], float, str]:
    """Each host's share of the largest size, that size, and a note on it."""
    require(found, hosts, f"every host needs its {what}")
    values = {host: float(found.of[host]) for host in hosts}
    smallest, largest = min(values.values()), max(values.values())
    grid = {host: int(value / largest * 2**GRID) if value else 0 for host, value in values.items()}
    if small := [host for host, size in grid.items() if size < SMALLEST_HOST]:
        raise InputError(
            f"{found.source}: a host's {what} must be positive and at least 1/{(1 << GRID) // SMALLEST_HOST} "
            f"of the largest, and the hosts have {_listed(found, small)} beside {plain(largest)}; check "
            "their units, or leave them out",
            code="small-host",
            hosts=small,
        )
    extent = plain(largest) if largest == smallest else f"from {plain(smallest)} to {plain(largest)}"
    return grid, largest, f"A host's {what} is {extent}, as {quoted(found.header)} gives it."


def whole_if_unknown(grid: Mapping[str, int], hosts: Iterable[str]) -> tuple[int, ...]:
    """Hosts that are alike have no size of their own, and nor has the home of VMs to be made."""
    return tuple(grid.get(host, 1 << GRID) for host in hosts)


def _listed(found: Amounts, hosts: Collection[str] = ()) -> str:
    """The largest of these hosts and the smallest."""
    ordered = sorted(sorted(hosts or found.of), key=found.of.__getitem__)
    ends = {found.of[host]: host for host in (ordered[-1], ordered[0])}
    unit = f" {found.unit.name}" if found.unit else ""
    shown = (f"{plain(float(min(size, _LARGEST)))}{unit} on {quoted(host)}" for size, host in ends.items())
    return " and ".join(shown)


def _contradiction(found: Amounts) -> InputError:
    cause = f"{found.source}: the column {quoted(found.header)} gives {_listed(found)}"
    message = f"{cause}, which --capacity contradicts; leave out --capacity, and each host has its own"
    return InputError(message, code="capacity-contradicted", column=found.header)
