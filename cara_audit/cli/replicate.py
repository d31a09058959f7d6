"""`cara-audit replicate`."""

from typing import Any

import typer

from cara_audit import api
from cara_audit.arguments import LedgerOptions
from cara_audit.cli.options import LedgerPath, with_options
from cara_audit.cli.output import JsonFlag, emit, progress_bars, say


@with_options(LedgerOptions)
def command(given: dict[str, Any], ledger: LedgerPath, as_json: JsonFlag = False) -> None:
    """Run a ledger's study again, heuristics included, and name the first difference.

    Exits 0 if there is none and 1 if there is. Signatures and order are for `verify` to check.
    """
    with progress_bars() as progress:
        result = api.replicate(ledger, **given, progress=progress)
    if as_json:
        emit(result.to_json())
    elif (found := result.difference) is None:
        if result.recovered:
            say(f"Interruptions taken as recorded: {result.recovered} cells.")
        say(f"Results digest  {result.results_digest}")
        say(f"REPLICATED: {result.entries:,} entries of {ledger} came out the same, bit for bit.")
    else:
        where = "a missing entry" if found.entry is None else f"entry {found.entry}"
        subject = f", {found.subject}" if found.subject else ""
        say(f"DIFFERS at {where} ({found.kind}{subject}): {found.field}")
        say(f"  recorded    {found.recorded}")
        say(f"  recomputed  {found.recomputed}")
    raise typer.Exit(0 if result.replicated else 1)
