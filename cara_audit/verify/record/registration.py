"""The first entry: its ranges, and the study id, roster and banks that follow from its settings."""

import hashlib
from dataclasses import dataclass
from typing import Any

from cara_audit.ledger.entries import canonical
from cara_audit.ledger.limits import within
from cara_audit.verify.record import schema
from cara_audit.verify.record.shapes import ShapeError, record
from cara_audit.verify.tally import Tally

NORMALS = "1ea009ce409dac97d6bd609266910f809c5fb912f78e16bd89145b08174d6fc5"
ROLES = ("fit", "search", "cover", "route", "guard", "certification", "evaluation")


def sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True)
class Cell:
    name: str
    horizon: int
    roles: tuple[str, ...]
    development: bool = False
    environment: str | None = None  # the name of its environment's bank
    context: int | None = None
    origin: int | None = None


@dataclass(frozen=True)
class Study:
    """A registration whose values are in range. `cells` is derived, not the recorded roster."""

    id: str
    origin: str
    signer: bytes
    witness: bytes | None
    settings: dict[str, Any]
    source: dict[str, Any]
    cells: dict[str, Cell]
    commitments: dict[str, str]

    @property
    def synthetic(self) -> bool:
        return self.source["kind"] == "synthetic"

    def scenes(self, role: str) -> int:
        return self.settings["evaluation_scenes" if role == "shifted" else f"{role}_scenes"]

    def banks(self) -> set[str]:
        environments = {cell.environment for cell in self.cells.values() if cell.environment}
        return environments | {f"{cell.name}/{role}" for cell in self.cells.values() for role in cell.roles}

    def commitment(self, bank: str, seed: str) -> str:
        return sha256(f"cara-audit/1 bank\n{self.id}\n{bank}\n{seed}")


def _roster(source: dict[str, Any]) -> list[Cell]:
    if source["kind"] == "trace":
        return [Cell(f"o{origin}", source["horizon"], ROLES, origin=origin) for origin in source["origins"]]
    if source["kind"] != "synthetic":
        return [Cell("fleet", source["horizon"], ROLES)]
    horizons = [horizon for horizon in source["horizons"] for _ in source["correlations"]]
    parts = (
        ("d", source["development"], ("fit", "search", "evaluation")),
        ("e", source["environments"], (*ROLES, "shifted")),
    )
    return [
        Cell(f"{letter}{k}-c{context}", horizon, roles, letter == "d", f"{letter}{k}/environment", context)
        for letter, count, roles in parts
        for k in range(count)
        for context, horizon in enumerate(horizons)
    ]


def _in_range(settings: dict[str, Any], source: dict[str, Any], tally: Tally) -> bool:
    kind = source.get("kind")
    shape = schema.SYNTHETIC if kind == "synthetic" else schema.TRACE if kind == "trace" else schema.FLEET
    try:
        record(settings=schema.SETTINGS, source=shape)({"settings": settings, "source": source})
    except ShapeError as error:
        tally.fail("registration", error.path[1:], error.expected, error.found, 0)
        return False

    def rule(holds: bool, what: str, expected: str, found: object) -> bool:
        return tally.require("registration", holds, what, expected, found, 0)

    rules = []
    for whole, part in (("cover_scenes", "folds"), ("certification_scenes", "search_scenes")):
        expected = f"a multiple of {part}, {settings[part]}"
        rules.append(rule(settings[whole] % settings[part] == 0, whole, expected, settings[whole]))
    if not source.get("placement"):
        moves = settings["max_moves"]
        rules.append(rule(moves is None, "max_moves", "null without a placement", moves))
    if kind == "trace":
        count = len(source["vms"])
        rules.append(rule(source["cohort"] <= count, "cohort", f"at most {count}", source["cohort"]))
    return all(rules)


def _refuse_oversize(settings: dict[str, Any], source: dict[str, Any]) -> None:
    if source["kind"] == "synthetic":
        vms, horizon = source["vms"], max(source["horizons"])
    else:
        vms, horizon = source["cohort"] or len(source["vms"]), source["horizon"]
        within(len(source["vms"]) * source["steps"], 2**25, "stored loads")
    largest = max(64, *(settings[f"{role}_scenes"] for role in ROLES[:5]))
    within(settings["fit_scenes"] * horizon, 2**18, "steps in a Fit bank")
    within(vms * horizon * largest, 2**26, "loads in a bank")


def register(body: dict[str, Any], tally: Tally) -> Study | None:
    """Check a registration that has the schema's keys. None if no study can be read from it."""
    settings, source = body["settings"], body["source"]
    if not _in_range(settings, source, tally):
        return None
    _refuse_oversize(settings, source)
    study = Study(
        id=body["study"],
        origin=body["origin"],
        signer=bytes.fromhex(body["signer"]),
        witness=bytes.fromhex(body["witness"]) if body["witness"] else None,
        settings=settings,
        source=source,
        cells={cell.name: cell for cell in _roster(source)},
        commitments=body["banks"],
    )
    identity = sha256(canonical({"settings": settings, "source": source}))
    origin = "cara-audit/" + (identity if study.synthetic else source["digest"])[:32]
    tally.equal("registration", "study", identity, study.id, 0)
    tally.equal("registration", "origin", origin, study.origin, 0)
    tally.equal("registration", "cells", list(study.cells), body["cells"], 0)
    tally.equal("registration", "banks", dict.fromkeys(study.banks()), dict.fromkeys(body["banks"]), 0)
    tally.require("registration", study.witness != study.signer, "witness", "another key", "the signer", 0)
    if study.synthetic:
        tally.equal("registration", "normals", NORMALS, source["normals"], 0)
    return study
