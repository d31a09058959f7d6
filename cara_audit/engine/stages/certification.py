"""Certification: McNemar's exact test and three exact wealths, all of which must pass."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from cara_audit.engine.exact.tails import mcnemar_tail
from cara_audit.engine.exact.wealth import reaches
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.burdens import Scale, counts_of
from cara_audit.engine.search.certificate import Cells, Plans, discordances, margins


@dataclass(frozen=True)
class Certificate:
    candidate_only: int
    incumbent_only: int
    cells: Cells
    passes: tuple[bool, ...]

    @property
    def releases(self) -> bool:
        return all(self.passes)

    def to_json(self) -> dict[str, Any]:
        return {
            "candidate_only": self.candidate_only,
            "incumbent_only": self.incumbent_only,
            "cells": list(map(str, self.cells)),
            "passes": list(self.passes),
        }


def certify(incumbent: Array, candidate: Array, plans: Plans, scale: Scale, level: Fraction) -> Certificate:
    """Test one committed action on paired rows [(D, L, E), scene]."""
    differences = counts_of(incumbent, scale) - counts_of(candidate, scale)
    harmful, helpful = discordances(differences)
    wealths = (reaches(differences[1 + e], plan, level) for e, plan in enumerate(plans))
    passes = (mcnemar_tail(harmful, helpful) <= level, *wealths)
    return Certificate(harmful, helpful, margins(differences, plans, 1, level), passes)
