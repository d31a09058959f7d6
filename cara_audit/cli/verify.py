"""`cara-audit verify`. It prints the decision first, then the study, what it all rests on, and the checks.

Every warning and caveat is there whole, with or without `verbose`. Only moves and notes are shortened.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from cara_audit import auditing
from cara_audit.account import glossary, moves, terms
from cara_audit.account.documented import ladder_json
from cara_audit.account.phrases import percent
from cara_audit.account.terms import worded
from cara_audit.arguments import VerifyOptions
from cara_audit.cli.decision import account_lines, bullets, ladder_lines, move_lines
from cara_audit.cli.options import LedgerPath, option, with_options
from cara_audit.cli.output import JsonFlag, emit, progress_bars, say_all, tabled, wrapped
from cara_audit.facts.consolidation import Consolidation
from cara_audit.facts.fleet import Fleet
from cara_audit.facts.ledger import Facts
from cara_audit.facts.study import ID_DIGITS
from cara_audit.verify.checks import OWN_CHECKS, SKIPPED_WHEN_QUICK, Check
from cara_audit.verify.verdict import Verdict
from cara_audit.words import counted, quoted

FAILURES_SHOWN = 5
MOVES_SHOWN = 40
# The signer writes the notes, so they must not be able to push the decision off the screen.
NOTES_SHOWN = 10
NOTE_LENGTH = 400
_LABEL_WIDTH = 16

Lines = Iterator[str]
Verbose = Annotated[bool, option(None, "List every check, move and note.", flag="--verbose")]


def _row(label: str, text: str) -> list[str]:
    return wrapped(text, label.ljust(_LABEL_WIDTH))


def _burdens(fleet: Fleet) -> Lines:
    roles = list(fleet.periods) if fleet.released else ["certification"]
    banks = {role.capitalize(): pair for role in roles if (pair := fleet.compared(role))}
    rows = []
    for name in glossary.BURDENS:
        changes = (f"{percent(before[name])} -> {percent(after[name])}" for before, after in banks.values())
        rows.append((glossary.label(name), *changes, glossary.standing(fleet, name)))
    yield ""
    yield from tabled((f"From {glossary.baseline(fleet)}", *banks, ""), rows)


def _quotes(kind: str, texts: Sequence[str], left_out: int = 0) -> Lines:
    more = f" (--json has {left_out:,} more)" if left_out else ""
    title = f"The signer's {kind}, in the signer's own words, which nothing checks{more}:"
    return bullets(title, texts, "  > ", "  >   ")


def _fleet(fleet: Fleet, verbose: bool) -> Lines:
    if verbose and fleet.tested:
        yield from _burdens(fleet)
    if verbose and (rungs := ladder_json(fleet)):
        yield ""
        yield from ladder_lines(rungs)
    if fleet.plan.moves:
        yield from wrapped(f"{moves.title(fleet)}. {moves.order(fleet)}")
        most = None if verbose else MOVES_SHOWN
        yield from move_lines(fleet.plan.moves, fleet.plan.placement, most, "--verbose lists")


def _full_terms(facts: Facts) -> Lines:
    study = facts.study
    yield from _row("Data", terms.scenes(study))
    if not study.synthetic:
        yield from _row("Steps", f"{study.steps_used:,} used of {study.steps_stored:,} stored")
    if period := study.certification_period:
        yield from _row("Period", "Certification is stamped from {} to {}".format(*period))
    yield from bullets("Settings:", terms.departures(study))
    if facts.fleet and facts.fleet.rules:
        yield from bullets("What each rule names:", map(terms.rule, facts.fleet.rules.named))
        yield from bullets("What the placement already broke:", map(worded, facts.fleet.already_broken))


def _study(facts: Facts, verbose: bool) -> Lines:
    study = facts.study
    yield from _row("Study", f"{study.id[:ID_DIGITS]}: {terms.subject(study)}")
    if facts.commitment and study.witness:
        yield from _row("Commitment", f"{facts.commitment}, as `witness --list` shows it")
    if facts.fleet:
        yield from _row("Rules", terms.held_to(study, facts.fleet))
    yield from _full_terms(facts) if verbose else _row("Settings", "".join(terms.departed(study)))
    yield from _quotes("warnings", study.warnings)
    if verbose:
        notes = study.all_notes[:NOTES_SHOWN]
        shown = [note if len(note) <= NOTE_LENGTH else f"{note[:NOTE_LENGTH]}..." for note in notes]
        yield from _quotes("notes", shown, len(study.all_notes) - len(shown))


def decision_lines(verdict: Verdict, verbose: bool) -> Lines:
    """What a ledger decided or committed, and under which study. A failed one decides nothing."""
    facts = verdict.facts
    yield from account_lines(verdict.findings, verdict.accepted, verdict.warnings, verdict.advice, verbose)
    if facts is None:
        return
    if verdict.verdict == "incomplete" and facts.outcomes:
        yield "The ledger is unfinished, so this is not verified."
    if facts.fleet:
        yield from _fleet(facts.fleet, verbose)
    yield ""
    yield from _study(facts, verbose)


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
    own = OWN_CHECKS if verdict.facts.fleet else ()
    slow = SKIPPED_WHEN_QUICK if verdict.depth == "quick" else ()
    return [name for name in skipped if name in ("signer", "checkpoint", *own, *slow)]


def _checks(verdict: Verdict, verbose: bool) -> Lines:
    for check in verdict.checks:
        if check.status == "failed":
            yield from _failures(check)
    claims = (f"{claim}: {count:,}" for claim, count in verdict.not_recomputed.items())
    yield from bullets("Taken as recorded, not recomputed:", claims)
    yield from bullets("This rests on:", (said for said in verdict.rests_on if said not in verdict.findings))
    passed = [f"{check.id}({check.checked:,})" for check in verdict.checks if check.status == "passed"]
    if not verbose:
        yield from _row("Checks", f"{len(passed):,} passed. --verbose lists them")
        return
    if verdict.own and verdict.own.loads:
        yield from bullets("How your loads were read:", verdict.own.loads.notes)
    yield from _row("Passed", ", ".join(passed))
    yield from _row("Not checked", ", ".join(_skipped(verdict)))


def _outcome(facts: Facts) -> str:
    if facts.fleet is None:
        return f"{facts.outcomes.get('released', 0):,} of {counted(facts.study.cells, 'cell')} released"
    if isinstance(facts.fleet, Consolidation) and (short := facts.fleet.short):
        where = f" in {counted(len(short), 'cluster')}" if len(facts.fleet.clusters) > 1 else ""
        return f"{'released, but ' * facts.fleet.released}not enough hosts{where}"
    if facts.fleet.released:
        return "released"
    return "necessary moves, untested" if facts.fleet.necessary else "nothing released"


def _caveats(verdict: Verdict, facts: Facts) -> Lines:
    if verdict.over_budget:
        yield "it has since passed its budget"
    if verdict.own and verdict.own.loads and verdict.own.loads.certification is None:
        yield "your loads do not cover Certification"
    if codes := list(dict.fromkeys(doubt.code for doubt in verdict.accepted)):
        yield f"{counted(len(codes), 'doubt')} accepted ({', '.join(codes)})"
    if facts.fleet and facts.fleet.new:
        yield f"{counted(len(facts.fleet.new), 'new VM')} with copied loads"
    if facts.fleet and facts.study.format < 4:
        yield "its format records no doubts"
    if facts.fleet and facts.fleet.rules and (lifted := facts.fleet.rules.lifted):
        yield f"{counted(len(lifted), 'limit')} lifted"
    if warnings := len(verdict.warnings) + len(facts.study.warnings):
        yield counted(warnings, "warning")


def last_line(verdict: Verdict, ledger: Path) -> str:
    """All that a reader of this line alone must know."""
    if verdict.verdict == "failed":
        return f"FAILED ({', '.join(verdict.failed)}): {ledger}"
    parts = [f"VERIFIED ({verdict.depth}): {ledger}"]
    if verdict.verdict == "incomplete":
        parts = [f"INCOMPLETE: {ledger} has no closing entry, and nothing in it failed a check"]
    elif verdict.facts:
        parts.append(_outcome(verdict.facts))
    if verdict.facts:
        parts += _caveats(verdict, verdict.facts)
    if not verdict.pinned:
        parts.append("the signer is not known: give --key")
    return "; ".join(parts)


def _print_verdict(verdict: Verdict, ledger: Path, verbose: bool) -> None:
    lines = [*decision_lines(verdict, verbose), *_checks(verdict, verbose)]
    if verdict.signer:
        known = "your own key" if verdict.grounds.own_key else "pinned" if verdict.pinned else "not known"
        lines += _row("Signer", f"{verdict.signer} ({known})")
    if verdict.grounds.authority and verdict.grounds.stamped_by:
        lines += _row("Time stamp", f"by {quoted(verdict.grounds.stamped_by)} (pinned)")
    if verdict.results_digest:
        lines += _row("Results digest", verdict.results_digest)
    say_all([*lines, last_line(verdict, ledger)])


@with_options(VerifyOptions)
def command(
    given: dict[str, Any], ledger: LedgerPath, verbose: Verbose = False, as_json: JsonFlag = False
) -> None:
    """Recompute a ledger, and say what it decided and whether that holds.

    Exits 0 if it is verified, 1 if a check failed, and 3 if it is unfinished or cannot be decided. With
    --loads it exits 4 if the ledger holds, but a released cluster has since passed its budget.
    """
    with progress_bars() as progress:
        verdict = auditing.verify(ledger, **given, progress=progress)
    if as_json:
        emit(verdict.to_json())
    else:
        _print_verdict(verdict, ledger, verbose)
    raise typer.Exit(verdict.exit_code)
