"""The synthetic environment law: an environment's coefficients in one context, and its scenes."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import gmpy2
import numpy as np

from cara_audit.engine.kernel import Array, kernel
from cara_audit.engine.scenes.stream import Stream, normal_table
from cara_audit.protocol.settings import Law

GRID = 20
GROUP = 64


class Environment(NamedTuple):
    """Integer coefficients of one environment in one context."""

    centre: Array  # [vm, time]
    weights: Array  # [vm, (common factor, phase bin, own noise)]
    bins: Array
    carry: int
    innovation: int
    ceiling: int
    shift: int


def nearest(values: Any) -> Any:
    """floor(x + 1/2) without rounding the sum."""
    low = np.floor(values)
    return (low + (values - low >= 0.5)).astype(np.int64)


def _correctly_rounded(function: Callable[[float], Any], values: Array) -> Array:
    with gmpy2.ieee(64):
        return np.array([float(function(x)) for x in values.ravel().tolist()]).reshape(values.shape)


def _between(bounds: Any, share: Array) -> Array:
    low, high = map(float, bounds)
    return np.asarray(low + (high - low) * share)


def _draws(law: Law, key: bytes) -> tuple[Array, Array]:
    words = Stream(key).words(law.groups + 6 * law.vms).astype(np.int64)
    return words[: law.groups], words[law.groups :].reshape(law.vms, 6).T


@functools.lru_cache(maxsize=8)
def _profile(law: Law, key: bytes, horizon: int) -> tuple[Array, Array, Array]:
    """Mean load, seasonal wave and phase, which the correlations of one horizon share."""
    centres, w = _draws(law, key)
    uniform = (w + 0.5) / 65536
    spread = float(law.dispersion) * (normal_table()[w[3]] / 4096)
    phase = ((centres + 0.5) / 65536)[(w[2] * law.groups) >> 16] * horizon + spread
    phase = phase - horizon * np.floor(phase / horizon)
    lag = np.arange(horizon) - phase[:, None]
    q = np.minimum(np.abs(lag), horizon - np.abs(lag)) / float(law.width)
    peak = _between(law.amplitude, uniform[1])[:, None] * _correctly_rounded(gmpy2.exp, -0.5 * (q * q))
    mean = np.minimum(_between(law.base, uniform[0])[:, None] + peak, float(law.mean_clip))
    return mean, _correctly_rounded(gmpy2.sin, math.tau * lag / horizon), phase


@functools.lru_cache(maxsize=8)
def environment(law: Law, key: bytes, context: int) -> Environment:
    horizon, gamma = law.contexts[context]
    mean, wave, phase = _profile(law, key, horizon)
    w = _draws(law, key)[1]
    spread, seasonal, own = float(law.heterogeneity), float(law.seasonal), float(law.idiosyncratic)
    size = _correctly_rounded(gmpy2.exp, spread * (normal_table()[w[5]] / 4096) - spread * spread / 2)
    size = np.clip(size, float(law.scale_clip[0]), float(law.scale_clip[1]))
    sign = np.where(w[4] >= 32768, 1.0, -1.0)
    loading = float(gamma) * ((float(law.loading[0]) + float(law.loading[1]) * sign) * size)
    k = float(law.scale) / np.sqrt(loading * loading + 1 + seasonal * seasonal / 2)
    rho, unit = float(law.autocorrelation), 2.0**GRID
    return Environment(
        centre=nearest(unit * (mean + k[:, None] * (seasonal * wave))),
        weights=nearest(unit * np.stack([k * loading, k * math.sqrt(1 - own * own), k * own], axis=1)),
        bins=nearest(phase) % horizon,
        carry=int(nearest(65536 * rho)),
        innovation=int(nearest(65536 * math.sqrt(1 - rho * rho))),
        ceiling=int(nearest(unit * float(law.load_clip))),
        shift=int(nearest(unit * (float(law.scale) * float(law.shift)))),
    )


def fill(world: Environment, stream: Stream, shifted: bool, loads: Array) -> None:
    """Write the stream's next scenes into loads[vm, time, scene], a whole number of groups."""
    vms, horizon, scenes = loads.shape
    if shifted:
        world = world._replace(centre=world.centre + world.shift)
    for first in range(0, scenes, GROUP):
        words = stream.words(horizon * (1 + horizon + vms) * GROUP).reshape(-1, GROUP)
        _group(words, normal_table(), world, loads, first)


@kernel
def _group(words: Array, table: Array, world: Environment, loads: Array, first: int) -> None:
    centre, weights, bins, carry, innovation, ceiling, _ = world
    vms, horizon = centre.shape
    shared = np.empty((horizon * (1 + horizon), GROUP), np.int32)
    for row in range(shared.shape[0]):
        for s in range(GROUP):
            shared[row, s] = table[words[row, s]]
    for t in range(1, horizon):
        for s in range(GROUP):
            shared[t, s] = (carry * shared[t - 1, s] + innovation * shared[t, s] + 32768) >> 16
    own = np.empty(GROUP, np.int32)
    start = np.uint64(first)
    for i in range(vms):
        a, b, c = np.int32(weights[i, 0]), np.int32(weights[i, 1]), np.int32(weights[i, 2])
        for t in range(horizon):
            row, phase, middle = shared.shape[0] + i * horizon + t, horizon * (1 + bins[i]) + t, centre[i, t]
            # The look-ups have their own loop so that the arithmetic below becomes vector code.
            for s in range(GROUP):
                own[s] = table[words[row, s]]
            for s in range(GROUP):
                noise = (a * shared[t, s] + b * shared[phase, s] + c * own[s] + 2048) >> 12
                loads[i, t, start + np.uint64(s)] = min(max(middle + noise, 0), ceiling)
