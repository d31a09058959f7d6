"""The study that the first entry registers: its id, its roster of cells, and their banks."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

from cara_audit.ledger.entries import canonical
from cara_audit.ledger.limits import within
from cara_audit.verify.record.entries import Register
from cara_audit.verify.record.registration import Data, Settings, Source, Synthetic
from cara_audit.verify.record.shapes import ShapeError, read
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
    settings: Settings
    source: Source
    cells: dict[str, Cell]
    commitments: dict[str, str]

    @property
    def synthetic(self) -> bool:
        return isinstance(self.source, Synthetic)

    def banks(self) -> set[str]:
        environments = {cell.environment for cell in self.cells.values() if cell.environment}
        return environments | {f"{cell.name}/{role}" for cell in self.cells.values() for role in cell.roles}

    def commitment(self, bank: str, seed: str) -> str:
        return sha256(f"cara-audit/1 bank\n{self.id}\n{bank}\n{seed}")


def _roster(source: Source) -> list[Cell]:
    if isinstance(source, Data):
        origins = [Cell(f"o{o}", source.horizon, ROLES, origin=o) for o in source.origins or ()]
        return origins or [Cell("fleet", source.horizon, ROLES)]
    horizons = [horizon for horizon in source.horizons for _ in source.correlations]
    parts = (
        ("d", source.development, ("fit", "search", "evaluation")),
        ("e", source.environments, (*ROLES, "shifted")),
    )
    return [
        Cell(f"{letter}{k}-c{context}", horizon, roles, letter == "d", f"{letter}{k}/environment", context)
        for letter, count, roles in parts
        for k in range(count)
        for context, horizon in enumerate(horizons)
    ]


def _conflicts(settings: Settings, source: Source) -> Iterator[tuple[str, str, object]]:
    """What, expected and found, for each value that is in range but at odds with another."""
    for whole, part in (("cover_scenes", "folds"), ("certification_scenes", "search_scenes")):
        if getattr(settings, whole) % getattr(settings, part):
            yield whole, f"a multiple of {part}, {getattr(settings, part)}", getattr(settings, whole)
    if settings.max_moves is not None and source.placement is None:
        yield "max_moves", "null without a placement", settings.max_moves
    if isinstance(source, Synthetic):
        return
    trace = source.kind == "trace"
    for name in ("placement", "candidate") if trace else ("origins", "cohort"):
        if getattr(source, name) is not None:
            yield f"source.{name}", f"null for a {source.kind}", getattr(source, name)
    if trace and not (source.origins and source.cohort):
        yield "source", "origins and a cohort", "null"
    if source.cell_vms > len(source.vms):
        yield "source.cohort", f"at most {len(source.vms)}", source.cohort


def _refuse_oversize(settings: Settings, source: Source) -> None:
    if isinstance(source, Data):
        within(len(source.vms) * source.steps, 2**25, "stored loads")
    horizon = source.horizon if isinstance(source, Data) else max(source.horizons)
    largest = max(64, *map(settings.scenes, ROLES[:5]))
    within(settings.fit_scenes * horizon, 2**18, "steps in a Fit bank")
    within(source.cell_vms * horizon * largest, 2**26, "loads in a bank")


def _read(body: Register, tally: Tally) -> tuple[Settings, Source] | None:
    part = "settings"
    try:
        settings, part = read(Settings, body.settings), "source"
        synthetic = body.source.get("kind") == "synthetic"
        source = read(Synthetic, body.source) if synthetic else read(Data, body.source)
    except ShapeError as error:
        tally.fail("registration", part + error.path, error.expected, error.found, 0)
        return None
    conflicts = list(_conflicts(settings, source))
    for conflict in conflicts:
        tally.fail("registration", *conflict, 0)
    return None if conflicts else (settings, source)


def register(body: Register, tally: Tally) -> Study | None:
    """Check a registration. None if no study can be read from it."""
    if (parts := _read(body, tally)) is None:
        return None
    settings, source = parts
    _refuse_oversize(settings, source)
    study = Study(
        id=body.study,
        origin=body.origin,
        signer=bytes.fromhex(body.signer),
        witness=bytes.fromhex(body.witness) if body.witness else None,
        settings=settings,
        source=source,
        cells={cell.name: cell for cell in _roster(source)},
        commitments=body.banks,
    )
    identity = sha256(canonical({"settings": body.settings, "source": body.source}))
    origin = "cara-audit/" + (source.digest if isinstance(source, Data) else identity)[:32]
    tally.equal("registration", "study", identity, study.id, 0)
    tally.equal("registration", "origin", origin, study.origin, 0)
    tally.equal("registration", "cells", tuple(study.cells), body.cells, 0)
    tally.equal("registration", "banks", dict.fromkeys(study.banks()), dict.fromkeys(body.banks), 0)
    tally.require("registration", study.witness != study.signer, "witness", "another key", "the signer", 0)
    if isinstance(source, Synthetic):
        tally.equal("registration", "normals", NORMALS, source.normals, 0)
    return study
