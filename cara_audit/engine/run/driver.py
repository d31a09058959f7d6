"""The protocol in order. A stage gets a bank only from `_Turn.open`, after that bank's entry is durable."""

import hmac
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from typing import Any

from cara_audit.engine.analysis import tables
from cara_audit.engine.analysis.development import Freeze, freeze
from cara_audit.engine.run.entries import Open
from cara_audit.engine.run.journal import Journal
from cara_audit.engine.run.scheduling import Steps, Task, Workers, run_cells
from cara_audit.engine.run.study import Study
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.stages import consolidation
from cara_audit.engine.stages.cell import Cell
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.certification import decide
from cara_audit.engine.stages.commitment import commit
from cara_audit.engine.stages.cover import cover
from cara_audit.engine.stages.entries import Promise, Record, record
from cara_audit.engine.stages.evaluation import evaluate, means_by_policy
from cara_audit.engine.stages.incumbent import establish
from cara_audit.engine.stages.route import route
from cara_audit.engine.stages.search import search
from cara_audit.errors import UndecidedError
from cara_audit.protocol.records import parse

_WITNESSED_ROLES = ("certification", "evaluation", "shifted")


class StoppedError(UndecidedError):
    """The run was asked to stop, and did so with no cell left half done."""


class _Turn:
    """One cell's passage through one phase. Results wait here, to share a transaction with the next open."""

    def __init__(self, driver: "Driver", cell: Cell, kinds: Iterable[str]) -> None:
        self._driver, self._unwritten = driver, list[Record]()
        self.recorded = driver.recorded(cell, kinds)

    def flush(self) -> Steps:
        if self._unwritten:
            records, self._unwritten = self._unwritten, []
            yield records

    def open(self, *roles: str) -> Generator[Task | list[Record], list[Record], list[Bank]]:
        driver, cell = self._driver, self.recorded.cell
        for role in ("environment", *roles) if cell.environment else roles:
            name = driver.study.bank_name(cell, role)
            if name not in driver.opening and not driver.journal.has("open", name):
                driver.opening.add(name)
                self._unwritten.append(
                    replace(record("open", Open(name, driver.study.seed(cell, role))), name=name)
                )
        yield from self.flush()
        return [driver.bank(cell, role) for role in roles]

    def run(
        self, stage: Callable[..., list[Record]], *arguments: Any, reading: tuple[str, ...] = ()
    ) -> Steps:
        banks = (yield from self.open(*reading)) if reading else []
        records = yield Task(stage, (self.recorded, *arguments, *banks))
        self.recorded.add(records)
        self._unwritten += records


class Driver:
    """Takes a study from wherever its journal stands to the end of a phase."""

    def __init__(self, study: Study, journal: Journal, workers: Workers) -> None:
        self.study, self.journal, self._workers = study, journal, workers
        self.opening: set[str] = set()
        self.cosignature: bytes | None = None

    def recorded(self, cell: Cell, kinds: Iterable[str]) -> CellRecord:
        return CellRecord(cell, self.journal.texts(kinds, cell.name))

    def _key(self, cell: Cell, role: str) -> bytes:
        if not self.journal.has("open", name := self.study.bank_name(cell, role)):
            raise UndecidedError(f"bank {name} was asked for before its open entry was durable")
        seed = bytes.fromhex(self.study.seed(cell, role))
        if self.cosignature and role in _WITNESSED_ROLES and not cell.development:
            return hmac.digest(seed, self.cosignature, "sha256")
        return seed

    def bank(self, cell: Cell, role: str) -> Bank:
        environment = self._key(cell, "environment") if cell.environment else b""
        return self.study.bank(cell, role, self._key(cell, role), environment)

    def _phase(self, name: str, cells: list[Cell], last_kind: str, steps: Callable[[Cell], Steps]) -> None:
        left = [cell for cell in cells if not self.journal.has(last_kind, cell.name)]
        done = len(cells) - len(left)

        def finished() -> None:
            nonlocal done
            done += 1
            self._workers.progress(name, done, len(cells))

        width = self._workers.width
        self._workers.progress(name, done, len(cells))
        # More cells than workers, so that none idles and cells share the ledger's transactions. In
        # Certification fewer, since under the paper's recovery a crash costs each cell in flight its test.
        at_once = 6 * width if last_kind != "decision" else 1 if width == 1 else 2 * width
        if not run_cells(map(steps, left), self.journal, self._workers, at_once, finished):
            raise StoppedError("stopped with every started cell recorded; --resume continues the run")

    def _develop(self, cell: Cell) -> Steps:
        turn = _Turn(self, cell, ("model", "direct"))
        if "direct" not in turn.recorded:
            yield from turn.run(establish, (), reading=("fit", "search"))
        yield from turn.run(evaluate, "evaluation", reading=("evaluation",))
        yield from turn.flush()

    def _prepare(self, cell: Cell, generators: tuple[str, ...]) -> Steps:
        turn = _Turn(self, cell, ("model", "incumbent", "search", "cover", "route"))
        if cell.settings.budget is not None:
            [learning] = yield from turn.open("learning")
            yield consolidation.commit(turn.recorded, self._workers.pool, learning)  # it spreads its clusters
            return
        if "incumbent" not in turn.recorded:
            yield from turn.run(establish, generators, reading=("fit", "search"))
        if not turn.recorded.structural and "search" not in turn.recorded:
            yield from turn.run(search, reading=("search",))
        if turn.recorded.prefixes and "cover" not in turn.recorded:
            yield from turn.run(cover, reading=("cover",))
        if turn.recorded.portfolios and "route" not in turn.recorded:
            yield from turn.run(route, reading=("route",))
        guard = (yield from turn.open("guard"))[0] if turn.recorded.choices else None
        yield from turn.run(commit, guard, reading=("search",) if cell.inventory else ())
        yield from turn.flush()

    def _certify(self, cell: Cell) -> Steps:
        turn = _Turn(self, cell, ("model", "commit"))
        bank = parse(Promise, turn.recorded.texts["commit"]).bank
        # A bank that is already open was interrupted. Action, plans and bank are fixed, so to read it again
        # is the same test; the paper's recovery keeps the incumbent instead.
        read = bank is not None and (
            cell.settings.interrupted == "finish" or not self.journal.has("open", bank)
        )
        consolidates = cell.settings.budget is not None
        banks = (yield from turn.open("certification")) if read else []
        if "evaluation" in cell.roles and (bank is not None if consolidates else cell.block_test):
            newest = yield from turn.open("evaluation")  # the newest loads can veto
            banks = banks and banks + newest
        if consolidates:
            yield consolidation.decide(turn.recorded, *(banks and [self.bank(cell, "learning"), *banks]))
            return
        yield from turn.run(decide, *banks)
        yield from turn.flush()

    def _evaluate(self, cell: Cell) -> Steps:
        turn = _Turn(self, cell, ("model", "decision"))
        for kind in ("evaluation", "shifted"):
            if kind in cell.roles and not self.journal.has(kind, cell.name):
                yield from turn.run(evaluate, kind, reading=(kind,))
        yield from turn.flush()

    def _generators(self) -> tuple[str, ...]:
        cells = [cell for cell in self.study.cells if cell.development]
        if not cells:
            return self.study.settings.generators
        if not self.journal.has("freeze"):
            self._phase("Development", cells, "evaluation", self._develop)
            frozen = freeze(means_by_policy(self.recorded(cell, ("model", "evaluation"))) for cell in cells)
            self.journal.append([record("freeze", frozen)])
        return parse(Freeze, self.journal.texts(["freeze"])["freeze"]).order

    def commit_all(self) -> None:
        generators = self._generators()
        self._phase("Search", self.study.formal, "commit", lambda cell: self._prepare(cell, generators))

    def conclude(self) -> None:
        """Certification, then Evaluation, then the analysis."""
        cells = self.study.formal
        self._phase("Certification", cells, "decision", self._certify)
        if self.study.settings.budget is not None:
            return
        if "evaluation" in cells[0].roles:
            self._phase("Evaluation", cells, cells[0].roles[-1], self._evaluate)
        if not self.journal.has("analysis"):
            cell_records = (self.recorded(cell, tables.KINDS) for cell in cells)
            self.journal.append(
                [record("analysis", tables.analyse(cells, self.study.design.law, cell_records))]
            )
