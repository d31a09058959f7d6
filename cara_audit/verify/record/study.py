"""The study that the first entry registers: its id, its roster of cells, and their banks."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

from cara_audit.ledger.entries import canonical
from cara_audit.ledger.limits import within
from cara_audit.verify.record.entries import Later, Register
from cara_audit.verify.record.registration import Data, Settings, Source, Synthetic
from cara_audit.verify.record.shapes import Dialect, ShapeError, read
from cara_audit.verify.tally import Tally

NORMALS = "1ea009ce409dac97d6bd609266910f809c5fb912f78e16bd89145b08174d6fc5"
FEW_CELLS = 1024
LEARNING = ("fit", "search", "cover", "route", "guard")
ROLES = (*LEARNING, "certification", "evaluation")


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

    format: int
    id: str
    origin: str
    signer: bytes
    witness: bytes | None
    settings: Settings
    source: Source
    cells: dict[str, Cell]
    commitments: dict[str, str]
    later: Later | None = None  # once that entry has been read

    @property
    def synthetic(self) -> bool:
        return isinstance(self.source, Synthetic)

    @property
    def dialect(self) -> Dialect:
        dialect = Dialect(0) if self.source.inventory else Dialect.NUMBERED
        if self.format == 1:
            return dialect
        return dialect | Dialect.FORMAT_2 | (Dialect(0) if self.synthetic else Dialect.CLAIMS)

    def scenes(self, role: str) -> int:
        """The size of a role's bank. With `ahead`, Evaluation has what the later loads leave over."""
        if role != "evaluation" or not (isinstance(self.source, Data) and self.source.ahead):
            return self.settings.scenes(role)
        windows = self.later.steps // self.source.horizon if self.later else 0
        return max(windows - self.settings.certification_scenes, 0)

    def sealed(self, role: str) -> bool:
        """Whether the registration commits to a role's bank, which it cannot do for later loads."""
        return role in LEARNING or not self.source.ahead

    def banks(self) -> set[str]:
        cells = self.cells.values()
        banks = {f"{cell.name}/{role}" for cell in cells for role in filter(self.sealed, cell.roles)}
        return banks | {cell.environment for cell in cells if cell.environment}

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
    learning, fleet = settings.learning_scenes, source.kind in ("history", "scenes")
    multiples = [("cover_scenes", "folds")] + [("certification_scenes", "search_scenes")] * (not learning)
    for whole, part in multiples:
        if getattr(settings, whole) % getattr(settings, part):
            yield whole, f"a multiple of {part}, {getattr(settings, part)}", getattr(settings, whole)
    if 0 < learning < (largest := max(map(settings.scenes, LEARNING))):
        yield "learning_scenes", f"0, or at least {largest}", learning
    if learning and not fleet:
        yield "learning_scenes", f"0 for a {source.kind} source", learning
    if settings.claims != "all" and not fleet:
        yield "claims", f"all for a {source.kind} source", settings.claims
    if settings.max_moves is not None and source.placement is None:
        yield "max_moves", "null without a placement", settings.max_moves
    if settings.ranking == "headroom" and source.inventory is None:
        yield "ranking", "certificate without an inventory", settings.ranking
    if source.ahead and not (source.kind == "history" and learning):
        yield "source.ahead", "false but for a history with learning_scenes", "true"


def _source_conflicts(source: Data, version: int) -> Iterator[tuple[str, str, object]]:
    trace = source.kind == "trace"
    wanted = {"origins": trace, "cohort": trace} | ({"placement": False, "candidate": False} if trace else {})
    if version > 1:
        wanted |= {"inventory": bool(source.placement), "stamps": source.kind != "scenes"}
        wanted |= {"reading": source.ahead}
    for name, present in wanted.items():
        if (getattr(source, name) is not None) != present:
            yield f"source.{name}", "a value" if present else "null", getattr(source, name)
    if source.cell_vms > len(source.vms):
        yield "source.cohort", f"at most {len(source.vms)}", source.cohort
    if source.stamps and source.stamps.length <= 0:
        yield "source.stamps.length", "a positive length", source.stamps.length


def _refuse_oversize(settings: Settings, source: Source) -> None:
    if isinstance(source, Data):
        within(len(source.vms) * source.steps, 2**25, "stored loads")
    horizon = source.horizon if isinstance(source, Data) else max(source.horizons)
    largest = max(64, *map(settings.scenes, LEARNING))
    within(settings.fit_scenes * horizon, 2**18, "steps in a Fit bank")
    within(source.cell_vms * horizon * largest, 2**26, "loads in a bank")


def _read(body: Register, tally: Tally) -> tuple[Settings, Source] | None:
    part, dialect = "settings", Dialect.FORMAT_2 if body.format == 2 else Dialect(0)
    try:
        settings, part = read(Settings, body.settings, dialect), "source"
        synthetic = body.source.get("kind") == "synthetic"
        source = read(Synthetic, body.source) if synthetic else read(Data, body.source, dialect)
    except ShapeError as error:
        tally.fail("registration", part + error.path, error.expected, error.found, 0)
        return None
    conflicts = [*_conflicts(settings, source)]
    if isinstance(source, Data):
        conflicts += _source_conflicts(source, body.format)
    for conflict in conflicts:
        tally.fail("registration", *conflict, 0)
    return None if conflicts else (settings, source)


def register(body: Register, tally: Tally) -> Study | None:
    """Check a registration. None if no study can be read from it."""
    if (parts := _read(body, tally)) is None:
        return None
    settings, source = parts
    _refuse_oversize(settings, source)
    cells = {cell.name: cell for cell in _roster(source)}
    if not tally.equal("registration", "cells", tuple(cells), body.cells, 0) and len(cells) > FEW_CELLS:
        return None  # a short registration must not make the verifier follow a vast roster
    study = Study(
        format=body.format,
        id=body.study,
        origin=body.origin,
        signer=bytes.fromhex(body.signer),
        witness=bytes.fromhex(body.witness) if body.witness else None,
        settings=settings,
        source=source,
        cells=cells,
        commitments=body.banks,
    )
    identity = sha256(canonical({"settings": body.settings, "source": body.source}))
    origin = "cara-audit/" + (source.digest if isinstance(source, Data) else identity)[:32]
    tally.equal("registration", "study", identity, study.id, 0)
    tally.equal("registration", "origin", origin, study.origin, 0)
    tally.equal("registration", "banks", dict.fromkeys(study.banks()), dict.fromkeys(body.banks), 0)
    tally.require("registration", study.witness != study.signer, "witness", "another key", "the signer", 0)
    if isinstance(source, Synthetic):
        tally.equal("registration", "normals", NORMALS, source.normals, 0)
    return study
