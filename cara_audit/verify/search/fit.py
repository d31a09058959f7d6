"""The model of a Fit bank."""

import numpy as np

from cara_audit.compiling import kernel
from cara_audit.verify.decision.endpoints import nearest


def _gram(residuals: np.ndarray) -> np.ndarray:
    """Sums of products, by BLAS. 256 terms of at most 2^44 add up exactly in floats, in any order."""
    total = np.zeros((len(residuals), len(residuals)), np.int64)  # at most 2^18 terms
    for start in range(0, residuals.shape[1], 256):
        part = residuals[:, start : start + 256].astype(np.float64)
        np.add(total, part @ part.T, out=total, dtype=np.int64, casting="unsafe")
    return total


@kernel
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
    matrix = (_gram(y.reshape(vms, -1)) // (horizon * (scenes - 1))).astype(np.float64)  # below 2^53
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
