"""A study as registered: its constants, its source of scenes, its cells and their banks."""

import functools
import hashlib
import hmac
from dataclasses import dataclass
from typing import Any

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.scenes import law
from cara_audit.engine.scenes.banks import Bank, StoredBank, SyntheticBank
from cara_audit.engine.scenes.stream import NORMALS_DIGEST
from cara_audit.ledger.entries import array_digest, canonical
from cara_audit.protocol.design import COHORT_STEPS, Design
from cara_audit.protocol.settings import DATA_ROLES, Settings

DATA_GRID = 44
_DEPENDENT = (
    "Windows of one history are dependent: the false-release guarantee rests on an independence "
    "that such data does not establish."
)
_UNPROVEN = (
    "The false-release guarantee rests on the scenes being independent draws, "
    "which the ledger cannot establish."
)
CAVEATS = {"history": _DEPENDENT, "trace": _DEPENDENT, "scenes": _UNPROVEN}


@dataclass(frozen=True)
class Cell:
    """One decision, with all that its stages may know before any bank opens."""

    name: str
    settings: Settings
    grid: int
    horizon: int
    environment: str | None = None
    context: int = 0
    development: bool = False
    start: int = 0
    placement: Action | None = None
    candidate: Action | None = None

    @property
    def roles(self) -> tuple[str, ...]:
        if self.environment is None:
            return DATA_ROLES
        return ("fit", "search", "evaluation") if self.development else (*DATA_ROLES, "shifted")


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


class Study:
    """Names, seeds and scenes of every bank. Only the driver holds one: it knows the secret."""

    def __init__(self, design: Design, secret: bytes = b"") -> None:
        self.design, self.settings, self._secret = design, design.settings, secret

    @functools.cached_property
    def cells(self) -> tuple[Cell, ...]:
        population, trace = self.design.law, self.design.trace
        if population is not None:
            return tuple(
                Cell(
                    f"{mark}{k}-c{context}",
                    self.settings,
                    law.GRID,
                    horizon,
                    f"{mark}{k}",
                    context,
                    mark == "d",
                )
                for mark, count in (("d", population.development), ("e", population.environments))
                for k in range(count)
                for context, (horizon, _) in enumerate(population.contexts)
            )
        fleet = self.design.data
        if trace is not None:
            before = fleet.horizon * sum(map(self.settings.scenes, DATA_ROLES[:-1]))
            return tuple(
                Cell(f"o{origin}", self.settings, DATA_GRID, fleet.horizon, start=origin - before)
                for origin in trace.origins
            )
        placement, candidate = (
            given.action if given else None for given in (fleet.placement, fleet.candidate)
        )
        return (
            Cell("fleet", self.settings, DATA_GRID, fleet.horizon, placement=placement, candidate=candidate),
        )

    @property
    def formal(self) -> list[Cell]:
        return [cell for cell in self.cells if not cell.development]

    def vms(self, cell: Cell) -> Array:
        """The rows of the data that a cell places."""
        loads = self.design.data.loads
        if self.design.trace is None:
            return np.arange(len(loads))
        recent = [sum(row) for row in loads[:, cell.start - COHORT_STEPS : cell.start].tolist()]
        return np.sort(sorted(range(len(loads)), key=lambda vm: -recent[vm])[: self.design.trace.cohort])

    def stored(self, cell: Cell, role: str) -> Array:
        """A data bank's loads[scene, vm, time]."""
        first = cell.start + cell.horizon * sum(
            map(self.settings.scenes, DATA_ROLES[: DATA_ROLES.index(role)])
        )
        scenes = self.settings.scenes(role)
        steps = self.design.data.loads[self.vms(cell), first : first + scenes * cell.horizon]
        return steps.reshape(-1, scenes, cell.horizon).transpose(1, 0, 2)

    @staticmethod
    def bank_name(cell: Cell, role: str) -> str:
        return f"{cell.environment if role == 'environment' else cell.name}/{role}"

    def seed(self, cell: Cell, role: str) -> str:
        if cell.environment is None:
            return array_digest(self.stored(cell, role))
        return hmac.digest(self._secret, self.bank_name(cell, role).encode(), "sha256").hex()

    def bank(self, cell: Cell, role: str, key: bytes, environment_key: bytes) -> Bank:
        if (population := self.design.law) is None:
            return StoredBank(np.ascontiguousarray(self.stored(cell, role).transpose(1, 2, 0)))
        host_size = min(self.settings.max_vms_per_host or population.vms, population.vms)
        scenes = self.settings.scenes(role)
        return SyntheticBank(
            population, environment_key, cell.context, key, scenes, role == "shifted", host_size
        )

    @functools.cached_property
    def repeats(self) -> dict[str, int]:
        """For each role, how many of its scenes equal one of an earlier role."""
        counts = dict.fromkeys(DATA_ROLES, 0)
        for cell in self.cells if self.design.fleet else ():
            earlier: set[str] = set()
            for role in DATA_ROLES:
                digests = [array_digest(scene) for scene in self.stored(cell, role)]
                counts[role] += sum(digest in earlier for digest in digests)
                earlier.update(digests)
        return counts

    @functools.cached_property
    def source(self) -> dict[str, Any]:
        if self.design.law is not None:
            return {"kind": "synthetic", "normals": NORMALS_DIGEST, **self.design.law.to_json()}
        fleet, trace = self.design.data, self.design.trace
        kind = "trace" if trace else fleet.kind
        placements = {"placement": fleet.placement, "candidate": fleet.candidate}
        return {
            "kind": kind,
            "vms": list(fleet.vms),
            "steps": fleet.loads.shape[1],
            "horizon": fleet.horizon,
            "digest": array_digest(fleet.loads),
            **{
                key: p and {"hosts": list(p.hosts), "action": list(p.action)} for key, p in placements.items()
            },
            **(trace.to_json() if trace else {"origins": None, "cohort": None}),
            "repeats": sum(self.repeats.values()),
            "caveat": CAVEATS[kind],
            "notes": [note[:2048] for note in fleet.notes[:256]],
        }

    def registered(self) -> dict[str, Any]:
        """The part of the registration that does not depend on who runs the study, or when."""
        described = {"settings": self.settings.to_json(), "source": self.source}
        study, banks = text_digest(canonical(described)), {}
        for cell in self.cells:
            for role in (*cell.roles, *(["environment"] if cell.environment else [])):
                name = self.bank_name(cell, role)
                banks[name] = text_digest(f"cara-audit/1 bank\n{study}\n{name}\n{self.seed(cell, role)}")
        origin = "cara-audit/" + self.source.get("digest", study)[:32]
        cells = [cell.name for cell in self.cells]
        return {**described, "study": study, "origin": origin, "cells": cells, "banks": banks}
