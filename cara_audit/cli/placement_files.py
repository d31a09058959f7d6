"""The files of --out: for `run` a placement with its moves beside it, and for `moves` only those."""

import csv
import io
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path
from typing import cast

from cara_audit import auditing
from cara_audit.errors import Doubt, InputError
from cara_audit.inputs.options import InventoryOptions
from cara_audit.ledger import files
from cara_audit.results import Move, RunResult


def moves_path(out: Path) -> Path:
    return out.with_name(f"{out.stem}.moves.csv")


def check_csv(out: Path) -> None:
    files.require_free(out)
    if out.suffix.lower() in (".parquet", ".arrow", ".feather", ".json", ".xlsx", ".gz"):
        raise InputError(f"--out writes CSV: name the file {out.stem}.csv")


def check_free(out: Path, ledger: Path) -> None:
    files.require_free(moves_path(out))
    if ledger.resolve() in (out.resolve(), moves_path(out).resolve()):
        raise InputError("--out and --ledger name the same file")
    check_csv(out)


def _csv(rows: Iterable[Sequence[str]]) -> bytes:
    text = io.StringIO()
    # An apostrophe keeps a spreadsheet from running a cell as a formula; the reader takes it off again.
    csv.writer(text, lineterminator="\n").writerows(
        [re.sub(r"^(?='*[-=+@])", "'", name) for name in row] for row in rows
    )
    return text.getvalue().encode()


def _moves(moves: Sequence[Move], accepted: Iterable[Doubt], untested: Container[str] = ()) -> bytes:
    """The column `note` is there only if it has something to say."""
    codes = " ".join(dict.fromkeys(doubt.code for doubt in accepted))
    rows = [["vm", "from", "to", "note"]]
    for move in moves:
        marks = {"offline": move.offline, "untested": move.vm in untested, f"accepted: {codes}": codes}
        note = "; ".join(mark for mark in marks if marks[mark])
        rows.append([move.vm, move.source or "", move.target, note])
    return _csv(rows if any(row[-1] for row in rows[1:]) else (row[:-1] for row in rows))


def write_moves(
    out: Path, moves: Sequence[Move], accepted: Iterable[Doubt], untested: Container[str]
) -> None:
    files.write_together({out: _moves(moves, accepted, untested)})


def write_placement(out: Path, result: RunResult, options: InventoryOptions) -> None:
    rows = _placement(result.placement or {}, result.ledger, options)
    files.write_together({out: _csv(rows), moves_path(out): _moves(result.moves, result.accepted)})


def _placement(after: Mapping[str, str], ledger: str, options: InventoryOptions) -> list[list[str]]:
    from cara_audit.gathering.verdict import passed
    from cara_audit.moves.placement import from_file, from_ledger
    from cara_audit.verify.own.recorded import recorded_inventory
    from cara_audit.verify.record.registration import Data

    given = [path for path in (options.placement, options.hosts) if isinstance(path, Path)]
    if options.placement is not None and all(path.is_file() for path in given):  # A pipe is read only once.
        return from_file(options, after)
    records, _ = passed(auditing.verify(ledger, quick=True, workers=1), ledger, "--out is not written")
    return from_ledger(recorded_inventory(cast(Data, records.study.source), records), after)
