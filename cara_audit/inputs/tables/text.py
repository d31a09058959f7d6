"""The one place where a user's file is opened, unpacked and decoded. It streams, a few MiB at a time."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Generator, Iterable, Iterator
from itertools import chain, pairwise
from typing import AnyStr

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.options import check_encoding

MAX_BYTES = 2**33
MAX_LINE = 2**26
CHUNK = 2**22
_ALWAYS_UNPACKED = 2**28
_PACKING = 100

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
    return "".join(decode(read_chunks(path), str(path), encoding))


def too_large(name: object, most: int, what: str = "") -> InputError:
    return InputError(f"{name}: more than {most >> 20:,} MiB{what}; use Parquet, or a folder of files")


def read_chunks(path: str | os.PathLike[str]) -> Generator[bytes, None, None]:
    """The file's content, unpacked if it is gzip. It is opened once, so it may be a pipe."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > MAX_BYTES:
                raise too_large(path, MAX_BYTES)
            source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            # No table of loads packs so well, so a small file cannot keep us busy for minutes.
            most = min(MAX_BYTES, max(_ALWAYS_UNPACKED, _PACKING * size)) if size else MAX_BYTES
            what = f" unpacked, over {_PACKING} times its size" if most < MAX_BYTES else ""
            yield from at_most(iter(lambda: source.read(CHUNK), b""), most, too_large(path, most, what))
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: damaged gzip file ({error})") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def at_most(parts: Iterable[AnyStr], most: int, refusal: InputError) -> Iterator[AnyStr]:
    for part in parts:
        most -= len(part)
        if most < 0:
            raise refusal
        yield part


def decode(chunks: Iterator[bytes], name: str, encoding: str | None = None) -> Iterator[str]:
    """The text in pieces, which may end in the middle of a line."""
    if encoding:
        check_encoding(encoding)
    first = next(chunks, b"")
    for magic, what in _FOREIGN:
        if first.startswith(magic):
            raise InputError(f"{name}: this is {what}")
    marked = next((codec for mark, codec in _MARKS if first.startswith(mark)), None)
    codec = marked or encoding or _unmarked(first)
    decoder = codecs.getincrementaldecoder(codec)()
    held = ""
    lines = 0
    for number, (chunk, after) in enumerate(pairwise(chain([first], chunks, [b""]))):
        try:
            text = held + decoder.decode(chunk, final=not after)
        except UnicodeDecodeError as error:
            lines += _line_ends(held + error.object[: error.start].decode(codec, "replace")).count("\n")
            wording = "name its encoding (--encoding cp1252 for Western Windows)"
            raise Flaw(
                f"{name}, line {lines + 1}: byte 0x{error.object[error.start]:02x} is not {codec.upper()}",
                "save the file as UTF-8",
                use(wording, guess=True, encoding=encoding or "cp1252"),
            ) from None
        except UnicodeError as error:
            raise InputError(f"{name}: not {codec} text ({error})") from None
        if "\0" in text:
            raise InputError(f"{name}: not a text file (it holds NUL bytes)")
        # A line end waits for what follows it. DOS ends a file with Ctrl-Z.
        held = re.findall(r"\r{0,2}\n?\Z", text[-3:])[0] if after else ""
        text = text[: len(text) - len(held)] if after else text.removesuffix("\x1a")
        text = _line_ends(text if number else text.lstrip("\ufeff"))
        if "\ufeff" in text:  # Files joined end to end keep their marks.
            text = text.replace("\n\ufeff", "\n")
        lines += text.count("\n")
        yield text


def whole_lines(pieces: Iterable[str], name: str) -> Iterator[str]:
    """The same text in blocks that each end a line."""
    rest = ""
    for piece in pieces:
        end = piece.rfind("\n") + 1
        if end:
            yield rest + piece[:end]
        rest = piece[end:] if end else rest + piece
        if len(rest) > MAX_LINE:
            raise InputError(f"{name}: a line of more than {MAX_LINE >> 20} MiB; this is no table")
    if rest:
        yield rest + "\n"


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
