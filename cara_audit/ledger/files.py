"""Making files that appear whole or not at all, and never in the place of another."""

import errno
import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from cara_audit.errors import InputError
from cara_audit.options import StrPath

_NO_HARD_LINKS = {errno.EPERM, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL}


def already_exists(path: Path) -> InputError:
    return InputError(f"{path} already exists and is never overwritten")


def require_free(path: Path) -> None:
    """Raise InputError unless `path` is an unused name in a folder that we may write to."""
    if os.path.lexists(path):
        raise already_exists(path)
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: the folder is not writable")


def scratch_beside(path: Path) -> Path:
    return path.with_name(f".cara-audit-{secrets.token_hex(8)}.partial")


def sync(path: Path) -> None:
    """Flush a file, or the names in a folder, to the disk."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # Some file systems cannot flush a folder.
            raise
    finally:
        os.close(descriptor)


def publish(scratch: Path, path: Path) -> None:
    """Durably give the finished file `scratch` the name `path`, or raise FileExistsError."""
    sync(scratch)
    try:
        os.link(scratch, path)
    except OSError as error:
        if error.errno not in _NO_HARD_LINKS:
            raise
        path.touch(exist_ok=False)
        os.replace(scratch, path)
    scratch.unlink(missing_ok=True)
    sync(path.parent)


def _write(contents: Mapping[Path, bytes], mode: int) -> None:
    """No file gets its name until all are written. An OSError names the file, and not its scratch."""
    scratches = {path: scratch_beside(path) for path in contents}
    ours = {}
    try:
        for path, data in contents.items():
            with open(scratches[path], "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                file.write(data)
            ours[path] = scratches[path].stat()
        for path in contents:
            publish(scratches[path], path)
        ours.clear()
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        for path, scratch in scratches.items():
            with suppress(OSError):
                if path in ours and os.path.samestat(ours[path], path.lstat()):
                    path.unlink()
            with suppress(OSError):
                scratch.unlink()


def write_once(path: Path, data: bytes, mode: int = 0o666) -> bool:
    """Durably create `path` holding `data`. False, and no change, if the name is taken."""
    try:
        _write({path: data}, mode)
    except FileExistsError:
        return False
    return True


def write_together(contents: Mapping[Path, bytes], mode: int = 0o666) -> None:
    """Durably create all of these files or none. A name that is taken is an InputError."""
    for path in contents:
        require_free(path)
    try:
        _write(contents, mode)
    except FileExistsError as error:
        raise already_exists(error.filename) from None


def read_small(path: StrPath, limit: int, what: str) -> bytes:
    """At most `limit` + 1 bytes of a file, so that the caller can tell one that is too long."""
    try:
        with open(path, "rb") as file:
            return file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the {what} {path}: {getattr(error, 'strerror', error)}") from None
