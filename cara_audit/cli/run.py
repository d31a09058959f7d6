"""`cara-audit run`. It prints the decision in plain words first, then the figures."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cara_audit import api
from cara_audit.account import glossary, moves
from cara_audit.arguments import WRITTEN, RunOptions
from cara_audit.cli import placement_files
from cara_audit.cli.decision import account_lines, ladder_lines, move_lines
from cara_audit.cli.options import option, with_options
from cara_audit.cli.output import JsonFlag, emit, progress_bars, say, say_all, table, warn
from cara_audit.errors import InputError
from cara_audit.results import RunResult
from cara_audit.words import shell_path

_MOVES_SHOWN = 20
Study = Annotated[Path | None, typer.Argument(metavar="[STUDY.toml]", help="Sets any constant.")]
Out = Annotated[Path | None, option("FILE", "Write the final placement, and its moves beside it.", WRITTEN)]
Verbose = Annotated[
    bool, option(None, "Say how the files were read, and how each plan fared.", WRITTEN, flag="--verbose")
]


def _print_study(result: RunResult) -> None:
    say_all(account_lines([glossary.tally(result.outcomes)], result.accepted, result.warnings, ()))
    if not result.means:
        return
    say()
    say(f"Mean burdens on the Evaluation scenes, lower is better (hosts: {result.hosts:.4g}):")
    rows = (
        [policy, *(f"{means[name]:.4f}" for name in "JVRS"), f"{means['raw']:.6f}"]
        for policy, means in result.means.items()
    )
    table(["policy", *glossary.BURDENS], rows)
    for name, meaning in glossary.BURDENS.items():
        say(f"  {name}: {meaning}")
    if result.advances is not None:
        passes = "passes" if result.advances else "does not pass"
        say(f"The confirmatory rule against the incumbent {passes}.")


def _print_account(result: RunResult, verbose: bool) -> None:
    say_all(account_lines(result.findings, result.accepted, result.warnings, result.advice, verbose))
    if verbose and result.ladder:
        say()
        say_all(ladder_lines(result.ladder))


def _print_result(result: RunResult, out: Path | None, verbose: bool) -> None:
    if result.placement is None:
        _print_study(result)
    else:
        _print_account(result, verbose)
    if result.moves:
        say()
        say(f"{'Moves' if result.released else moves.UNTESTED}, in this order:")
        say_all(move_lines(result.moves, result.placement or {}, _MOVES_SHOWN, "--out and --json give"))
    say()
    if out is not None:
        say(f"Placement       {out}, with the moves in {placement_files.moves_path(out)}")
    if result.notes:  # it is of the user's own data
        say(f"Ledger          {result.ledger}, which holds your loads and names")
    say(f"Signer          {result.signer}")
    say(f"Results digest  {result.results_digest}")
    say(f"Check it with   cara-audit verify {shell_path(result.ledger)}")


def _print_wait(result: RunResult, key: Path | None, verbose: bool) -> None:
    again = f"cara-audit run --resume --ledger {shell_path(result.ledger)}"
    if key:
        again += f" --key {shell_path(key)}"
    say("Every plan is committed, and none is tested yet.")
    _print_account(result, verbose)
    if result.checkpoint is not None:
        ledger = shell_path(Path(result.ledger).name)
        say(f"Send {result.checkpoint} and the ledger to the witness, who runs:")
        say(f"  cara-audit witness --ledger {ledger} --signer YOUR.pub --out cosignature")
        say(f"Then go on with: {again} --cosignature cosignature")
    elif result.status == "awaiting_loads" and (span := result.span):
        say(f"Collect the loads from {span.first} to {span.last} ({span.steps:,} steps).")
        say(f"Then go on with: {again} --later FILE")
    else:
        say(f"Go on with: {again}")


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
        why = "the study has many cells" if result.status == "complete" else "give --out to --resume"
        warn(f"{out} was not written: {why}.")
        out = None
    if out is not None:
        placement_files.write_placement(out, result, RunOptions(**given))
    if as_json:
        emit(result.to_json())
    elif result.status == "complete":
        _print_result(result, out, verbose)
    else:
        _print_wait(result, given["key"], verbose)
