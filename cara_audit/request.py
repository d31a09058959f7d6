"""From the arguments of `run` to a design: the study file, the options over it, and the user's data."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cara_audit.errors import InputError
from cara_audit.inputs.fleet import load_fleet
from cara_audit.inputs.later import ahead_steps
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.text import read_text
from cara_audit.protocol import presets
from cara_audit.protocol.design import FORMAT, Design, design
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


@dataclass(frozen=True)
class Request:
    """`options` are study keys given as arguments; `data` goes to `load_fleet`. Neither holds None."""

    study: str | os.PathLike[str] | Mapping[str, Any] | None
    options: Mapping[str, Any]
    data: Mapping[str, Any]
    reading: ReadOptions | None
    ahead: str | int | None
    consolidate: bool = False
    budget: str | float | None = None

    def __bool__(self) -> bool:
        return self.study is not None or self.ahead is not None or bool(self.options or self.data)

    def design(self, ledger_format: int = FORMAT) -> Design:
        study, data = self.study, dict(self.data)
        keys = {} if study is None else checked(study) if isinstance(study, Mapping) else read_study(study)
        keys |= checked(self.options)
        has_data = "loads" in data or "scenes" in data
        preset = keys.pop("preset", "demo" if not has_data else "fleet" if ledger_format > 1 else "strong")
        presets.preset(preset, has_data)  # a wrong name is refused before a large file is read
        if self.ahead is not None and ("loads" not in data or preset == "trace"):
            raise InputError(
                "--ahead certifies one fleet on the load that follows its history: it goes with --loads"
            )
        if ledger_format == 1 and data.keys() & {"hosts", "limits", "drain"}:
            raise InputError(
                "this ledger has format 1, which knows no --hosts, --limit or --drain: start a new one"
            )
        if not has_data:
            for name in data:
                raise InputError(f"--{'limit' if name == 'limits' else name} goes with --loads or --scenes")
            if self.reading not in (None, ReadOptions()):
                raise InputError("options for reading files go with --loads or --scenes")
            return design(preset, keys, None, None, ledger_format)
        if preset == "trace":
            data.setdefault("horizon", presets.TRACE_HORIZON)
        fleet = load_fleet(**data, options=self.reading)
        if self.ahead is None or fleet.stamps is None:
            return design(preset, keys, fleet, None, ledger_format)
        return design(preset, keys, fleet, ahead_steps(str(self.ahead), fleet.stamps), ledger_format)
