"""What `run` tells of its own ledger: only what the verifier has recomputed."""

from collections.abc import Iterator
from dataclasses import replace

from cara_audit.account import terms
from cara_audit.account.verdict import explained
from cara_audit.account.warnings import repeated_scenes
from cara_audit.errors import MalformedError, UndecidedError
from cara_audit.results import RunResult
from cara_audit.verify.account.case import Case, case_of
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.verdict import Verdict
from cara_audit.verify.verifier import verify_ledger
from cara_audit.words import shell_word

_SHARING = "The ledger holds these loads and names: share it as such."
_TRACE = "This short screen describes what the search can reach, and carries no guarantee."


def _verified(ledger: str, signer: bytes, workers: int | None) -> tuple[Verdict, Facts]:
    again = f"`cara-audit verify {shell_word(ledger)}`"
    try:
        verdict = verify_ledger(ledger, key=signer, workers=workers)
    except UndecidedError as error:
        raise UndecidedError(
            f"{ledger} is written, but could not be verified, so no move is shown: {error}. Try {again}"
        ) from error
    if verdict.facts is None:
        failed = ", ".join(check.id for check in verdict.checks if check.status == "failed")
        raise MalformedError(
            f"{ledger} fails verification ({failed}), so no move is shown. {again} says where"
        )
    return explained(verdict), verdict.facts


def _notes(facts: Facts) -> Iterator[str]:
    if facts.data is None:
        return
    yield from facts.data.notes
    if facts.study.later:
        yield from (f"Later loads: {note}" for note in facts.study.later.notes)
    yield terms.scenes(facts)
    yield from repeated_scenes(facts)
    if facts.data.kind == "trace":
        yield f"{_TRACE} {facts.data.caveat}"
    yield _SHARING


def _by_policy(case: Case, role: str) -> dict[str, dict[str, float]]:
    pair = case.compared(role)
    return {"cara": pair[1], "incumbent": pair[0]} if pair else {}


def _with_decision(result: RunResult, case: Case) -> RunResult:
    plan = case.fleet.standing
    if case.today and case.fleet.incumbent.moves and case.cell.evaluation:
        result = replace(result, today=case.means(case.today, "evaluation"))
    return replace(
        result,
        hosts=float(plan.hosts),
        placement=plan.placement,
        moves=plan.moves,
        freed=case.fleet.freed,
        means=result.means | _by_policy(case, "evaluation"),
        certification=_by_policy(case, "certification"),
    )


def verified_result(result: RunResult, signer: bytes, workers: int | None) -> RunResult:
    """Verify the ledger of a run on users' data, and add its account. Raises if it does not verify."""
    verdict, facts = _verified(result.ledger, signer, workers)
    doubts, _ = facts.signers_words
    result = replace(result, notes=tuple(_notes(facts)), warnings=(*verdict.warnings, *doubts))
    case = case_of(facts)
    if case is None:
        return result
    result = replace(
        result,
        findings=verdict.findings,
        advice=verdict.advice,
        claims=case.cell.claims,
        ladder=[rung.to_json() for rung in case.rungs()],
    )
    return _with_decision(result, case) if result.status == "complete" else result
