"""Checking the cells, with a bounded number in flight. Each passes through the decision and search layers."""

from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import replace

from cara_audit.errors import CaraError, UndecidedError
from cara_audit.verify.checks import SEARCH_CHECKS
from cara_audit.verify.consolidation.check import check_consolidation
from cara_audit.verify.consolidation.outcome import Consolidation
from cara_audit.verify.decision import check as decision
from cara_audit.verify.decision.audit import CellResult
from cara_audit.verify.decision.banks import Banks
from cara_audit.verify.decision.outcome import CellOutcome, outcome_of
from cara_audit.verify.record.cells import CellRecord, PackedCell, effort
from cara_audit.verify.record.registration import Synthetic
from cara_audit.verify.search import check as search
from cara_audit.verify.search.audit import SearchAudit
from cara_audit.verify.tally import SMALL_EFFORT, Tally

Outcome = CellOutcome | Consolidation


def _banks(record: CellRecord) -> Banks:
    if not isinstance(record.source, Synthetic):
        return Banks(record)
    from cara_audit.verify.synthetic.drawn import DrawnBanks  # slow to load, and of no use to a fleet

    return DrawnBanks(record, record.source)


def check_cell(record: CellRecord, quick: bool) -> tuple[CellResult, Outcome | None]:
    """Recompute the entries that a cell has, cheapest first. `quick` skips the checks that read scenes.

    Raises `UndecidedError` for a search past the format's limits, unless the cell has already failed.
    """
    audit = SearchAudit(record, _banks(record), quick)
    if record.conventions.by_cluster:
        return audit.result, check_consolidation(audit)
    decision.check_recorded(audit)
    consolidation = check_consolidation(audit) if record.conventions.pooled else None
    stages: list[Callable[[SearchAudit], None]] = [search.check_recorded]
    if not quick:
        stages += [decision.check_scenes, search.check_scenes]
    for stage in stages:
        if audit.failed and effort(record.source, record.cell, record.scenes) > SMALL_EFFORT:
            audit.result.unfinished.update(SEARCH_CHECKS, ["replay"])
            break
        stage(audit)
    audit.result.findings.sort(key=lambda finding: finding.entry or 0)
    if audit.failed:
        return audit.result, None
    cell = outcome_of(audit)
    return audit.result, replace(consolidation, cell=cell) if consolidation else cell


def check_packed(cell: PackedCell, quick: bool) -> tuple[CellResult, Outcome | None]:
    return check_cell(cell.unpack(), quick)


def check_cells(
    cells: Iterable[PackedCell],
    quick: bool,
    executor: Executor,
    width: int,
    tally: Tally,
    tick: Callable[[], None],
) -> list[Outcome]:
    """Tally every cell's findings. If any check did not finish, raise once the others have."""
    flying: dict[Future[tuple[CellResult, Outcome | None]], str] = {}
    outcomes: list[Outcome] = []
    unfinished: list[tuple[str, Exception]] = []

    def land() -> None:
        for future in wait(flying, return_when=FIRST_COMPLETED).done:
            name = flying.pop(future)
            try:
                result, outcome = future.result()
            except Exception as error:
                unfinished.append((name, error))
            else:
                outcomes.extend([outcome] if outcome else [])
                tally.checked.update(result.checked)
                tally.trusted.update(result.trusted)
                tally.partial.update(result.unfinished)
                for f in result.findings:
                    tally.fail(f.check, f.what, f.expected, f.found, f.entry, f.cell)
            tick()

    for cell in cells:
        flying[executor.submit(check_packed, cell, quick)] = cell.record.cell.name
        if len(flying) > (2 * width if width > 1 else 0):
            land()
    while flying:
        land()
    if unfinished:
        name, cause = unfinished[0]
        kind = "" if isinstance(cause, CaraError) else f"{type(cause).__name__}: "
        raise UndecidedError(f"cell {name} could not be checked: {kind}{cause}") from cause
    return outcomes
