"""Opening a file by its content, whatever its name: text, JSON, a workbook, Parquet or Arrow IPC."""

import re
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables import columnar, workbooks
from cara_audit.inputs.tables.delimited import parse_delimited
from cara_audit.inputs.tables.documents import read_json
from cara_audit.inputs.tables.table import Table
from cara_audit.inputs.tables.text import decode, read_chunks, whole_lines
from cara_audit.inputs.tables.workbooks import Sheet
from cara_audit.words import quoted, some

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{\]]|("[^"\n]*"|[-0-9.]+)\s*[,\]]))')
_PACKED = (b"\xfd7zXZ\x00", b"\x28\xb5\x2f\xfd", b"BZh91AY")  # xz, zstd and bzip2
_REMARKS = re.compile(r"(?:(?:```|//|#)[^\n]*\n){1,20}")


def open_table(
    path: Path,
    options: ReadOptions,
    notes: Notes,
    fits: Callable[[Table], bool] | None = None,
    last: bool = True,
) -> Table:
    """The file's table. Of a workbook it is the sheet that `options` names, or the first that `fits`.

    Unless it is the `last` of its files, it may be a page of a longer answer.
    """
    content = _open(path, options, notes)
    if isinstance(content, Table):
        return _ended(content) if last else content
    notes.apply(options, "sheet")
    names = [sheet.name for sheet in content]
    if options.sheet:
        content = [sheet for sheet in content if sheet.name.casefold() == options.sheet.casefold()]
        if not content:
            cause = f"{path}: no sheet {quoted(options.sheet)} (--sheet); it has {some(names, 12)}"
            raise InputError(cause, code="no-sheet", sheets=names)
    chosen = content[0]
    if fits and len(content) > 1:
        chosen = next((sheet for sheet in content if _fits(sheet, options, fits)), chosen)
    if len(names) > 1:
        others = [name for name in names if name != chosen.name]
        notes.say(f"The sheet {quoted(chosen.name)} of a workbook is read, and not {some(others)}.")
    return chosen.table(options, notes)


def open_tables(path: Path, options: ReadOptions, notes: Notes) -> list[Table]:
    """The file's table, or every sheet of a workbook that holds one."""
    content = _open(path, options, notes)
    if isinstance(content, Table):
        return [_ended(content)]
    tables = []
    for sheet in content:
        with suppress(InputError):
            tables.append(sheet.table(options, Notes()))
    return tables or [content[0].table(options, notes)]


def _ended(table: Table) -> Table:
    if key := table.next_page:
        cause = f"{table.name}: the next page of this answer is missing, as its {quoted(key)} shows"
        raise InputError(f"{cause}; append each page to the file, in order", code="next-page", key=key)
    return table


def _fits(sheet: Sheet, options: ReadOptions, fits: Callable[[Table], bool]) -> bool:
    try:
        return fits(sheet.table(options, Notes()))
    except InputError:
        return False


def _open(path: Path, options: ReadOptions, notes: Notes) -> Table | list[Sheet]:
    name = str(path)
    if (data := columnar.mapped(path)) is not None:
        return columnar.read_columnar(data, name)
    with closing(read_chunks(path)) as rest:
        first = next(rest, b"")
        chunks = chain([first], rest)
        if first.startswith(columnar.MAGIC):
            return columnar.read_columnar(pa.py_buffer(b"".join(chunks)), name)
        if first.startswith(_PACKED):
            raise InputError(f"{name}: packed, but not with gzip; unpack it", code="not-text")
        if first.startswith(workbooks.MAGIC):
            return workbooks.read_sheets(chunks, name, options)
        notes.apply(options, "encoding")
        pieces = decode(chunks, name, options.encoding)
        start = next(pieces, "").lstrip("\ufeff")
        if _JSON.match(start):
            return read_json(chain([start], pieces), name, path.stat().st_size, notes)
        if (above := _REMARKS.match(start)) and _JSON.match(start, above.end()):
            cause = f"{name}, line 1: JSON allows no comment or code fence above it; remove that"
            raise InputError(cause, code="json", line=1)
        return parse_delimited(whole_lines(chain([start], pieces), name), name, options, notes)


def side_options(options: ReadOptions) -> ReadOptions:
    """The options for any file but the loads, which need not be laid out as they are."""
    return replace(options, header=True, separator=None, sheet=None, load_column=None, time_column=None)
