"""What `run` tells of its own ledger: only what the verifier has recomputed."""

from dataclasses import replace

from cara_audit.account import terms
from cara_audit.account.documented import ladder_json, planning_json
from cara_audit.errors import MalformedError, UndecidedError
from cara_audit.facts.fleet import Fleet, Means
from cara_audit.gathering.verdict import explained
from cara_audit.results import RunResult
from cara_audit.verify.verifier import verify_ledger
from cara_audit.words import shell_path


def _by_policy(fleet: Fleet, role: str) -> dict[str, Means]:
    pair = fleet.compared(role)
    return {"cara": pair[1], "incumbent": pair[0]} if pair else {}


def _with_decision(result: RunResult, fleet: Fleet) -> RunResult:
    if fleet.necessary and (later := fleet.periods.get("evaluation")) and later.today:
        result = replace(result, today=later.today)
    return replace(
        result,
        released=int(fleet.released),
        outcomes={fleet.outcome: 1},
        hosts=float(len(fleet.plan.hosts)),
        placement=fleet.plan.placement,
        moves=fleet.plan.moves,
        freed=fleet.freed,
        means=result.means | _by_policy(fleet, "evaluation"),
        certification=_by_policy(fleet, "certification"),
    )


def verified_result(result: RunResult, signer: bytes, workers: int | None) -> RunResult:
    """Verify the ledger of a run on users' data, and add its account. Raises if it does not verify."""
    again = f"`cara-audit verify {shell_path(result.ledger)}`"
    try:
        verdict = explained(verify_ledger(result.ledger, key=signer, workers=workers))
    except UndecidedError as error:
        raise UndecidedError(
            f"{result.ledger} is written, but could not be verified, so no move is shown: {error}. "
            f"Try {again}",
            code="unverified",
        ) from error
    if (facts := verdict.facts) is None:
        raise MalformedError(
            f"{result.ledger} fails verification ({', '.join(verdict.failed)}), so no move is shown. {again} "
            "says where",
            code="failed",
            checks=verdict.failed,
        )
    study = facts.study
    warnings = (*verdict.warnings, *study.warnings)
    result = replace(result, notes=tuple(terms.notes(study)), warnings=warnings, accepted=study.accepted)
    if (fleet := facts.fleet) is None:
        return replace(result, warnings=(*warnings, terms.SCREEN))
    result = replace(
        result,
        findings=verdict.findings,
        advice=verdict.advice,
        claims=facts.cells[0].claims,
        ladder=ladder_json(fleet),
        **planning_json(facts),
    )
    return _with_decision(result, fleet) if result.status == "complete" else result
