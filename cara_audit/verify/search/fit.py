"""The model of a Fit bank."""

import numpy as np

from cara_audit.verify.decision.endpoints import nearest
from cara_audit.verify.record.entries import Model
from cara_audit.verify.search.audit import SearchAudit


def _gram(residuals: np.ndarray) -> np.ndarray:
    """Sums of products, by BLAS. 256 terms of at most 2^44 add up exactly in floats, in any order."""
    total = np.zeros((len(residuals), len(residuals)), np.int64)  # at most 2^18 terms
    for start in range(0, residuals.shape[1], 256):
        part = residuals[:, start : start + 256].astype(np.float64)
        np.add(total, part @ part.T, out=total, dtype=np.int64, casting="unsafe")
    return total


def _factor(matrix: np.ndarray, start: int) -> np.ndarray:
    """32 steps of power iteration, with every sum in the stated order: a running sum has no other."""
    v = (np.arange(len(matrix)) == start).astype(np.float64)
    norm = 0.0
    bands = np.array_split(matrix, matrix.size // 2**15 + 1)
    for _ in range(32):
        w = np.concatenate([np.cumsum(rows * v, axis=1)[:, -1].copy() for rows in bands])
        norm = np.sqrt(np.cumsum(w * w)[-1])
        if norm == 0:
            break
        v = w / norm
    return nearest(v * np.sqrt(norm))


def fit_model(bank: np.ndarray, grid: int, factor_count: int) -> dict[str, list]:
    """`mean`, `variance` and `factors`, from loads [vm, time, scene]."""
    vms, horizon, scenes = bank.shape
    y = np.empty(bank.shape, np.int32)
    for coarse, loads in zip(y, bank, strict=True):  # a VM at a time, to keep no second copy of a large bank
        coarse[:] = np.minimum(loads >> (grid - 20), 2**22)
    mean = y.sum(axis=2, dtype=np.int64) // scenes
    y -= mean[:, :, None].astype(np.int32)
    if not factor_count:  # so only the diagonal is needed
        squares = np.einsum("vts,vts->v", y, y, dtype=np.int64)  # at most 2^18 terms of 2^44
        variance = squares // (horizon * (scenes - 1))
        return {"mean": mean.tolist(), "variance": variance.tolist(), "factors": []}
    matrix = (_gram(y.reshape(vms, -1)) // (horizon * (scenes - 1))).astype(np.float64)  # below 2^53
    own = matrix.diagonal().astype(np.int64)
    factors = np.zeros((factor_count, vms), np.int64)
    for factor in factors:
        start = int(matrix.diagonal().argmax())
        if matrix[start, start] > 0:
            factor[:] = _factor(matrix, start)
            matrix -= np.outer(factor, factor)
    variance = np.maximum(own, (factors * factors).sum(axis=0))
    return {"mean": mean.tolist(), "variance": variance.tolist(), "factors": factors.tolist()}


def check_model(audit: SearchAudit) -> None:
    with audit.checking("model", "model"):
        fitted = fit_model(audit.banks("fit").whole("fit"), audit.grid, audit.settings.factors)
        for name, value in fitted.items():
            rows = tuple(value if name == "variance" else map(tuple, value))
            audit.expect(f"model.{name}", rows, getattr(audit.body(Model), name))
