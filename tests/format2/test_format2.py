"""Ledgers of format 2, kept for good: never write them again. Every release must verify them.

`drained` has unlike hosts, rules and a drain; `blocks` has the paper's rule with the block test; `ahead.db`
is witnessed, and certified on later loads.
"""

import json
from pathlib import Path

import pytest

import cara_audit

HERE = Path(__file__).parent
DIGESTS = json.loads((HERE / "digests.json").read_text())


@pytest.mark.parametrize("name", DIGESTS)
def test_it_verifies(name):
    verdict = cara_audit.verify(HERE / name, workers=1)
    assert (verdict.verdict, verdict.results_digest) == ("verified", DIGESTS[name])


def test_the_witnessed_one_verifies_against_its_keys_and_checkpoint():
    pins = {"key": "signer.pub", "witness": "witness.pub", "checkpoint": "ahead.checkpoint"}
    verdict = cara_audit.verify(HERE / "ahead.db", workers=1, **{k: HERE / name for k, name in pins.items()})
    assert (verdict.verdict, verdict.pinned, verdict.witnessed) == ("verified", True, True)


@pytest.mark.parametrize("name", DIGESTS)
def test_this_machine_and_this_engine_give_the_same_bits(name):
    assert cara_audit.replicate(HERE / name, workers=1).results_digest == DIGESTS[name]
