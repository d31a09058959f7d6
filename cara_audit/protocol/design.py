"""A complete, checked design: preset, study file, options and data combined, or read back from a ledger."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from cara_audit.errors import InputError, MalformedError
from cara_audit.ledger.reader import Ledger
from cara_audit.protocol import presets
from cara_audit.protocol.fleet import Fleet, Placement
from cara_audit.protocol.limits import MAX_HORIZON, MAX_VMS
from cara_audit.protocol.settings import DATA_ROLES, Law, Settings, Trace
from cara_audit.protocol.study import RANGES, check_law, check_settings, checked, pick

COHORT_STEPS = 24


@dataclass(frozen=True)
class Design:
    """Settings, with either a synthetic law or a user's fleet."""

    settings: Settings
    law: Law | None = None
    fleet: Fleet | None = None
    trace: Trace | None = None

    def __post_init__(self) -> None:
        if self.settings.max_moves is not None and not (self.fleet and self.fleet.placement):
            raise InputError("--max-moves counts moves from your own placement: give --placement too")
        if self.law is not None:
            check_law(self.law)
            check_settings(self.settings, self.law.vms, max(self.law.horizons))
        else:
            check_settings(self.settings, len(self.data.vms), self.data.horizon)
            _check_data(self.settings, self.data, self.trace)

    @property
    def data(self) -> Fleet:
        if self.fleet is None:
            raise ValueError("a synthetic design has no data")
        return self.fleet


def _check_data(settings: Settings, fleet: Fleet, trace: Trace | None) -> None:
    steps, horizon = fleet.loads.shape[1], fleet.horizon
    scenes = sum(map(settings.scenes, DATA_ROLES))
    if trace is None:
        if scenes * horizon > steps:
            held = f"{steps} steps make {steps // horizon} windows of {horizon}"
            remedy = "give a longer history or a shorter --horizon"
            if fleet.kind == "scenes":
                held, remedy = f"there are {steps // horizon}", "draw more scenes"
            raise InputError(f"too little data: the seven roles need {scenes} scenes, and {held}; {remedy}")
        return
    if fleet.kind != "history" or fleet.placement or fleet.candidate:
        raise InputError("the trace preset takes --loads alone: it builds its own placements")
    if list(trace.origins) != sorted(set(trace.origins)):
        raise InputError("origins must increase")
    earliest = COHORT_STEPS + (scenes - settings.evaluation_scenes) * horizon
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


def design(preset: str, keys: Mapping[str, Any], fleet: Fleet | None) -> Design:
    """`keys`, from a study file and the options, override the preset's."""
    values = checked(presets.preset(preset, fleet is not None)) | dict(keys)
    if preset != "trace":
        _refuse(keys, Trace, "belongs to the trace preset")
    if fleet is None:
        return Design(pick(Settings, values), law=pick(Law, values))
    _refuse(keys, Law, "belongs to synthetic studies, not to --loads or --scenes")
    if preset == "trace":
        trace = pick(Trace, values)
        settings = pick(Settings, values)
        used = max(trace.origins) + settings.evaluation_scenes * fleet.horizon
        return Design(
            settings, fleet=dataclasses.replace(fleet, loads=fleet.loads[:, :used].copy()), trace=trace
        )
    windows = fleet.loads.shape[1] // fleet.horizon
    values = presets.split(windows, fleet.horizon, values.get("folds", Settings.folds)) | values
    if "certification_scenes" not in keys:
        values["certification_scenes"] = values["search_scenes"] * max(
            1, values["certification_scenes"] // values["search_scenes"]
        )
    rest = windows - sum(values[f"{role}_scenes"] for role in DATA_ROLES[:-1])
    return Design(pick(Settings, {"evaluation_scenes": min(max(rest, 1), 2**20)} | values), fleet=fleet)


def _constants(body: Mapping[str, Any]) -> dict[str, Any]:
    """A registration's constants, held to the same ranges as a study file's."""
    values = {}
    for key in body.keys() & RANGES.keys():
        if (value := body[key]) is not None and RANGES[key].kind is Decimal:
            value = list(map(Decimal, value)) if isinstance(value, list) else Decimal(value)
        if value is not None:
            values[key] = value
    return checked(values)


def registered_settings(registration: Mapping[str, Any]) -> Settings:
    return pick(Settings, _constants(registration["settings"]))


def registered_design(registration: Mapping[str, Any], ledger: Ledger) -> Design:
    try:
        settings, source = registered_settings(registration), registration["source"]
        if source["kind"] == "synthetic":
            return Design(settings, law=pick(Law, _constants(source)))
        placement, candidate = (
            source[key] and Placement(tuple(source[key]["hosts"]), tuple(source[key]["action"]))
            for key in ("placement", "candidate")
        )
        vms, horizon = tuple(source["vms"]), source["horizon"]
        for given in filter(None, (placement, candidate)):
            if len(given.action) != len(vms) or list(dict.fromkeys(given.action)) != [
                *range(len(given.hosts))
            ]:
                raise ValueError("a placement does not match the VMs")
        if not 1 <= horizon <= MAX_HORIZON or not 1 <= len(vms) <= MAX_VMS:
            raise ValueError("the horizon or the number of VMs is out of range")
        loads = ledger.loads(len(vms), source["steps"])
        kind: Any = "history" if source["kind"] == "trace" else source["kind"]
        fleet = Fleet(kind, vms, loads, horizon, placement, candidate, tuple(source["notes"]))
        trace = {key: source[key] for key in Trace.ranges()}
        return Design(
            settings, fleet=fleet, trace=pick(Trace, checked(trace)) if source["kind"] == "trace" else None
        )
    except (InputError, KeyError, TypeError, ValueError, ArithmeticError, AttributeError) as error:
        raise MalformedError(f"the registration is not that of a study: {error}") from None
