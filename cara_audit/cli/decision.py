"""The layout of a decision that `run`, `verify` and `witness` share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from typing import Any

from cara_audit.account import terms
from cara_audit.account.moves import source
from cara_audit.account.phrases import Said, percent
from cara_audit.cli.output import filled, more, wrapped
from cara_audit.errors import Doubt
from cara_audit.results import Move
from cara_audit.words import quoted

# The findings that come before any warning.
_HEADLINES = ("not-enough", "not-enough-more", "enough", "released")
_OPENING = (*_HEADLINES, "saved", "within-budget", "room", "peak", "stopped", "more-clusters")
_LONGEST_NAME = 63


def bullets(
    title: str, sentences: Iterable[str], first: str = "  - ", rest: str | None = None
) -> Iterator[str]:
    """Nothing, if there are no sentences."""
    if sentences := list(sentences):
        yield title
    for sentence in sentences:
        yield from wrapped(sentence, first, rest)


def accepted_lines(accepted: Iterable[Doubt]) -> Iterator[str]:
    return bullets(f"  {terms.ACCEPTED}:", map(terms.doubt, accepted), "  > ", "  >   ")


def _code(text: str) -> str | None:
    return text.code if isinstance(text, Said) else None


def account_lines(
    findings: Sequence[str],
    accepted: Iterable[Doubt],
    warnings: Iterable[str],
    advice: Iterable[str],
    verbose: bool = False,
) -> Iterator[str]:
    """The decision, then what was accepted or warned of, then the rest. Details need `verbose`."""
    findings = [
        text for text in findings if verbose or not (isinstance(text, Said) and "detail" in text.fields)
    ]
    for headline in findings[:1]:
        yield from wrapped(headline, "", "  ")
    opening = list(takewhile(lambda text: _code(text) in _OPENING, findings[1:]))
    for sentence in opening:
        indent = "" if _code(sentence) in _HEADLINES else "  "
        yield from wrapped(sentence, indent, f"{indent}  ")
    yield from accepted_lines(accepted)
    warned = (f"Warning: {warning}" for warning in warnings)
    for sentence in (*warned, *findings[1 + len(opening) :], *advice):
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
        offline = "  (offline)" if move.offline else ""
        way = f"{_name(source(move))} -> {_name(move.target)}"
        yield f"  {number:>3}. {_name(move.vm)}: {way}{offline}{stop}"
    yield from more(len(moves), len(shown), rest)


def ladder_lines(rungs: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """From the rungs as JSON has them."""

    def shares(key: str) -> list[str]:
        return ["" if rung[key] is None else percent(rung[key]) for rung in rungs]

    columns = {
        "Cluster": [rung["cluster"] and _name(rung["cluster"]) for rung in rungs],
        "Hosts": [f"{rung['hosts']:,}" for rung in rungs],
        "Freed": [f"{len(rung['freed']):,}" for rung in rungs],
        "VMs moved": [f"{rung['moves']:,}" for rung in rungs],
        "Overloaded": shares("overload"),
        "After a loss": shares("after_loss"),
        "Its peak": shares("peak_after_loss"),
        "Room to grow": shares("room_for_growth"),
        "Test": [rung["result"] + " on the newest loads" * ("newest" in rung["failed"]) for rung in rungs],
    }
    return filled(columns)
