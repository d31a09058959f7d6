"""What every command shares: the `--json` flag, printing that keeps users' text inert, and progress."""

import functools
import json
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from cara_audit import compiling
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


def more(count: int, shown: int, rest: str = "--json lists") -> Iterator[str]:
    """What ends a list that is cut short. `rest` says where the others are."""
    if count > shown:
        yield f"  and {count - shown:,} more, which {rest}"


def say_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        wrap(warning, "Warning: ", "  ")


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


def filled(columns: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """A table of the columns that have something in them."""
    kept = {title: cells for title, cells in columns.items() if any(cells)}
    return tabled(list(kept), zip(*kept.values(), strict=True))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    say_all(tabled(header, rows))


@contextmanager
def compiling_notice() -> Iterator[None]:
    """Say, once, that the wait is for the compiler."""

    @functools.cache
    def tell() -> None:
        print("Compiling for this machine. The code is kept, so later runs start sooner.", file=sys.stderr)

    before = list(compiling.listeners)
    if sys.stderr.isatty():
        compiling.listeners.append(tell)
    try:
        yield
    finally:
        compiling.listeners[:] = before


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None] | None]:
    """Yields a callback that takes (phase, done, total), if stderr is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description:14}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    tasks: dict[str, Any] = {}
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2) as bars:

        def update(phase: str, done: int, total: int) -> None:
            if phase not in tasks:
                tasks[phase] = bars.add_task(phase, total=total)
            bars.update(tasks[phase], completed=done, total=total)

        yield update
