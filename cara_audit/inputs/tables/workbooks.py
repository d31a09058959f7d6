"""Workbooks (xlsx, xlsm, xlsb, xls, ods): each sheet is read as the CSV that it would be saved as."""

import io
import json
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

from cara_audit.errors import InputError, UndecidedError
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.text import at_most

MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_UNPACKED = 2**28
MAX_CELLS = 2**23
_MEMORY = 2**31
_SECONDS = 300
_REMEDY = "save the sheet as CSV"


def read_sheets(chunks: Iterator[bytes], name: str, options: ReadOptions) -> dict[str, str]:
    """The text of each sheet that holds anything, by its name."""
    most = f"{MAX_UNPACKED >> 20} MiB unpacked and {MAX_CELLS:,} cells, counting empty ones between others"
    large = InputError(f"{name}: a workbook may hold {most}; {_REMEDY}", code="too-large")
    data = b"".join(at_most(chunks, MAX_UNPACKED, large))
    if data.startswith(MAGIC[0]) and _unpacked_size(data, name) > MAX_UNPACKED:
        raise large
    script = Path(__file__).with_name("workbook_process.py")
    mark = "," if options.decimal == "comma" else "."
    command = [sys.executable, "-P", str(script), str(MAX_CELLS), str(_MEMORY), mark]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        raise InputError(f"{name}: not read in {_SECONDS} s; {_REMEDY}", code="too-large") from None
    complaint = done.stderr.decode(errors="replace").strip()
    if "cause: " in complaint:
        cause = complaint.rpartition("cause: ")[2].partition("\n")[0][:200]
        raise InputError(f"{name}: a damaged or locked workbook ({cause}); {_REMEDY}", code="damaged")
    if "Traceback" in complaint:
        raise UndecidedError(f"workbooks cannot be read here: {complaint.splitlines()[-1]}")
    sheets = None if done.returncode else json.loads(done.stdout).get("sheets")
    if sheets is None:
        raise large
    if not sheets:
        raise InputError(f"{name}: the workbook is empty", code="empty")
    return dict(sheets)


def _unpacked_size(data: bytes, name: str) -> int:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = archive.infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError, OverflowError) as error:
        raise InputError(f"{name}: a damaged workbook or zip ({error}); {_REMEDY}", code="damaged") from None
    if not any(part.filename.lower().startswith(("xl/", "xl\\", "content.xml")) for part in parts):
        raise InputError(f"{name}: this is a zip archive and no workbook; unpack it", code="not-text")
    return sum(part.file_size for part in parts)
