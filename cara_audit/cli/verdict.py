"""The layout of a verdict: the decision first, then the study, the checks, and what it all rests on."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from cara_audit.account import glossary, grounds, moves, terms
from cara_audit.account.figures import percent
from cara_audit.cli.decision import print_account, print_ladder, print_moves
from cara_audit.cli.output import say, table, wrap
from cara_audit.verify.account.case import Case, case_of
from cara_audit.verify.account.facts import ID_DIGITS, Facts
from cara_audit.verify.checks import OWN_CHECKS, SKIPPED_WHEN_QUICK, Check
from cara_audit.verify.verdict import Verdict

FAILURES_SHOWN = 5
MOVES_SHOWN = 40
# The signer writes these, so they must not be able to push the decision off the screen.
NOTES_SHOWN = 10
NOTE_LENGTH = 400
BRIEF_NOTES_SHOWN = 2
BRIEF_NOTE_LENGTH = 190
_LABEL_WIDTH = 16


def _row(label: str, text: str) -> None:
    wrap(text, label.ljust(_LABEL_WIDTH))


def _section(title: str, sentences: Iterable[str]) -> None:
    if sentences := list(sentences):
        say(title)
    for sentence in sentences:
        wrap(sentence, "  - ")


def _print_burdens(case: Case) -> None:
    banks = {role.capitalize(): pair for role in case.roles if (pair := case.compared(role))}
    if not case.released:
        banks.pop("Evaluation", None)
    rows = []
    for name in glossary.BURDENS:
        changes = (f"{percent(before[name])} -> {percent(after[name])}" for before, after in banks.values())
        rows.append((glossary.label(name), *changes, glossary.standing(case.cell, name)))
    say()
    table((f"From {glossary.baseline(case.fleet)}", *banks, ""), rows)


def _print_fleet(case: Case, verbose: bool) -> None:
    if verbose and case.tested:
        _print_burdens(case)
    if case.ladder and case.ladder.rungs and (verbose or case.waiting):
        say()
        print_ladder(rung.to_json() for rung in case.rungs())
    if case.plan.moves:
        say()
        wrap(f"{moves.title(case)}. {moves.order(case)}")
        print_moves(case.plan.moves, case.plan.placement, None if verbose else MOVES_SHOWN, "--verbose lists")


def _print_study(facts: Facts, verbose: bool) -> None:
    say()
    _row("Study", f"{facts.study.id[:ID_DIGITS]}: {terms.study(facts)}. {terms.scenes(facts)}")
    if facts.commitment and facts.study.witness:
        _row("Commitment", f"{facts.commitment}, as `witness --list` shows it")
    if facts.data and facts.fleet:
        _row("Rules", terms.held_to(facts, facts.data))
    if not verbose:
        for sentence in terms.departed(facts):
            _row("Settings", sentence)
        return
    if facts.steps:
        _row("Steps", "{:,} used of {:,} stored".format(*facts.steps))
    if facts.certification_period:
        _row("Period", "Certification is stamped from {} to {}".format(*facts.certification_period))
    _section("Settings:", terms.departures(facts))
    if facts.data and facts.fleet:
        _section("What each rule names:", terms.rules(facts.data))
        _section("What the placement already broke:", facts.fleet.already_broken)


def _quote(kind: str, texts: Sequence[str], most: int, length: int, rest: str) -> None:
    if not texts:
        return
    more = f" ({rest} {len(texts) - most:,} more)" if len(texts) > most else ""
    say(f"The signer's {kind}, in the signer's own words, which nothing checks{more}:")
    for text in texts[:most]:
        wrap(text if len(text) <= length else f"{text[:length]}...", "  > ", "  >   ")


def _print_signers_words(facts: Facts, verbose: bool) -> None:
    doubts, notes = facts.signers_words
    if verbose:
        _quote("warnings", doubts, NOTES_SHOWN, NOTE_LENGTH, "--json has")
        _quote("notes", notes, NOTES_SHOWN, NOTE_LENGTH, "--json has")
    else:
        _quote("warnings", doubts, BRIEF_NOTES_SHOWN, BRIEF_NOTE_LENGTH, "--json has")


def print_decision(verdict: Verdict, verbose: bool = False) -> None:
    """What a ledger decided or committed, and under which study. A failed one decides nothing."""
    print_account(verdict.findings, verdict.warnings, verdict.advice)
    if (facts := verdict.facts) is None:
        return
    if verdict.verdict == "incomplete" and facts.outcomes:
        say("The ledger is unfinished, so this is not verified.")
    if case := case_of(facts):
        _print_fleet(case, verbose)
    _print_study(facts, verbose)
    _print_signers_words(facts, verbose)


def _print_failures(check: Check) -> None:
    say(f"Failed: {check.id} ({check.failed:,})")
    for failure in check.failures[:FAILURES_SHOWN]:
        entry = "" if failure.entry is None else f"entry {failure.entry}, "
        cell = "" if failure.cell is None else f"cell {failure.cell}, "
        say(f"  {entry}{cell}{failure.what}")
        say(f"    expected  {failure.expected}")
        say(f"    found     {failure.found}")
    if check.failed > FAILURES_SHOWN:
        say(f"  and {check.failed - FAILURES_SHOWN:,} more")


def _skipped(verdict: Verdict) -> list[str]:
    """The checks that were not made, less those that cannot apply to this ledger."""
    skipped = [check.id for check in verdict.checks if check.status == "not_checked"]
    if verdict.facts is None:
        return skipped  # a failure stops the checks, and leaves unknown which of them apply
    applying = {"signer", "checkpoint"}
    if verdict.facts.fleet:
        applying.update(OWN_CHECKS)
    if verdict.depth == "quick":
        applying.update(SKIPPED_WHEN_QUICK)
    if not verdict.facts.study.settings.consolidates:
        applying.discard("hot")
    return [name for name in skipped if name in applying]


def _print_checks(verdict: Verdict, verbose: bool) -> None:
    passed = [check for check in verdict.checks if check.status == "passed"]
    if not verbose:
        _row("Checks", f"{len(passed):,} passed. --verbose lists them, and all that the result rests on")
        return
    _row("Passed", ", ".join(f"{check.id}({check.checked:,})" for check in passed))
    _row("Not checked", ", ".join(_skipped(verdict)))


def _print_grounds(verdict: Verdict, facts: Facts, verbose: bool) -> None:
    if not verbose:
        _section("This rests on:", grounds.chief(facts, verdict.grounds))
        return
    claims = (f"{claim}: {count:,}" for claim, count in verdict.not_recomputed.items())
    _section("Taken as recorded, not recomputed:", claims)
    _section("This rests on:", (text for text in verdict.rests_on if text not in verdict.findings))


def _last_line(verdict: Verdict, ledger: Path) -> str:
    if verdict.verdict == "failed":
        return f"FAILED ({', '.join(c.id for c in verdict.checks if c.status == 'failed')}): {ledger}"
    if verdict.verdict == "incomplete":
        line = f"INCOMPLETE: {ledger} has no closing entry. Nothing in it failed a check"
        return line + ("." if verdict.pinned else ", but the signer is not pinned.")
    line = f"VERIFIED ({verdict.depth}): {ledger}"
    return line if verdict.pinned else f"{line}, but the signer is not pinned: give --key"


def print_verdict(verdict: Verdict, ledger: Path, verbose: bool = False) -> None:
    print_decision(verdict, verbose)
    for check in verdict.checks:
        if check.status == "failed":
            _print_failures(check)
    if verdict.facts:
        _print_grounds(verdict, verdict.facts, verbose)
    say()
    _print_checks(verdict, verbose)
    if verdict.signer:
        _row("Signer", f"{verdict.signer} ({'pinned' if verdict.pinned else 'not pinned'})")
    if verdict.results_digest:
        _row("Results digest", verdict.results_digest)
    say(_last_line(verdict, ledger))
