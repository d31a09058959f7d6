"""The study that the first entry registers: its id, its roster of cells, and their banks."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from cara_audit.ledger.entries import canonical
from cara_audit.ledger.limits import within
from cara_audit.verify.record.entries import Later, Register, Start
from cara_audit.verify.record.registration import Data, Inventory, Settings, Source, Synthetic
from cara_audit.verify.record.shapes import ShapeError
from cara_audit.verify.record.upgrade import Conventions, read_settings, read_source
from cara_audit.verify.tally import Tally

T = TypeVar("T")
NORMALS = "1ea009ce409dac97d6bd609266910f809c5fb912f78e16bd89145b08174d6fc5"
FEW_CELLS = 1024
DENSE_VMS = 4096  # the most VMs with a model that needs an N x N matrix
WITHOUT_A_MATRIX = {"ranking": "headroom", "factors": 0, "seeds": "recomposition"}
CARA_ALONE = {"policies": ("cara", "incumbent")}
LEARNING = ("fit", "search", "cover", "route", "guard")
HELD_OUT = ("certification", "evaluation")
ROLES = (*LEARNING, *HELD_OUT)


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

    conventions: Conventions
    id: str
    origin: str
    signer: bytes
    witness: bytes | None
    settings: Settings
    source: Source
    cells: dict[str, Cell]
    commitments: dict[str, str]
    authority: str | None = None  # the address of the time-stamp authority
    start: Start | None = None  # once that entry has been read
    later: Later | None = None  # likewise

    @property
    def synthetic(self) -> bool:
        return isinstance(self.source, Synthetic)

    @property
    def format(self) -> int:
        return self.conventions.format

    def scenes(self, role: str) -> int:
        """The size of a role's bank. With `ahead`, Evaluation has what the later loads leave over."""
        if role != "evaluation" or not (isinstance(self.source, Data) and self.source.ahead):
            return self.settings.scenes(role)
        windows = self.later.steps // self.source.horizon if self.later else 0
        return max(windows - self.settings.certification_scenes, 0)

    def sealed(self, role: str) -> bool:
        """Whether the registration commits to a role's bank, which it cannot do for later loads."""
        return role not in HELD_OUT or not self.source.ahead

    def banks(self) -> set[str]:
        cells = self.cells.values()
        roles = {role for cell in cells for role in cell.roles}
        sealed = {role for role in roles if self.sealed(role) and self.scenes(role)}
        banks = {f"{cell.name}/{role}" for cell in cells for role in sealed.intersection(cell.roles)}
        return banks | {cell.environment for cell in cells if cell.environment}

    def commitment(self, bank: str, seed: str) -> str:
        return sha256(f"cara-audit/1 bank\n{self.id}\n{bank}\n{seed}")


def _roster(source: Source, conventions: Conventions) -> list[Cell]:
    if isinstance(source, Data) and conventions.by_cluster:
        return [Cell("fleet", source.horizon, ("learning", *HELD_OUT))]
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


Conflicts = Iterator[tuple[str, str, object]]  # what, expected and found


def _size_conflicts(settings: Settings) -> Conflicts:
    learning = settings.learning_scenes
    if settings.cover_scenes % settings.folds:
        yield "cover_scenes", f"a multiple of folds, {settings.folds}", settings.cover_scenes
    if not learning and settings.certification_scenes % settings.search_scenes:
        expected = f"a multiple of search_scenes, {settings.search_scenes}"
        yield "certification_scenes", expected, settings.certification_scenes
    if not (settings.evaluation_scenes or settings.consolidates):
        yield "evaluation_scenes", "1 or more without a budget", 0
    largest = max(map(settings.scenes, LEARNING))
    if 0 < learning < largest:
        yield "learning_scenes", f"0, or at least {largest}", learning


def _needs(settings: Settings, needed: Mapping[str, object], why: str) -> Conflicts:
    for name, value in needed.items():
        if getattr(settings, name) != value:
            yield name, f"{value} {why}", getattr(settings, name)


def _setting_conflicts(settings: Settings, source: Source) -> Conflicts:
    if source.kind not in ("history", "scenes"):
        yield from _needs(settings, {"learning_scenes": 0, "claims": "all"}, f"for a {source.kind} source")
    if settings.max_moves is not None and source.placement is None:
        yield "max_moves", "null without a placement", settings.max_moves
    if source.inventory is None:
        yield from _needs(settings, {"ranking": "certificate"}, "without an inventory")
    if source.ahead and not (source.kind == "history" and settings.learning_scenes):
        yield "source.ahead", "false but for a history with learning_scenes", "true"
    if settings.consolidates:
        yield from _needs(settings, {"ranking": "headroom", **CARA_ALONE}, "with a budget")
        if not settings.learning_scenes:
            yield "learning_scenes", "more than 0 with a budget", 0
    else:
        yield from _needs(settings, {"growth": 0}, "without a budget")
    if isinstance(source, Data) and len(source.vms) > DENSE_VMS:
        yield from _needs(settings, {**WITHOUT_A_MATRIX, **CARA_ALONE}, f"for more than {DENSE_VMS} VMs")


def _inventory_conflicts(settings: Settings, inventory: Inventory) -> Conflicts:
    if settings.consolidates and inventory.failover == "kept":
        yield "source.inventory.failover", "none or full with a budget", "kept"
    if inventory.memory_use and not settings.consolidates:
        yield "source.inventory.memory_use", "null without a budget", inventory.memory_use
    if inventory.cost and not settings.consolidates:
        yield "source.inventory.measures", "no cost without a budget", inventory.cost.label
    tests_losses = settings.consolidates and inventory.failover == "full"
    for name, value in (("pairs", inventory.pairs), ("sites", inventory.sites)):
        if value and not tests_losses:
            yield f"source.inventory.{name}", "none but with a budget and full failover", value


def _source_conflicts(source: Data, conventions: Conventions) -> Conflicts:
    trace = source.kind == "trace"
    wanted = {"origins": trace, "cohort": trace}
    if trace:
        wanted.update(placement=False, candidate=False)
    if conventions.format_has_inventory:
        wanted.update(inventory=bool(source.placement), stamps=source.kind != "scenes", reading=source.ahead)
    for name, present in wanted.items():
        if (getattr(source, name) is not None) != present:
            yield f"source.{name}", "a value" if present else "null", getattr(source, name)
    if source.cell_vms > len(source.vms):
        yield "source.cohort", f"at most {len(source.vms)}", source.cohort
    if source.stamps and source.stamps.length <= 0:
        yield "source.stamps.length", "a positive length", source.stamps.length


def _range_conflicts(settings: Settings, source: Source, conventions: Conventions) -> Conflicts:
    vms = len(source.vms) if isinstance(source, Data) else source.vms
    for name, value, most in (
        ("length of source.vms", vms, conventions.most_vms),
        ("max_moves", settings.max_moves or 0, conventions.most_vms),
        ("learning_scenes", settings.learning_scenes, conventions.most_loads),
    ):
        if value > most:
            yield name, f"at most {most} in format {conventions.format}", value


def _conflicts(body: Register, settings: Settings, source: Source, conventions: Conventions) -> Conflicts:
    """Each value that is in range but at odds with another."""
    yield from _size_conflicts(settings)
    yield from _setting_conflicts(settings, source)
    if isinstance(source, Data):
        yield from _source_conflicts(source, conventions)
    if source.inventory:
        yield from _inventory_conflicts(settings, source.inventory)
    yield from _range_conflicts(settings, source, conventions)
    dated = isinstance(source, Data) and source.stamps is not None and source.stamps.dated
    if body.authority is not None and not (source.ahead and dated):
        yield "authority", "null but for later loads that are stamped with dates", body.authority


def _refuse_oversize(settings: Settings, source: Source, conventions: Conventions) -> None:
    if isinstance(source, Data):
        within(source.series * source.steps, conventions.most_loads, "stored loads")
    horizon = source.horizon if isinstance(source, Data) else max(source.horizons)
    largest = max(64, *map(settings.scenes, LEARNING))
    within(settings.fit_scenes * horizon, 2**18, "steps in a Fit bank")
    within(source.cell_vms * horizon * largest, 2**26, "loads in a bank")


def _read_part(part: str, read: Callable[[Any, int], T], body: Register, tally: Tally) -> T | None:
    try:
        return read(getattr(body, part), body.format)
    except ShapeError as error:
        tally.fail("registration", part + error.path, error.expected, error.found, 0)
        return None


def register(body: Register, tally: Tally) -> Study | None:
    """Check a registration. None if no study can be read from it."""
    settings = _read_part("settings", read_settings, body, tally)
    source = _read_part("source", read_source, body, tally)
    if settings is None or source is None:
        return None
    conventions = Conventions(body.format, settings, source)
    if conflicts := list(_conflicts(body, settings, source, conventions)):
        for conflict in conflicts:
            tally.fail("registration", *conflict, 0)
        return None
    _refuse_oversize(settings, source, conventions)
    cells = {cell.name: cell for cell in _roster(source, conventions)}
    if not tally.equal("registration", "cells", tuple(cells), body.cells, 0) and len(cells) > FEW_CELLS:
        return None  # a short registration must not make the verifier follow a vast roster
    study = Study(
        conventions=conventions,
        id=body.study,
        origin=body.origin,
        signer=bytes.fromhex(body.signer),
        witness=bytes.fromhex(body.witness) if body.witness else None,
        settings=settings,
        source=source,
        cells=cells,
        commitments=body.banks,
        authority=body.authority,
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
