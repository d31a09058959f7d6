"""`cara-audit run`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from cara_audit import api
from cara_audit.cli import placement_files
from cara_audit.cli.options import Scheduler, Workers, option
from cara_audit.cli.output import JsonFlag, emit, say, table, warn
from cara_audit.cli.progress import progress_bars
from cara_audit.cli.reading import with_reading_options
from cara_audit.errors import InputError
from cara_audit.inputs.options import ReadOptions
from cara_audit.results import RunResult

_KEPT = {
    "structural": "no placement with one host fewer was found",
    "capped": "the search reached its work cap",
    "unresolved": "a margin could not be resolved",
    "empty": "the search found no candidate",
    "raw_direction": "raw overload did not fall on the Guard scenes",
    "vetoed": "the Guard saw harm",
    "recovered": "the run was interrupted with Certification open",
    "rejected": "Certification did not show all four burdens improving",
}


def _print_decision(result: RunResult) -> None:
    if result.placement is None:
        say(f"CARA released a repair in {result.released} of {result.cells} cells.")
        for outcome, count in result.outcomes.items():
            if outcome in _KEPT:
                say(f"  Kept the incumbent in {count}: {_KEPT[outcome]}.")
    elif result.released:
        moves = f" It moves {len(result.moves)} of {len(result.placement)} VMs." if result.moves else ""
        say(f"RELEASED: all four burdens improved on the Certification scenes.{moves}")
    else:
        say(f"KEPT the incumbent: {_KEPT[next(iter(result.outcomes))]}.")
    for line in result.advice:
        say(f"  {line}")


def _print_result(result: RunResult, out: Path | None) -> None:
    _print_decision(result)
    say()
    say(f"Mean burdens on the Evaluation scenes, lower is better (hosts: {result.hosts:.4g}):")
    rows = (
        [policy, *(f"{means[name]:.4f}" for name in "JVRS"), f"{means['raw']:.6f}"]
        for policy, means in result.means.items()
    )
    table(["policy", "J", "V", "R", "S", "raw"], rows)
    say("  J: any overload. V: share of hosts. R: share of host-times. S: severity, capped. raw: uncapped.")
    if result.advances is not None:
        say(
            f"The confirmatory rule against the incumbent {'passes' if result.advances else 'does not pass'}."
        )
    say()
    if out is not None:
        say(f"Placement       {out}, with the moves in {placement_files.moves_path(out)}")
    say(f"Signer          {result.signer}")
    say(f"Results digest  {result.results_digest}")
    say(f"Check it with   cara-audit verify {shlex.quote(result.ledger)}")


def _print_pause(result: RunResult, key: Path | None) -> None:
    again = f"cara-audit run --resume --ledger {shlex.quote(result.ledger)}"
    again += f" --key {shlex.quote(str(key))}" if key else ""
    say("Every action is committed, and Certification is not yet spent.")
    for line in result.advice:
        say(f"  {line}")
    if result.checkpoint is None:
        say(f"Go on with: {again}")
        return
    say(f"Send {result.checkpoint} to the witness, who runs:")
    name = shlex.quote(Path(result.checkpoint).name)
    say(f"  cara-audit witness {name} --signer YOUR.pub --out cosignature")
    say(f"Then go on with: {again} --cosignature cosignature")


@with_reading_options
def command(
    study: Annotated[Path | None, typer.Argument(metavar="[STUDY.toml]", help="Sets any constant.")] = None,
    preset: Annotated[
        str | None, option("NAME", "demo (default), paper, strong (default for your data) or trace.")
    ] = None,
    environments: Annotated[int | None, option("N", "How many synthetic environments to draw.")] = None,
    seed: Annotated[
        str | None, option("TEXT", "Makes a synthetic study repeatable. Default: random.")
    ] = None,
    loads: Annotated[Path | None, option("FILE_OR_DIR", "Your load history.")] = None,
    scenes: Annotated[Path | None, option("FILE", "Independent scenes from your simulator.")] = None,
    capacity: Annotated[
        str | None, option("C", "A host's capacity in the loads' unit: a number, a list by time, or a file.")
    ] = None,
    horizon: Annotated[int | None, option("T", "Steps in a window of the history. Default: 4.")] = None,
    placement: Annotated[Path | None, option("FILE", "Your placement today (vm, host).")] = None,
    candidate: Annotated[Path | None, option("FILE", "Certify this placement instead of searching.")] = None,
    max_moves: Annotated[int | None, option("N", "Move at most this many VMs.")] = None,
    out: Annotated[
        Path | None, option("FILE", "Write the terminal placement, and its moves beside it.")
    ] = None,
    ledger: Annotated[Path, option("FILE", "The ledger to write. Default: ledger.db.")] = Path("ledger.db"),
    key: Annotated[Path | None, option("FILE", "Signing key. Default: made in your config folder.")] = None,
    witness: Annotated[str | None, option("PUBLIC", "Stop for this witness before Certification.")] = None,
    cosignature: Annotated[Path | None, option("FILE", "The witness's answer, with --resume.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue an unfinished ledger.")] = False,
    pause: Annotated[bool, typer.Option("--pause", help="Stop before Certification is spent.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
) -> None:
    """Run the CARA protocol on a synthetic study or on your own fleet, and write a signed ledger."""
    if out is not None:
        if not resume and ((loads is None and scenes is None) or preset == "trace"):
            raise InputError("--out writes one fleet's placement: it goes with --loads or --scenes")
        placement_files.check_free(out, ledger)
    with progress_bars() as progress:
        result = api.run(
            study, preset=preset, environments=environments, seed=seed, loads=loads, scenes=scenes,
            capacity=capacity, horizon=horizon, placement=placement, candidate=candidate, max_moves=max_moves,
            reading=reading, ledger=ledger, key=key, witness=witness, cosignature=cosignature, resume=resume,
            pause=pause, workers=workers, scheduler=scheduler, notify=warn, progress=progress,
        )  # fmt: skip
    if out is not None and result.placement is None:
        warn(
            f"{out} was not written: "
            + ("the study has many cells." if result.means else "give --out to --resume.")
        )
        out = None
    if out is not None:
        placement_files.write_placement(out, result)
    if as_json:
        emit(result.to_json())
    elif result.status == "complete":
        _print_result(result, out)
    else:
        _print_pause(result, key)
