"""Random words from AES-256-CTR, and the table that turns a word into a normal."""

import functools
import hashlib

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from cara_audit.engine.kernel import Array
from cara_audit.errors import UndecidedError

NORMALS_DIGEST = "1ea009ce409dac97d6bd609266910f809c5fb912f78e16bd89145b08174d6fc5"


class Stream:
    """The keystream of one key, read in order."""

    def __init__(self, key: bytes) -> None:
        self._cipher = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()
        self._zeros = b""
        self._buffer = np.empty(0, np.uint8)

    def words(self, count: int, dtype: str = "<u2") -> Array:
        """The next `count` words. The next call overwrites them."""
        size = count * np.dtype(dtype).itemsize
        if size != len(self._zeros):
            self._zeros, self._buffer = bytes(size), np.empty(size + 16, np.uint8)
        self._cipher.update_into(self._zeros, self._buffer.data)
        return self._buffer[:size].view(dtype)


@functools.cache
def normal_table() -> Array:
    """round(4096 * quantile((w + 1/2) / 65536)), checked against its digest so that libm cannot matter."""
    from scipy.special import ndtri

    table = np.rint(4096 * ndtri((np.arange(65536) + 0.5) / 65536)).astype("<i2")
    if hashlib.sha256(table.tobytes()).hexdigest() != NORMALS_DIGEST:
        raise UndecidedError("this SciPy gives another table of normals than the format pins")
    return table
