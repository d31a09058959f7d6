"""The second pass: each cell's entries and rows, fetched again and bound to what the first pass saw."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cara_audit.errors import MalformedError, UndecidedError
from cara_audit.ledger.entries import array_digest, entry_hash
from cara_audit.ledger.reader import Ledger
from cara_audit.verify.checks import CELL_CHECKS
from cara_audit.verify.record.entries import MOST_RUNGS, Body, Freeze
from cara_audit.verify.record.history import History, Rows
from cara_audit.verify.record.order import Order
from cara_audit.verify.record.registration import POLICIES, Settings, Source
from cara_audit.verify.record.seeds import keys_of
from cara_audit.verify.record.spans import banks_of
from cara_audit.verify.record.study import Cell, Study
from cara_audit.verify.record.upgrade import Conventions, read_entry
from cara_audit.verify.tally import Tally

# A query costs about the same for one entry as for a run of hundreds, so cells are fetched together.
BYTES_AT_ONCE = 4 << 20

Steps = dict[str, int]


@dataclass(frozen=True)
class CellRecord:
    """One cell's entries, already checked for types and order. They may stop anywhere."""

    cell: Cell
    settings: Settings
    source: Source
    conventions: Conventions
    generators: tuple[str, ...]  # the order in force
    keys: dict[str, bytes]  # synthetic: the key of each opened bank by role, and "environment"
    loads: dict[str, np.ndarray]  # data: int64 [scene, vm, time] by role
    entries: dict[str, tuple[int, Body]]  # seq and body by kind
    rows: dict[str, np.ndarray]  # int64 [action, scene, 3] by kind, where `rows` is not null
    failed: bool = False  # some check of the ledger has failed already

    def scenes(self, role: str) -> int:
        return len(self.loads[role]) if role in self.loads else self.settings.scenes(role)


@dataclass(frozen=True)
class PackedCell:
    """A cell on its way to a worker. Bodies travel as text, which costs far less to copy than records."""

    record: CellRecord
    bodies: dict[str, tuple[int, str]]

    def unpack(self) -> CellRecord:
        read = {
            kind: (seq, read_entry(kind, json.loads(text), self.record.conventions))
            for kind, (seq, text) in self.bodies.items()
        }
        return replace(self.record, entries=read)


def most_actions(settings: Settings) -> int:
    """In one entry: the incumbent, and one for each rung or each other policy."""
    return 1 + MOST_RUNGS if settings.consolidates else len(POLICIES)


def effort(source: Source, cell: Cell, scenes: Callable[[str], int]) -> int:
    """Roughly how many numbers a cell's checks go through: its banks, its model, and its exact tails."""
    vms = source.cell_vms
    horizon = cell.horizon
    return (
        sum(map(scenes, cell.roles)) * horizon * (vms + horizon)
        + 16 * vms * vms
        + 1024 * scenes("certification")
    )


def check_stray_rows(ledger: Ledger, study: Study, history: History, tally: Tally) -> None:
    declared = {seq for seq, rows in history.rows.items() if rows.digest} | history.unreadable
    for seq, count in sorted(ledger.burden_counts().items()):
        if seq not in declared:
            tally.fail("rows", "rows that no entry declares", 0, count, seq)
    if study.synthetic and (count := ledger.load_count()):
        tally.fail("rows", "stored loads of a synthetic source", 0, count)


def _batches(history: History, order: Order) -> Iterator[dict[str, Steps]]:
    batch = {}
    size = 0
    for name, steps in order.steps.items():
        batch[name] = steps
        size += sum(history.sizes[seq] for seq in steps.values())
        if size >= BYTES_AT_ONCE:
            yield batch
            batch = {}
            size = 0
    yield batch


def _fetch(ledger: Ledger, history: History) -> Iterator[tuple[str, Steps, dict[str, tuple[int, str]]]]:
    """Each cell's name and steps, and the seq and body of its entries by kind."""
    if history.order is None:
        return
    for batch in _batches(history, history.order):
        texts = {}
        for entry in ledger.fetch([seq for steps in batch.values() for seq in steps.values()]):
            digest = entry_hash(entry.seq, entry.kind, entry.prev_hash, entry.body)
            if digest != history.hashes[entry.seq].hex():
                raise UndecidedError(f"entry {entry.seq} changed while the ledger was being verified")
            if entry.kind != "open":
                texts[entry.seq] = entry.body
        for name, steps in batch.items():
            yield name, steps, {kind: (seq, texts[seq]) for kind, seq in steps.items() if seq in texts}


def _rows(ledger: Ledger, study: Study, seq: int, claim: Rows, cell: str, tally: Tally) -> np.ndarray | None:
    """An entry's rows, if they are those that it signed."""
    most = most_actions(study.settings)
    if not 1 <= claim.actions <= most:
        tally.fail("rows", "actions with rows", f"1 to {most}", claim.actions, seq, cell)
        return None
    try:
        rows = ledger.burdens(seq, claim.actions, study.scenes(claim.role))
    except MalformedError as error:
        tally.fail("rows", "stored rows", "one for each action and scene", error, seq, cell)
        return None
    signed = tally.equal("rows", "digest of the rows", claim.digest, array_digest(rows), seq, cell)
    return rows if signed else None


def _bound_to_rows(
    ledger: Ledger, study: Study, history: History, name: str, steps: Steps, tally: Tally
) -> tuple[dict[str, np.ndarray], str | None]:
    """A cell's rows by kind of entry, and the first kind, if any, whose rows are not as it says."""
    rows: dict[str, np.ndarray] = {}
    for kind, seq in steps.items():
        if (claim := history.rows.get(seq)) is None:
            continue
        read = f"open {claim.role}" in steps and not claim.recovered
        if read != (claim.digest is not None):
            tally.fail("rows", "rows", "a digest" if read else "null", claim.digest or "null", seq, name)
            return rows, kind
        if read:
            if (found := _rows(ledger, study, seq, claim, name, tally)) is None:
                return rows, kind
            rows[kind] = found
    return rows, None


def packed_cells(
    ledger: Ledger,
    study: Study,
    history: History,
    table: np.ndarray | None,
    cosignature: bytes | None,
    tally: Tally,
) -> Iterator[PackedCell]:
    """Each started cell, as far as its entries keep the order and its rows match them."""
    frozen = history.single(Freeze)
    for name, steps, bodies in _fetch(ledger, history):
        cell = study.cells[name]
        if bodies and not tally.affords(effort(study.source, cell, study.scenes)):
            tally.partial.update((*CELL_CHECKS, "rows"))
            return
        rows, faulty = _bound_to_rows(ledger, study, history, name, steps, tally)
        sound = {}
        for kind in bodies:
            if kind == faulty:
                break
            sound[kind] = bodies[kind]
        if len(sound) < len(history.summaries[name].kinds):
            tally.partial.update((*CELL_CHECKS, "rows"))
        if sound:
            record = CellRecord(
                cell=cell,
                settings=study.settings,
                source=study.source,
                conventions=study.conventions,
                generators=frozen[1].order if frozen else study.settings.generators,
                keys=keys_of(cell, history.seeds, cosignature) if study.synthetic else {},
                loads={} if table is None else banks_of(study, cell, table),
                entries={},
                rows=rows,
                failed=bool(tally.failed.total()),
            )
            yield PackedCell(record, sound)
