"""`cara-audit export`."""

from pathlib import Path
from typing import Annotated

import typer

from cara_audit.cli.output import JsonFlag, emit, say


def command(
    ledger: Annotated[Path, typer.Argument(metavar="LEDGER", help="The ledger to export.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A folder that does not exist yet.")],
    as_json: JsonFlag = False,
) -> None:
    """Copy a ledger into JSON Lines and Parquet files, which verify without DuckDB."""
    from cara_audit.ledger.export import export
    from cara_audit.ledger.reader import open_ledger

    with open_ledger(ledger) as source:
        counts = export(source, out)
    if as_json:
        emit({"out": str(out), **counts})
        return
    say(f"Wrote {out}: " + ", ".join(f"{count:,} {table}" for table, count in counts.items()) + ".")
    if counts["loads"]:
        say("It holds your load data, as the ledger does.")
    say("Exporting verifies nothing: `cara-audit verify` takes the folder in place of the ledger.")
