"""Ledgers of format 3, kept for good: never write them again. Every release must verify them.

`rules` has every kind of rule, mending and failover. `consolidated` has a ladder whose last rung fails.
`stamped` has a time stamp, and later loads in which one VM has gone and one is new.
"""

import json
from pathlib import Path

import pytest

import cara_audit

HERE = Path(__file__).parent
DIGESTS = json.loads((HERE / "digests.json").read_text())


@pytest.mark.parametrize("name", DIGESTS)
def test_it_verifies(name):
    verdict = cara_audit.verify(HERE / name, key=HERE / "signer.pub", workers=1)
    assert (verdict.verdict, verdict.results_digest) == ("verified", DIGESTS[name])


def test_the_stamped_one_verifies_against_its_authority():
    verdict = cara_audit.verify(HERE / "stamped", timestamp_root=HERE / "authority.pem", workers=1)
    assert verdict.verdict == "verified"
    assert verdict.to_json()["stamp_pinned"]


@pytest.mark.parametrize("name", DIGESTS)
def test_this_machine_and_this_engine_give_the_same_bits(name):
    assert cara_audit.replicate(HERE / name, workers=1).results_digest == DIGESTS[name]
