"""Checkpoints and cosignatures: C2SP signed-note, tlog-checkpoint and tlog-cosignature (v1)."""

import base64
import hashlib
import re
from dataclasses import dataclass

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit.errors import InputError, MalformedError
from cara_audit.ledger.files import read_small
from cara_audit.ledger.keys import public_bytes, signature_holds
from cara_audit.ledger.limits import MAX_NOTE_BYTES, MAX_NOTE_SIGNATURES
from cara_audit.options import StrPath

_DASH = "\N{EM DASH}"
_SIGNATURE = b"\x01"
_COSIGNATURE = b"\x04"


@dataclass(frozen=True)
class Checkpoint:
    origin: str
    size: int
    root: bytes

    @property
    def text(self) -> str:
        """The three lines that are signed, cosigned and stamped."""
        return f"{self.origin}\n{self.size}\n{base64.b64encode(self.root).decode()}\n"


@dataclass(frozen=True)
class _Line:
    name: str
    key_id: bytes
    signature: bytes


def _is_name(name: str) -> bool:
    return re.fullmatch(r"[^\s+\x00-\x1f]+", name) is not None


def from_base64(text: str, what: str) -> bytes:
    try:
        data = base64.b64decode(text, validate=True)
        if base64.b64encode(data).decode() == text:
            return data
    except ValueError:
        pass
    raise MalformedError(f"{what} is not canonical base64")


def _split(note: str) -> tuple[str, list[_Line]]:
    """A note's signed text, with its final newline, and its signature lines."""
    if re.search(r"[\x00-\x09\x0b-\x1f\ud800-\udfff]", note):
        raise MalformedError("the note holds a control character or is not Unicode text")
    if len(note.encode()) > MAX_NOTE_BYTES:
        raise MalformedError(f"the note is longer than {MAX_NOTE_BYTES:,} bytes")
    text, blank, block = note.rpartition("\n\n")
    if not blank or not block.endswith("\n"):
        raise MalformedError("not a signed note: expected text, an empty line, and whole signature lines")
    if block.count("\n") > MAX_NOTE_SIGNATURES:
        raise MalformedError(f"the note has more than {MAX_NOTE_SIGNATURES} signatures")
    lines = []
    for line in block[:-1].split("\n"):
        words = line.split(" ")
        if len(words) != 3 or words[0] != _DASH or not _is_name(words[1]):
            raise MalformedError("a signature line of the note is not: em dash, key name, base64")
        data = from_base64(words[2], "the note's signature")
        if len(data) < 5:
            raise MalformedError("a signature of the note is too short")
        lines.append(_Line(words[1], data[:4], data[4:]))
    return text + "\n", lines


def _key_id(name: str, algorithm: bytes, public: bytes) -> bytes:
    return hashlib.sha256(name.encode() + b"\n" + algorithm + public).digest()[:4]


def _line(name: str, algorithm: bytes, public: bytes, signature: bytes) -> str:
    return f"{_DASH} {name} {base64.b64encode(_key_id(name, algorithm, public) + signature).decode()}\n"


def sign_checkpoint(checkpoint: Checkpoint, key: Ed25519PrivateKey) -> str:
    text = checkpoint.text
    note = text + "\n" + _line(checkpoint.origin, _SIGNATURE, public_bytes(key), key.sign(text.encode()))
    read_checkpoint(note)
    return note


def read_checkpoint(note: str) -> Checkpoint:
    """What a note claims. No signature is checked. Extension lines are refused."""
    lines = _split(note)[0][:-1].split("\n")
    if len(lines) != 3:
        raise MalformedError(f"a checkpoint has 3 lines (origin, size, root), this one {len(lines)}")
    origin, size, encoded = lines
    if not _is_name(origin):
        raise MalformedError("the checkpoint's origin is empty or holds a space or a plus sign")
    if not re.fullmatch("0|[1-9][0-9]{0,18}", size) or int(size) >> 63:
        raise MalformedError("the checkpoint's size is not a plain decimal number below 2^63")
    root = from_base64(encoded, "the note's root")
    if len(root) != 32:
        raise MalformedError(f"the checkpoint's root has {len(root)} bytes, not 32")
    return Checkpoint(origin, int(size), root)


def signed_by(note: str, public: bytes, name: str | None = None) -> bool:
    """Whether the note has a line from this key, and no bad one. The key's name defaults to the origin."""
    text, lines = _split(note)
    name = text.partition("\n")[0] if name is None else name
    key_id = _key_id(name, _SIGNATURE, public)
    own = [line.signature for line in lines if (line.name, line.key_id) == (name, key_id)]
    return bool(own) and all(signature_holds(public, signature, text.encode()) for signature in own)


def witness_name(public: bytes) -> str:
    return "cara-audit-witness/" + hashlib.sha256(public).hexdigest()[:16]


def _cosigned_bytes(text: str, timestamp: int) -> bytes:
    return f"cosignature/v1\ntime {timestamp}\n{text}".encode()


def cosign(note: str, key: Ed25519PrivateKey, timestamp: int) -> str:
    """The note with this witness's line added. `timestamp` is in seconds since 1970."""
    read_checkpoint(note)
    text, lines = _split(note)
    public = public_bytes(key)
    name = witness_name(public)
    if not 0 <= timestamp < 1 << 63:
        raise InputError(f"the time {timestamp} is outside 0 to 2^63 - 1")
    if any(line.name == name for line in lines):
        raise InputError("the checkpoint already carries a line in this witness's name")
    signature = timestamp.to_bytes(8, "big") + key.sign(_cosigned_bytes(text, timestamp))
    cosigned = note + _line(name, _COSIGNATURE, public, signature)
    _split(cosigned)  # The new line may have taken it past a limit.
    return cosigned


def signed_at(cosignature: bytes) -> int:
    """The witness's clock, in seconds since 1970."""
    return int.from_bytes(cosignature[:8], "big")


def cosignature(note: str, witness_public: bytes) -> bytes | None:
    """The 72 bytes of time and signature, if the note has one line from this witness and it holds.

    They seed scenes, so a second line gives None: the holder of the note must have no choice.
    """
    text, lines = _split(note)
    name = witness_name(witness_public)
    own = [line for line in lines if line.name == name]
    if len(own) != 1 or own[0].key_id != _key_id(name, _COSIGNATURE, witness_public):
        return None
    data = own[0].signature
    timestamp = signed_at(data)
    if len(data) != 72 or timestamp >> 63:
        return None
    return data if signature_holds(witness_public, data[8:], _cosigned_bytes(text, timestamp)) else None


def read_note(path: StrPath) -> str:
    """A note from a file, less a byte order mark and carriage returns that it gained in transit."""
    data = read_small(path, MAX_NOTE_BYTES, "checkpoint")
    if len(data) > MAX_NOTE_BYTES:
        raise InputError(f"{path} is not a checkpoint: it is longer than {MAX_NOTE_BYTES:,} bytes")
    # Windows PowerShell writes UTF-16 when output is redirected.
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return data.decode(encoding).replace("\r\n", "\n")
    except UnicodeDecodeError:
        raise MalformedError(f"{path} is not a checkpoint: it is not UTF-8 text") from None
