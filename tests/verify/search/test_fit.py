"""The model, against a scalar reading of the document."""

import math

import numpy as np
import pytest

from cara_audit.verify.search.fit import fit_model
from tests.verify.search.naive import rounded


def in_order(values):
    total = 0.0
    for value in values:
        total += value
    return total


def scalar_model(loads, grid, count):
    y = [[[min(x >> (grid - 20), 2**22) for x in scenes] for scenes in vm] for vm in loads]
    vms, horizon, n = range(len(y)), len(y[0]), len(y[0][0])
    mean = [[sum(scenes) // n for scenes in vm] for vm in y]
    e = [[x - mean[i][t] for t in range(horizon) for x in y[i][t]] for i in vms]
    c = [[sum(map(int.__mul__, e[i], e[j])) // (horizon * (n - 1)) for j in vms] for i in vms]
    matrix, factors = c, []
    for _ in range(count):
        start = max(vms, key=lambda i: matrix[i][i])
        v, s = [float(i == start) for i in vms], float(matrix[start][start] > 0)
        for _ in range(32 if s else 0):
            w = [in_order(matrix[i][j] * v[j] for j in vms) for i in vms]
            s = math.sqrt(in_order(x * x for x in w))
            v = [x / s for x in w]
        factors.append([rounded(x * math.sqrt(s)) for x in v])
        matrix = [[matrix[i][j] - factors[-1][i] * factors[-1][j] for j in vms] for i in vms]
    variance = [max(c[i][i], sum(f[i] * f[i] for f in factors)) for i in vms]
    return {"mean": mean, "variance": variance, "factors": factors}


@pytest.mark.parametrize(
    ("grid", "top", "scenes"), [(20, 2**19, 20), (44, 2**47, 9), (44, 2**42, 2), (20, 1, 3)]
)
def test_model_matches_the_scalar_fit(grid, top, scenes):
    bank = np.random.default_rng(grid).integers(top, size=(19, 2, scenes))
    assert fit_model(bank, grid, 5) == scalar_model(bank.tolist(), grid, 5)
    assert fit_model(bank, grid, 0) == scalar_model(bank.tolist(), grid, 0)
