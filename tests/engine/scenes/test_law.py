"""Synthetic scenes: their moments, and their independence of how they are chunked."""

import numpy as np
import pytest

from cara_audit.engine.scenes import law
from cara_audit.engine.scenes.banks import SyntheticBank
from cara_audit.engine.scenes.stream import normal_table
from cara_audit.protocol.settings import Law


def bank(scenes, shifted=False, host_size=6):
    return SyntheticBank(Law(), bytes(32), 1, bytes(range(32)), scenes, shifted, host_size)


def test_the_table_has_the_stated_variance_and_range():
    table = normal_table() / 4096
    assert (round(table.var(), 5), round(table.max(), 2), table.mean()) == (0.99998, 4.32, 0)


def test_scenes_do_not_depend_on_chunks_or_integer_width():
    whole = bank(300).whole()
    assert np.array_equal(np.concatenate([part.copy() for part in bank(300).chunks(64)], axis=2), whole)
    wide = bank(70, host_size=4096).whole()
    assert (whole.dtype, wide.dtype) == (np.int32, np.int64)
    assert np.array_equal(wide, whole[:, :, :70])


def test_moments_are_the_laws():
    loads, world = bank(4096).whole() / 2**20, law.environment(Law(), bytes(32), 1)
    residuals = loads - world.centre[:, :, None] / 2**20
    assert 0.14 < loads.mean(axis=2).min() < loads.mean(axis=2).max() < 0.33
    assert residuals.std(axis=(1, 2)) == pytest.approx(0.045, rel=0.03)
    common = np.tensordot(world.weights[:, 0], residuals, 1)
    assert 0.4 < np.corrcoef(common[3], common[4])[0, 1] < 0.58  # 0.55, diluted by the other shocks
    assert (bank(4096, shifted=True).whole() / 2**20 - loads).mean() == pytest.approx(0.35 * 0.045, rel=0.01)
