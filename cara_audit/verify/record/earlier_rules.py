"""The inventory of formats 2 and 3, which had a key for each way of saying where a VM may go."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Any

from msgspec.structs import asdict

from cara_audit.verify.record.grouping import members
from cara_audit.verify.record.registration import (
    MOST_GROUPS,
    CommonInventory,
    Data,
    HostRule,
    Inventory,
    Partition,
    Positions,
    SomeVMs,
    increasing,
)
from cara_audit.verify.record.shapes import INCREASING, Name, Record, Ruled, ShapeError, between, read, sized

_FEW = sized(0, MOST_GROUPS)
_BY_LABEL = increasing("label")


class EarlierInventory(Inventory, frozen=True):
    """Its restarts differ. They use only hosts in use, and are recorded for all hosts or none.

    A VM stays down if it is one of `down`, or if the rules other than closures leave it no other host.
    """

    down: Positions


class _Pin(Record, frozen=True):
    label: Name
    vms: SomeVMs


class _Allowed(_Pin, frozen=True):
    hosts: Positions


class _Closed(Record, frozen=True):
    label: Name
    hosts: Ruled[Annotated[tuple[int, ...], sized(1, 4096)], INCREASING]
    holds: bool  # their VMs stay too


class _Widths(Record, frozen=True):
    """Each host's CPUs and each VM's vCPUs in thousandths, where 0 is unknown."""

    hosts: tuple[Annotated[int, between(0, 2**40)], ...]
    vms: tuple[Annotated[int, between(0, 2**40)], ...]


class _Written(CommonInventory, frozen=True):
    pinned: Positions
    pins: Ruled[Annotated[tuple[_Pin, ...], _FEW], _BY_LABEL]
    closed: Ruled[Annotated[tuple[_Closed, ...], _FEW], _BY_LABEL]
    allowed: Ruled[Annotated[tuple[_Allowed, ...], _FEW], _BY_LABEL]
    within: Ruled[Annotated[tuple[Partition, ...], sized(0, 16)], _BY_LABEL]
    widths: _Widths | None
    failover: bool


class _Data(Data, frozen=True):
    inventory: _Written | None  # type: ignore[assignment]


def _need(holds: bool, key: str, expected: str, found: object) -> None:
    """For what the rules would no longer show. `fleet` checks the rest."""
    if not holds:
        raise ShapeError(f".inventory.{key}", expected, found)


def _pins(written: _Written) -> Iterator[HostRule]:
    pinned = set(written.pinned)
    for pin in written.pins:
        _need(pinned.issuperset(pin.vms), "pins", "pinned VMs", pin.vms)
        yield HostRule("pin", pin.label, pin.vms, ())
    if unexplained := pinned.difference(*(pin.vms for pin in written.pins)):
        yield HostRule("pin", "pinned", tuple(sorted(unexplained)), ())


def _closures(written: _Written, homes: tuple[int, ...]) -> Iterator[HostRule]:
    hosts = set(range(len(written.capacities)))
    vms_on = members(homes)
    for closed in written.closed:
        _need(hosts.issuperset(closed.hosts), "closed", "hosts of the placement", closed.hosts)
        yield HostRule("closed", closed.label, None, tuple(sorted(hosts.difference(closed.hosts))))
        holding = set(closed.hosts).difference(written.drained) if closed.holds else ()
        if held := sorted(vm for host in holding for vm in vms_on.get(host, ())):
            yield HostRule("pin", closed.label, tuple(held), ())


def _regions(written: _Written, homes: tuple[int, ...]) -> Iterator[HostRule]:
    for part in written.within:
        _need(len(part.values) == len(written.capacities), "within", "a value for each host", part.values)
        hosts = members(part.values)
        value_of = dict(enumerate(part.values))
        for value, vms in members([value_of.get(home, "") for home in homes]).items():
            yield HostRule("within", f"{part.label}={value}", vms, hosts.get(value, ()))


def _widths(widths: _Widths, hosts: int, vms: int) -> Iterator[HostRule]:
    _need((len(widths.hosts), len(widths.vms)) == (hosts, vms), "widths", "one for each host and VM", widths)
    numbered = list(enumerate(widths.hosts))
    for width, its_vms in members(widths.vms).items():
        wide = tuple(host for host, cpus in numbered if cpus >= width or not cpus)
        if len(wide) < hosts:
            yield HostRule("width", f"{Decimal(width).scaleb(-3).normalize():f} vCPUs", its_vms, wide)


def _upgraded(written: _Written, homes: tuple[int, ...], vms: int) -> EarlierInventory:
    rules = [HostRule("allowed", item.label, item.vms, item.hosts) for item in written.allowed]
    rules += [*_pins(written), *_closures(written, homes), *_regions(written, homes)]
    if written.widths:
        rules += _widths(written.widths, len(written.capacities), vms)
    closed = {host for item in written.closed for host in item.hosts}
    return EarlierInventory(
        **{key: getattr(written, key) for key in CommonInventory.__struct_fields__},
        ceiling=Decimal(1),
        rules=tuple(sorted(rules, key=lambda rule: (rule.kind, rule.label))),
        kept=tuple(sorted(closed.difference(written.drained))),
        failover="full" if written.failover else "none",
        pairs=False,
        sites=None,
        memory_use=None,
        min_hosts=(),
        lifted=(),
        offline=(),
        measures=(),
        nowhere=(),
        down=written.pinned,
    )


def read_earlier_data(value: dict[str, Any]) -> Data:
    """A data source that has the newest keys, but for its inventory's."""
    data = read(_Data, value)
    homes = data.placement.action if data.placement else ()
    fields = asdict(data)
    fields["inventory"] = data.inventory and _upgraded(data.inventory, homes, len(data.vms))
    return Data(**fields)
