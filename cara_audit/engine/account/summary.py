"""The result of a run."""

import dataclasses
from typing import Literal

from cara_audit.engine.account import advice, findings
from cara_audit.engine.analysis.tables import Analysis
from cara_audit.engine.placement.burdens import ENDPOINTS
from cara_audit.engine.placement.relabel import named_moves, named_placement
from cara_audit.engine.run import ahead
from cara_audit.engine.run.entries import LaterLoads
from cara_audit.engine.run.lifecycle import Run, breaches
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.evaluation import REPORTED, means, totals
from cara_audit.ledger import keys
from cara_audit.results import Move, RunResult


def _single(run: Run) -> CellRecord | None:
    """The record of an operator's one cell; None for a study of many."""
    design, cell = run.study.design, run.study.cells[0]
    if design.law or design.trace:
        return None
    return CellRecord(
        cell, run.journal.texts(("model", "incumbent", "search", "commit", "decision"), cell.name)
    )


def warnings_on(run: Run) -> list[str]:
    """What is doubtful or already broken in the input."""
    fleet, found = run.study.design.fleet, breaches(run.study)
    if fleet and fleet.placement and not found:
        return [
            "This ledger has format 1: it takes all hosts as alike, and "
            "its moves keep no limit, rule or order."
        ]
    return [*(fleet.warnings if fleet else ()), *(found.already() if found else ())]


def _advice(run: Run, recorded: CellRecord) -> list[str]:
    if "decision" not in recorded:
        return advice.before_certification(run.study, recorded)
    if recorded.decision.policies["cara"].outcome == "released":
        return advice.oversized(recorded, run.study.design.data.vms)
    return [*advice.before_certification(run.study, recorded), *advice.after_decision(recorded)]


def last_advice(run: Run) -> list[str]:
    """The advice, if Certification is about to be spent."""
    recorded = _single(run)
    return _advice(run, recorded) if recorded and recorded.commit.bank and "decision" not in recorded else []


def _tested(run: Run, recorded: CellRecord) -> dict[str, dict[str, float]]:
    """Mean burdens on Certification, of the incumbent and of CARA's committed action."""
    decision, scenes = recorded.decision, run.study.settings.certification_scenes
    if decision.policies["cara"].test is None:
        return {}
    rows = run.journal.ledger.burdens(
        run.journal.seqs["decision", decision.cell], len(decision.actions), scenes
    )
    found = (means(totals(rows[k].T.copy(), recorded.scale), scenes, recorded.scale) for k in (1, 0))
    return {
        policy: dict(zip(REPORTED, map(float, values), strict=True))
        for policy, values in zip(("cara", "incumbent"), found, strict=True)
    }


def _with_tables(result: RunResult, run: Run, analysis: Analysis) -> RunResult:
    tables = {name: table.rows for name, table in analysis.tables.items()}
    flow = {key: count for key, count in tables["flow"][0].items() if key not in ("policy", "rerouted")}
    policies = tables.get("policies", [])
    return dataclasses.replace(
        result,
        results_digest=run.journal.results_digest(),
        released=flow["released"],
        outcomes={outcome: count for outcome, count in flow.items() if count},
        hosts=float(policies[0]["hosts"]) if policies else None,
        means={row["policy"]: {name: float(row[name]) for name in REPORTED} for row in policies},
        advances=tables["advancement"][0]["advances"] if "advancement" in tables else None,
    )


def _with_decision(result: RunResult, run: Run, recorded: CellRecord) -> RunResult:
    study, commit, terminal, tested = (
        run.study,
        recorded.commit,
        recorded.terminal("cara"),
        _tested(run, recorded),
    )
    order = commit.moves[commit.actions.index(terminal)] if commit.moves else None
    said, harm = [findings.comparison(study, "certification", tested)] if tested else [], []
    if result.released:
        harm = [
            *findings.worse(result.means, "the Evaluation scenes, which come last,"),
            *findings.worse(tested, "Certification"),
        ]
        said += [findings.comparison(study, "evaluation", result.means)] if result.means else []
        said += [*findings.baseline(study), *findings.certified(result.claims), findings.guarantee(study)]
    return dataclasses.replace(
        result,
        hosts=float(len(set(terminal))),
        placement=named_placement(study.design.data, terminal),
        moves=tuple(Move(*move) for move in named_moves(study.design.data, terminal, order)),
        certification=tested,
        findings=tuple(said),
        warnings=(*harm, *result.warnings),
    )


def result_of(run: Run) -> RunResult:
    study, journal, recorded = run.study, run.journal, _single(run)
    status: Literal["complete", "paused", "awaiting_witness", "awaiting_loads"] = "complete"
    if not journal.has("close"):
        status = (
            "awaiting_witness"
            if run.checkpoint
            else "awaiting_loads"
            if ahead.awaits_loads(study, journal)
            else "paused"
        )
    later, committed = journal.body("later", LaterLoads), recorded and recorded.commit.bank
    doubts = findings.repeats(study) if study.repeats.get("certification") else []
    result = RunResult(
        status=status,
        ledger=str(run.identity.path),
        signer=keys.fingerprint(keys.public_bytes(run.identity.key)),
        cells=len(study.formal),
        notes=(
            *findings.notes_on(study),
            *(f"Later loads: {note}" for note in (later.notes if later else ())),
        ),
        warnings=(*warnings_on(run), *doubts),
        advice=tuple(_advice(run, recorded)) if recorded else (),
        checkpoint=str(run.checkpoint) if run.checkpoint else None,
        claims=recorded.commit.policies["cara"].claims or ENDPOINTS if recorded and committed else (),
        span=ahead.span(study.design, journal) if committed else None,
    )
    if status != "complete" or (analysis := journal.body("analysis", Analysis)) is None:
        return result
    result = _with_tables(result, run, analysis)
    return _with_decision(result, run, recorded) if recorded else result
