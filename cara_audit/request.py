"""From the arguments of `run` to a design: the study file, the options over it, and the user's data."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cara_audit.arguments import DesignOptions
from cara_audit.errors import Doubt, DoubtError, InputError
from cara_audit.inputs.flaws import offering
from cara_audit.inputs.fleet import fleet_of
from cara_audit.inputs.intake import Intake, take_in
from cara_audit.inputs.later import ahead_steps
from cara_audit.inputs.tables.text import read_text
from cara_audit.options import chosen, flag_of
from cara_audit.protocol import budget, doubts, presets
from cara_audit.protocol.design import Design, check_budget, design
from cara_audit.protocol.study import checked, parse_study

MAX_STUDY_BYTES = 2**20
_STUDY_KEYS = ("preset", "environments", "max_moves")  # options that a study file can set too
_CONDITIONS = ("growth", "survive", "cost", "memory_column")
_FOR_ANY_STUDY = ("study", "preset", "environments", "reading")


def read_study(path: str | os.PathLike[str]) -> dict[str, Any]:
    if os.path.isfile(path) and os.path.getsize(path) > MAX_STUDY_BYTES:
        raise InputError(f"{path} is over 1 MiB, too large for a study file; loads go with --loads")
    with offering():  # TOML is UTF-8, so no option for reading files is a remedy here
        text = read_text(os.fspath(path))
    if not text.strip():
        raise InputError(f"{path} is empty; to run a preset as it is, give no study file")
    return parse_study(text, os.fspath(path))


def describes_study(options: DesignOptions) -> bool:
    """Reading options alone do not: with --resume they are for the later loads."""
    return bool(chosen(options, DesignOptions).keys() - {"reading"})


def design_of(options: DesignOptions, resumed: bool = False) -> Design:
    if options.loads is None and options.scenes is None:
        _refuse_fleet_options(options, resumed)
        keys = _keys(options)
        return design(keys.pop("preset", "demo"), keys, None, None)
    intake = take_in(_with_defaults(options))
    try:
        return _of_intake(options, intake)
    except InputError as error:
        if error.code == "loads-too-large" and (cause := intake.notes.doubts_of("units")):
            raise DoubtError(cause, "Loads so large cannot be accepted") from None
        raise


def _of_intake(options: DesignOptions, intake: Intake) -> Design:
    keys = _keys(options)
    fleet = fleet_of(intake, options)
    steps = None
    if options.ahead is not None and fleet.stamps is not None:
        steps = ahead_steps(str(options.ahead), fleet.stamps)
    return design(keys.pop("preset", "fleet"), keys, fleet, steps)


def inspected(options: DesignOptions) -> tuple[Intake, tuple[Doubt, ...], str | None]:
    """What was read, the doubts of a run with these options, and why else it would be refused."""
    from cara_audit.engine.run.preflight import examined

    intake = take_in(_with_defaults(options), needs_capacity=False)
    found = intake.notes.doubts()
    try:
        if intake.capacity is not None:
            whole = _of_intake(options, intake)
            found = whole.data.doubts
            found = examined(whole).data.doubts
            check_budget(whole)
    except InputError as error:
        return intake, found, str(error)
    return intake, found, None


def settled(design: Design, accepted: frozenset[str]) -> Design:
    """The design, if it can be carried out and each of its doubts is accepted."""
    from cara_audit.engine.run.preflight import examined

    design = examined(design)
    doubts.settle(design.fleet.doubts if design.fleet else (), accepted)
    check_budget(design)
    return design


def _needs(flag: str, needed: str, why: str = "") -> InputError:
    message = f"{flag} goes with {needed}{why and ': '}{why}"
    return InputError(message, code="needs-option", option=flag, needs=needed)


def _keys(options: DesignOptions) -> dict[str, Any]:
    """The study's keys, with the options over them."""
    keys = {}
    if isinstance(options.study, Mapping):
        keys = checked(options.study)
    elif options.study is not None:
        keys = read_study(options.study)
    keys |= checked({name: value for name, value in chosen(options).items() if name in _STUDY_KEYS})
    for name, given in (("budget", options.budget), ("growth", options.growth)):
        if given is not None:
            keys[name] = budget.parse_share(flag_of(name), given)
    if options.consolidate:
        keys.setdefault("budget", budget.DEFAULT)
    elif "budget" in keys:
        raise _needs("--budget", "--consolidate", "it limits the overload that a consolidation leaves")
    elif for_fewer := sorted({*chosen(options), *chosen(options.reading)}.intersection(_CONDITIONS)):
        raise _needs(flag_of(for_fewer[0]), "--consolidate", "it sets what a consolidation is tested for")
    return keys


def _refuse_fleet_options(options: DesignOptions, resumed: bool) -> None:
    given = chosen(options, DesignOptions)
    for name, value in given.items():
        if name in _FOR_ANY_STUDY:
            continue
        flag = flag_of(f"no_{name}" if value is False else name)
        if not resumed:
            raise _needs(flag, "--loads or --scenes" + (", and --placement" if name == "max_moves" else ""))
        advice = "give all of the first run's files and options again, or none"
        if name in ("placement", "hosts"):
            advice += ". For a fleet that has changed, resume without it, then use cara-audit moves"
        message = f"--resume reads the fleet from the ledger, and cannot change {flag}: {advice}"
        raise InputError(message, code="changed-study", option=flag)
    if "reading" in given:
        raise _needs(flag_of(next(iter(chosen(options.reading)))), "--loads or --scenes")


def _with_defaults(options: DesignOptions) -> DesignOptions:
    """What is wrong in the options is refused here, before a large file is read."""
    preset = _keys(options).get("preset", "fleet")
    presets.preset(preset, True)
    if options.ahead is not None and (options.loads is None or preset == "trace"):
        raise _needs("--ahead", "--loads", "it certifies one fleet on the load that follows its history")
    if options.consolidate and options.placement is None:
        raise _needs("--consolidate", "--placement", "it empties hosts of your own placement")
    if options.horizon is None and preset == "trace":
        options = replace(options, horizon=presets.TRACE_HORIZON)
    elif options.horizon is None and options.consolidate and options.loads is not None:
        options = replace(options, horizon=1)
    if options.consolidate and options.failover is None:
        options = replace(options, failover=True)
    return options
