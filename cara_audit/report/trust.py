"""What every report says of its own footing: warnings, departures, assumptions and the signer's words."""

import json
from collections.abc import Iterator

from cara_audit.report.content import Section, Statements, section, statements
from cara_audit.verify.account.assumptions import Grounds, freshness, guarantee, rests_on
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.account.warnings import warnings_on
from cara_audit.words import counted

_NOTHING_PINNED = Grounds(
    signer=False, witness=False, covered=None, placement=False, released=False, quick=False
)


def warnings(facts: Facts) -> Statements:
    return statements("warnings", "The verifier's warnings", warnings_on(facts), "warning")


def departed(facts: Facts) -> Iterator[str]:
    """One line for the top of a page, since a constant can decide a result."""
    if keys := list(facts.departures):
        yield (
            f"The run departs from the preset {facts.preset} in {counted(len(keys), 'setting')}, "
            f"which can change the result: {', '.join(keys)}."
        )


def departures(facts: Facts) -> Iterator[str]:
    if not facts.departures:
        yield f"Every setting is that of the preset {facts.preset}."
    for key, values in facts.departures.items():
        ours, usual = (json.dumps(value).replace('"', "") for value in (values.registered, values.preset))
        yield f"{key} is {ours}, where the preset {facts.preset} has {usual}."


def _grounds(facts: Facts) -> Iterator[str]:
    if facts.cosigned_at is not None:
        yield "A witness cosigned every commitment before Certification opened."
    # The page's stamp tells of the keys, and its first lines of the guarantee.
    elsewhere = {*guarantee(facts), *freshness(facts)}
    for sentence in rests_on(facts, _NOTHING_PINNED):
        if sentence not in elsewhere and "not pinned" not in sentence:
            yield sentence + " That is an option of `cara-audit verify`." * ("your own file" in sentence)


def trust(facts: Facts) -> Section:
    doubts, notes = facts.signers_words
    unchecked = "in the signer's own words, which nothing checks"
    return section(
        "Trust",
        statements("departures", "Settings", departures(facts)),
        statements("grounds", "What the result rests on", _grounds(facts)),
        statements("doubts", f"Warnings about the input, {unchecked}", doubts, "quoted"),
        statements("notes", f"Notes on the input, {unchecked}", notes, "quoted"),
    )
