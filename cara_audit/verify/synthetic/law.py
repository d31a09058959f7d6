"""The synthetic law: the table of normals, and an environment's coefficients."""

import hashlib
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes
from mpmath import libmp

from cara_audit.errors import UndecidedError
from cara_audit.verify.decision.endpoints import nearest
from cara_audit.verify.record.registration import Synthetic
from cara_audit.verify.record.study import NORMALS

GRID = float(2**20)


@cache
def normals() -> np.ndarray:
    """The table of normals. The digest, not the library that computes it, says that it is right."""
    quantile = NormalDist().inv_cdf
    lower = nearest(4096 * np.array([quantile((w + 0.5) / 65536) for w in range(32768)]))
    table = np.concatenate([lower, -lower[::-1]]).astype("<i2")
    if hashlib.sha256(table.tobytes()).hexdigest() != NORMALS:
        raise UndecidedError("this machine computes a wrong table of normals")
    return table.astype(np.int16)


def stream_of(key: bytes) -> CipherContext:
    return Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()


def _correctly_rounded(function: Callable[..., Any], x: float) -> float:
    point = libmp.from_float(float(x))
    for bits in (128, 512, 4096):
        ends = (libmp.to_rational(end) for end in function((point, point), bits))
        low, high = (float(Fraction(int(top), int(bottom))) for top, bottom in ends)
        if low == high:
            return low
    raise UndecidedError("4096 bits do not round a value of the synthetic law")


def exact_exp(x: float) -> float:
    return 0.0 if x < -746 else _correctly_rounded(libmp.mpi_exp, x)


def exact_sin(x: float) -> float:
    return _correctly_rounded(libmp.mpi_sin, x)


def rough_exp(x: np.ndarray) -> np.ndarray:
    """exp(x) within 2^-36, for x <= 0: Taylor's series of exp(x/64), squared six times."""
    small = np.maximum(x, -40) / 64
    total = np.ones_like(x)
    for k in range(18, 0, -1):
        total = 1 + total * small / k
    for _ in range(6):
        total = total * total
    return total


def rough_sin(x: np.ndarray) -> np.ndarray:
    """sin(x) within 2^-36, for |x| <= 6.3: Taylor's series, whose terms add up to less than 300."""
    square = x * x
    total = np.ones_like(x)
    for k in range(40, 0, -2):
        total = 1 - total * square / (k * (k + 1))
    return x * total


class Law(NamedTuple):
    centre: np.ndarray  # int64 [vm, time]
    weights: np.ndarray  # int32 [vm][bin, c_common, c_bin, c_own]
    memory: int  # A
    innovation: int  # B
    ceiling: int
    shift: int  # the offset of the shifted bank


def _rounded(x: float) -> int:
    return int(nearest(np.array(x)))


def environment(source: Synthetic, context: int, key: bytes) -> Law:
    horizon = source.horizons[context // len(source.correlations)]
    gamma = float(source.correlations[context % len(source.correlations)])
    vms = source.vms
    groups = source.groups
    base, amplitude, clip, loading = (
        [float(x) for x in getattr(source, name)] for name in ("base", "amplitude", "scale_clip", "loading")
    )
    scale, seasonal, own, spread, memory = (
        float(getattr(source, name))
        for name in ("scale", "seasonal", "idiosyncratic", "heterogeneity", "autocorrelation")
    )
    words = np.frombuffer(stream_of(key).update(bytes(2 * (groups + 6 * vms))), "<u2").astype(np.int64)
    w = words[groups:].reshape(vms, 6).T
    centres = (words[:groups] + 0.5) / 65536
    uniform = (w + 0.5) / 65536
    normal = normals()[w] / 4096.0

    b = base[0] + (base[1] - base[0]) * uniform[0]
    a = amplitude[0] + (amplitude[1] - amplitude[0]) * uniform[1]
    p = centres[(w[2] * groups) >> 16] * horizon + float(source.dispersion) * normal[3]
    phi = p - horizon * np.floor(p / horizon)
    sign = np.where(w[4] >= 32768, 1.0, -1.0)
    s = np.array([exact_exp(x) for x in spread * normal[5] - spread * spread / 2])
    ell = gamma * ((loading[0] + loading[1] * sign) * np.minimum(np.maximum(s, clip[0]), clip[1]))
    k = scale / np.sqrt(ell * ell + 1 + seasonal * seasonal / 2)
    lag = np.arange(horizon) - phi[:, None]
    q = np.minimum(np.abs(lag), horizon - np.abs(lag)) / float(source.width)
    exponent = -0.5 * (q * q)
    angle = 6.283185307179586 * lag / horizon

    def centre(bump: np.ndarray, wave: np.ndarray) -> np.ndarray:
        mu = np.minimum(b[:, None] + a[:, None] * bump, float(source.mean_clip))
        return GRID * (mu + k[:, None] * (seasonal * wave))

    # a, k and seasonal are at most 1, so the rough values move the result by less than 2^-14.
    bump = rough_exp(exponent)
    wave = rough_sin(angle)
    rough = centre(bump, wave)
    for i, t in np.argwhere(np.abs(rough - np.floor(rough) - 0.5) < 2.0**-10):
        bump[i, t] = exact_exp(exponent[i, t])
        wave[i, t] = exact_sin(angle[i, t])

    shares = [nearest(GRID * (k * share)) for share in (ell, np.sqrt(1 - own * own), own)]
    return Law(
        centre=nearest(centre(bump, wave)).astype(np.int64),
        weights=np.stack([nearest(phi) % horizon, *shares], axis=1).astype(np.int32),
        memory=_rounded(65536 * memory),
        innovation=_rounded(65536 * np.sqrt(1 - memory * memory)),
        ceiling=_rounded(GRID * float(source.load_clip)),
        shift=_rounded(GRID * (scale * float(source.shift))),
    )
