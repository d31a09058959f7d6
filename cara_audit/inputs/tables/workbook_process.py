"""A script that turns a workbook on stdin into its sheets' names and CSV texts, as JSON on stdout.

It runs as a process of its own: the library lays each sheet out in full, and aborts when a damaged or hostile
file asks for more memory than there is. So it imports nothing of the package.
"""

import csv
import io
import json
import sys
from contextlib import suppress
from datetime import datetime, timedelta

from python_calamine import CalamineWorkbook, SheetTypeEnum


def _text(cell: object, mark: str) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e19 else repr(cell).replace(".", mark)
    if isinstance(cell, datetime):  # Days as binary fractions miss the second by a little.
        return (cell + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    return str(cell).replace("\r", "").replace("\n", " ").replace("\0", "")


def _sheets(data: bytes, cells: int, mark: str) -> list[tuple[str, str]]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = []
    for about in book.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_name(about.name)
        if sheet.start is None:
            continue
        cells -= sheet.height * sheet.width
        if cells < 0:
            raise MemoryError
        text = io.StringIO()
        text.write("\n" * sheet.start[0])  # So that a line's number is its row's.
        rows = ([_text(cell, mark) for cell in row] for row in sheet.to_python())
        csv.writer(text, lineterminator="\n").writerows(rows)
        sheets.append((about.name, text.getvalue()))
    return sheets


def main(cells: str, memory: str, mark: str) -> None:
    with suppress(ImportError, ValueError, OSError):  # Not every system has these limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (int(memory), int(memory)))
    try:
        answer = {"sheets": _sheets(sys.stdin.buffer.read(), int(cells), mark)}
    except MemoryError:
        answer = {}
    except BaseException as error:  # A panic in the library is no Exception.
        sys.exit(f"cause: {error}")
    json.dump(answer, sys.stdout)


if __name__ == "__main__":
    main(*sys.argv[1:])
