"""The synthetic law: an environment's coefficients, and the scenes of a bank."""

import hashlib
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes
from mpmath import libmp

from cara_audit.compiling import kernel
from cara_audit.errors import UndecidedError
from cara_audit.verify.decision.endpoints import nearest

NORMALS = "1ea009ce409dac97d6bd609266910f809c5fb912f78e16bd89145b08174d6fc5"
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


def _stream(key: bytes) -> CipherContext:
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
    small, total = np.maximum(x, -40) / 64, np.ones_like(x)
    for k in range(18, 0, -1):
        total = 1 + total * small / k
    for _ in range(6):
        total = total * total
    return total


def rough_sin(x: np.ndarray) -> np.ndarray:
    """sin(x) within 2^-36, for |x| <= 6.3: Taylor's series, whose terms add up to less than 300."""
    square, total = x * x, np.ones_like(x)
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


def environment(source: dict[str, Any], context: int, key: bytes) -> Law:
    horizon = source["horizons"][context // len(source["correlations"])]
    gamma = float(source["correlations"][context % len(source["correlations"])])
    vms, groups = source["vms"], source["groups"]
    base, amplitude, clip, loading = (
        [float(x) for x in source[name]] for name in ("base", "amplitude", "scale_clip", "loading")
    )
    scale, seasonal, own, spread, memory = (
        float(source[name])
        for name in ("scale", "seasonal", "idiosyncratic", "heterogeneity", "autocorrelation")
    )
    words = np.frombuffer(_stream(key).update(bytes(2 * (groups + 6 * vms))), "<u2").astype(np.int64)
    w = words[groups:].reshape(vms, 6).T
    centres, uniform, normal = (words[:groups] + 0.5) / 65536, (w + 0.5) / 65536, normals()[w] / 4096.0

    b = base[0] + (base[1] - base[0]) * uniform[0]
    a = amplitude[0] + (amplitude[1] - amplitude[0]) * uniform[1]
    p = centres[(w[2] * groups) >> 16] * horizon + float(source["dispersion"]) * normal[3]
    phi = p - horizon * np.floor(p / horizon)
    sign = np.where(w[4] >= 32768, 1.0, -1.0)
    s = np.array([exact_exp(x) for x in spread * normal[5] - spread * spread / 2])
    ell = gamma * ((loading[0] + loading[1] * sign) * np.minimum(np.maximum(s, clip[0]), clip[1]))
    k = scale / np.sqrt(ell * ell + 1 + seasonal * seasonal / 2)
    lag = np.arange(horizon) - phi[:, None]
    q = np.minimum(np.abs(lag), horizon - np.abs(lag)) / float(source["width"])
    exponent, angle = -0.5 * (q * q), 6.283185307179586 * lag / horizon

    def centre(bump: np.ndarray, wave: np.ndarray) -> np.ndarray:
        mu = np.minimum(b[:, None] + a[:, None] * bump, float(source["mean_clip"]))
        return GRID * (mu + k[:, None] * (seasonal * wave))

    # a, k and seasonal are at most 1, so the rough values move the result by less than 2^-14.
    bump, wave = rough_exp(exponent), rough_sin(angle)
    rough = centre(bump, wave)
    for i, t in np.argwhere(np.abs(rough - np.floor(rough) - 0.5) < 2.0**-10):
        bump[i, t], wave[i, t] = exact_exp(exponent[i, t]), exact_sin(angle[i, t])

    shares = [nearest(GRID * (k * share)) for share in (ell, np.sqrt(1 - own * own), own)]
    return Law(
        centre=nearest(centre(bump, wave)).astype(np.int64),
        weights=np.stack([nearest(phi) % horizon, *shares], axis=1).astype(np.int32),
        memory=_rounded(65536 * memory),
        innovation=_rounded(65536 * np.sqrt(1 - memory * memory)),
        ceiling=_rounded(GRID * float(source["load_clip"])),
        shift=_rounded(GRID * (scale * float(source["shift"]))),
    )


@kernel
def _group(
    law: Law, offset: int, table: np.ndarray, words: np.ndarray, n: np.ndarray, out: np.ndarray
) -> None:
    """The loads [vm, time, 64] of one group of scenes. `n` is room for its normals."""
    vms, horizon = law.centre.shape
    for w in range(len(n)):
        for s in range(64):
            n[w, s] = table[words[w, s]]
    for t in range(1, horizon):  # u takes the place of the first T normals; |u| < 2^19
        for s in range(64):
            n[t, s] = (law.memory * n[t - 1, s] + law.innovation * n[t, s] + 2**15) >> 16
    for i in range(vms):
        phase, c_common, c_bin, c_own = (
            law.weights[i, 0],
            law.weights[i, 1],
            law.weights[i, 2],
            law.weights[i, 3],
        )
        for t in range(horizon):
            common, shared, own = n[t], n[horizon * (1 + phase) + t], n[horizon * (1 + horizon + i) + t]
            centre, loads = law.centre[i, t] + offset, out[i, t]
            for s in range(len(loads)):
                noise = (c_common * common[s] + c_bin * shared[s] + c_own * own[s] + 2**11) >> 12
                loads[s] = min(max(centre + noise, 0), law.ceiling)


def scenes(law: Law, key: bytes, count: int, shifted: bool) -> Iterator[np.ndarray]:
    """A bank's loads [vm, time, scene], 64 scenes at a time. Each group overwrites the last."""
    vms, horizon = law.centre.shape
    shape = horizon * (1 + horizon + vms), 64
    stream, zeros = _stream(key), bytes(2 * shape[0] * 64)
    buffer = bytearray(len(zeros) + 16)
    words = np.frombuffer(buffer, "<u2", shape[0] * 64).reshape(shape)
    room = np.empty(shape, np.int32)
    out = np.empty((vms, horizon, 64), np.int32 if vms * law.ceiling < 2**30 else np.int64)
    for start in range(0, count, 64):
        stream.update_into(zeros, buffer)
        _group(law, law.shift if shifted else 0, normals(), words.astype(np.uint16, copy=False), room, out)
        yield np.ascontiguousarray(out[:, :, : count - start])
