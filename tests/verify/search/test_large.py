"""A fleet of more VMs than formats 1 and 2 allow."""

import tracemalloc
from fractions import Fraction

import numpy as np

from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.record.registration import Group
from cara_audit.verify.search.fit import fit_model
from cara_audit.verify.search.headroom import HeadroomKey, Tariff
from tests.verify.literal import Page, equal_hosts

VMS = 16384
HOME = (0,) * VMS
INVENTORY = equal_hosts(2, apart=(Group("db", (0, 1)),))
BANK = np.full((VMS, 1, 2), 2**46)  # each load is the greatest coarse one


def test_the_strain_of_a_host_does_not_wrap_at_32_bits():
    scale = Scale(2**44, 0, 2, 1, 0.01, Fraction(1, 20), INVENTORY.capacities)
    key = HeadroomKey(
        BANK, scale, HOME, Tariff(Fraction(0), 0, Fraction(0)), Page(INVENTORY, HOME).rulebook()
    )
    load, width = VMS * 2**18, 2**16
    assert key.of_actions([HOME]).profiles.tolist() == [2 * (2 * load - width)]


def test_neither_the_model_nor_the_rules_take_a_byte_for_each_pair_of_vms():
    tracemalloc.start()
    try:
        assert fit_model(BANK, 44, 0)["variance"] == [0] * VMS
        assert Page(INVENTORY, HOME).rulebook().fault((1, *HOME[1:])) is None
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < VMS * VMS // 8
