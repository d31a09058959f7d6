"""`cara-audit report`."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cara_audit import auditing
from cara_audit.cli.options import LedgerPath, Quick, Signer, Since, Witness, Workers
from cara_audit.cli.output import JsonFlag, emit, inert, say, warn, wrap
from cara_audit.cli.progress import progress_bars
from cara_audit.cli.verify import Root
from cara_audit.errors import InputError
from cara_audit.verify.verdict import Verdict

if TYPE_CHECKING:
    from cara_audit.report.check import Comparison
    from cara_audit.report.stamp import Stamp


def _refuse(verdict: Verdict, ledger: Path, as_json: bool) -> typer.Exit:
    failed = ", ".join(check.id for check in verdict.checks if check.status == "failed")
    cause = f"failed verification ({failed})" if failed else "is incomplete: it has no closing entry"
    message = f"{ledger} {cause}. Nothing was written or compared; `cara-audit verify` gives the details."
    warn(f"error: {message}")
    if as_json:
        emit({**verdict.to_json(), "error": message, "exit_code": verdict.exit_code})
    return typer.Exit(verdict.exit_code)


def _print_list(title: str, sentences: Iterable[str]) -> None:
    if sentences := list(filter(None, sentences)):
        say(title)
    for sentence in sentences:
        wrap(inert(sentence), "  - ")


def _print_verdict(verdict: Verdict) -> None:
    """The page says the rest."""
    wrap(inert(verdict.findings[0]), "", "  ")
    _print_list("Warnings:", verdict.warnings)
    caveat = "" if verdict.pinned else ", but the signer is not pinned: give --key"
    say(f"Verified ({verdict.depth}){caveat}. `cara-audit verify` says what that rests on.")
    say(f"Results digest {verdict.results_digest}")
    say()


def _print_comparison(found: "Comparison", ours: "Stamp", folder: Path) -> None:
    if found.exit_code == 1:
        if found.written_by:
            say(f"The report was compared as one of {found.written_by}.")
        say(f"DIFFERS: {found.mismatch}")
        return
    if found.claims:
        _print_list("The page also says, on its author's word alone:", found.claims.told(ours))
    _print_list("Not compared:", found.passed_over)
    if found.mismatch:
        wrap(
            f"UNDECIDED: only {found.written_by}, which wrote the page and figures in {folder}, can compare "
            "them. The table files are this ledger's. Check with that version or with --tables-only, or "
            "write a new page with --out."
        )
    elif found.claims:
        say(f"MATCHES: the page, figures and tables in {folder} are what this ledger gives.")
    else:
        words = f", in the words of {found.written_by}" if found.written_by else ""
        say(f"MATCHES: the tables in {folder} are what this ledger gives{words}.")
        say("Its page and figures were not compared.")


def command(
    ledger: LedgerPath,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the report here.")] = None,
    check: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Compare the report published here with the ledger.")
    ] = None,
    tables_only: Annotated[
        bool, typer.Option("--tables-only", help="With --check, compare DIR/tables and nothing else.")
    ] = False,
    key: Signer = None,
    checkpoint: Since = None,
    witness: Witness = None,
    timestamp_root: Root = None,
    quick: Quick = False,
    workers: Workers = None,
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
    from cara_audit.report import publish
    from cara_audit.report.check import compare, compare_tables
    from cara_audit.report.stamp import Stamp

    if out:
        publish.require_room(out, ledger)
    with progress_bars() as progress:
        verdict = auditing.verify(
            ledger,
            key=key,
            checkpoint=checkpoint,
            witness=witness,
            timestamp_root=timestamp_root,
            quick=quick,
            workers=workers,
            progress=progress,
        )
    if verdict.verdict != "verified":
        raise _refuse(verdict, ledger, as_json)
    content = publish.read_content(ledger, verdict)
    stamp = Stamp.of(verdict, content.source.witness, witness is not None)
    result = {**verdict.to_json(), "study": content.source.study, "study_details": verdict.study}
    if out:
        texts = publish.render(content, stamp)
        publish.write(folder, texts)
        if as_json:
            emit(result | {"page": str(folder / publish.PAGE), "files": list(texts)})
        else:
            _print_verdict(verdict)
            say(f"Wrote {folder / publish.PAGE}, and {len(texts) - 1} files of tables and figures beside it.")
        return
    found = (
        compare_tables(folder, content) if tables_only else compare(folder, content, stamp, ledger, verdict)
    )
    if as_json:
        emit(result | {"matches": found.mismatch is None, **asdict(found)})
    else:
        _print_verdict(verdict)
        _print_comparison(found, stamp, folder)
    raise typer.Exit(found.exit_code)
