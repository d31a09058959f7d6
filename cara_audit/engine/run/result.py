"""How far a run has come, and the figures of its tables. `cara_audit.account` tells of a fleet's decision."""

import dataclasses
from typing import Literal

from cara_audit.engine.analysis.tables import Analysis
from cara_audit.engine.run import ahead
from cara_audit.engine.run.lifecycle import Run
from cara_audit.engine.stages.evaluation import REPORTED
from cara_audit.ledger import keys
from cara_audit.results import RunResult


def _status(run: Run) -> Literal["complete", "paused", "awaiting_witness", "awaiting_loads"]:
    if run.journal.has("close"):
        return "complete"
    if run.checkpoint:
        return "awaiting_witness"
    return "awaiting_loads" if ahead.awaits_loads(run.study, run.journal) else "paused"


def _with_tables(result: RunResult, analysis: Analysis) -> RunResult:
    tables = {name: table.rows for name, table in analysis.tables.items()}
    flow = {key: count for key, count in tables["flow"][0].items() if key not in ("policy", "rerouted")}
    policies = tables.get("policies", [])
    return dataclasses.replace(
        result,
        released=flow["released"],
        outcomes={outcome: count for outcome, count in flow.items() if count},
        hosts=float(policies[0]["hosts"]) if policies else None,
        means={row["policy"]: {name: float(row[name]) for name in REPORTED} for row in policies},
        advances=tables["advancement"][0]["advances"] if "advancement" in tables else None,
    )


def recorded_result(run: Run) -> RunResult:
    result = RunResult(
        status=_status(run),
        ledger=str(run.identity.path),
        signer=keys.fingerprint(keys.public_bytes(run.identity.key)),
        cells=len(run.study.formal),
        notes=(),
        advice=(),
        checkpoint=str(run.checkpoint) if run.checkpoint else None,
        span=ahead.span(run.study, run.journal),
    )
    analysis = run.journal.body("analysis", Analysis)
    if result.status != "complete":
        return result
    result = dataclasses.replace(result, results_digest=run.journal.results_digest())
    return _with_tables(result, analysis) if analysis else result
