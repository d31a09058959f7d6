"""`cara-audit report`."""

import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from cara_audit import api
from cara_audit.cli.options import LedgerPath, Quick, Signer, Since, Witness, Workers
from cara_audit.cli.output import JsonFlag, emit, say, warn
from cara_audit.cli.progress import progress_bars
from cara_audit.errors import InputError
from cara_audit.verify.verdict import Verdict


def _refuse(verdict: Verdict, ledger: Path, as_json: bool) -> typer.Exit:
    failed = ", ".join(check.id for check in verdict.checks if check.status == "failed")
    cause = f"failed verification ({failed})" if failed else "is incomplete: it has no closing entry"
    message = f"{ledger} {cause}. Nothing was written or compared; `cara-audit verify` gives the details."
    warn(f"error: {message}")
    if as_json:
        emit({**verdict.to_json(), "error": message, "exit_code": verdict.exit_code})
    return typer.Exit(verdict.exit_code)


def _print_verdict(verdict: Verdict) -> None:
    from cara_audit.report.page import not_recomputed

    say(f"Verified ({verdict.depth}). Results digest {verdict.results_digest}")
    for title, sentences in (
        ("This rests on:", verdict.rests_on),
        ("Not recomputed:", not_recomputed(verdict)),
    ):
        if sentences:
            say(title)
        for sentence in sentences:
            for line in textwrap.wrap(sentence, 100, initial_indent="  - ", subsequent_indent="    "):
                say(line)
    say()


def command(
    ledger: LedgerPath,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the report here.")] = None,
    check: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Compare the tables published here with the ledger.")
    ] = None,
    key: Signer = None,
    checkpoint: Since = None,
    witness: Witness = None,
    quick: Quick = False,
    workers: Workers = None,
    as_json: JsonFlag = False,
) -> None:
    """Verify a ledger, then write its page, figures and tables, or check published ones.

    Exits 1 if the ledger fails or a table differs, and 3 if the ledger is unfinished.
    """
    if (folder := out or check) is None or (out and check):
        raise InputError("give either --out DIR, to write a report, or --check DIR, to compare one")
    if check and not check.is_dir():
        raise InputError(f"--check {check}: no such folder")
    from cara_audit.report import publish
    from cara_audit.report.check import first_mismatch

    if out:
        publish.require_room(out, ledger)
    with progress_bars() as progress:
        verdict = api.verify(
            ledger, key=key, checkpoint=checkpoint, witness=witness, quick=quick, workers=workers,
            progress=progress,
        )  # fmt: skip
    if verdict.verdict != "verified":
        raise _refuse(verdict, ledger, as_json)
    content, mismatch = publish.read_content(ledger, verdict), None
    result: dict[str, Any] = {**verdict.to_json(), "study": content.source.study}
    if out:
        texts = publish.render(content, verdict)
        publish.write(folder, texts)
        result |= {"page": str(folder / publish.PAGE), "files": list(texts)}
        line = f"Wrote {folder / publish.PAGE}, and {len(texts) - 1} files of tables and figures beside it."
    else:
        mismatch = first_mismatch(folder, content)
        result |= {"matches": mismatch is None, "mismatch": mismatch and asdict(mismatch)}
        line = (
            f"DIFFERS: {mismatch}"
            if mismatch
            else f"MATCHES: the tables and findings in {folder} are this ledger's. "
            "Its figures and the page's verdict were not compared."
        )
    if as_json:
        emit(result)
    else:
        _print_verdict(verdict)
        say(line)
    raise typer.Exit(1 if mismatch else 0)
