"""`cara-audit run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cara_audit import api
from cara_audit.cli import placement_files, rule_options
from cara_audit.cli.options import Scheduler, Workers, option
from cara_audit.cli.output import JsonFlag, emit, warn
from cara_audit.cli.progress import progress_bars
from cara_audit.cli.reading import with_reading_options
from cara_audit.errors import InputError
from cara_audit.inputs.options import ReadOptions

_FLEET = "Your fleet"
_FEWER = "Fewer hosts"
_STUDY = "The study"
_LEDGER = "What is written"
_STAGES = "Stopping and going on"


@with_reading_options
def command(
    study: Annotated[Path | None, typer.Argument(metavar="[STUDY.toml]", help="Sets any constant.")] = None,
    loads: Annotated[Path | None, option("FILE_OR_DIR", "Your load history.", _FLEET)] = None,
    scenes: Annotated[Path | None, option("FILE", "Independent scenes from your simulator.", _FLEET)] = None,
    placement: Annotated[Path | None, option("FILE", "Your placement today, with any rules.", _FLEET)] = None,
    hosts: Annotated[Path | None, option("FILE", "Each host's capacity, limits and cluster.", _FLEET)] = None,
    capacity: Annotated[
        str | None,
        option("C", "If hosts are alike, one's capacity: a number, a list by time, or a file.", _FLEET),
    ] = None,
    limit: Annotated[
        list[str] | None, option("COLUMN", "A hard limit besides memory, in both files. Repeatable.", _FLEET)
    ] = None,
    drain: Annotated[list[str] | None, option("HOST", "Empty this host. Repeatable.", _FLEET)] = None,
    max_moves: Annotated[int | None, option("N", "Move at most this many VMs.", _FLEET)] = None,
    candidate: Annotated[
        Path | None, option("FILE", "Certify this placement instead of searching.", _FLEET)
    ] = None,
    horizon: Annotated[
        int | None, option("T", "Steps in a window of the history. Default: 4; 1 with --consolidate.", _FLEET)
    ] = None,
    pin: rule_options.Pin = None,
    close: rule_options.Close = None,
    within: rule_options.Within = None,
    apart_by: rule_options.ApartBy = None,
    overcommit: rule_options.Overcommit = None,
    mend: rule_options.Mend = False,
    failover: rule_options.Failover = None,
    consolidate: Annotated[
        bool, option(None, "Find how many hosts can be switched off.", _FEWER, flag="--consolidate")
    ] = False,
    budget: Annotated[
        str | None, option("SHARE", "The share of time that hosts may be overloaded. Default: 1%.", _FEWER)
    ] = None,
    preset: Annotated[
        str | None,
        option("NAME", "fleet (default for your data), demo (default), paper, strong or trace.", _STUDY),
    ] = None,
    environments: Annotated[
        int | None, option("N", "How many synthetic environments to draw.", _STUDY)
    ] = None,
    seed: Annotated[
        str | None, option("TEXT", "Makes a synthetic study repeatable. Default: random.", _STUDY)
    ] = None,
    out: Annotated[
        Path | None, option("FILE", "Write the final placement, and its moves beside it.", _LEDGER)
    ] = None,
    ledger: Annotated[Path, option("FILE", "The ledger to write. Default: ledger.db.", _LEDGER)] = Path(
        "ledger.db"
    ),
    key: Annotated[
        Path | None, option("FILE", "Signing key. Default: made in your config folder.", _LEDGER)
    ] = None,
    ahead: Annotated[
        str | None,
        option(
            "LENGTH",
            "Learn from the whole history, and certify on this much later load, such as 7d.",
            _STAGES,
        ),
    ] = None,
    timestamp: Annotated[
        str | None, option("URL", "With --ahead, have this RFC 3161 authority stamp the plan.", _STAGES)
    ] = None,
    witness: Annotated[
        str | None, option("PUBLIC", "Stop for this witness before Certification.", _STAGES)
    ] = None,
    pause: Annotated[
        bool, option(None, "Stop before Certification is spent.", _STAGES, flag="--pause")
    ] = False,
    resume: Annotated[bool, option(None, "Continue an unfinished ledger.", _STAGES, flag="--resume")] = False,
    cosignature: Annotated[
        Path | None, option("FILE", "The witness's answer, with --resume.", _STAGES)
    ] = None,
    later: Annotated[
        Path | None, option("FILE_OR_DIR", "The loads that --ahead waits for, with --resume.", _STAGES)
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
) -> None:
    """Repair and certify your fleet's placement, or run a synthetic study, and write a signed ledger."""
    # Every other option is an argument of `api.run`, under the same name.
    arguments: dict[str, Any] = {
        name: value for name, value in locals().items() if name not in ("out", "as_json")
    }
    if out is not None:
        if not resume and ((loads is None and scenes is None) or preset == "trace"):
            raise InputError("--out writes one fleet's placement: it goes with --loads or --scenes")
        placement_files.check_free(out, ledger)
    with progress_bars() as progress:
        result = api.run(**arguments, notify=warn, progress=progress)
    if out is not None and result.placement is None:
        warn(
            f"{out} was not written: "
            + ("the study has many cells." if result.status == "complete" else "give --out to --resume.")
        )
        out = None
    if out is not None:
        placement_files.write_placement(out, result)
    if as_json:
        emit(result.to_json())
        return
    from cara_audit.cli.run_output import print_result, print_wait  # `--help` should not wait for NumPy

    if result.status == "complete":
        print_result(result, out)
    else:
        print_wait(result, key)
