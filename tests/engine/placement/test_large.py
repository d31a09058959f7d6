"""What stands in for large tables gives the same values as they would."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from cara_audit.engine.placement import model
from cara_audit.engine.placement.feasibility import demand_of, pressures
from cara_audit.engine.placement.strain import Strain
from cara_audit.engine.search import blocks
from cara_audit.protocol.settings import Settings
from tests.engine.inventories import UNIT, established, random_fleet


def test_strain_is_exact_beyond_32_bits():
    vms, width = 16384, 2**14
    strain = Strain(np.full((vms, 1, 1), 4 * UNIT), np.array([UNIT]), Fraction(3, 4), 2)
    excess = vms * 2**18 - 3 * width
    assert strain.by_host(np.zeros(vms, int)).tolist() == [
        (width * (2 * excess - width) + 2 * width**2) >> 16
    ]


def test_with_no_factors_the_diagonal_is_the_whole_covariance():
    loads = np.random.default_rng(0).integers(UNIT // 4, size=(300, 2, 5))
    settings = Settings(factors=0, max_vms_per_host=0)
    demand = demand_of(model.fit(loads, 44, settings), settings)
    errors = (loads >> 24) - (loads >> 24).sum(axis=2, keepdims=True) // 5
    variances = (errors * errors).sum(axis=(1, 2)) // 8
    assert demand.covariance.tolist() == [variances.tolist()]
    action = tuple(vm % 7 for vm in range(300))
    dense = demand._replace(covariance=np.diag(variances))
    assert pressures(demand, action).tolist() == pressures(dense, action).tolist()


def test_the_first_blocks_are_found_without_listing_every_pair(monkeypatch):
    monkeypatch.setattr(blocks, "_FIRST_DEPTH", 1)
    recorded, _ = established(random_fleet(1, vms=40, hosts=12, scenes=20), "fleet", recomposition_budget=0)

    def listed(most):
        settings = replace(recorded.cell.settings, blocks_per_seed=most)
        return blocks.list_blocks([recorded.incumbent.action], recorded.problem, settings).blocks.tolist()

    for most in (1, 7, 30, 70):
        assert listed(most) == listed(0)[:most]
