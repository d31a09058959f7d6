"""The verifier's verdict, with its facts and sentences."""

from dataclasses import replace

from cara_audit import clock
from cara_audit.account.advice import advice
from cara_audit.account.documented import fleet_json, planning_json, study_json, withheld_json
from cara_audit.account.grounds import rests_on
from cara_audit.account.lead import findings
from cara_audit.account.own import over_budget, own_findings, own_warnings
from cara_audit.account.warnings import warnings_at, warnings_on
from cara_audit.facts.ledger import Facts
from cara_audit.gathering.ledger import gather
from cara_audit.verify.verdict import Verdict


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
        warnings = (*verdict.warnings, *(own_warnings(own.loads) if own.loads else ()))
        since = own.loads.since if own.loads else None
        first = [over_budget(since)] if since and verdict.over_budget else []
        told = (*first, *verdict.findings, *own_findings(own))
        verdict = replace(verdict, findings=told, warnings=warnings)
    return replace(verdict, rests_on=tuple(rests_on(verdict.facts, verdict.grounds)))
