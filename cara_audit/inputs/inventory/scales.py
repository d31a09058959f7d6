"""The VMs' and the hosts' sizes in one unit, and the numbers that can hardly be in one."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.amounts import BYTES
from cara_audit.inputs.notes import Notes
from cara_audit.inventory import Amounts
from cara_audit.units import Unit, find_unit
from cara_audit.words import plain, quoted, some

# Units lie a factor of 1,024 apart, so these bounds are past any overcommitment and any emptiness.
_FAR_APART = 300
_TOO_FULL = 24
_TOO_LARGE = 4  # times the largest host, for one VM
_SHORT = 10**3  # A short number is a whole one of these parts, and an exact one a whole one of the next.
_EXACT = 10**6


def in_one_unit(
    name: str, vms: Amounts, hosts: Amounts, host_of: Mapping[str, str], notes: Notes
) -> tuple[Amounts, Amounts]:
    """`name` is the limit's, and `host_of` has the VMs that take part."""
    if not (vms.unit and hosts.unit) and (oddity := _oddity(name, vms, hosts, host_of, notes)):
        if not _bare_numbers_are_bytes(name, vms, hosts, host_of):
            raise InputError(
                f"{name} seems to be in different units in {vms.source} and {hosts.source}: {oddity}; "
                f"state the unit in both headers, as in '{name} (MiB)' and '{name} (GiB)', or in the cells",
                code="units",
                limit=name,
            )
        notes.say(f"The {name} of the {'hosts' if vms.unit else 'VMs'} states no unit, and is read as bytes.")
        vms = replace(vms, unit=vms.unit or BYTES)
        hosts = replace(hosts, unit=hosts.unit or BYTES)
    if vms.unit and hosts.unit:
        unit = _best_unit(name, vms, hosts, vms.unit, hosts.unit)
        vms = vms.converted(unit)
        hosts = hosts.converted(unit)
        if oddity := _oddity(name, vms, hosts, host_of, notes):
            notes.doubt("units", f"In {unit.name}, {oddity}. Correct the units of {name}.")
        return vms, hosts
    if stated := vms.unit or hosts.unit:
        side = "hosts" if vms.unit else "VMs"
        notes.say(f"The {name} of the {side} states no unit, and is taken to be in {stated.name} too.")
    return replace(vms, unit=stated), replace(hosts, unit=stated)


def _bare_numbers_are_bytes(name: str, vms: Amounts, hosts: Amounts, host_of: Mapping[str, str]) -> bool:
    """Kubernetes writes them so, beside the other file's Gi."""
    stated = vms.unit or hosts.unit
    if name != "memory" or stated is None or stated.dimension != "bytes":
        return False
    return _oddity(name, vms.converted(BYTES), hosts.converted(BYTES), host_of, Notes()) is None


def _best_unit(name: str, vms: Amounts, hosts: Amounts, ours: Unit, theirs: Unit) -> Unit:
    """The largest of the two units that keeps the numbers short. Nobody reads a count of bytes."""
    if ours.dimension != theirs.dimension:
        raise InputError(
            f"the {name} of {some(list(vms.of), 2)} is in {ours.name} ({vms.source}), and that of "
            f"{some(list(hosts.of), 2)} in {theirs.name} ({hosts.source}); use one unit",
            code="units",
            limit=name,
        )
    sizes = {size * ours.factor for size in vms.of.values()}
    sizes |= {size * theirs.factor for size in hosts.of.values()}

    def is_whole(unit: Unit, parts: int) -> bool:
        return all((size * parts / unit.factor).denominator == 1 for size in sizes)

    units = sorted({ours, theirs}, key=lambda unit: unit.factor, reverse=True)
    if units[0] == BYTES:
        units = [*filter(None, map(find_unit, ("GiB", "MiB", "KiB"))), *units]
    if short := next((unit for unit in units if is_whole(unit, _SHORT)), None):
        return short
    # Powers of 1,000 beside powers of 1,024 are whole bytes, and so exact in MB.
    if ours.dimension == "bytes" and is_whole(BYTES, 1) and not is_whole(units[-1], _EXACT):
        return find_unit("MB") or BYTES
    return units[-1]


def _oddity(name: str, vms: Amounts, hosts: Amounts, host_of: Mapping[str, str], notes: Notes) -> str | None:
    guests: dict[str, list[str]] = defaultdict(list)
    for vm, host in host_of.items():
        guests[host].append(vm)
    taken = {host: sum(vms.of[vm] for vm in held) for host, held in guests.items()}
    fill = {host: taken[host] / hosts.of[host] for host in sorted(guests) if hosts.of[host]}
    if not fill:
        return None
    fullest = max(fill, key=fill.__getitem__)
    smallest = min(sorted(hosts.of), key=hosts.of.__getitem__)
    largest = max(sorted(hosts.of), key=hosts.of.__getitem__)
    too_empty = 0 < fill[fullest] < Fraction(1, _FAR_APART)
    too_large = max(vms.of[vm] for vm in guests[fullest]) > _TOO_LARGE * hosts.of[largest]
    # Other limits are often set so high that they never bind, and differ widely between hosts.
    is_memory = name == "memory"
    if fill[fullest] > _TOO_FULL or (is_memory and (too_empty or too_large)):
        return (
            f"{some(guests[fullest])} take {plain(float(taken[fullest]))} on the fullest host, "
            f"{quoted(fullest)}, which has {plain(float(hosts.of[fullest]))}"
        )
    if is_memory and 0 < hosts.of[smallest] < hosts.of[largest] / _FAR_APART:
        return " and ".join(
            f"{quoted(host)} has {plain(float(hosts.of[host]))}" for host in (smallest, largest)
        )
    if too_empty and not (vms.unit and hosts.unit):
        notes.doubt(
            "units", f"The VMs take next to none of the hosts' {name}. State its unit in both headers."
        )
    return None
