"""Arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(metavar: str | None, text: str, group: str | None = None, *, flag: str | None = None) -> Any:
    """An option that `--help` lists under the heading `group`. `flag` spells its name, for a switch."""
    names = [flag] if flag else []
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, rich_help_panel=group)


LedgerPath = Annotated[Path, typer.Argument(metavar="LEDGER", help="A ledger file, or an export folder.")]
Signer = Annotated[str | None, option("PUBLIC", "Require this signer: a key file or 64 hex digits.")]
Since = Annotated[Path | None, option("FILE", "Require that nothing changed since this checkpoint.")]
Witness = Annotated[str | None, option("PUBLIC", "Require this witness's cosignature.")]
Quick = Annotated[bool, typer.Option("--quick", help="Replay no scene and repeat no search.")]
Workers = Annotated[int | None, option("N", "Processes to use. Default: one for each core.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Send the cells to this Dask cluster.")]
