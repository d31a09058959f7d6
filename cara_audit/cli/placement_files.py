"""The files of --out: for `run` a placement with its moves beside it, and for `moves` only those."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from cara_audit.errors import InputError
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
    # An apostrophe keeps a spreadsheet from running a name as a formula; the reader takes it off again.
    csv.writer(text, lineterminator="\n").writerows(
        [re.sub(r"^(?='*[-=+@])", "'", name) for name in row] for row in rows
    )
    return text.getvalue().encode()


def write_placement(out: Path, result: RunResult) -> None:
    files.write_new(out, _csv([("vm", "host"), *(result.placement or {}).items()]))
    write_moves(moves_path(out), result.moves)


def write_moves(out: Path, moves: Iterable[Move]) -> None:
    files.write_new(
        out, _csv([("vm", "from", "to"), *((move.vm, move.source, move.target) for move in moves)])
    )
