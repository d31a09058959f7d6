"""A user's loads or scenes, capacity and placements, as validated integer arrays."""

import os
from collections.abc import Sequence

from cara_audit.errors import InputError
from cara_audit.inputs.intake import FleetFiles, summary, take_in
from cara_audit.inputs.inventory.survey import Source, Sources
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
    limits: Sequence[str] | None = None,
    drain: Sequence[str] | None = None,
    mend: bool = False,
    failover: bool = False,
    options: ReadOptions | None = None,
    ledger_format: int = 3,
) -> Fleet:
    """Read a history or scenes. Whatever is unclear raises InputError, naming the place and the remedy."""
    sources = Sources(placement, candidate, hosts, limits, drain, mend, failover, ledger_format)
    order = FleetFiles(loads, scenes, capacity, horizon, sources, options or ReadOptions())
    intake, is_scenes = take_in(order), scenes is not None
    if intake.capacity is None:
        raise InputError("give a host's capacity with --capacity")
    limit, clock = intake.capacity.values, intake.loads.clock
    return Fleet(
        "scenes" if is_scenes else "history",
        intake.loads.vms,
        on_grid(intake.name, intake.loads, limit, intake.horizon),
        intake.horizon,
        intake.settled.placement,
        intake.settled.candidate,
        summary(intake, is_scenes),
        intake.notes.warnings(),
        intake.settled.inventory,
        float(limit.flat[0]) if (limit == limit.flat[0]).all() else None,
        None if is_scenes else Stamps(clock.kind, clock.origin, clock.length),
        None if is_scenes else register(intake, order.options),
    )
