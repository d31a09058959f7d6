"""Standard streams that never raise, so that a lost reader neither stops a run nor sets the exit code."""

import io
import os
import sys
import time
from typing import Any


class Outlet(io.RawIOBase):
    """Passes bytes on until a write fails, then keeps the error and drops the rest."""

    def __init__(self, raw: Any) -> None:
        self._raw = raw
        self.error: OSError | None = None

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return int(self._raw.fileno())

    def isatty(self) -> bool:
        return bool(self._raw.isatty())

    def write(self, data: Any) -> int:
        try:
            while self.error is None:
                if (written := self._raw.write(data)) is not None:
                    return int(written)
                time.sleep(0.01)  # a full pipe that does not block
        except OSError as error:
            self.error = error
        return len(data)


def _protect(name: str, descriptor: int) -> Outlet:
    stream = getattr(sys, name)
    if stream is None:
        stream = open(descriptor, "w", closefd=False)  # noqa: SIM115
        setattr(sys, f"__{name}__", stream)
    outlet = Outlet(getattr(stream.buffer, "raw", stream.buffer))
    by_line = stream.line_buffering or stream.write_through
    text = io.TextIOWrapper(io.BufferedWriter(outlet), stream.encoding, "backslashreplace", None, by_line)
    setattr(sys, name, text)
    return outlet


def protect_streams() -> Outlet:
    """Replace `sys.stdout` and `sys.stderr`, and return the outlet of the first."""
    # A descriptor that was closed at the start would go to the next file opened, which may be the ledger.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    _protect("stderr", 2)
    return _protect("stdout", 1)
