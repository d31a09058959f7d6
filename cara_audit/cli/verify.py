"""`cara-audit verify`."""

from pathlib import Path
from typing import Annotated

import typer

from cara_audit import auditing
from cara_audit.cli.options import LedgerPath, Quick, Scheduler, Signer, Since, Witness, Workers, option
from cara_audit.cli.output import JsonFlag, emit
from cara_audit.cli.progress import progress_bars
from cara_audit.cli.reading import with_reading_options
from cara_audit.cli.rule_options import Overcommit
from cara_audit.inputs.options import ReadOptions

_OWN = "Your own files"

Root = Annotated[Path | None, option("FILE", "Require a time stamp under one of these root certificates.")]
Before = Annotated[Path | None, option("FILE", "Require this placement, with its rules and sizes.", _OWN)]
Hosts = Annotated[Path | None, option("FILE", "Require these hosts, with their capacities and limits.", _OWN)]
After = Annotated[Path | None, option("FILE", "Require that the decision ends in this placement.", _OWN)]
Loads = Annotated[
    Path | None, option("FILE", "Require the same decision on these loads, and replay the time since.", _OWN)
]
Verbose = Annotated[bool, option(None, "List every check, move and note.", flag="--verbose")]


@with_reading_options
def command(
    ledger: LedgerPath,
    key: Signer = None,
    checkpoint: Since = None,
    witness: Witness = None,
    timestamp_root: Root = None,
    placement: Before = None,
    hosts: Hosts = None,
    released: After = None,
    loads: Loads = None,
    overcommit: Overcommit = None,
    quick: Quick = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    verbose: Verbose = False,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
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
            hosts=hosts,
            overcommit=overcommit,
            loads=loads,
            reading=reading,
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
