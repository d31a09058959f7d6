"""What `cara-audit run` prints: the decision in plain words first, then the figures."""

import shlex
import textwrap
from collections.abc import Iterable
from pathlib import Path

from cara_audit.cli.output import inert, say, table
from cara_audit.cli.placement_files import moves_path
from cara_audit.results import RunResult
from cara_audit.words import counted

_MOVES_SHOWN = 20
_KEPT = {
    "structural": "no placement with one host fewer was found",
    "capped": "the search reached its work cap",
    "unresolved": "a margin could not be resolved",
    "empty": "the search found no candidate",
    "raw_direction": "total overload did not fall before Certification",
    "vetoed": "the repair did harm before Certification",
    "unpromising": "the best repair was not expected to pass Certification",
    "recovered": "the run was interrupted with Certification open",
    "rejected": "the repair did not pass Certification",
}


def _paragraphs(texts: Iterable[str]) -> None:
    wrapper = textwrap.TextWrapper(100, "  ", "    ", break_long_words=False, break_on_hyphens=False)
    for text in texts:
        for line in wrapper.wrap(inert(text).replace(" %", "\0%")):
            say(line.replace("\0%", " %"))


def _print_decision(result: RunResult) -> None:
    moved = len({move.vm for move in result.moves})
    if result.placement is None:
        say(f"CARA released a repair in {result.released} of {result.cells} cells.")
        for outcome, count in result.outcomes.items():
            if outcome in _KEPT:
                say(f"  Kept the incumbent in {count}: {_KEPT[outcome]}.")
    elif result.released:
        moves = f" It moves {moved} of {len(result.placement)} VMs." if moved else ""
        say(f"RELEASED: the repair lowers overload, and passed Certification.{moves}")
    else:
        say(f"KEPT the incumbent: {_KEPT[next(iter(result.outcomes))]}.")
        if moved:
            say(
                f"  The incumbent is the plain evacuation, in {counted(moved, 'move')}. "
                "It keeps every rule, but is not certified."
            )
    _paragraphs([*(f"Warning: {text}" for text in result.warnings), *result.findings, *result.advice])


def _print_moves(result: RunResult) -> None:
    say()
    say("Moves, in this order:")
    for number, move in enumerate(result.moves[:_MOVES_SHOWN], 1):
        stop = "" if (result.placement or {}).get(move.vm) == move.target else "  (a stop on the way)"
        say(f"  {number:2}. {move.vm}: {move.source} -> {move.target}{stop}")
    if len(result.moves) > _MOVES_SHOWN:
        say(f"  and {len(result.moves) - _MOVES_SHOWN:,} more, which --out and --json give")


def _print_means(result: RunResult) -> None:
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


def print_result(result: RunResult, out: Path | None) -> None:
    _print_decision(result)
    if result.moves:
        _print_moves(result)
    if result.means:
        _print_means(result)
    say()
    if out is not None:
        say(f"Placement       {out}, with the moves in {moves_path(out)}")
    say(f"Signer          {result.signer}")
    say(f"Results digest  {result.results_digest}")
    say(f"Check it with   cara-audit verify {shlex.quote(result.ledger)}")


def print_wait(result: RunResult, key: Path | None) -> None:
    again = f"cara-audit run --resume --ledger {shlex.quote(result.ledger)}"
    again += f" --key {shlex.quote(str(key))}" if key else ""
    say("Every action is committed, and Certification is not yet spent.")
    claimed = [f"It will test {', '.join(result.claims)}. Move no VM until it has."] if result.claims else []
    _paragraphs([*(f"Warning: {text}" for text in result.warnings), *claimed, *result.advice])
    if result.checkpoint is not None:
        ledger = shlex.quote(Path(result.ledger).name)
        say(f"Send {result.checkpoint} and the ledger to the witness, who runs:")
        say(f"  cara-audit witness --ledger {ledger} --signer YOUR.pub --out cosignature")
        say(f"Then go on with: {again} --cosignature cosignature")
    elif result.status == "awaiting_loads" and result.span:
        say(
            f"Collect the loads from {result.span.first} to {result.span.last} ({result.span.steps:,} steps)."
        )
        say(f"Then go on with: {again} --later FILE")
    else:
        say(f"Go on with: {again}")
