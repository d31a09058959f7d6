"""The layout of a decision that `run`, `verify` and `witness` share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from cara_audit.account.figures import percent
from cara_audit.cli.output import say_all, tabled, wrapped
from cara_audit.results import Move
from cara_audit.words import quoted

_OPENING_OF_A_LADDER = 3  # findings: the hosts that go, the overload, and what stopped the next
_LONGEST_NAME = 63


def bullets(
    title: str, sentences: Iterable[str], first: str = "  - ", rest: str | None = None
) -> Iterator[str]:
    """Nothing, if there are no sentences."""
    if sentences := list(sentences):
        yield title
    for sentence in sentences:
        yield from wrapped(sentence, first, rest)


def account_lines(
    findings: Sequence[str], warnings: Iterable[str], advice: Iterable[str], consolidated: bool = False
) -> Iterator[str]:
    """The decision, then the warnings, then the rest."""
    for headline in findings[:1]:
        yield from wrapped(headline, "", "  ")
    opening = _OPENING_OF_A_LADDER if consolidated else 1
    warned = (f"Warning: {warning}" for warning in warnings)
    for sentence in (*findings[1:opening], *warned, *findings[opening:], *advice):
        yield from wrapped(sentence, "  ", "    ")


def _name(text: str) -> str:
    """A name with spaces could read as another move or, padded to the screen's width, as a line of ours."""
    return text if len(text) <= _LONGEST_NAME and text.split() == [text] else quoted(text)


def move_lines(
    moves: Sequence[Move], placement: Mapping[str, str], most: int | None, rest: str
) -> Iterator[str]:
    """`rest` says where the moves past the first `most` are."""
    shown = moves[:most]
    for number, move in enumerate(shown, 1):
        stop = "" if placement[move.vm] == move.target else "  (a stop on the way)"
        yield f"  {number:>3}. {_name(move.vm)}: {_name(move.source)} -> {_name(move.target)}{stop}"
    if len(moves) > len(shown):
        yield f"  and {len(moves) - len(shown):,} more, which {rest}"


def print_moves(moves: Sequence[Move], placement: Mapping[str, str], most: int | None, rest: str) -> None:
    say_all(move_lines(moves, placement, most, rest))


def ladder_lines(rungs: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """From the rungs as JSON has them."""
    rows = []
    for rung in rungs:
        overload = "" if rung["overload"] is None else percent(rung["overload"])
        rows.append((rung["hosts"], len(rung["freed"]), rung["moves"], overload, rung["result"]))
    return tabled(("Hosts in use", "Freed", "VMs moved", "Time overloaded", "Test"), rows)
