"""Ed25519 keys: their PEM files, the default key, and the one signature check."""

import hashlib
import os
import re
import sys
from pathlib import Path

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from cara_audit.errors import InputError
from cara_audit.ledger import files
from cara_audit.options import StrPath

_MAX_KEY_BYTES = 1 << 14
_PRIME = 2**255 - 19
_ORDER_8_Y = 0x7A03AC9277FDC74EC6CC392CFA53202A0F67100D760B3CBA4FD84D3D706A17C7
# The y coordinates of the eight points whose order divides 8.
_SMALL_ORDER_Y = frozenset({0, 1, _PRIME - 1, _ORDER_8_Y, _PRIME - _ORDER_8_Y})


def public_bytes(private: Ed25519PrivateKey) -> bytes:
    return private.public_key().public_bytes_raw()


def fingerprint(public: bytes) -> str:
    """SHA-256 of the raw key. The prefix keeps it from being taken for the key's own hex."""
    return "sha256:" + hashlib.sha256(public).hexdigest()


def is_weak(public: bytes) -> bool:
    """Whether these bytes are no key to rely on: wrong length, not reduced, or of small order."""
    y = int.from_bytes(public, "little") % 2**255
    return len(public) != 32 or y >= _PRIME or y in _SMALL_ORDER_Y


def signature_holds(public: bytes, signature: bytes, message: bytes) -> bool:
    """RFC 8032 verification, but false under a small-order key, for which anyone can sign."""
    if is_weak(public):
        return False
    try:
        Ed25519PublicKey.from_public_bytes(public).verify(signature, message)
    except (InvalidSignature, ValueError):
        return False
    return True


def public_path(path: StrPath) -> Path:
    """Where the public half of a private key file lies: NAME.pub for NAME.key, NAME.pem or plain NAME."""
    path = Path(path)
    return path.with_suffix(".pub") if path.suffix in (".key", ".pem") else Path(f"{path}.pub")


def _private_pem(key: Ed25519PrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _public_pem(key: Ed25519PrivateKey) -> bytes:
    form = serialization.PublicFormat.SubjectPublicKeyInfo
    return key.public_key().public_bytes(serialization.Encoding.PEM, form)


def generate(path: StrPath, key: Ed25519PrivateKey | None = None) -> Ed25519PrivateKey:
    """Write this private key, or a new one, to `path`, and its public half beside it. Neither may exist."""
    key = key or Ed25519PrivateKey.generate()
    files.require_free(Path(path))
    files.require_free(public_path(path))
    files.write_together({Path(path): _private_pem(key)}, 0o600)
    # `default_key` in another process may have written the same public half already.
    if not files.write_once(public_path(path), _public_pem(key)):
        _require_pair(key, Path(path))
    return key


def _require_pair(key: Ed25519PrivateKey, path: Path) -> None:
    if load_public(public_path(path)) != public_bytes(key):
        raise InputError(f"{public_path(path)} is not the public half of {path}; move it away")


def _read_pem(path: StrPath) -> bytes:
    return files.read_small(path, _MAX_KEY_BYTES, "key file").removeprefix(b"\xef\xbb\xbf")


def load_private(path: StrPath) -> Ed25519PrivateKey:
    data = _read_pem(path)
    if b"PUBLIC KEY-----" in data and b"PRIVATE KEY-----" not in data:
        raise InputError(f"{path} is a public key; signing needs the private key")
    try:
        key = serialization.load_pem_private_key(data, password=None)
    except TypeError:
        raise InputError(f"{path} is protected by a passphrase, which is not supported") from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{path} is not a private key in PKCS#8 PEM form") from None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(f"{path} is not an Ed25519 key")
    return key


def _read_public(path: StrPath) -> bytes:
    data = _read_pem(path)
    if b"PRIVATE KEY-----" in data:
        raise InputError(f"{path} is a private key; give the public one ({public_path(path).name})")
    try:
        key = serialization.load_pem_public_key(data)
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{path} is not a public key in PEM form") from None
    if not isinstance(key, Ed25519PublicKey):
        raise InputError(f"{path} is not an Ed25519 key")
    return key.public_bytes_raw()


def load_public(path_or_hex: StrPath) -> bytes:
    """The raw 32 bytes of a public key, given as a PEM file or as 64 hex digits."""
    text = os.fspath(path_or_hex)
    if re.fullmatch("sha256:[0-9a-f]{64}", text):
        raise InputError(f"{text} is a fingerprint; give the public key's file or its 64 hex digits")
    # Hex wins over a file of that name, which the sender of a ledger could have supplied.
    public = bytes.fromhex(text) if re.fullmatch("[0-9a-fA-F]{64}", text) else _read_public(text)
    if is_weak(public):
        raise InputError(f"{text} is a degenerate public key (small order or not reduced)")
    return public


def config_dir() -> Path:
    """This program's folder in the user's configuration. It may not exist yet."""
    if base := os.environ.get("XDG_CONFIG_HOME"):
        return Path(base) / "cara-audit"
    if sys.platform == "win32":
        return Path(os.environ.get("APPDATA") or Path.home() / "AppData" / "Roaming") / "cara-audit"
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support" / "cara-audit"
    return Path.home() / ".config" / "cara-audit"


def default_key_path() -> Path:
    return config_dir() / "signer.key"


def own_public() -> bytes | None:
    """The public half of the user's key, if they have one. It makes none."""
    try:
        return public_bytes(load_private(default_key_path()))
    except (InputError, RuntimeError):  # the second is for a user with no home
        return None


def default_key() -> tuple[Ed25519PrivateKey, Path, bool]:
    """The user's key, its path, and whether this call made it. Racing callers get the same key."""
    path = default_key_path()
    made = False
    try:
        if not os.path.lexists(path):
            # Checked in this order because a racing caller writes the private half first.
            if os.path.lexists(public_path(path)) and not os.path.lexists(path):
                raise InputError(f"{path} is gone but its .pub remains; restore the key or move that away")
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            made = files.write_once(path, _private_pem(Ed25519PrivateKey.generate()), 0o600)
        key = load_private(path)
        if not os.path.lexists(public_path(path)):
            files.write_once(public_path(path), _public_pem(key))
    except OSError as error:
        raise InputError(f"cannot keep a key in {path.parent}: {error.strerror}; name a key file") from None
    _require_pair(key, path)
    return key, path, made
