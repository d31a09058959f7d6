"""The verifier's verdict, with its sentences."""

from dataclasses import replace

from cara_audit import clock
from cara_audit.account.advice import advice
from cara_audit.account.grounds import rests_on
from cara_audit.account.lead import findings
from cara_audit.account.own import own_findings, own_warnings
from cara_audit.account.warnings import warnings_at, warnings_on
from cara_audit.verify.verdict import Verdict


def explained(verdict: Verdict) -> Verdict:
    """What the auditor's own files showed is told even if the ledger failed by them."""
    facts = verdict.facts
    own = verdict.own
    found = list(findings(facts)) if facts else []
    warnings = [*warnings_at(facts, clock.seconds()), *warnings_on(facts)] if facts else []
    if own:
        found += own_findings(own)
    if own and own.loads:
        warnings += own_warnings(own.loads)
    return replace(
        verdict,
        findings=tuple(found),
        warnings=tuple(warnings),
        advice=tuple(advice(facts)) if facts else (),
        rests_on=tuple(rests_on(facts, verdict.grounds)),
    )
