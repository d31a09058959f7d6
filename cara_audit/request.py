"""From the arguments of `run` to a design: the study file, the options over it, and the user's data."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import offering
from cara_audit.inputs.fleet import load_fleet
from cara_audit.inputs.later import ahead_steps
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.text import read_text
from cara_audit.protocol import budget, presets
from cara_audit.protocol.design import FORMAT, Design, design
from cara_audit.protocol.fleet import Fleet
from cara_audit.protocol.study import checked, parse_study

MAX_STUDY_BYTES = 2**20
_FLAGS = {"limits": "limit"}  # where `load_fleet` has another name than the option
_TODAYS = ("--placement", "--hosts")
_SINCE_FORMAT = {
    **dict.fromkeys(("--hosts", "--limit", "--drain"), 2),
    **dict.fromkeys(("--pin", "--close", "--within", "--apart-by", "--overcommit"), 3),
    **dict.fromkeys(("--mend", "--failover", "--consolidate"), 3),
}


def read_study(path: str | os.PathLike[str]) -> dict[str, Any]:
    if os.path.isfile(path) and os.path.getsize(path) > MAX_STUDY_BYTES:
        raise InputError(f"{path} is over 1 MiB, too large for a study file; loads go with --loads")
    with offering():  # TOML is UTF-8, so no option for reading files is a remedy here
        text = read_text(os.fspath(path))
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
        return self.study is not None or bool(self.options or self._fleet_flags())

    def _fleet_flags(self) -> list[str]:
        """The options given that mean nothing without a fleet's loads."""
        names = [_FLAGS.get(name, name.replace("_", "-")) for name in self.data]
        if self.data.get("failover") is False:
            names[names.index("failover")] = "no-failover"
        others = {
            "ahead": self.ahead,
            "consolidate": self.consolidate or None,
            "budget": self.budget,
            "max-moves": self.options.get("max_moves"),
        }
        names += [name for name, value in others.items() if value is not None]
        return [f"--{name}" for name in names]

    def _keys(self) -> dict[str, Any]:
        """The study's keys, with the options over them."""
        keys = {}
        if isinstance(self.study, Mapping):
            keys = checked(self.study)
        elif self.study is not None:
            keys = read_study(self.study)
        keys |= checked(self.options)
        if self.budget is not None:
            keys["budget"] = budget.parse_budget(self.budget)
        if self.consolidate:
            keys.setdefault("budget", budget.DEFAULT)
        elif "budget" in keys:
            raise InputError(
                "a budget limits the overload that a consolidation leaves: give --consolidate too"
            )
        return keys

    def _refuse_without_loads(self, resumed: bool) -> None:
        flags = self._fleet_flags()
        if resumed and flags:
            hint = ". For a fleet that has changed, resume without it, then use cara-audit moves"
            raise InputError(
                f"--resume reads the fleet from the ledger, and cannot change {flags[0]}: give all of the "
                f"first run's files and options again, or none{hint if flags[0] in _TODAYS else ''}"
            )
        if flags:
            needs = ", and --placement" if flags[0] == "--max-moves" else ""
            raise InputError(f"{flags[0]} goes with --loads or --scenes{needs}")
        if self.reading not in (None, ReadOptions()):
            raise InputError("options for reading files go with --loads or --scenes")

    def _refuse_newer_options(self, ledger_format: int) -> None:
        for flag in self._fleet_flags():
            if _SINCE_FORMAT.get(flag, 1) > ledger_format:
                raise InputError(
                    f"this ledger has format {ledger_format}, which knows no {flag}: start a new one"
                )

    def _fleet(self, preset: str, ledger_format: int) -> Fleet:
        data = dict(self.data)
        if preset == "trace":
            data.setdefault("horizon", presets.TRACE_HORIZON)
        if self.consolidate and "placement" not in data:
            raise InputError("--consolidate empties hosts of your own placement: give --placement too")
        if self.consolidate and "loads" in data:
            data.setdefault("horizon", 1)
        fleet = load_fleet(**data, options=self.reading, ledger_format=ledger_format)
        if self.consolidate and "failover" not in data and fleet.inventory and fleet.inventory.limits:
            return replace(fleet, inventory=replace(fleet.inventory, failover=True))
        return fleet

    def design(self, resumed_format: int | None = None) -> Design:
        """The design of a new ledger, or the one that these arguments made in a ledger of that format."""
        ledger_format = resumed_format or FORMAT
        has_data = "loads" in self.data or "scenes" in self.data
        if not has_data:
            self._refuse_without_loads(resumed_format is not None)
        keys = self._keys()
        preset = keys.pop("preset", presets.default(has_data, ledger_format))
        presets.preset(preset, has_data)  # a wrong name is refused before a large file is read
        if not has_data:
            return design(preset, keys, None, None, ledger_format)
        if self.ahead is not None and ("loads" not in self.data or preset == "trace"):
            raise InputError(
                "--ahead certifies one fleet on the load that follows its history: it goes with --loads"
            )
        self._refuse_newer_options(ledger_format)
        fleet = self._fleet(preset, ledger_format)
        steps = None
        if self.ahead is not None and fleet.stamps is not None:
            steps = ahead_steps(str(self.ahead), fleet.stamps)
        return design(preset, keys, fleet, steps, ledger_format)
