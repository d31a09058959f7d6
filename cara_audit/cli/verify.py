"""`cara-audit verify`."""

from pathlib import Path
from typing import Annotated

import typer

from cara_audit import auditing
from cara_audit.cli.options import LedgerPath, Quick, Scheduler, Signer, Since, Witness, Workers, option
from cara_audit.cli.output import JsonFlag, emit
from cara_audit.cli.progress import progress_bars

Before = Annotated[Path | None, option("FILE", "Require that the run started from this placement of yours.")]
After = Annotated[Path | None, option("FILE", "Require that the decision ends in this placement of yours.")]
Root = Annotated[Path | None, option("FILE", "Require a time stamp under one of these root certificates.")]
Verbose = Annotated[bool, option(None, "List every check, move and note.", flag="--verbose")]


def command(
    ledger: LedgerPath,
    key: Signer = None,
    checkpoint: Since = None,
    witness: Witness = None,
    timestamp_root: Root = None,
    placement: Before = None,
    released: After = None,
    quick: Quick = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    verbose: Verbose = False,
    as_json: JsonFlag = False,
) -> None:
    """Recompute a ledger, and say what it decided and whether that holds.

    Exits 0 if it is verified, 1 if a check failed, and 3 if it is unfinished or cannot be decided.
    """
    with progress_bars() as progress:
        verdict = auditing.verify(
            ledger,
            key=key,
            checkpoint=checkpoint,
            witness=witness,
            timestamp_root=timestamp_root,
            placement=placement,
            released=released,
            quick=quick,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        emit(verdict.to_json())
    else:
        from cara_audit.cli.verdict import print_verdict  # it needs NumPy, which `--help` should not wait for

        print_verdict(verdict, ledger, verbose=verbose)
    raise typer.Exit(verdict.exit_code)
