"""From the arguments of `run` to a design: the study file, the options over it, and the user's data."""

import os
from collections.abc import Mapping
from typing import Any

from cara_audit.inputs import presets
from cara_audit.inputs.design import Design, design
from cara_audit.inputs.fleet import load_fleet
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.study import checked, read_study
from cara_audit.ledger.errors import InputError


def requested_design(
    study: str | os.PathLike[str] | Mapping[str, Any] | None,
    options: Mapping[str, Any],
    data: Mapping[str, Any],
    reading: ReadOptions | None,
) -> Design:
    """`options` are study keys given as arguments, and `data` goes to `load_fleet`; None is unset."""
    keys = {} if study is None else checked(study) if isinstance(study, Mapping) else read_study(study)
    keys |= checked({key: value for key, value in options.items() if value is not None})
    has_data = data["loads"] is not None or data["scenes"] is not None
    preset = keys.pop("preset", "strong" if has_data else "demo")
    presets.preset(preset, has_data)  # a wrong name is refused before a large file is read
    if not has_data:
        for name, value in data.items():
            if value is not None:
                raise InputError(f"--{name} goes with --loads or --scenes")
        if reading not in (None, ReadOptions()):
            raise InputError("options for reading files go with --loads or --scenes")
        return design(preset, keys, None)
    if preset == "trace" and data["horizon"] is None:
        data = {**data, "horizon": presets.TRACE_HORIZON}
    fleet = load_fleet(**data, options=reading)
    if fleet.candidate and fleet.placement and len(fleet.candidate.hosts) > len(fleet.placement.hosts):
        raise InputError(
            f"the candidate uses {len(fleet.candidate.hosts)} hosts and the placement "
            f"{len(fleet.placement.hosts)}: a candidate may not win by adding hosts"
        )
    if fleet.candidate:
        keys = {"recomposition_budget": 0} | keys  # nothing is searched, so no seeds are needed
    return design(preset, keys, fleet)
