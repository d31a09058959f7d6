"""The model of a Fit bank."""

import numpy as np
from numba import njit

from cara_audit.verify.cell.endpoints import nearest


@njit(cache=True)
def _pooled(residuals: np.ndarray, divisor: int, out: np.ndarray) -> None:
    for i in range(len(residuals)):
        for j in range(i + 1):
            total = np.int64(0)  # at most 2^18 terms of at most 2^44
            for k in range(residuals.shape[1]):
                total += np.int64(residuals[i, k]) * np.int64(residuals[j, k])
            out[i, j] = out[j, i] = total // divisor


@njit(cache=True)
def _iterate(matrix: np.ndarray, v: np.ndarray, w: np.ndarray) -> float:
    """32 steps of power iteration on v, in place. Returns the last norm, or 0 if one is 0."""
    norm = 0.0
    for _ in range(32):
        w[:] = 0.0
        for j in range(len(v)):
            for i in range(len(v)):
                w[i] += matrix[j, i] * v[j]  # the matrix is symmetric
        norm = 0.0
        for i in range(len(v)):
            norm += w[i] * w[i]
        norm = np.sqrt(norm)
        if norm == 0:
            break
        for i in range(len(v)):
            v[i] = w[i] / norm
    return norm


def fit_model(bank: np.ndarray, grid: int, factor_count: int) -> dict[str, list]:
    """`mean`, `variance` and `factors`, from loads [vm, time, scene]."""
    vms, horizon, scenes = bank.shape
    y = np.minimum(bank >> (grid - 20), 2**22).astype(np.int32)
    mean = y.sum(axis=2, dtype=np.int64) // scenes
    y -= mean[:, :, None].astype(np.int32)
    matrix = np.empty((vms, vms))  # integers below 2^53
    _pooled(y.reshape(vms, -1), horizon * (scenes - 1), matrix)
    own = matrix.diagonal().astype(np.int64)
    factors = np.zeros((factor_count, vms), np.int64)
    for factor in factors:
        start = int(matrix.diagonal().argmax())
        if matrix[start, start] > 0:
            v = np.zeros(vms)
            v[start] = 1
            norm = _iterate(matrix, v, np.empty(vms))
            factor[:] = nearest(v * np.sqrt(norm))
            matrix -= np.outer(factor, factor)
    variance = np.maximum(own, (factors * factors).sum(axis=0))
    return {"mean": mean.tolist(), "variance": variance.tolist(), "factors": factors.tolist()}
