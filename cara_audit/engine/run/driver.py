"""The protocol in order. A stage gets a bank only from `_Turn.open`, after that bank's entry is durable."""

import hmac
import json
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor
from typing import Any

from cara_audit.engine.analysis import tables as analysis
from cara_audit.engine.analysis.development import freeze
from cara_audit.engine.run.journal import Journal
from cara_audit.engine.run.scheduling import Steps, Task, run_cells
from cara_audit.engine.run.study import Cell, Study
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.stages import cell as stages
from cara_audit.engine.stages.dossier import Dossier, Record
from cara_audit.errors import UndecidedError
from cara_audit.ledger.entries import canonical

Progress = Callable[[str, int, int], None]
_WITNESSED_ROLES = ("certification", "evaluation", "shifted")


class StoppedError(UndecidedError):
    """The run was asked to stop, and did so with no cell left half done."""


class _Turn:
    """One cell's passage through one phase. Results wait here, to share a transaction with the next open."""

    def __init__(self, driver: "Driver", cell: Cell, kinds: Iterable[str]) -> None:
        self._driver, self._unwritten = driver, list[Record]()
        self.dossier = driver.dossier(cell, kinds)

    def flush(self) -> Steps:
        if self._unwritten:
            records, self._unwritten = self._unwritten, []
            yield records

    def open(self, *roles: str) -> Generator[Task | list[Record], list[Record], list[Bank]]:
        driver, cell = self._driver, self.dossier.cell
        for role in ("environment", *roles) if cell.environment else roles:
            name = driver.study.bank_name(cell, role)
            if name not in driver.opening and not driver.journal.has("open", name):
                driver.opening.add(name)
                body = canonical({"bank": name, "seed": driver.study.seed(cell, role)})
                self._unwritten.append(Record("open", body, name))
        yield from self.flush()
        return [driver.bank(cell, role) for role in roles]

    def run(
        self, stage: Callable[..., list[Record]], *arguments: Any, reading: tuple[str, ...] = ()
    ) -> Steps:
        banks = (yield from self.open(*reading)) if reading else []
        records = yield Task(stage, (self.dossier, *arguments, *banks))
        self.dossier = Dossier(self.dossier.cell, self.dossier.texts | {r.kind: r.body for r in records})
        self._unwritten += records


class Driver:
    """Takes a study from wherever its journal stands to the end of a phase."""

    def __init__(
        self, study: Study, journal: Journal, pool: tuple[Executor, int],
        stopping: Callable[[], bool], progress: Progress,
    ) -> None:  # fmt: skip
        self.study, self.journal = study, journal
        self.opening: set[str] = set()
        self.cosignature: bytes | None = None
        self._pool, self._stopping, self._progress = pool, stopping, progress

    def dossier(self, cell: Cell, kinds: Iterable[str]) -> Dossier:
        return Dossier(cell, self.journal.texts(kinds, cell.name))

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
            self._progress(name, done, len(cells))

        pool, width = self._pool
        self._progress(name, done, len(cells))
        # More cells than workers, so that none idles while the ledger is written. In Certification fewer,
        # since a crash costs every cell in flight its test.
        at_once = 1 if width == 1 else width * (2 if last_kind == "decision" else 6)
        if not run_cells(map(steps, left), self.journal, pool, at_once, self._stopping, finished):
            raise StoppedError("stopped with every started cell recorded; --resume continues the run")

    def _develop(self, cell: Cell) -> Steps:
        turn = _Turn(self, cell, ("model", "direct"))
        if "direct" not in turn.dossier:
            yield from turn.run(stages.establish, (), reading=("fit", "search"))
        yield from turn.run(stages.evaluate, "evaluation", reading=("evaluation",))
        yield from turn.flush()

    def _prepare(self, cell: Cell, generators: tuple[str, ...]) -> Steps:
        turn = _Turn(self, cell, ("model", "incumbent", "search", "cover", "route"))
        if "incumbent" not in turn.dossier:
            yield from turn.run(stages.establish, generators, reading=("fit", "search"))
        if not turn.dossier.structural and "search" not in turn.dossier:
            yield from turn.run(stages.propose, reading=("search",))
        if turn.dossier.prefixes and "cover" not in turn.dossier:
            yield from turn.run(stages.cover, reading=("cover",))
        if turn.dossier.portfolios and "route" not in turn.dossier:
            yield from turn.run(stages.route, reading=("route",))
        yield from turn.run(stages.commit, reading=("guard",) if turn.dossier.choices else ())
        yield from turn.flush()

    def _certify(self, cell: Cell) -> Steps:
        turn = _Turn(self, cell, ("model", "commit"))
        bank = turn.dossier["commit"]["bank"]
        # A bank that is already open was interrupted, and is never read again.
        fresh = bank is not None and not self.journal.has("open", bank)
        yield from turn.run(stages.decide, reading=("certification",) if fresh else ())
        yield from turn.flush()

    def _evaluate(self, cell: Cell) -> Steps:
        turn = _Turn(self, cell, ("model", "decision"))
        for kind in ("evaluation", "shifted"):
            if kind in cell.roles and not self.journal.has(kind, cell.name):
                yield from turn.run(stages.evaluate, kind, reading=(kind,))
        yield from turn.flush()

    def _generators(self) -> tuple[str, ...]:
        cells = [cell for cell in self.study.cells if cell.development]
        if not cells:
            return self.study.settings.generators
        if not self.journal.has("freeze"):
            self._phase("Development", cells, "evaluation", self._develop)
            frozen = freeze(self.dossier(cell, ("model", "evaluation")).means() for cell in cells)
            self.journal.append([Record("freeze", canonical(frozen))])
        return tuple(json.loads(self.journal.texts(["freeze"])["freeze"])["order"])

    def commit_all(self) -> None:
        generators = self._generators()
        self._phase("Search", self.study.formal, "commit", lambda cell: self._prepare(cell, generators))

    def conclude(self) -> None:
        """Certification, then Evaluation, then the analysis."""
        cells = self.study.formal
        self._phase("Certification", cells, "decision", self._certify)
        self._phase("Evaluation", cells, cells[0].roles[-1], self._evaluate)
        if not self.journal.has("analysis"):
            tables = analysis.analyse(self.study, (self.dossier(cell, analysis.KINDS) for cell in cells))
            self.journal.append([Record("analysis", canonical(tables))])
