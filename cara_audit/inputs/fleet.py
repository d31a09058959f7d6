"""What a ledger keeps of an intake: integer arrays, and the rules for reading the loads that come later."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import msgspec
import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.grid import on_grid
from cara_audit.inputs.intake import Intake
from cara_audit.inputs.options import FleetOptions, ReadOptions
from cara_audit.options import chosen
from cara_audit.protocol.fleet import Fleet, Stamps
from cara_audit.protocol.limits import MAX_VMS
from cara_audit.units import COUNT, WHOLE, Unit, find_unit


def fleet_of(intake: Intake, options: FleetOptions) -> Fleet:
    assert intake.capacity is not None
    series = intake.series
    clock = series.clock
    capacities = intake.capacity.values
    loads = on_grid(series, capacities, intake.horizon)
    supply = intake.rows.supply(intake.stand_ins, capacities, loads)
    if intake.settled.placement:
        supply = replace(supply, strays=(supply.strays or intake.left_out)[:MAX_VMS])
    inventory = intake.settled.inventory
    if intake.memory and inventory and inventory.memory_use:
        full = np.array([float(inventory.memory_use.full)])
        loads = np.concatenate([loads, on_grid(intake.memory, full, intake.horizon)])
    return Fleet(
        kind="scenes" if series.scenes else "history",
        vms=series.vms,
        loads=loads,
        horizon=intake.horizon,
        placement=intake.settled.placement,
        candidate=intake.settled.candidate,
        notes=intake.summary(),
        warnings=intake.notes.warnings(),
        doubts=intake.notes.doubts(),
        supply=supply,
        inventory=inventory,
        capacity=float(capacities.max()) if capacities.min() == capacities.max() else None,
        stamps=None if series.scenes else Stamps(clock.kind, clock.origin, clock.length),
        reading=_register(intake, options.reading),
        unit=series.unit.name if series.unit else "",
    )


@dataclass(frozen=True)
class Registered:
    """Everything is by value: no file but the later loads is needed again."""

    capacity: list[float]  # One value, or one for each time of the horizon.
    options: dict[str, Any] = field(default_factory=dict)  # Those that differ from their defaults.
    settled: dict[str, str] = field(default_factory=dict)  # Options that the history's own values decided.
    unit: list[str] = field(default_factory=list)  # Its name, dimension and factor, after --share-of.
    sizes: list[float] = field(default_factory=list)  # Each VM's latest, with --share-of.
    left_out: list[str] = field(default_factory=list)  # VMs that a rule for flaws dropped, with no placement.
    spacing: int = 0  # The usual time between a VM's samples, where --step set another step.
    running: list[int] = field(default_factory=list)  # The VMs that run by the word of a cell.
    like: list[tuple[int, int]] = field(default_factory=list)  # Each VM that names its stand-in, and that.

    @property
    def loads_unit(self) -> Unit | None:
        """Only its name is believed, since a factor would let a signer scale an auditor's loads."""
        if not self.unit:
            return None
        return {WHOLE.name: WHOLE, COUNT.name: COUNT}.get(self.unit[0]) or find_unit(self.unit[0])

    def rules(self) -> ReadOptions:
        try:
            return ReadOptions(**self.options)
        except TypeError as error:
            raise _unusable(error) from None

    def text(self) -> str:
        kept = {name: value for name, value in asdict(self).items() if value}
        return json.dumps(kept, sort_keys=True, separators=(",", ":"))

    @staticmethod
    def parse(text: str) -> "Registered":
        try:
            registered = msgspec.json.decode(text, type=Registered)
            if not registered.capacity or min(registered.capacity) <= 0:
                raise ValueError("no positive capacity")
        except (msgspec.MsgspecError, ValueError, RecursionError) as error:
            raise _unusable(error) from None
        return registered


def _unusable(error: Exception) -> InputError:
    return InputError(f"the ledger's rules for reading loads cannot be used ({error})", code="bad-reading")


def _register(intake: Intake, options: ReadOptions) -> str | None:
    """None for scenes, and if the capacity is known only for the history's own times."""
    series = intake.series
    unit = series.unit
    if series.scenes or intake.capacity is None or intake.capacity.cycle is None:
        return None
    rules = chosen(options)
    if not intake.size_in_loads:
        rules.pop("share_of", None)
    usual = sum(series.sizes.values()) / max(len(series.sizes), 1)  # for a VM that had no loads
    return Registered(
        list(intake.capacity.cycle),
        rules,
        intake.notes.settled,
        [unit.name, unit.dimension, str(unit.factor)] if unit else [],
        [series.sizes.get(vm, usual) for vm in series.vms] if options.share_of else [],
        [] if intake.settled.placement else list(intake.left_out),
        series.spacing,
        sorted(intake.guests.running),
        sorted(intake.guests.like.items()),
    ).text()
