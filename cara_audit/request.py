"""From the arguments of `run` to a design: the study file, the options over it, and the user's data."""

import os
from collections.abc import Mapping
from typing import Any

from cara_audit.errors import InputError
from cara_audit.inputs.fleet import load_fleet
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.text import read_text
from cara_audit.protocol import presets
from cara_audit.protocol.design import Design, design
from cara_audit.protocol.study import checked, parse_study

MAX_STUDY_BYTES = 2**20


def read_study(path: str | os.PathLike[str]) -> dict[str, Any]:
    if os.path.isfile(path) and os.path.getsize(path) > MAX_STUDY_BYTES:
        raise InputError(f"{path} is over 1 MiB, too large for a study file; loads go with --loads")
    try:
        text = read_text(os.fspath(path))
    except InputError as error:  # TOML is UTF-8, so --encoding is no remedy here
        raise InputError(str(error).partition(", or name its encoding")[0]) from None
    if not text.strip():
        raise InputError(f"{path} is empty; to run a preset as it is, give no study file")
    return parse_study(text, os.fspath(path))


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
    if fleet.candidate:
        keys = {"recomposition_budget": 0} | keys  # nothing is searched, so no seeds are needed
    return design(preset, keys, fleet)
