"""A fleet's page, part by part."""

from cara_audit.report import trust
from cara_audit.report.analysis import analysis_tables
from cara_audit.report.content import Content, section, statements
from cara_audit.report.findings import rivals
from cara_audit.report.fleet.advice import Adviser
from cara_audit.report.fleet.certification import overload_table, test_parts
from cara_audit.report.fleet.hosts import homes_of, limits_table, load_parts
from cara_audit.report.fleet.lead import lead, subtitle
from cara_audit.report.fleet.moves import moves_table, rules
from cara_audit.report.fleet.periods import periods_table
from cara_audit.report.reading import VerifiedReading
from cara_audit.report.table import Source
from cara_audit.report.words import BURDENS, TERMS
from cara_audit.verify.account.assumptions import freshness
from cara_audit.verify.account.fleet import Fleet
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.spans import banks_of

_SCOPE = (
    "Both placements are replayed on the same recorded loads; no VM had to move for that.",
    "A release promises no service level, and says nothing of other loads or of the cost of migrating.",
    "The ledger holds these loads and names, and this report the names: share both as such.",
)
_TERMS = {
    "overload": "a step in which the loads of a host's VMs add up to more than its capacity",
    "incumbent": "what a repair must beat: your placement, or its plain evacuation if a host is drained",
    "burden": "one of the measures of overload below",
    "kappa": "the setting that caps the size of an overload in S",
    "claimed": "named before the test as a burden that must pass it",
}


def fleet_content(reading: VerifiedReading, data: Data, fleet: Fleet, source: Source) -> Content:
    facts, study, tables = reading.facts, reading.study, analysis_tables(reading)
    plan, loads = fleet.terminal or fleet.incumbent, reading.loads(data)
    homes, banks = homes_of(facts, fleet, plan), banks_of(study, study.cells["fleet"], loads)
    findings = (*lead(facts, data, fleet), *freshness(facts), *trust.departed(facts))
    if doubts := len(facts.signers_words[0]):
        findings += (f"The signer recorded doubts about the input ({doubts:,}), quoted under Trust.",)
    details = map(tables.get, ("policies", "flow", "search", "geometry", "saturation"))
    return Content(
        "CARA fleet report",
        subtitle(data, fleet),
        source,
        (
            section(
                "Decision",
                statements("findings", "", findings, "lead"),
                trust.warnings(facts),
                statements("advice", "Why, and what would help", Adviser(reading, data, loads).sentences()),
            ),
            section(
                "Overload", overload_table(facts.cells[0], fleet), statements("caveats", "Scope", _SCOPE)
            ),
            section(
                "Moves" if plan.moves else "Placement",
                moves_table(plan, fleet),
                statements("rules", "What the placement is held to", rules(data.inventory)),
                statements("broken", "Rules that were already broken", fleet.already_broken, "warning"),
            ),
            section(
                "Hosts",
                *load_parts(facts, banks, homes),
                limits_table(data.inventory, data.full_load, homes) if data.inventory else None,
            ),
            section("Test", *test_parts(reading, data), periods_table(study, data, facts.steps or (0, 0))),
            trust.trust(facts),
            section("Details", statements("rivals", "Other policies", rivals(reading)), *details),
        ),
        _TERMS | {"scene": TERMS["scene"], **BURDENS, "cell": TERMS["cell"]},
        frozenset({"overload", "periods"} if study.format == 1 else ()),
    )
