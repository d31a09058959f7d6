"""What `cara-audit inspect` shows: the loads as they were understood, before any capacity divides them."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.intake import FleetFiles, Intake, summary, take_in
from cara_audit.inputs.series.times import UNIT
from cara_audit.protocol.fleet import GRID

_FIRST = 3


@dataclass(frozen=True)
class HostLoad:
    """`mean_load` is over the part before Certification. It and `capacity` are in the loads' unit."""

    host: str
    vms: int
    mean_load: float
    capacity: float | None
    cluster: str
    drained: bool


@dataclass(frozen=True)
class Inspection:
    """`steps` are a history's, or each scene's. `step_seconds` is None where times are step numbers."""

    kind: str
    vms: int
    steps: int
    scenes: int | None
    step_seconds: float | None
    start: str
    end: str
    unit: str | None
    horizon: int
    steps_before_certification: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    first: dict[str, list[float]]
    hosts: tuple[HostLoad, ...]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def inspect_data(order: FleetFiles) -> Inspection:
    intake, is_scenes = take_in(replace(order, needs_capacity=False)), order.scenes is not None
    clock, loads = intake.loads.clock, intake.loads.values.reshape(len(intake.loads.vms), -1)
    if not loads.max() < 1e300:
        raise InputError(f"{intake.name}: a load is too large to be added up")
    # Nobody should choose a placement by the loads that will test it, so the means stop short of them.
    before = loads.shape[1] // intake.horizon // 2 * intake.horizon or min(loads.shape[1], intake.horizon)
    seconds = clock.length // UNIT if clock.length % UNIT == 0 else clock.length / UNIT
    return Inspection(
        "scenes" if is_scenes else "history",
        len(loads),
        clock.steps,
        intake.loads.values.shape[1] if is_scenes else None,
        None if clock.kind == "step" or clock.steps == 1 else seconds,
        clock.show(0),
        clock.show(clock.steps - 1),
        intake.unit.name if intake.unit else None,
        intake.horizon,
        before,
        summary(intake, is_scenes),
        intake.notes.warnings(),
        dict(zip(intake.loads.vms, loads[:, :_FIRST].tolist(), strict=True)),
        _hosts(intake, loads[:, :before].mean(axis=1)),
    )


def _hosts(intake: Intake, means: np.ndarray) -> tuple[HostLoad, ...]:
    placement, inventory = intake.settled.placement, intake.settled.inventory
    if placement is None or inventory is None:
        return ()
    largest = float(intake.capacity.values.mean()) if intake.capacity else None
    counts, totals = (np.bincount(placement.action, w, len(placement.hosts)).tolist() for w in (None, means))
    return tuple(
        HostLoad(
            host,
            counts[index],
            totals[index],
            # The grid holds 13 digits of each capacity.
            largest and float(f"{largest * inventory.capacities[index] / 2**GRID:.10g}"),
            inventory.clusters[index],
            index in inventory.drained,
        )
        for index, host in enumerate(placement.hosts)
    )
