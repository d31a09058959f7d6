"""What a run tells its caller, read back from the ledger."""

import json
from pathlib import Path
from typing import Any

from cara_audit.engine.placement.relabel import named_moves, named_placement
from cara_audit.engine.run import advice
from cara_audit.engine.run.journal import Index
from cara_audit.engine.run.lifecycle import Run
from cara_audit.engine.run.study import Study
from cara_audit.engine.scenes.banks import StoredBank
from cara_audit.engine.stages.dossier import Dossier
from cara_audit.engine.stages.evaluation import REPORTED
from cara_audit.ledger import keys
from cara_audit.protocol.settings import DATA_ROLES
from cara_audit.results import Move, RunResult


def _single(study: Study, index: Index) -> Dossier | None:
    """The dossier of an operator's one cell; None for a study of many."""
    if study.design.law or study.design.trace:
        return None
    kinds = ("model", "incumbent", "search", "commit", "decision")
    return Dossier(study.cells[0], index.texts(kinds, study.cells[0].name))


def notes_on(study: Study) -> list[str]:
    """What was read from a user's data, how it is split, and what the guarantee rests on."""
    if study.design.fleet is None:
        return []
    split = ", ".join(f"{role.capitalize()} {study.settings.scenes(role):,}" for role in DATA_ROLES)
    notes = [*study.design.fleet.notes, f"Scenes, in order: {split}."]
    if repeated := [f"{count:,} in {role.capitalize()}" for role, count in study.repeats.items() if count]:
        notes.append(
            f"Some scenes repeat one of an earlier role ({', '.join(repeated)}). "
            "A repeated scene is not fresh evidence, and the guarantee does not cover it."
        )
    level = f"The guarantee is a false release in at most {float(study.settings.level) * 100:g} % of runs."
    if study.design.trace:
        level = "This short screen describes what the search can reach, and carries no guarantee."
    return [
        *notes,
        f"{level} {study.source['caveat']}",
        "The ledger holds these loads and names: share it as such.",
    ]


def advice_on(study: Study, index: Index) -> list[str]:
    """For an operator's one cell: what Fit and Search show, then why the incumbent stayed, if it did."""
    dossier = _single(study, index)
    if dossier is None or "commit" not in dossier:
        return []
    vms = study.design.data.vms
    if "decision" in dossier and dossier["decision"]["policies"]["cara"]["outcome"] == "released":
        return advice.oversized(dossier, vms)
    search = StoredBank(study.stored(dossier.cell, "search").transpose(1, 2, 0)).whole()
    later = advice.after_decision(dossier) if "decision" in dossier else []
    return [*advice.before_certification(dossier, search, vms), *later]


def warnings_on(study: Study, index: Index) -> list[str]:
    """The advice, if Certification is about to be spent."""
    dossier = _single(study, index)
    return (
        advice_on(study, index) if dossier and dossier["commit"]["bank"] and "decision" not in dossier else []
    )


def _findings(run: Run) -> dict[str, Any]:
    analysis = json.loads(run.journal.texts(["analysis"])["analysis"])
    tables = {name: table["rows"] for name, table in analysis["tables"].items()}
    flow = {key: count for key, count in tables["flow"][0].items() if key not in ("policy", "rerouted")}
    found: dict[str, Any] = {
        "results_digest": run.journal.results_digest(),
        "released": flow["released"],
        "outcomes": {outcome: count for outcome, count in flow.items() if count},
        "hosts": float(tables["policies"][0]["hosts"]),
        "means": {row["policy"]: {name: float(row[name]) for name in REPORTED} for row in tables["policies"]},
        "advances": tables["advancement"][0]["advances"] if "advancement" in tables else None,
    }
    if dossier := _single(run.study, run.journal):
        fleet = run.study.design.data
        found["placement"] = named_placement(fleet, dossier.terminal("cara"))
        found["moves"] = tuple(Move(*move) for move in named_moves(fleet, found["placement"]))
    return found


def result_of(run: Run, checkpoint: Path | None) -> RunResult:
    closed = run.journal.has("close")
    return RunResult(
        status="complete" if closed else "awaiting_witness" if checkpoint else "paused",
        ledger=str(run.path),
        signer=keys.fingerprint(keys.public_bytes(run.key)),
        cells=len(run.study.formal),
        notes=tuple(notes_on(run.study)),
        advice=tuple(advice_on(run.study, run.journal)),
        checkpoint=str(checkpoint) if checkpoint else None,
        **(_findings(run) if closed else {}),
    )
