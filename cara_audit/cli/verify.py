"""`cara-audit verify`."""

from typing import Annotated, Any

import typer

from cara_audit import auditing
from cara_audit.arguments import VerifyOptions
from cara_audit.cli.options import LedgerPath, option, with_options
from cara_audit.cli.output import JsonFlag, emit, progress_bars
from cara_audit.cli.verdict import print_verdict

Verbose = Annotated[bool, option(None, "List every check, move and note.", flag="--verbose")]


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
        print_verdict(verdict, ledger, verbose=verbose)
    raise typer.Exit(verdict.exit_code)
