"""A study as registered: its constants, its source of scenes, its cells and their banks."""

import dataclasses
import functools
import hashlib
import hmac
from typing import Any

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.scenes import law
from cara_audit.engine.scenes.banks import Bank, StoredBank, SyntheticBank
from cara_audit.engine.scenes.stream import NORMALS_DIGEST
from cara_audit.engine.stages.cell import Cell
from cara_audit.ledger.entries import array_digest, canonical
from cara_audit.protocol.design import COHORT_STEPS, Design
from cara_audit.protocol.fleet import GRID
from cara_audit.protocol.registration import written_data


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


class Study:
    """Names, seeds and scenes of every bank. Only the driver holds one: it knows the secret."""

    def __init__(self, design: Design, secret: bytes = b"", later: Array | None = None) -> None:
        self.design, self.settings, self.later = design, design.settings, later
        self._secret = secret
        self._digests: dict[tuple[int, int, int], str] = {}
        if design.ahead:  # Evaluation is whatever follows the span in the later loads
            windows = 0 if later is None else later.shape[1] // design.data.horizon
            rest = max(windows - self.settings.certification_scenes, 0)
            self.settings = dataclasses.replace(self.settings, evaluation_scenes=rest)

    @functools.cached_property
    def cells(self) -> tuple[Cell, ...]:
        population, trace = self.design.law, self.design.trace
        if population is not None:
            return tuple(
                Cell(f"{mark}{k}-c{c}", self.settings, law.GRID, horizon, f"{mark}{k}", c, mark == "d")
                for mark, count in (("d", population.development), ("e", population.environments))
                for k in range(count)
                for c, (horizon, _) in enumerate(population.contexts)
            )
        fleet = self.design.data
        cell = Cell("fleet", self.settings, GRID, fleet.horizon)
        if trace is not None:
            before = fleet.horizon * self.settings.first_scene("evaluation")
            return tuple(dataclasses.replace(cell, name=f"o{at}", start=at - before) for at in trace.origins)
        cell = dataclasses.replace(
            cell,
            placement=fleet.placement.action if fleet.placement else None,
            candidate=fleet.candidate.action if fleet.candidate else None,
            inventory=fleet.inventory,
            block_test=fleet.kind == "history",
            ahead=self.design.ahead,
        )
        return (cell,)

    @property
    def formal(self) -> list[Cell]:
        return [cell for cell in self.cells if not cell.development]

    def _scenes(self, cell: Cell, first: int, count: int) -> Array:
        """loads[scene, vm, time] of a cell's scenes from number `first` on."""
        loads, start = self.design.data.loads, cell.start + first * cell.horizon
        if self.later is not None and first >= self.settings.learning_scenes:
            loads, start = self.later, start - self.settings.learning_scenes * cell.horizon
        steps = loads[:, start : start + count * cell.horizon]
        if trace := self.design.trace:  # a cell places the VMs that were busiest just before it
            recent = [sum(row) for row in loads[:, cell.start - COHORT_STEPS : cell.start].tolist()]
            steps = steps[sorted(sorted(range(len(loads)), key=lambda vm: -recent[vm])[: trace.cohort])]
        return steps.reshape(len(steps), count, cell.horizon).transpose(1, 0, 2)

    def _span(self, role: str) -> tuple[int, int]:
        """The first scene and the size of a role's bank."""
        return self.settings.first_scene(role), self.settings.scenes(role)

    @staticmethod
    def bank_name(cell: Cell, role: str) -> str:
        return f"{cell.environment if role == 'environment' else cell.name}/{role}"

    def seed(self, cell: Cell, role: str) -> str:
        if cell.environment is not None:
            return hmac.digest(self._secret, self.bank_name(cell, role).encode(), "sha256").hex()
        if (place := (cell.start, *self._span(role))) not in self._digests:  # roles may share their scenes
            self._digests[place] = array_digest(self._scenes(cell, *self._span(role)))
        return self._digests[place]

    def data_bank(self, cell: Cell, role: str) -> StoredBank:
        return StoredBank(np.ascontiguousarray(self._scenes(cell, *self._span(role)).transpose(1, 2, 0)))

    def bank(self, cell: Cell, role: str, key: bytes, environment_key: bytes) -> Bank:
        if (population := self.design.law) is None:
            return self.data_bank(cell, role)
        host_size = min(self.settings.max_vms_per_host or population.vms, population.vms)
        scenes = self.settings.scenes(role)
        return SyntheticBank(
            population, environment_key, cell.context, key, scenes, role == "shifted", host_size
        )

    def _spans(self, cell: Cell) -> list[tuple[int, int]]:
        """The first scene and the size of each part of the registered data; shared roles are one part."""
        shared = self.settings.learning_scenes
        spans = list(map(self._span, cell.roles))
        if not shared:
            return spans
        return [(0, shared), *(span for span in spans if span[0] >= shared and not self.design.ahead)]

    def _repeats(self) -> int:
        """How many scenes repeat an earlier one."""
        count = 0
        seen: set[object] = set()
        for cell in self.cells:
            for first, size in self._spans(cell):
                for k, scene in enumerate(self._scenes(cell, first, size), first):
                    marks = {cell.start + k * cell.horizon, array_digest(scene)}
                    count += not marks.isdisjoint(seen)
                    seen |= marks
        return count

    @functools.cached_property
    def source(self) -> dict[str, Any]:
        if self.design.law is not None:
            return {"kind": "synthetic", "normals": NORMALS_DIGEST, **self.design.law.to_json()}
        return written_data(self.design, self._repeats())

    def registered(self) -> dict[str, Any]:
        """The part of the registration that does not depend on who runs the study, or when."""
        described = {"settings": self.design.settings.to_json(), "source": self.source}
        study, banks = text_digest(canonical(described)), {}
        for cell in self.cells:
            roles = cell.roles[: cell.roles.index("certification")] if self.design.ahead else cell.roles
            for role in (*roles, *(["environment"] if cell.environment else [])):
                name = self.bank_name(cell, role)
                banks[name] = text_digest(f"cara-audit/1 bank\n{study}\n{name}\n{self.seed(cell, role)}")
        origin = "cara-audit/" + self.source.get("digest", study)[:32]
        cells = [cell.name for cell in self.cells]
        return {**described, "study": study, "origin": origin, "cells": cells, "banks": banks}
