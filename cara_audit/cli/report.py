"""`cara-audit report`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

from cara_audit import auditing
from cara_audit.arguments import VerifyOptions
from cara_audit.cli.decision import account_lines, bullets
from cara_audit.cli.options import LedgerPath, with_options
from cara_audit.cli.output import JsonFlag, emit, progress_bars, say, say_all, warn, wrap
from cara_audit.cli.verify import last_line
from cara_audit.errors import InputError
from cara_audit.facts.ledger import Facts
from cara_audit.report.stamp import Stamp
from cara_audit.verify.verdict import Verdict

if TYPE_CHECKING:
    from cara_audit.report.check import Comparison


def stamp_of(verdict: Verdict, facts: Facts) -> Stamp:
    return Stamp(
        depth=verdict.depth,
        signer=verdict.signer or "",
        pinned=verdict.pinned,
        witness=facts.study.witness,
        witness_pinned=verdict.grounds.witness,
        head=verdict.head or "",
        authority_pinned=None if facts.stamped_at is None else verdict.grounds.authority,
    )


def _refuse(verdict: Verdict, ledger: Path, as_json: bool) -> typer.Exit:
    failed = ", ".join(verdict.failed)
    cause = f"failed verification ({failed})" if failed else "is incomplete: it has no closing entry"
    message = f"{ledger} {cause}. Nothing was written or compared; `cara-audit verify` gives the details."
    warn(f"error: {message}")
    if as_json:
        emit({**verdict.to_json(), "error": message, "exit_code": verdict.exit_code})
    return typer.Exit(verdict.exit_code)


def _print_verdict(verdict: Verdict, ledger: Path) -> None:
    """The page says the rest."""
    say_all(account_lines(verdict.findings[:1], verdict.accepted, verdict.warnings, ()))
    say_all([f"Results digest {verdict.results_digest}", last_line(verdict, ledger), ""])


def _print_comparison(found: "Comparison", ours: Stamp, folder: Path) -> None:
    if found.exit_code == 1:
        say(f"DIFFERS: {found.mismatch}")
        return
    if found.claims:
        say_all(bullets("The page also says, on its author's word alone:", found.claims.told(ours)))
    say_all(bullets("Not compared:", found.passed_over))
    if found.mismatch:
        wrap(
            f"UNDECIDED: only {found.written_by} can compare the page and figures in {folder}. What was "
            "compared of the CSV tables is this ledger's. Check with that version or with --tables-only, or "
            "write a new page with --out."
        )
    elif found.claims:
        say(f"MATCHES: the page, figures and tables in {folder} are what this ledger gives.")
    else:
        say(f"MATCHES: the CSV tables in {folder} have this ledger's values, but for what was not compared.")


@with_options(VerifyOptions, only=("key", "checkpoint", "witness", "timestamp_root", "quick", "workers"))
def command(
    given: dict[str, Any],
    ledger: LedgerPath,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the report here.")] = None,
    check: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Compare the report published here with the ledger.")
    ] = None,
    tables_only: Annotated[
        bool, typer.Option("--tables-only", help="With --check, compare DIR/tables and nothing else.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Verify a ledger, then write its page, figures and tables, or check published ones.

    Exits 1 if the ledger fails or the report differs, and 3 if it is unfinished or the page is
    another version's.
    """
    if (folder := out or check) is None or (out and check):
        raise InputError("give either --out DIR, to write a report, or --check DIR, to compare one")
    if check and not check.is_dir():
        raise InputError(f"--check {check}: no such folder")
    if out and tables_only:
        raise InputError("--tables-only goes with --check")
    from cara_audit.gathering.ledger import gather
    from cara_audit.report import publish
    from cara_audit.report.check import compare, compare_tables

    if out:
        publish.require_room(out, ledger)
    with progress_bars() as progress:
        verdict = auditing.verify(ledger, **given, progress=progress)
    if verdict.results_digest is None or verdict.records is None:
        raise _refuse(verdict, ledger, as_json)
    report = publish.Report(gather(verdict.records, pictures=True), verdict.results_digest)
    stamp = stamp_of(verdict, report.facts)
    result = verdict.to_json()
    if out:
        texts = report.files(stamp)
        publish.write(folder, texts)
        if as_json:
            emit(result | {"page": str(folder / publish.PAGE), "files": list(texts)})
        else:
            _print_verdict(verdict, ledger)
            say(f"Wrote {folder / publish.PAGE}, and {len(texts) - 1} files of tables and figures beside it.")
        return
    found = compare_tables(folder, report) if tables_only else compare(folder, report, stamp, ledger, result)
    if as_json:
        claims = msgspec.to_builtins(found.claims)
        emit({**result, "matches": found.mismatch is None, **asdict(found), "claims": claims})
    else:
        _print_verdict(verdict, ledger)
        _print_comparison(found, stamp, folder)
    raise typer.Exit(found.exit_code)
