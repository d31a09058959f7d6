"""What the ledger holds about one cell. Stages see nothing else, so a resumed run cannot differ."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.burdens import Scale
from cara_audit.engine.placement.feasibility import Problem, demand_of
from cara_audit.engine.placement.model import Model
from cara_audit.engine.search.certificate import Candidate
from cara_audit.engine.stages import entries
from cara_audit.engine.stages.cell import Cell
from cara_audit.protocol.records import parse

T = TypeVar("T")


def distinct(actions: Iterable[Action]) -> list[Action]:
    return list(dict.fromkeys(actions))


class CellRecord:
    """Each entry is parsed once, when it is first asked for."""

    def __init__(self, cell: Cell, texts: Mapping[str, str]) -> None:
        self.cell, self.texts = cell, dict(texts)
        self._parsed: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return CellRecord, (self.cell, self.texts)

    def __contains__(self, kind: str) -> bool:
        return kind in self.texts

    def add(self, records: Iterable[entries.Record]) -> None:
        self.texts = self.texts | {record.kind: record.body for record in records}

    def _body(self, kind: str, shape: type[T]) -> T:
        if kind not in self._parsed:
            self._parsed[kind] = parse(shape, self.texts[kind])
        body: T = self._parsed[kind]
        return body

    @property
    def model(self) -> entries.Fitted:
        return self._body("model", entries.Fitted)

    @property
    def direct(self) -> entries.Direct:
        return self._body("direct", entries.Direct)

    @property
    def incumbent(self) -> entries.Incumbent:
        return self._body("incumbent", entries.Incumbent)

    @property
    def proposals(self) -> dict[str, entries.Proposal]:
        return self._in_order(self._body("search", entries.Search).policies) if "search" in self else {}

    @property
    def commit(self) -> entries.Commit:
        return self._body("commit", entries.Commit)

    @property
    def decision(self) -> entries.Decision:
        return self._body("decision", entries.Decision)

    def evaluation(self, kind: str) -> entries.Evaluation:
        return self._body(kind, entries.Evaluation)

    @cached_property
    def scale(self) -> Scale:
        return self.cell.scale(self.model.hosts)

    @cached_property
    def problem(self) -> Problem:
        body = self.model
        mean, variance, factors = (
            np.array(part, np.int64) for part in (body.mean, body.variance, body.factors)
        )
        demand = demand_of(Model(mean, variance, factors.reshape(-1, len(mean))), self.cell.settings)
        return self.cell.problem(demand, body.reference, body.hosts)

    @property
    def structural(self) -> bool:
        return self.incumbent.generator is None

    def _in_order(self, values: Mapping[str, T | None]) -> dict[str, T]:
        """The values that are not null, in policy order; JSON has them in alphabetical order."""
        return {policy: value for policy in self.cell.settings.proposers if (value := values.get(policy))}

    @property
    def prefixes(self) -> dict[str, tuple[Candidate, ...]]:
        return {policy: proposal.prefix for policy, proposal in self.proposals.items() if proposal.prefix}

    @property
    def portfolios(self) -> dict[str, list[int]]:
        covered = self._in_order(self._body("cover", entries.Cover).policies) if "cover" in self else {}
        return {policy: cover.portfolio for policy, cover in covered.items()}

    @property
    def choices(self) -> dict[str, int]:
        routed = self._in_order(self._body("route", entries.Route).policies) if "route" in self else {}
        return {policy: route.choice for policy, route in routed.items()}

    def terminal(self, policy: str) -> Action:
        return self.decision.actions[self.decision.policies[policy].action]
