"""What `cara-audit run` prints: the decision in plain words first, then the figures."""

from pathlib import Path

from cara_audit.account import glossary, moves
from cara_audit.cli.decision import account_lines, ladder_lines, print_moves
from cara_audit.cli.output import say, say_all, table
from cara_audit.cli.placement_files import moves_path
from cara_audit.results import RunResult
from cara_audit.words import shell_path

_MOVES_SHOWN = 20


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


def _print_fleet(result: RunResult, placement: dict[str, str], verbose: bool) -> None:
    _print_account(result, verbose)
    if result.moves:
        say()
        say(f"{'Moves' if result.released else moves.UNTESTED}, in this order:")
        print_moves(result.moves, placement, _MOVES_SHOWN, "--out and --json give")


def print_result(result: RunResult, out: Path | None, verbose: bool) -> None:
    if result.placement is None:
        _print_study(result)
    else:
        _print_fleet(result, result.placement, verbose)
    say()
    ledger = shell_path(result.ledger)
    if out is not None:
        say(f"Placement       {out}, with the moves in {moves_path(out)}")
    if result.notes:  # it is of the user's own data
        say(f"Ledger          {result.ledger}, which holds your loads and names")
    say(f"Signer          {result.signer}")
    say(f"Results digest  {result.results_digest}")
    say(f"Check it with   cara-audit verify {ledger}")


def print_wait(result: RunResult, key: Path | None, verbose: bool) -> None:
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
