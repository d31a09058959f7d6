"""Progress bars and the notice of compiling, shown only when stderr is a terminal."""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from cara_audit import compiling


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
    """Yields a callback that takes (phase, done, total)."""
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
