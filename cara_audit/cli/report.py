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
    say(f"Verified ({verdict.depth}). Results digest {verdict.results_digest}")
    _print_list("Warnings:", verdict.warnings)
    _print_list("This rests on:", verdict.rests_on)
    claims = [f"{claim[0].upper()}{claim[1:]}: {n:,}." for claim, n in verdict.not_recomputed.items()]
    if skipped := [check.id for check in verdict.checks if check.status == "not_checked"]:
        claims.append(f"Checks that were skipped or had nothing to check: {', '.join(skipped)}.")
    _print_list("Not recomputed:", claims)
    say()


def _print_comparison(found: "Comparison", ours: "Stamp", folder: Path) -> None:
    from cara_audit.report.check import OTHER_LAYOUT

    if found.mismatch and found.mismatch.what == OTHER_LAYOUT:
        say(f"UNDECIDED: the page in {folder} has an earlier layout. The table files are this ledger's, but")
        say("the page and figures cannot be compared. Use --tables-only, or write a new page with --out.")
    elif found.mismatch:
        say(f"DIFFERS: {found.mismatch}")
    else:
        if found.claims:
            _print_list("The page also says, on its author's word alone:", found.claims.told(ours))
        _print_list("Not compared:", [", ".join(found.passed_over)])
        what = "page, figures and tables" if found.claims else "tables"
        rest = "" if found.claims else " Its page and figures were not compared."
        say(f"MATCHES: the {what} in {folder} are what this ledger gives.{rest}")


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
    quick: Quick = False,
    workers: Workers = None,
    as_json: JsonFlag = False,
) -> None:
    """Verify a ledger, then write its page, figures and tables, or check published ones.

    Exits 1 if the ledger fails or the report differs, and 3 if it is unfinished or the page is too old.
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
