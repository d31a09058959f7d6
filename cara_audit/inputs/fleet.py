"""A user's loads or scenes, capacity and placements, as validated integer arrays."""

from dataclasses import replace

import numpy as np

from cara_audit.inputs.grid import on_grid
from cara_audit.inputs.intake import Intake
from cara_audit.inputs.options import FleetOptions
from cara_audit.inputs.registered import register
from cara_audit.protocol.fleet import Fleet, Stamps
from cara_audit.protocol.limits import MAX_VMS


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
        reading=register(intake, options.reading),
        unit=series.unit.name if series.unit else "",
    )
