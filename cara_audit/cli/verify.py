"""`cara-audit verify`."""

import textwrap
from pathlib import Path

import typer

from cara_audit import api
from cara_audit.cli.options import LedgerPath, Quick, Scheduler, Signer, Since, Witness, Workers
from cara_audit.cli.output import JsonFlag, emit, say
from cara_audit.cli.progress import progress_bars
from cara_audit.verify.verdict import Check, Verdict

FAILURES_SHOWN = 5


def _wrap(text: str, first: str, rest: str) -> None:
    for line in textwrap.TextWrapper(100, first, rest, break_long_words=False, break_on_hyphens=False).wrap(
        text
    ):
        say(line)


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
    say()


def _print(verdict: Verdict, ledger: Path) -> None:
    for check in verdict.checks:
        if check.status == "failed":
            _print_failures(check)
    passed = [f"{c.id}({c.checked:,})" for c in verdict.checks if c.status == "passed"]
    skipped = [c.id for c in verdict.checks if c.status == "not_checked"]
    for title, names in (("Passed:       ", passed), ("Not checked:  ", skipped)):
        _wrap(", ".join(names), title, " " * len(title))
    if verdict.verdict != "failed":
        if verdict.not_recomputed:
            say()
            say("Taken as recorded, not recomputed:")
        for claim, count in verdict.not_recomputed.items():
            _wrap(f"{claim}: {count:,}", "  - ", "    ")
        say()
        say("This rests on:")
        for sentence in verdict.rests_on:
            _wrap(sentence, "  - ", "    ")
    say()
    if verdict.signer:
        say(f"Signer          {verdict.signer} ({'pinned' if verdict.pinned else 'not pinned'})")
    if verdict.results_digest:
        say(f"Results digest  {verdict.results_digest}")
    failed = ", ".join(check.id for check in verdict.checks if check.status == "failed")
    say(
        {
            "verified": f"VERIFIED ({verdict.depth}): {ledger}",
            "failed": f"FAILED ({failed}): {ledger}",
            "incomplete": f"INCOMPLETE: {ledger} has no closing entry. Nothing in it failed a check.",
        }[verdict.verdict]
    )


def command(
    ledger: LedgerPath,
    key: Signer = None,
    checkpoint: Since = None,
    witness: Witness = None,
    quick: Quick = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonFlag = False,
) -> None:
    """Recompute a ledger and say whether it holds.

    Exits 0 if it is verified, 1 if a check failed, and 3 if it is unfinished or cannot be decided.
    """
    with progress_bars() as progress:
        verdict = api.verify(
            ledger,
            key=key,
            checkpoint=checkpoint,
            witness=witness,
            quick=quick,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        emit(verdict.to_json())
    else:
        _print(verdict, ledger)
    raise typer.Exit(verdict.exit_code)
