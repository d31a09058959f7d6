"""The one place where a user's file is opened, unpacked and decoded."""

import codecs
import gzip
import io
import os
import zlib
from pathlib import Path

from cara_audit.errors import InputError
from cara_audit.inputs.options import check_encoding

MAX_BYTES = 2**28

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FOREIGN = (
    (b"PK\x03\x04", "a zip archive or a workbook; unpack it, or save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"),
    (b"\xfd7zXZ\x00", "packed with xz; unpack it, or use gzip"),
    (b"\x28\xb5\x2f\xfd", "packed with zstd; unpack it, or use gzip"),
    (b"BZh91AY", "packed with bzip2; unpack it, or use gzip"),
)


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The file's text, with "\\n" for every line end. A byte-order mark outranks `encoding`."""
    return decode(read_bytes(path), str(path), encoding)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The file's content, unpacked if it is gzip."""
    too_large = InputError(f"{path}: more than {MAX_BYTES >> 20} MiB; use Parquet, or a folder of files")
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise too_large
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: damaged gzip file ({error})") from None
    if len(data) > MAX_BYTES:
        raise too_large
    return data


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    if encoding:
        check_encoding(encoding)
    for magic, what in _FOREIGN:
        if data.startswith(magic):
            raise InputError(f"{name}: this is {what}")
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or encoding or _unmarked(data)
    try:
        text = data.decode(codec)
    except UnicodeDecodeError as error:
        line = _line_ends(data[: error.start].decode(codec, "replace")).count("\n") + 1
        raise InputError(
            f"{name}, line {line}: byte 0x{data[error.start]:02x} is not {codec.upper()}; save the file as "
            "UTF-8, or name its encoding (--encoding cp1252 for Western Windows)"
        ) from None
    except UnicodeError as error:
        raise InputError(f"{name}: not {codec} text ({error})") from None
    if "\0" in text:
        raise InputError(f"{name}: not a text file (it holds NUL bytes)")
    # Files joined end to end keep their marks, and DOS ends a file with Ctrl-Z.
    return _line_ends(text).lstrip("\ufeff").replace("\n\ufeff", "\n").removesuffix("\x1a")


def _line_ends(text: str) -> str:
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(data: bytes) -> str:
    """UTF-16 and UTF-32 show themselves by where the zero bytes of ASCII characters fall."""
    head = data[:4096]
    zeros = tuple(head[offset::4].count(0) * 8 > len(head) for offset in range(4))
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]), "utf-8")
