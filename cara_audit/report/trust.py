"""What every report says of its own footing: warnings, departures, assumptions and the signer's words."""

from cara_audit.account import grounds, terms
from cara_audit.account.warnings import warnings_on
from cara_audit.report.content import Section, Statements, section, statements
from cara_audit.verify.account.facts import Facts


def warnings(facts: Facts) -> Statements:
    return statements("warnings", "Warnings", warnings_on(facts), "warning")


def trust(facts: Facts) -> Section:
    doubts, notes = facts.signers_words
    unchecked = "in the signer's own words, which nothing checks"
    return section(
        "Trust",
        statements("departures", "Settings", terms.departures(facts)),
        statements("grounds", "What the result rests on", grounds.of_ledger(facts)),
        statements("doubts", f"Warnings about the input, {unchecked}", doubts, "quoted"),
        statements("notes", f"Notes on the input, {unchecked}", notes, "quoted"),
    )
