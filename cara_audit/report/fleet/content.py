"""A fleet's page, part by part."""

from cara_audit.account import lead, terms
from cara_audit.account.advice import advice
from cara_audit.report import trust
from cara_audit.report.analysis import analysis_tables
from cara_audit.report.content import Content, section, statements
from cara_audit.report.findings import rivals
from cara_audit.report.fleet.certification import overload_table, test_parts
from cara_audit.report.fleet.hosts import homes_of, hosts_table, limits_table, load_figures
from cara_audit.report.fleet.ladder import ladder_parts
from cara_audit.report.fleet.moves import moves_table, rules_table
from cara_audit.report.fleet.periods import periods_table
from cara_audit.report.reading import VerifiedReading
from cara_audit.report.table import Source
from cara_audit.report.words import defined
from cara_audit.verify.account.case import Case
from cara_audit.verify.decision.outcome import MEASURES

_SCOPE = (
    "Every placement is replayed on the same recorded loads; no VM had to move for that.",
    "A release promises no service level, and says nothing of other loads or of the cost of migrating.",
    "The ledger holds these loads and names, and this report the names: share both as such.",
)


def _glossary(case: Case) -> dict[str, str]:
    own = ["budget", "rung"] if case.ladder else ["incumbent", "claimed", "cell"]
    if case.fleet.incumbent.moves:
        own.append("necessary moves")
    return defined("overload", "scene", "Certification", "Evaluation", *own, "burden", *MEASURES, "kappa")


def fleet_content(reading: VerifiedReading, case: Case, source: Source) -> Content:
    facts = case.facts
    homes = homes_of(case)
    findings = [*lead.findings(facts), *terms.departed(facts)]
    if doubts := len(facts.signers_words[0]):
        findings.append(f"The signer recorded doubts about the input ({doubts:,}), quoted under Trust.")
    # A consolidation's one analysis table, `flow`, has nothing that its first line does not say.
    tables = {} if case.ladder else analysis_tables(reading)
    details = map(tables.get, ("policies", "flow", "search", "geometry", "saturation"))
    sections = (
        section(
            "Decision",
            statements("findings", "", findings, "lead"),
            trust.warnings(facts),
            statements("advice", "Why, and what would help", advice(facts)),
        ),
        section("Ladder", *ladder_parts(case)),
        section("Hosts", *load_figures(case, homes), hosts_table(case, homes), limits_table(case, homes)),
        section("Overload", overload_table(case)),
        section("Moves" if case.plan.moves else "Placement", moves_table(case)),
        section(
            "Rules",
            statements("held", "", [f"Held to: {terms.held_to(facts, case.source)}."]),
            rules_table(case.source),
            statements("broken", "Rules that were already broken", case.fleet.already_broken, "warning"),
        ),
        section(
            "Test", *test_parts(reading, case), periods_table(case), statements("caveats", "Scope", _SCOPE)
        ),
        trust.trust(facts),
        section("Details", statements("rivals", "Other policies", rivals(reading)), *details),
    )
    title = "CARA consolidation report" if case.ladder else "CARA fleet report"
    return Content(title, lead.subtitle(case.source, case.fleet), source, sections, _glossary(case))
