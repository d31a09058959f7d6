"""The layout of a verdict: the decision first, then the study, what it all rests on, and the checks."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from cara_audit.account import glossary, moves, terms
from cara_audit.account.figures import percent
from cara_audit.cli.decision import account_lines, ladder_lines, move_lines
from cara_audit.cli.output import say_all, tabled, wrapped
from cara_audit.verify.account.case import Case, case_of
from cara_audit.verify.account.facts import ID_DIGITS, Facts
from cara_audit.verify.checks import OWN_CHECKS, SKIPPED_WHEN_QUICK, Check
from cara_audit.verify.verdict import Verdict
from cara_audit.words import quoted

FAILURES_SHOWN = 5
MOVES_SHOWN = 20
# The signer writes these, so they must not be able to push the decision off the screen.
NOTES_SHOWN = 10
NOTE_LENGTH = 400
_LABEL_WIDTH = 16

Lines = Iterator[str]


def _row(label: str, text: str) -> list[str]:
    return wrapped(text, label.ljust(_LABEL_WIDTH))


def _section(title: str, sentences: Iterable[str]) -> Lines:
    if sentences := list(sentences):
        yield title
    for sentence in sentences:
        yield from wrapped(sentence, "  - ")


def _burdens(case: Case) -> Lines:
    roles = case.roles if case.released else case.roles[:1]
    banks = {role.capitalize(): pair for role in roles if (pair := case.compared(role))}
    rows = []
    for name in glossary.BURDENS:
        changes = (f"{percent(before[name])} -> {percent(after[name])}" for before, after in banks.values())
        rows.append((glossary.label(name), *changes, glossary.standing(case.cell, name)))
    yield ""
    yield from tabled((f"From {glossary.baseline(case.fleet)}", *banks, ""), rows)


def _quotes(kind: str, texts: Sequence[str], left_out: int = 0) -> Lines:
    if not texts:
        return
    more = f" (--json has {left_out:,} more)" if left_out else ""
    yield f"The signer's {kind}, in the signer's own words, which nothing checks{more}:"
    for text in texts:
        yield from wrapped(text, "  > ", "  >   ")


def _failures(check: Check) -> Lines:
    yield f"Failed: {check.id} ({check.failed:,})"
    for failure in check.failures[:FAILURES_SHOWN]:
        entry = "" if failure.entry is None else f"entry {failure.entry}, "
        cell = "" if failure.cell is None else f"cell {failure.cell}, "
        yield f"  {entry}{cell}{failure.what}"
        yield f"    expected  {failure.expected}"
        yield f"    found     {failure.found}"
    if check.failed > FAILURES_SHOWN:
        yield f"  and {check.failed - FAILURES_SHOWN:,} more"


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


def _last_line(verdict: Verdict, ledger: Path) -> str:
    if verdict.verdict == "failed":
        return f"FAILED ({', '.join(c.id for c in verdict.checks if c.status == 'failed')}): {ledger}"
    if verdict.verdict == "incomplete":
        line = f"INCOMPLETE: {ledger} has no closing entry. Nothing in it failed a check"
        return line + ("." if verdict.pinned else ", but the signer is not pinned.")
    gaps = []
    if verdict.own and verdict.own.loads and verdict.own.loads.certification is None:
        gaps.append("your loads do not cover Certification")
    if not verdict.pinned:
        gaps.append("the signer is not pinned: give --key")
    line = f"VERIFIED ({verdict.depth}): {ledger}"
    return f"{line}, but {', and '.join(gaps)}" if gaps else line


class _Layout:
    """A verdict's lines. Every warning and caveat is there whole, with or without `verbose`."""

    def __init__(self, verdict: Verdict, verbose: bool) -> None:
        self.verdict = verdict
        self.verbose = verbose
        self.case = case_of(verdict.facts) if verdict.facts else None

    def _moves(self, case: Case) -> list[str]:
        most = None if self.verbose else MOVES_SHOWN
        return list(move_lines(case.plan.moves, case.plan.placement, most, "--verbose lists"))

    def _fleet(self, case: Case) -> Lines:
        if self.verbose and case.tested:
            yield from _burdens(case)
        if self.verbose and (rungs := case.rungs()):
            yield ""
            yield from ladder_lines(rung.to_json() for rung in rungs)
        if case.plan.moves:
            yield from wrapped(f"{moves.title(case)}. {moves.order(case)}")
            yield from self._moves(case)

    def _study(self, facts: Facts) -> Lines:
        yield from _row("Study", f"{facts.study.id[:ID_DIGITS]}: {terms.study(facts)}")
        if facts.commitment and facts.study.witness:
            yield from _row("Commitment", f"{facts.commitment}, as `witness --list` shows it")
        if self.case:
            yield from _row("Rules", terms.held_to(facts, self.case.source))

    def _short_terms(self, facts: Facts) -> Lines:
        for sentence in terms.departed(facts):
            yield from _row("Settings", sentence)
        yield from _quotes("warnings", facts.signers_words[0])

    def _full_terms(self, facts: Facts) -> Lines:
        yield from _row("Data", terms.scenes(facts))
        if facts.steps:
            yield from _row("Steps", "{:,} used of {:,} stored".format(*facts.steps))
        if period := facts.certification_period:
            yield from _row("Period", "Certification is stamped from {} to {}".format(*period))
        yield from _section("Settings:", terms.departures(facts))
        if self.case:
            yield from _section("What each rule names:", terms.rules(self.case.source))
            yield from _section("What the placement already broke:", self.case.fleet.already_broken)
        warnings, notes = facts.signers_words
        yield from _quotes("warnings", warnings)
        shown = [
            note if len(note) <= NOTE_LENGTH else f"{note[:NOTE_LENGTH]}..." for note in notes[:NOTES_SHOWN]
        ]
        yield from _quotes("notes", shown, len(notes) - len(shown))

    def decision(self) -> Lines:
        verdict = self.verdict
        consolidated = bool(self.case and self.case.ladder and self.case.released)
        yield from account_lines(verdict.findings, verdict.warnings, verdict.advice, consolidated)
        if (facts := verdict.facts) is None:
            return
        if verdict.verdict == "incomplete" and facts.outcomes:
            yield "The ledger is unfinished, so this is not verified."
        if self.case:
            yield from self._fleet(self.case)
        yield ""
        yield from self._study(facts)
        yield from self._full_terms(facts) if self.verbose else self._short_terms(facts)

    def _grounds(self) -> Lines:
        verdict = self.verdict
        claims = (f"{claim}: {count:,}" for claim, count in verdict.not_recomputed.items())
        yield from _section("Taken as recorded, not recomputed:", claims)
        yield from _section("This rests on:", (s for s in verdict.rests_on if s not in verdict.findings))

    def _checks(self) -> Lines:
        verdict = self.verdict
        passed = [f"{check.id}({check.checked:,})" for check in verdict.checks if check.status == "passed"]
        if not self.verbose:
            yield from _row("Checks", f"{len(passed):,} passed. --verbose lists them")
            return
        if verdict.own and verdict.own.loads:
            yield from _section("How your loads were read:", verdict.own.loads.notes)
        yield from _row("Passed", ", ".join(passed))
        yield from _row("Not checked", ", ".join(_skipped(verdict)))

    def whole(self, ledger: Path) -> Lines:
        verdict = self.verdict
        yield from self.decision()
        for check in verdict.checks:
            if check.status == "failed":
                yield from _failures(check)
        yield from self._grounds()
        yield from self._checks()
        if verdict.signer:
            yield from _row("Signer", f"{verdict.signer} ({'pinned' if verdict.pinned else 'not pinned'})")
        if verdict.grounds.authority and verdict.grounds.stamped_by:
            yield from _row("Time stamp", f"by {quoted(verdict.grounds.stamped_by)} (pinned)")
        if verdict.results_digest:
            yield from _row("Results digest", verdict.results_digest)
        yield _last_line(verdict, ledger)


def print_decision(verdict: Verdict, verbose: bool = False) -> None:
    """What a ledger decided or committed, and under which study. A failed one decides nothing."""
    say_all(_Layout(verdict, verbose).decision())


def print_verdict(verdict: Verdict, ledger: Path, verbose: bool = False) -> None:
    say_all(_Layout(verdict, verbose).whole(ledger))
