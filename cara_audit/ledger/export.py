"""Writing a ledger out as plain files, which verify without DuckDB."""

import json
import os
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from cara_audit.errors import UndecidedError
from cara_audit.ledger import files, rows
from cara_audit.ledger.entries import Entry
from cara_audit.ledger.folder import FILES
from cara_audit.ledger.tables import Ledger
from cara_audit.options import StrPath

# Reading one entry's rows decodes whole row groups, so they are kept small.
_ROW_GROUP = 1 << 16


def entry_line(entry: Entry) -> bytes:
    return json.dumps(vars(entry), ensure_ascii=False, separators=(",", ":")).encode() + b"\n"


def _write_entries(ledger: Ledger, path: Path) -> int:
    count = 0
    with open(path, "xb") as file:
        for entry in ledger.entries():
            file.write(entry_line(entry))
            count += 1
    return count


def _write_table(ledger: Ledger, table: str, path: Path) -> int:
    count = 0
    options = {"compression": "zstd", "use_dictionary": False, "store_schema": False}
    with (
        pa.OSFile(os.fsencode(path), "wb") as sink,
        pq.ParquetWriter(sink, rows.schema(table), **options) as file,
    ):
        for columns in ledger.scan(table):
            file.write_batch(rows.batch(table, columns), row_group_size=_ROW_GROUP)
            count += len(columns[0])
    return count


def export(ledger: Ledger, out: StrPath) -> dict[str, int]:
    """Copy every row, right or wrong, into the new folder `out`. Returns the rows of each table."""
    out = Path(out)
    files.require_free(out)
    scratch = files.scratch_beside(out)
    try:
        scratch.mkdir()
        counts = {"entries": _write_entries(ledger, scratch / FILES["entries"])}
        for table in ("burdens", "loads"):
            counts[table] = _write_table(ledger, table, scratch / FILES[table])
        for path in (*scratch.iterdir(), scratch):
            files.sync(path)
        # In a race, renaming a folder can replace only an empty one.
        files.require_free(out)
        os.rename(scratch, out)
        files.sync(out.parent)
    except OSError as error:
        raise UndecidedError(f"cannot write {out}: {error.strerror or error}") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return counts
