"""What `cara-audit inspect` shows: the loads as they were understood, before any capacity divides them."""

from dataclasses import dataclass

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.intake import Intake
from cara_audit.inputs.inventory.unread import Unread
from cara_audit.inputs.series.times import UNIT
from cara_audit.protocol.fleet import GRID

_FIRST = 3
_LARGEST_LOAD = 1e300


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
    ceiling: float  # the share of its capacity above which a host is overloaded
    horizon: int
    steps_before_certification: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    first: dict[str, list[float]]
    hosts: tuple[HostLoad, ...]
    unread_columns: tuple[Unread, ...]


def inspect_data(intake: Intake) -> Inspection:
    series = intake.series
    clock = series.clock
    loads = series.values.reshape(len(series.vms), -1)
    if not loads.max() < _LARGEST_LOAD:
        raise InputError(f"{series.name}: a load is too large to be added up", code="loads-too-large")
    # Nobody should choose a placement by the loads that will test it, so the means stop short of them.
    learning_windows = max(loads.shape[1] // intake.horizon // 2, 1)
    before = min(learning_windows * intake.horizon, loads.shape[1])
    seconds = clock.length // UNIT if clock.length % UNIT == 0 else clock.length / UNIT
    return Inspection(
        kind="scenes" if series.scenes else "history",
        vms=len(loads),
        steps=clock.steps,
        scenes=len(series.scenes) or None,
        step_seconds=None if clock.kind == "step" or clock.steps == 1 else seconds,
        start=clock.show(0),
        end=clock.show(clock.steps - 1),
        unit=series.unit.name if series.unit else None,
        ceiling=float(intake.settled.inventory.ceiling) if intake.settled.inventory else 1.0,
        horizon=intake.horizon,
        steps_before_certification=before,
        notes=intake.summary(),
        warnings=intake.notes.warnings(),
        first=dict(zip(series.vms, loads[:, :_FIRST].tolist(), strict=True)),
        hosts=_hosts(intake, loads[:, :before].mean(axis=1)),
        unread_columns=intake.settled.not_read,
    )


def _hosts(intake: Intake, means: np.ndarray) -> tuple[HostLoad, ...]:
    placement = intake.settled.placement
    inventory = intake.settled.inventory
    if placement is None or inventory is None:
        return ()
    largest = float(intake.capacity.values.mean()) if intake.capacity else None
    counts = np.bincount(placement.action, None, len(placement.hosts)).tolist()
    totals = np.bincount(placement.action, means, len(placement.hosts)).tolist()
    drained = set(inventory.drained)
    return tuple(
        HostLoad(
            host,
            counts[index],
            totals[index],
            # The grid holds 13 digits of each capacity.
            largest and float(f"{largest * inventory.capacities[index] / 2**GRID:.10g}"),
            inventory.clusters[index],
            index in drained,
        )
        for index, host in enumerate(placement.hosts)
        if index not in inventory.nowhere
    )
