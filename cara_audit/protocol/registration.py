"""The first entry of a ledger: a design as it is registered, and read back."""

import dataclasses
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Literal

import numpy as np

from cara_audit.errors import Doubt, InputError, MalformedError, UndecidedError
from cara_audit.ledger.entries import FORMAT, array_digest, canonical
from cara_audit.ledger.reader import Ledger
from cara_audit.protocol.design import Design
from cara_audit.protocol.fleet import GRID, SMALLEST_HOST, Fleet, Inventory, Placement, Stamps, Supplied
from cara_audit.protocol.limits import MAX_HORIZON, MAX_HOSTS, MAX_VMS
from cara_audit.protocol.records import Big, Frozen, parse, to_json
from cara_audit.protocol.settings import Law, Settings, Trace
from cara_audit.protocol.study import RANGES, checked, pick

_DEPENDENT = "Windows of one history are dependent: the false-release "
_CAVEATS = {
    "history": _DEPENDENT + "rate holds only roughly, and only if load is stationary and forgets its past "
    "well within an eighth of the Certification period.",
    "trace": _DEPENDENT + "guarantee rests on an independence that such data does not establish.",
    "scenes": "The false-release guarantee rests on the scenes being independent draws, "
    "which the ledger cannot establish.",
}
_RELEASES = {1: "59678a3", 2: "386ef89", 3: "cce4c41"}  # the commit that wrote each format


class Registration(Frozen, frozen=True):
    """`settings` and `source` stay as they are written, since the study's id is their digest."""

    format: Literal[1, 2, 3, 4]
    software: str
    time: str
    signer: str
    witness: str | None
    settings: dict[str, Any]
    source: dict[str, Any]
    study: str
    origin: str
    cells: tuple[str, ...]
    banks: dict[str, str]
    authority: str | None = None

    def require_newest(self, task: str) -> None:
        """The engine writes one format. For an earlier one, name the commit that can do the task."""
        if self.format < FORMAT:
            commit = _RELEASES[self.format]
            raise UndecidedError(
                f"this ledger has format {self.format}: to {task}, install commit {commit} of cara-audit. "
                "This version can still verify, export and show it",
                code="earlier-format",
                format=self.format,
                commit=commit,
            )


class _Stamps(Frozen, frozen=True):
    kind: Literal["step", "seconds", "wall", "instant"]
    origin: Big
    length: Big


class _DataSource(Frozen, frozen=True):
    kind: Literal["history", "scenes", "trace"]
    vms: tuple[str, ...]
    steps: int
    horizon: int
    digest: str
    placement: Placement | None
    candidate: Placement | None
    origins: tuple[int, ...] | None
    cohort: int | None
    repeats: int
    caveat: str
    notes: tuple[str, ...]
    inventory: Inventory | None
    stamps: _Stamps | None
    ahead: bool
    full_load: str | None
    unit: str
    reading: str | None
    warnings: tuple[str, ...]
    accepted: tuple[Doubt, ...]
    supplied: Supplied


def clipped(sentences: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sentence[:2048] for sentence in sentences[:256])


def written_data(design: Design, repeats: int) -> dict[str, Any]:
    fleet, trace, stamps = design.data, design.trace, design.data.stamps
    source = _DataSource(
        kind="trace" if trace else fleet.kind,
        vms=fleet.vms,
        steps=fleet.loads.shape[1],
        horizon=fleet.horizon,
        digest=array_digest(fleet.loads),
        placement=fleet.placement,
        candidate=fleet.candidate,
        origins=trace.origins if trace else None,
        cohort=trace.cohort if trace else None,
        repeats=repeats,
        caveat=_CAVEATS[design.kind],
        notes=clipped(fleet.notes),
        inventory=fleet.inventory,
        stamps=_Stamps(stamps.kind, Big(stamps.origin), Big(stamps.length)) if stamps else None,
        ahead=design.ahead,
        full_load=None if fleet.capacity is None else f"{fleet.capacity:.16e}",
        unit=fleet.unit,
        reading=fleet.reading if design.ahead else None,
        warnings=clipped(fleet.warnings),
        accepted=fleet.doubts,
        supplied=design.supplied,
    )
    body: dict[str, Any] = to_json(source)
    return body


def _constants(body: Mapping[str, Any]) -> dict[str, Any]:
    """A registration's constants, held to the same ranges as a study file's."""
    values = {}
    for key in body.keys() & RANGES.keys():
        if (value := body[key]) is not None and RANGES[key].kind is Decimal:
            value = list(map(Decimal, value)) if isinstance(value, list) else Decimal(value)
        if value is not None:
            values[key] = value
    return checked(values)


def _check_positions(source: _DataSource) -> None:
    """Compiled code checks no index, so a stranger's ledger is held to these first."""
    vms, inventory = range(len(source.vms)), source.inventory
    if not 1 <= source.horizon <= MAX_HORIZON or not 1 <= len(vms) <= MAX_VMS:
        raise ValueError("the horizon or the number of VMs is out of range")
    placement = source.placement
    for given in filter(None, (placement, source.candidate)):
        hosts, used = range(len(given.hosts)), list(dict.fromkeys(given.action))
        numbered = set(used) <= set(hosts) if inventory else used == list(hosts)
        if len(given.action) != len(vms) or not numbered or len(hosts) > MAX_HOSTS:
            raise ValueError("a placement does not match the VMs")
    if inventory is None and placement is None:
        return
    if inventory is None or placement is None or (source.candidate or placement).hosts != placement.hosts:
        raise ValueError("the inventory is not that of the placement")
    if not _matches(inventory, len(vms), len(placement.hosts)):
        raise ValueError("the inventory does not match the hosts and VMs")


def _matches(inventory: Inventory, vms: int, hosts: int) -> bool:
    columns = [column.values for column in (inventory.zones, inventory.sites) if column is not None]
    by_host = [
        inventory.capacities,
        inventory.clusters,
        *columns,
        *(limit.hosts for limit in inventory.limits),
        *(measure.hosts for measure in inventory.measures),
    ]
    if inventory.memory_use is not None:
        by_host.append(inventory.memory_use.capacities)
    by_vm = [limit.vms for limit in inventory.limits]
    if inventory.memory is not None:
        by_vm.append(inventory.memory)
    named_vms = [group.vms for group in (*inventory.apart, *inventory.together)]
    named_vms += [inventory.offline, *(rule.vms or () for rule in inventory.rules)]
    named_hosts = [inventory.kept, inventory.nowhere, *(rule.hosts for rule in inventory.rules)]
    return (
        all(len(values) == hosts for values in by_host)
        and all(len(values) == vms for values in by_vm)
        and all(0 <= vm < vms for named in named_vms for vm in named)
        and all(0 <= host < hosts for named in named_hosts for host in named)
        and set(inventory.drained) < set(range(hosts))
        and all(SMALLEST_HOST <= capacity <= 1 << GRID for capacity in inventory.capacities)
        and Decimal("0.1") <= Decimal(inventory.ceiling) <= 1
        and (inventory.memory is None or sum(inventory.memory) > 0)
    )


def _fleet(source: _DataSource, ledger: Ledger, later_steps: int) -> Fleet:
    _check_positions(source)
    stamps = source.stamps
    series = len(source.vms) * (2 if source.inventory and source.inventory.memory_use else 1)
    return Fleet(
        "history" if source.kind == "trace" else source.kind,
        source.vms,
        ledger.loads(series, source.steps + later_steps),
        source.horizon,
        source.placement,
        source.candidate,
        source.notes,
        source.warnings,
        source.inventory,
        None if source.full_load is None else float(source.full_load),
        Stamps(stamps.kind, int(stamps.origin), int(stamps.length)) if stamps else None,
        source.reading,
        source.unit,
        source.accepted,
    )


def registered_design(
    registration: Registration, ledger: Ledger, later_steps: int
) -> tuple[Design, np.ndarray | None]:
    """The design, and the `later_steps` of loads that the ledger stores after the design's own."""
    try:
        # Format 1, whose synthetic studies still replicate, always recovered and did not say so.
        settings = pick(Settings, {"interrupted": "recover"} | _constants(registration.settings))
        if registration.source["kind"] == "synthetic":
            return Design(settings, pick(Law, _constants(registration.source))), None
        source = parse(_DataSource, canonical(registration.source))
        whole = _fleet(source, ledger, later_steps)
        fleet = dataclasses.replace(whole, loads=whole.loads[:, : source.steps])
        trace = None
        if source.kind == "trace":
            trace = pick(Trace, checked({"origins": source.origins, "cohort": source.cohort}))
        design = Design(settings, None, fleet, trace, source.ahead, source.supplied)
        return design, whole.loads[:, source.steps :]
    except (InputError, KeyError, TypeError, ValueError, ArithmeticError) as error:
        raise MalformedError(f"the registration is not that of a study: {error}") from None
