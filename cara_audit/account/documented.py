"""The facts under the JSON keys of docs/checks.md."""

from dataclasses import asdict
from typing import Any

import msgspec

from cara_audit.account.phrases import moment
from cara_audit.account.terms import worded
from cara_audit.facts.consolidation import Cluster, Consolidation, Room, Rung, worst_loss
from cara_audit.facts.fleet import Fleet, Repair
from cara_audit.facts.ledger import Facts


def study_json(facts: Facts) -> dict[str, Any]:
    study = facts.study
    return {
        **{key: getattr(study, key) for key in ("id", "format", "kind", "preset", "cells", "vms")},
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


def _growth(room: Room | None) -> float | None:
    return room.growth if room else None


def _rung_json(cluster: Cluster, rung: Rung) -> dict[str, Any]:
    return {
        "cluster": cluster.name,
        "hosts": rung.hosts,
        "freed": list(rung.freed),
        "moves": rung.moves,
        "overload": rung.overload,
        "after_loss": rung.after_loss,
        "peak_after_loss": rung.peak_after_loss,
        "room_for_growth": _growth(rung.room),
        "result": rung.result,
        "failed": list(dict.fromkeys(test for condition in rung.failures for test in condition.failed)),
    }


def ladder_json(fleet: Fleet) -> list[dict[str, Any]]:
    clusters = fleet.clusters if isinstance(fleet, Consolidation) else ()
    return [_rung_json(cluster, rung) for cluster in clusters for rung in cluster.rungs]


def _cluster_json(cluster: Cluster, answered: bool) -> dict[str, Any]:
    stop = cluster.stop
    loss = worst_loss(cluster.conditions)
    return {
        "name": cluster.name,
        "hosts": cluster.after.hosts,
        "freed": list(cluster.freed),
        "least": cluster.least,
        "stop": msgspec.structs.asdict(stop) | {"lost": list(stop.lost), "hot": list(stop.hot)},
        "room_for_growth": _growth(cluster.room),
        "room_today": _growth(cluster.room_today),
        "worst_loss": loss and {"lost": list(loss.lost), "overload": loss.overload, "peak": loss.peak},
        "enough": cluster.enough if answered else None,
    }


def planning_json(facts: Facts) -> dict[str, Any]:
    """The fields that a run's result and a verdict share. A repair has none."""
    if not isinstance(fleet := facts.fleet, Consolidation):
        return {}
    enough = fleet.enough
    peak = fleet.peak
    saved = msgspec.structs.asdict(fleet.saved)
    return {
        "clusters": [_cluster_json(cluster, enough is not None) for cluster in fleet.clusters],
        "saved": saved | {name: float(saved[name]) for name in fleet.units},
        "units": dict(fleet.units),
        "enough": enough,
        "peak": peak and {"host": peak.host, "share": peak.share, "time": moment(facts.study, peak.step)},
    }


def _compared_json(fleet: Fleet, role: str) -> dict[str, dict[str, float]] | None:
    if (pair := fleet.compared(role)) is None:
        return None
    before, after = pair
    return {name: {"before": before[name], "after": after[name]} for name in before}


def fleet_json(fleet: Fleet) -> dict[str, Any]:
    decided = fleet.decided
    return {
        "outcome": fleet.outcome,
        "claims": list(fleet.cell.claims) if isinstance(fleet, Repair) else [],
        "baseline": fleet.baseline,
        "placement": dict(fleet.plan.placement) if decided else None,
        "moves": [asdict(move) for move in fleet.plan.moves] if decided else None,
        "freed": list(fleet.freed),
        "ladder": ladder_json(fleet),
        "certification": _compared_json(fleet, "certification"),
        "evaluation": _compared_json(fleet, "evaluation"),
        "new": list(fleet.new),
        "supplied": [msgspec.json.decode(msgspec.json.encode(part)) for part in fleet.supplied],
        "already_broken": list(map(worded, fleet.already_broken)),
    }
