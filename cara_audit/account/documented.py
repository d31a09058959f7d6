"""The facts under the JSON keys of docs/checks.md."""

from dataclasses import asdict
from typing import Any

from cara_audit.account.breaches import worded
from cara_audit.facts.fleet import Consolidation, Fleet
from cara_audit.facts.ledger import Facts


def study_json(facts: Facts) -> dict[str, Any]:
    study = facts.study
    return {
        "id": study.id,
        "format": study.format,
        "kind": study.kind,
        "preset": study.preset,
        "cells": study.cells,
        "vms": study.vms,
        "horizons": list(study.horizons),
        "scenes": dict(study.scenes),
        "steps_used": None if study.synthetic else study.steps_used,
        "steps_stored": None if study.synthetic else study.steps_stored,
        "repeats": sum(facts.repeats.values()),
        "certification_period": study.certification_period and list(study.certification_period),
        "stamped_after_cosignature": facts.stamped_after_cosignature,
        "signers_warnings": list(study.warnings),
        "signers_notes": list(study.all_notes),
    }


def withheld_json(facts: Facts) -> list[dict[str, str]]:
    return [
        {"cell": cell.name, "policy": policy, "outcome": outcome}
        for cell in facts.cells
        for policy, outcome in cell.withheld.items()
    ]


def ladder_json(fleet: Fleet) -> list[dict[str, Any]]:
    return [
        {
            "hosts": rung.hosts,
            "freed": list(rung.freed),
            "moves": rung.moves,
            "overload": rung.overload,
            "result": rung.result,
            "failed": list(rung.failed),
        }
        for rung in (fleet.rungs if isinstance(fleet, Consolidation) else ())
    ]


def _compared_json(fleet: Fleet, role: str) -> dict[str, dict[str, float]] | None:
    if (pair := fleet.compared(role)) is None:
        return None
    before, after = pair
    return {name: {"before": before[name], "after": after[name]} for name in before}


def fleet_json(fleet: Fleet) -> dict[str, Any]:
    decided = fleet.cell.decided
    return {
        "outcome": fleet.cell.outcome,
        "claims": list(fleet.cell.claims),
        "baseline": fleet.baseline,
        "placement": dict(fleet.plan.placement) if decided else None,
        "moves": [asdict(move) for move in fleet.plan.moves] if decided else None,
        "freed": list(fleet.freed),
        "ladder": ladder_json(fleet),
        "certification": _compared_json(fleet, "certification"),
        "evaluation": _compared_json(fleet, "evaluation"),
        "already_broken": list(map(worded, fleet.already_broken)),
    }
