"""Runs cells side by side. A cell is a generator that yields what it waits for: a write, or a task."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from typing import Any

from cara_audit.engine.run.journal import Journal
from cara_audit.engine.stages.entries import Record


@dataclass(frozen=True)
class Task:
    stage: Callable[..., list[Record]]
    arguments: tuple[Any, ...]


# Yielding records resumes the cell once they are durable; yielding a task resumes it with the result.
Steps = Generator[Task | list[Record], list[Record], None]


@dataclass(frozen=True)
class Workers:
    """Who does a run's work, and who watches it."""

    pool: Executor
    width: int  # how many tasks the pool runs at once
    progress: Callable[[str, int, int], None]
    stopping: Callable[[], bool] = lambda: False


def run_cells(
    cells: Iterable[Steps], journal: Journal, workers: Workers, at_once: int, finished: Callable[[], None]
) -> bool:
    """False if `workers.stopping` held some cell back. A cell that has started is always taken to its end."""
    pool, stopping = workers.pool, workers.stopping
    waiting = iter(cells)
    writing: list[tuple[Steps, list[Record]]] = []
    running: dict[Future[list[Record]], Steps] = {}

    def advance(cell: Steps, value: Any) -> None:
        try:
            step = cell.send(value)
        except StopIteration:
            finished()
            return
        if isinstance(step, Task):
            running[pool.submit(step.stage, *step.arguments)] = cell
        else:
            writing.append((cell, step))

    while True:
        while len(writing) + len(running) < at_once and not stopping() and (cell := next(waiting, None)):
            advance(cell, None)
        if writing:
            batch, writing = writing, []
            journal.append([item for _, records in batch for item in records])
            for cell, _ in batch:
                advance(cell, None)
        elif running:
            done = wait(running, return_when=FIRST_COMPLETED).done
            for future in [future for future in running if future in done]:
                advance(running.pop(future), future.result())
        else:
            return next(waiting, None) is None
