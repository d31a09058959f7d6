"""A complete, checked design: a preset, a study file, options and data combined."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from cara_audit.errors import Doubt, InputError
from cara_audit.protocol import budget, doubts, presets, sizes
from cara_audit.protocol.fleet import Fleet, Supplied
from cara_audit.protocol.limits import MAX_LOADS, MAX_MODELLED_VMS
from cara_audit.protocol.settings import Law, Settings, Trace
from cara_audit.protocol.study import check_law, check_settings, checked, pick

COHORT_STEPS = 24


@dataclass(frozen=True)
class Design:
    """Settings, with either a synthetic law or a user's fleet."""

    settings: Settings
    law: Law | None = None
    fleet: Fleet | None = None
    trace: Trace | None = None
    ahead: bool = False
    supplied: Supplied = dataclasses.field(default_factory=Supplied)

    def __post_init__(self) -> None:
        settings = self.settings
        if settings.max_moves is not None and not (self.fleet and self.fleet.placement):
            raise InputError("--max-moves counts moves from your own placement: give --placement too")
        if settings.ranking == "headroom" and not (self.fleet and self.fleet.inventory):
            raise InputError('ranking = "headroom" counts moves from your own placement: give --placement')
        if (self.law or self.trace) and (settings.learning_scenes or settings.claims != "all"):
            raise InputError("learning_scenes and claims belong to one fleet, not to a study of many cells")
        if settings.budget is not None:
            _check_consolidation(settings, self.fleet)
        elif settings.growth:
            raise InputError("--growth is the load that a consolidation is tested at: give --consolidate too")
        if self.law is not None:
            check_law(self.law)
            check_settings(settings, self.law.vms, max(self.law.horizons))
            return
        check_settings(settings, len(self.data.vms), self.data.horizon)
        _check_width(settings, self.data)
        if self.trace is None:
            _check_length(settings, self.data, self.ahead)
        else:
            _check_trace(settings, self.data, self.trace)

    @property
    def data(self) -> Fleet:
        if self.fleet is None:
            raise ValueError("a synthetic design has no data")
        return self.fleet

    @property
    def kind(self) -> str:
        return "synthetic" if self.law else "trace" if self.trace else self.data.kind

    @property
    def is_worth_spreading(self) -> bool:
        """Whether more processes would pay for their start. They share out cells, or many VMs' clusters."""
        if self.fleet is None or self.trace:
            return True
        clusters = len(set(self.fleet.inventory.clusters)) if self.fleet.inventory else 1
        return (
            self.settings.budget is not None and clusters > 1 and len(self.fleet.vms) + 10 * clusters > 2500
        )

    def doubting(self, more: Iterable[Doubt]) -> "Design":
        fleet = dataclasses.replace(self.data, doubts=doubts.in_order((*self.data.doubts, *more)))
        return dataclasses.replace(self, fleet=fleet)


def _check_consolidation(settings: Settings, fleet: Fleet | None) -> None:
    if fleet is None or fleet.inventory is None:
        raise InputError("--consolidate empties hosts of your own placement: give --loads and --placement")
    if settings.ranking != "headroom" or not settings.learning_scenes or settings.proposers != ("cara",):
        raise InputError(
            "--consolidate needs the preset fleet, with its ranking, learning_scenes and policies"
        )


def check_budget(design: Design) -> None:
    """Refuse a budget that not even a placement with no overload at all could be shown to keep."""
    settings, fleet = design.settings, design.fleet
    if fleet is None or (share := settings.budget) is None:
        return
    scenes = settings.certification_scenes
    needed = budget.scenes_needed(share, settings.exact_level)
    if scenes >= needed:
        return
    if design.ahead:
        has = f"--ahead is {scenes * fleet.horizon:,} steps, and it needs {needed * fleet.horizon:,}"
    elif fleet.kind == "scenes":
        has = f"there are {fleet.windows:,} scenes, and it needs {sizes.windows_for(needed):,}"
    else:
        steps = sizes.windows_for(needed) * fleet.horizon
        has = f"the history has {fleet.loads.shape[1]:,} steps, and it needs {steps:,}"
    raise InputError(
        f"too little data to certify a budget of {budget.as_percent(share)}: {has}. Give more",
        code="too-little-data",
        needed=needed,
        scenes=scenes,
    )


def _check_width(settings: Settings, fleet: Fleet) -> None:
    modelled = settings.ranking != "headroom" or settings.factors or settings.seeds != "recomposition"
    if len(fleet.vms) > MAX_MODELLED_VMS and (modelled or settings.proposers != ("cara",)):
        raise InputError(
            f"{len(fleet.vms):,} VMs: more than {MAX_MODELLED_VMS:,} need --placement, and the preset fleet "
            "with its ranking, factors, seeds and policies"
        )


def _check_length(settings: Settings, fleet: Fleet, ahead: bool) -> None:
    steps, horizon = fleet.loads.shape[1], fleet.horizon
    scenes = (
        settings.learning_scenes if ahead else settings.first_scene("evaluation") + settings.evaluation_scenes
    )
    if scenes > fleet.windows:
        held = f"{steps} steps make {fleet.windows} windows of {horizon}"
        remedy = "give a longer history or a shorter --horizon"
        if fleet.kind == "scenes":
            held, remedy = f"there are {fleet.windows}", "draw more scenes"
        raise InputError(f"too little data: learning and testing need {scenes} scenes, and {held}; {remedy}")
    total = len(fleet.loads) * (steps + settings.certification_scenes * horizon)
    if ahead and total > MAX_LOADS:
        raise InputError(
            f"the history and the span of --ahead make {total:,} loads, and the limit is {MAX_LOADS:,}: "
            "shorten either, or take a longer --step"
        )


def _check_trace(settings: Settings, fleet: Fleet, trace: Trace) -> None:
    steps, horizon = fleet.loads.shape[1], fleet.horizon
    if fleet.kind != "history" or fleet.placement or fleet.candidate:
        raise InputError("the trace preset takes --loads alone: it builds its own placements")
    if list(trace.origins) != sorted(set(trace.origins)):
        raise InputError("origins must increase")
    earliest = COHORT_STEPS + settings.first_scene("evaluation") * horizon
    needed = trace.origins[-1] + settings.evaluation_scenes * horizon
    if trace.origins[0] < earliest:
        raise InputError(f"origin {trace.origins[0]} is too early: {earliest} steps must come before it")
    if needed > steps or trace.cohort > len(fleet.vms):
        raise InputError(
            f"the trace protocol needs {trace.cohort} VMs over {needed} steps, and this trace has "
            f"{len(fleet.vms)} over {steps}"
        )


def _refuse(keys: Mapping[str, Any], group: type[Law] | type[Trace], reason: str) -> None:
    for key in keys.keys() & group.ranges().keys():
        raise InputError(f"{key} {reason}")


def _scenes_ahead(steps: int, fleet: Fleet, keys: Mapping[str, Any]) -> int:
    scenes, spare = divmod(steps, fleet.horizon)
    if spare or not 8 <= scenes <= 2**20:
        raise InputError(
            f"--ahead is {steps:,} steps; it must be a whole number of windows of {fleet.horizon} steps "
            f"(--horizon), from 8 to {2**20:,} of them, such as "
            f"{min(max(scenes + 1, 8), 2**20) * fleet.horizon} steps"
        )
    if keys.get("certification_scenes", scenes) != scenes or keys.get("learning_scenes") == 0:
        raise InputError("--ahead sets certification_scenes and learning_scenes: leave them out of the study")
    if fleet.reading is None:
        raise InputError("--ahead needs a capacity that is known in advance: give --capacity or --hosts")
    return scenes


def design(preset: str, keys: Mapping[str, Any], fleet: Fleet | None, ahead: int | None = None) -> Design:
    """`keys`, from a study file and the options, override the preset's. `ahead` counts steps."""
    values = checked(presets.preset(preset, fleet is not None)) | dict(keys)
    if preset != "trace":
        _refuse(keys, Trace, "belongs to the trace preset")
    if fleet is None:
        return Design(pick(Settings, values), law=pick(Law, values))
    _refuse(keys, Law, "belongs to synthetic studies, not to --loads or --scenes")
    if preset == "trace":
        settings, trace = pick(Settings, values), pick(Trace, values)
        used = max(trace.origins) + settings.evaluation_scenes * fleet.horizon
        fleet = dataclasses.replace(fleet, loads=fleet.loads[:, :used].copy())
        return Design(settings, fleet=fleet, trace=trace).doubting(())
    if preset == "fleet" and fleet.inventory:
        values = checked(presets.WITH_INVENTORY) | values
    if fleet.candidate:
        values = {"recomposition_budget": 0} | values  # nothing is searched, so no seeds are needed
    if ahead is not None:
        values = sizes.shared(fleet, values, _scenes_ahead(ahead, fleet, keys))
    elif values.get("learning_scenes", preset == "fleet"):
        values = sizes.shared(fleet, values, None)
    else:
        values = sizes.separate(fleet, values)
    settings = pick(Settings, values)
    first = settings.first_scene("certification") * fleet.horizon
    tested = slice(first, first + (0 if ahead else settings.certification_scenes * fleet.horizon))
    supplied = fleet.supply.over(tested)
    found = Design(settings, fleet=fleet, ahead=ahead is not None, supplied=supplied)
    return found.doubting(doubts.of_study(fleet, settings, supplied, tested, found.ahead))
