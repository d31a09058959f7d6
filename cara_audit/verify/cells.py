"""Running the cell checks, with a bounded number of cells in flight."""

import json
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import replace

from cara_audit.errors import CaraError, UndecidedError
from cara_audit.verify.cell.record import CellRecord, CellResult
from cara_audit.verify.tally import Tally

# A cell's bodies travel as text, which costs far less to copy than parsed lists.
Task = tuple[CellRecord, dict[str, tuple[int, str]]]


def check_task(record: CellRecord, bodies: dict[str, tuple[int, str]], quick: bool) -> CellResult:
    from cara_audit.verify.cell.check import check_cell

    entries = {kind: (seq, json.loads(body)) for kind, (seq, body) in bodies.items()}
    return check_cell(replace(record, entries=entries), quick)


def check_cells(
    tasks: Iterable[Task], quick: bool, executor: Executor, width: int, tally: Tally, tick: Callable[[], None]
) -> None:
    """Tally every cell's findings. If any check did not finish, raise once the others have."""
    flying: dict[Future[CellResult], str] = {}
    unfinished: list[tuple[str, Exception]] = []

    def land() -> None:
        for future in wait(flying, return_when=FIRST_COMPLETED).done:
            name = flying.pop(future)
            try:
                result = future.result()
            except Exception as error:
                unfinished.append((name, error))
            else:
                tally.checked.update(result.checked)
                tally.trusted.update(result.trusted)
                for f in result.findings:
                    tally.fail(f.check, f.what, f.expected, f.found, f.entry, f.cell)
            tick()

    for record, bodies in tasks:
        flying[executor.submit(check_task, record, bodies, quick)] = record.name
        if len(flying) > (2 * width if width > 1 else 0):
            land()
    while flying:
        land()
    if unfinished:
        name, cause = unfinished[0]
        kind = "" if isinstance(cause, CaraError) else f"{type(cause).__name__}: "
        raise UndecidedError(f"cell {name} could not be checked: {kind}{cause}") from cause
