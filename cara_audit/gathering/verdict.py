"""What `verify` and `run` return: the verifier's verdict, with its facts and sentences."""

from dataclasses import replace

from cara_audit import clock
from cara_audit.account import terms
from cara_audit.account.advice import advice
from cara_audit.account.documented import fleet_json, ladder_json, planning_json, study_json, withheld_json
from cara_audit.account.grounds import rests_on
from cara_audit.account.lead import findings
from cara_audit.account.own import over_budget, own_findings, own_warnings
from cara_audit.account.warnings import warnings_at, warnings_on
from cara_audit.errors import MalformedError, UndecidedError
from cara_audit.facts.fleet import Fleet, Means, Repair
from cara_audit.facts.ledger import Facts
from cara_audit.gathering.ledger import gather
from cara_audit.options import StrPath
from cara_audit.results import RunResult
from cara_audit.verify.records import Records
from cara_audit.verify.verdict import Verdict
from cara_audit.verify.verifier import verify_ledger
from cara_audit.words import shell_path


def _with_facts(verdict: Verdict, facts: Facts) -> Verdict:
    return replace(
        verdict,
        facts=facts,
        accepted=facts.study.accepted,
        study=study_json(facts),
        released=facts.outcomes.get("released", 0),
        outcomes=facts.outcomes,
        departures=facts.study.departures,
        fleet=fleet_json(facts.fleet) if facts.fleet else None,
        **planning_json(facts),
        withheld=withheld_json(facts),
        commitment=facts.commitment,
        cosigned_at=facts.cosigned_at,
        stamped_at=facts.stamped_at,
        findings=tuple(findings(facts)),
        warnings=(*warnings_at(facts, clock.seconds()), *warnings_on(facts)),
        advice=tuple(advice(facts)),
    )


def explained(verdict: Verdict) -> Verdict:
    """What the auditor's own files showed is told even if the ledger failed by them."""
    if verdict.records:
        verdict = _with_facts(verdict, gather(verdict.records))
    if own := verdict.own:
        fleet = verdict.facts.fleet if verdict.facts else None
        warnings = (*verdict.warnings, *own_warnings(own, isinstance(fleet, Repair) and fleet.necessary))
        since = own.loads.since if own.loads else None
        first = [over_budget(since)] if since and verdict.over_budget else []
        told = (*first, *verdict.findings, *own_findings(own))
        verdict = replace(verdict, findings=told, warnings=warnings)
    return replace(verdict, rests_on=tuple(rests_on(verdict.facts, verdict.grounds)))


def passed(verdict: Verdict, ledger: StrPath, otherwise: str) -> tuple[Records, Facts]:
    """Of a ledger that fails no check. `otherwise` says what is withheld from one that does."""
    if verdict.records is None or verdict.facts is None:
        raise MalformedError(
            f"{ledger} fails verification ({', '.join(verdict.failed)}), so {otherwise}. "
            f"`cara-audit verify {shell_path(ledger)}` says where",
            code="failed",
            checks=verdict.failed,
        )
    return verdict.records, verdict.facts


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
    try:
        verdict = explained(verify_ledger(result.ledger, key=signer, workers=workers))
    except UndecidedError as error:
        raise UndecidedError(
            f"{result.ledger} is written, but could not be verified, so no move is shown: {error}. "
            f"Try `cara-audit verify {shell_path(result.ledger)}`",
            code="unverified",
        ) from error
    _, facts = passed(verdict, result.ledger, "no move is shown")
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
