"""A user's loads or scenes, capacity and placements, as validated integer arrays."""

import os
from collections.abc import Sequence

from cara_audit.errors import InputError
from cara_audit.inputs.intake import FleetFiles, summary, take_in
from cara_audit.inputs.inventory.sources import Source, Sources
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.registered import register
from cara_audit.inputs.series.capacity import CapacityArgument
from cara_audit.inputs.series.grid import on_grid
from cara_audit.inputs.series.simulator import SceneSource
from cara_audit.protocol.fleet import Fleet, Placement, Stamps

__all__ = ["Fleet", "Placement", "SceneSource", "load_fleet"]


def load_fleet(
    *,
    loads: str | os.PathLike[str] | None = None,
    scenes: str | os.PathLike[str] | SceneSource | None = None,
    capacity: CapacityArgument | None = None,
    horizon: int | None = None,
    placement: Source | None = None,
    candidate: Source | None = None,
    hosts: Source | None = None,
    limits: Sequence[str] = (),
    drain: Sequence[str] = (),
    pin: Sequence[str] = (),
    close: Sequence[str] = (),
    within: Sequence[str] = (),
    apart_by: str | None = None,
    overcommit: Sequence[str] = (),
    mend: bool = False,
    failover: bool = False,
    options: ReadOptions | None = None,
    ledger_format: int = 3,
) -> Fleet:
    """Read a history or scenes. Whatever is unclear raises InputError, naming the place and the remedy."""
    sources = Sources(
        placement=placement,
        candidate=candidate,
        hosts=hosts,
        limits=limits,
        drain=drain,
        pin=pin,
        close=close,
        within=within,
        apart_by=apart_by,
        overcommit=overcommit,
        mend=mend,
        failover=failover,
        ledger_format=ledger_format,
    )
    files = FleetFiles(loads, scenes, capacity, horizon, sources, options or ReadOptions())
    intake = take_in(files)
    if intake.capacity is None:
        raise InputError("give a host's capacity with --capacity")
    is_scenes = scenes is not None
    capacities = intake.capacity.values
    is_constant = (capacities == capacities.flat[0]).all()
    clock = intake.loads.clock
    return Fleet(
        kind="scenes" if is_scenes else "history",
        vms=intake.loads.vms,
        loads=on_grid(intake.name, intake.loads, capacities, intake.horizon),
        horizon=intake.horizon,
        placement=intake.settled.placement,
        candidate=intake.settled.candidate,
        notes=summary(intake, is_scenes),
        warnings=intake.notes.warnings(),
        inventory=intake.settled.inventory,
        capacity=float(capacities.flat[0]) if is_constant else None,
        stamps=None if is_scenes else Stamps(clock.kind, clock.origin, clock.length),
        reading=None if is_scenes else register(intake, files.options),
    )
