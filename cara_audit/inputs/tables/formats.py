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
    content = _open(path, options, notes, last)
    if isinstance(content, Table):
        return content
    notes.apply(options, "sheet")
    names = [name for name in content if not options.sheet or name.casefold() == options.sheet.casefold()]
    if not names:
        cause = f"{path}: no sheet {quoted(options.sheet)} (--sheet); it has {some(list(content), 12)}"
        raise InputError(cause, code="no-sheet", sheets=list(content))
    chosen = names[0]
    for name in names if len(names) > 1 else ():
        with suppress(InputError):
            if fits and fits(_sheet(path, name, content[name], options, Notes())):
                chosen = name
                break
    if others := [name for name in content if name != chosen]:
        notes.say(f"The sheet {quoted(chosen)} of a workbook is read, and not {some(others)}.")
    return _sheet(path, chosen, content[chosen], options, notes)


def open_tables(path: Path, options: ReadOptions, notes: Notes) -> list[Table]:
    """The file's table, or every sheet of a workbook that holds one."""
    content = _open(path, options, notes, last=True)
    if isinstance(content, Table):
        return [content]
    tables = []
    for name, text in content.items():
        with suppress(InputError):
            tables.append(_sheet(path, name, text, options, Notes()))
    return tables or [_sheet(path, *next(iter(content.items())), options, notes)]


def _sheet(path: Path, name: str, text: str, options: ReadOptions, notes: Notes) -> Table:
    place = f"{path}, sheet {quoted(name)}"
    table = parse_delimited(iter([text]), place, replace(options, separator=","), notes)
    return replace(table, kind="workbook", sheet=name)


def _open(path: Path, options: ReadOptions, notes: Notes, last: bool) -> Table | dict[str, str]:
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
            return read_json(chain([start], pieces), name, path.stat().st_size, notes, last)
        if (above := _REMARKS.match(start)) and _JSON.match(start, above.end()):
            cause = f"{name}, line 1: JSON allows no comment or code fence above it; remove that"
            raise InputError(cause, code="json", line=1)
        return parse_delimited(whole_lines(chain([start], pieces), name), name, options, notes)


def side_options(path: Path, options: ReadOptions) -> ReadOptions:
    """The options for any file but the loads, which need not be saved as they are."""
    encoding = options.encoding
    if encoding and path.is_file():
        with suppress(InputError):
            for _ in decode(read_chunks(path), str(path)):
                pass
            encoding = None
    return replace(
        options,
        encoding=encoding,
        header=True,
        separator=None,
        sheet=None,
        load_column=None,
        time_column=None,
    )
