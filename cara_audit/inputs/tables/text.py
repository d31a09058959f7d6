"""The one place where a user's file is opened, unpacked and decoded. It streams, a few MiB at a time."""

import codecs
import gzip
import json
import os
import zlib
from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from typing import AnyStr

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, use

MAX_BYTES = 2**33
MAX_LINE = 2**26
CHUNK = 2**22
_ALWAYS_UNPACKED = 2**28
_PACKING = 100


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    return tidy("".join(decode(read_chunks(path), str(path), encoding)))


def too_large(name: object, most: int, what: str = "") -> InputError:
    cause = f"{name}: more than {most >> 20:,} MiB{what}; use Parquet, or a folder of files"
    return InputError(cause, code="too-large", limit=most)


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
        raise InputError(f"{path}: damaged gzip file ({error})", code="damaged") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}", code="unreadable") from None


def at_most(parts: Iterable[AnyStr], most: int, refusal: InputError) -> Iterator[AnyStr]:
    for part in parts:
        most -= len(part)
        if most < 0:
            raise refusal
        yield part


def decode(chunks: Iterator[bytes], name: str, encoding: str | None = None) -> Iterator[str]:
    """The text in pieces. `encoding` takes the place of plain UTF-8, so a byte-order mark outranks it."""
    first = next(chunks, b"")
    marked = json.detect_encoding(first)
    codec = encoding if encoding and marked == "utf-8" else marked
    line = 1
    try:
        for piece in codecs.iterdecode(chain([first], chunks), codec):
            if "\0" in piece:
                advice = "if it is UTF-16, use --encoding utf-16-le"
                raise Flaw(f"{name}: not a text file (it holds NUL bytes)", advice, code="not-text")
            line += piece.count("\n")
            yield piece
    except UnicodeDecodeError as error:
        line += error.object.count(b"\n", 0, error.start)
        cause = f"{name}, line {line}: byte 0x{error.object[error.start]:02x} is not {error.encoding.upper()}"
        wording = "name its encoding (--encoding cp1252 for Western Windows)"
        remedy = use(wording, guess=True, encoding=encoding or "cp1252")
        raise Flaw(cause, "save the file as UTF-8", remedy, code="encoding", line=line) from None
    except UnicodeError as error:
        raise InputError(f"{name}: not {codec} text ({error})", code="not-text") from None


def tidy(text: str) -> str:
    """With "\\n" for every line end, and without the marks of files joined end to end or DOS's Ctrl-Z."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")


def whole_lines(pieces: Iterable[str], name: str) -> Iterator[str]:
    """The tidied text, in blocks that each end a line."""
    text = ""
    for piece in pieces:
        text += piece
        if end := text.rfind("\n") + 1 or text.rfind("\r", 0, -2) + 1:
            yield tidy(text[:end])
            text = text[end:]
        if len(text) > MAX_LINE:
            cause = f"{name}: a line of more than {MAX_LINE >> 20} MiB; this is no table"
            raise InputError(cause, code="too-large", limit=MAX_LINE)
    if text := tidy(text):
        yield text.removesuffix("\n") + "\n"
