"""`cara-audit run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cara_audit import api
from cara_audit.arguments import WRITTEN, RunOptions
from cara_audit.cli import placement_files
from cara_audit.cli.options import option, with_options
from cara_audit.cli.output import JsonFlag, emit, warn
from cara_audit.cli.progress import progress_bars
from cara_audit.errors import InputError

Study = Annotated[Path | None, typer.Argument(metavar="[STUDY.toml]", help="Sets any constant.")]
Out = Annotated[Path | None, option("FILE", "Write the final placement, and its moves beside it.", WRITTEN)]
Verbose = Annotated[
    bool, option(None, "Say how the files were read, and how each plan fared.", WRITTEN, flag="--verbose")
]


@with_options(RunOptions)
def command(
    given: dict[str, Any],
    study: Study = None,
    out: Out = None,
    verbose: Verbose = False,
    as_json: JsonFlag = False,
) -> None:
    """Repair and certify your fleet's placement, or run a synthetic study, and write a signed ledger."""
    if out is not None:
        is_one_fleet = (given["loads"] or given["scenes"]) and given["preset"] != "trace"
        if not (is_one_fleet or given["resume"]):
            raise InputError("--out writes one fleet's placement: it goes with --loads or --scenes")
        placement_files.check_free(out, Path(given["ledger"]))
    with progress_bars() as progress:
        result = api.run(study, **given, notify=warn, progress=progress)
    for note in result.notes if verbose else ():
        warn(note)
    if out is not None and result.placement is None:
        warn(
            f"{out} was not written: "
            + ("the study has many cells." if result.status == "complete" else "give --out to --resume.")
        )
        out = None
    if out is not None:
        placement_files.write_placement(out, result, RunOptions(**given))
    if as_json:
        emit(result.to_json())
        return
    from cara_audit.cli.run_output import print_result, print_wait  # `--help` should not wait for NumPy

    if result.status == "complete":
        print_result(result, out, verbose)
    else:
        print_wait(result, given["key"], verbose)
