"""What the ledger holds about one cell. Stages see nothing else, so a resumed run cannot differ."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.burdens import Scale
from cara_audit.engine.placement.feasibility import Problem, demand_of
from cara_audit.engine.placement.model import Model
from cara_audit.engine.run.study import Cell
from cara_audit.engine.search.certificate import Candidate
from cara_audit.engine.stages.evaluation import Means, means
from cara_audit.ledger.entries import array_digest, canonical


@dataclass(frozen=True)
class Record:
    """A stage's result: an entry's kind and body, and its rows [action, scene, (D, L, E)]."""

    kind: str
    body: str
    name: str = ""  # the cell or bank that it is about
    rows: Array | None = None


def record(kind: str, cell: Cell, **fields: Any) -> Record:
    return Record(kind, canonical({"cell": cell.name, **fields}), cell.name)


def record_with_rows(
    kind: str, cell: Cell, actions: Iterable[Action], rows: Array | None, **fields: Any
) -> Record:
    """`rows` are [action, (D, L, E), scene], as replayed."""
    digest = None
    if rows is not None:
        rows = np.ascontiguousarray(rows.transpose(0, 2, 1))
        digest = array_digest(rows)
        rows = rows.astype(np.int32) if rows.max() < 2**31 else rows
    return Record(
        kind,
        record(kind, cell, actions=list(map(list, actions)), rows=digest, **fields).body,
        cell.name,
        rows,
    )


def distinct(actions: Iterable[Action]) -> list[Action]:
    return list(dict.fromkeys(actions))


def scale_of(cell: Cell, hosts: int) -> Scale:
    capacity, settings = 1 << cell.grid, cell.settings
    numerator, denominator = settings.tolerance.as_integer_ratio()
    return Scale(capacity, numerator * capacity // denominator, hosts, cell.horizon, float(settings.kappa))


class Dossier:
    def __init__(self, cell: Cell, texts: Mapping[str, str]) -> None:
        self.cell, self.texts = cell, dict(texts)
        self._parsed: dict[str, dict[str, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Dossier, (self.cell, self.texts)

    def __contains__(self, kind: str) -> bool:
        return kind in self.texts

    def __getitem__(self, kind: str) -> dict[str, Any]:
        if kind not in self._parsed:
            self._parsed[kind] = json.loads(self.texts[kind])
        return self._parsed[kind]

    @property
    def scale(self) -> Scale:
        return scale_of(self.cell, self["model"]["hosts"])

    @property
    def problem(self) -> Problem:
        settings = self.cell.settings
        demand = demand_of(Model.from_json(self["model"]), settings)
        placed = self.cell.placement is not None
        return Problem.of(demand, tuple(self["model"]["reference"]), placed, settings.max_moves)

    @property
    def incumbent(self) -> Action:
        return tuple(self["incumbent"]["action"])

    @property
    def structural(self) -> bool:
        return self["incumbent"]["generator"] is None

    def _by_policy(self, kind: str) -> dict[str, Any]:
        """An entry's values that are not null, in policy order; JSON has them in alphabetical order."""
        values = self[kind]["policies"] if kind in self else {}
        return {policy: values[policy] for policy in self.cell.settings.proposers if values.get(policy)}

    @property
    def prefixes(self) -> dict[str, list[Candidate]]:
        proposals = self._by_policy("search").items()
        return {policy: list(map(Candidate.from_json, p["prefix"])) for policy, p in proposals if p["prefix"]}

    @property
    def portfolios(self) -> dict[str, list[int]]:
        return {policy: cover["portfolio"] for policy, cover in self._by_policy("cover").items()}

    @property
    def choices(self) -> dict[str, int]:
        return {policy: route["choice"] for policy, route in self._by_policy("route").items()}

    def actions(self, kind: str) -> list[Action]:
        return [tuple(action) for action in self[kind]["actions"]]

    def terminal(self, policy: str) -> Action:
        return tuple(self["decision"]["actions"][self["decision"]["policies"][policy]["action"]])

    def totals(self, kind: str) -> dict[str, dict[str, int]]:
        by_action = [{key: int(value) for key, value in total.items()} for total in self[kind]["totals"]]
        return {policy: by_action[position] for policy, position in self[kind]["policies"].items()}

    def means(self, kind: str = "evaluation") -> dict[str, Means]:
        scenes, scale = self.cell.settings.evaluation_scenes, self.scale
        return {policy: means(total, scenes, scale) for policy, total in self.totals(kind).items()}
