"""Fit: a mean for each VM and time, and a factor-plus-diagonal covariance, on a grid of 2^-20."""

import math
from dataclasses import dataclass

import numpy as np

from cara_audit.engine.kernel import Array, kernel
from cara_audit.engine.scenes.law import nearest
from cara_audit.protocol.settings import Settings

CAPACITY = 1 << 20
_POWER_STEPS = 32
_ROWS = 256  # fitted at a time, so that no second copy of the bank is needed


@dataclass(frozen=True)
class Model:
    mean: Array  # [vm, time]
    variance: Array
    factors: Array  # [factor, vm]

    def covariance(self, shrinkage: float) -> Array:
        if not len(self.factors):
            return self.variance[None]
        matrix = np.floor((1 - shrinkage) * (self.factors.T @ self.factors)).astype(np.int64)
        np.fill_diagonal(matrix, self.variance)
        return matrix


def fit(loads: Array, grid: int, settings: Settings) -> Model:
    vms, horizon, scenes = loads.shape
    mean = np.empty((vms, horizon), np.int64)
    squares = np.empty(vms, np.int64)
    residuals = np.empty((vms if settings.factors else 0, horizon * scenes), np.int32)
    for first in range(0, vms, _ROWS):
        rows = slice(first, first + _ROWS)
        coarse = np.minimum(loads[rows] >> (grid - 20), 4 * CAPACITY).astype(np.int64)
        mean[rows] = coarse.sum(axis=2) // scenes
        errors = (coarse - mean[rows, :, None]).reshape(len(coarse), -1)
        squares[rows] = (errors * errors).sum(axis=1)
        if settings.factors:
            residuals[rows] = errors
    freedom = horizon * (scenes - 1)
    if not settings.factors:
        return Model(mean, squares // freedom, np.zeros((0, vms), np.int64))
    sample = _products(residuals) // freedom
    remainder = sample.astype(np.float64)
    factors = np.zeros((settings.factors, vms), np.int64)
    for factor in factors:
        factor[:] = nearest(_leading_factor(remainder, int(np.argmax(np.diagonal(remainder)))))
        remainder -= np.outer(factor, factor)
    return Model(mean, np.maximum(np.diagonal(sample), (factors * factors).sum(axis=0)), factors)


@kernel
def _products(residuals: Array) -> Array:
    vms, columns = residuals.shape
    products = np.empty((vms, vms), np.int64)
    for i in range(vms):
        for j in range(i + 1):
            total = 0
            for k in range(columns):
                total += residuals[i, k] * residuals[j, k]
            products[i, j] = products[j, i] = total
    return products


@kernel
def _leading_factor(matrix: Array, start: int) -> Array:
    """sqrt(eigenvalue) * eigenvector of a symmetric matrix, by power iteration in a fixed order."""
    size = len(matrix)
    vector, image = np.zeros(size), np.zeros(size)
    if matrix[start, start] <= 0:
        return vector
    vector[start] = 1.0
    norm = 0.0
    for _ in range(_POWER_STEPS):
        for i in range(size):
            image[i] = 0.0
        for j in range(size):
            for i in range(size):
                image[i] += matrix[j, i] * vector[j]
        square = 0.0
        for i in range(size):
            square += image[i] * image[i]
        norm = math.sqrt(square)
        if norm == 0:
            break
        for i in range(size):
            vector[i] = image[i] / norm
    for i in range(size):
        vector[i] *= math.sqrt(norm)
    return vector
