"""What every command shares: the `--json` flag, and printing that keeps users' text inert."""

import json
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any

import typer

from cara_audit.words import inert

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
# A command, an option's quoted value, and a figure with its unit. Each is short enough to fit a line, so that
# a signer's text cannot run over the screen's edge and pass for a line of ours.
_UNBROKEN = re.compile(r"""`[^`]{1,100}`|--[a-z-]+ (?:"[^"]{1,88}"|'(?:'"'"'|[^']){1,88}')| %""")


def say(line: str = "") -> None:
    print(inert(line))


def say_all(lines: Iterable[str]) -> None:
    for line in lines:
        say(line)


def wrapped(text: str, first: str = "", rest: str | None = None) -> list[str]:
    """A paragraph. Its first line starts with `first`, and the others with `rest` or as many spaces."""
    rest = " " * len(first) if rest is None else rest
    wrapper = textwrap.TextWrapper(108, first, rest, break_long_words=False, break_on_hyphens=False)
    lines = wrapper.wrap(_UNBROKEN.sub(lambda found: found[0].replace(" ", "\0"), inert(text)))
    return [line.replace("\0", " ") for line in lines]


def wrap(text: str, first: str = "", rest: str | None = None) -> None:
    say_all(wrapped(text, first, rest))


def warn(line: str) -> None:
    print(inert(line), file=sys.stderr)


def emit(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))


def tabled(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """Aligned columns, the first to the left and the others to the right."""
    lines = [[inert(value) for value in row] for row in (header, *rows)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    for first, *rest in lines:
        cells = [first.ljust(widths[0]), *(v.rjust(w) for v, w in zip(rest, widths[1:], strict=True))]
        yield "  " + "  ".join(cells).rstrip()


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    say_all(tabled(header, rows))
