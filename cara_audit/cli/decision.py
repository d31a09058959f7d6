"""The layout of a decision that `run`, `verify` and `witness` share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cara_audit.account.figures import percent
from cara_audit.cli.output import say, table, wrap
from cara_audit.results import Move
from cara_audit.words import quoted

_LONGEST_NAME = 63


def print_account(findings: Sequence[str], warnings: Iterable[str], advice: Iterable[str]) -> None:
    """The headline, then the warnings, then the rest."""
    for headline in findings[:1]:
        wrap(headline, "", "  ")
    for warning in warnings:
        wrap(warning, "  Warning: ", "    ")
    for sentence in (*findings[1:], *advice):
        wrap(sentence, "  ", "    ")


def _name(text: str) -> str:
    """A name with spaces could read as another move or, padded to the screen's width, as a line of ours."""
    return text if len(text) <= _LONGEST_NAME and text.split() == [text] else quoted(text)


def print_moves(moves: Sequence[Move], placement: Mapping[str, str], most: int | None, rest: str) -> None:
    """`rest` says where the moves past the first `most` are."""
    shown = moves[:most]
    for number, move in enumerate(shown, 1):
        stop = "" if placement[move.vm] == move.target else "  (a stop on the way)"
        say(f"  {number:>3}. {_name(move.vm)}: {_name(move.source)} -> {_name(move.target)}{stop}")
    if len(moves) > len(shown):
        say(f"  and {len(moves) - len(shown):,} more, which {rest}")


def print_ladder(rungs: Iterable[Mapping[str, Any]]) -> None:
    """From the rungs as JSON has them."""
    rows = []
    for rung in rungs:
        overload = "" if rung["overload"] is None else percent(rung["overload"])
        rows.append((rung["hosts"], len(rung["freed"]), rung["moves"], overload, rung["result"]))
    table(("Hosts in use", "Freed", "VMs moved", "Time overloaded", "Test"), rows)
