"""Each doubt at the edge of its rule, and what a key holder may do with agents and least counts of hosts."""

import pytest

import cara_audit
from cara_audit.ledger import keys
from tests import studies
from tests.verify.catalog import cases
from tests.verify.consolidation.fleets import consolidated
from tests.verify.consolidation.forgeries import east, lab, with_agents
from tests.verify.consolidation.keyholder import CERTIFICATION, FULL, HOME, KeyHolder, decided, on_grid
from tests.verify.doubts.forgeries import later, take_out, unaccepted
from tests.verify.forger import Forgery

SECOND = 10**6


def failed(verdict):
    return [check.id for check in verdict.checks if check.status == "failed"]


@pytest.mark.parametrize("case", [c for c in cases() if "doubts" in c.checks], ids=lambda case: case.name)
def test_a_quick_check_sees_every_doubt(case, honest, judge):
    f = honest(case.ledger)
    case.edit(f)
    assert failed(judge(f, quick=True)) == ["doubts"]


@pytest.mark.parametrize(
    ("code", "kind", "length", "raised"),
    [
        ("short-history", "seconds", 5850 * SECOND, False),  # 96 of these are six and a half days
        ("short-history", "seconds", 5850 * SECOND - 1, True),
        ("coarse-steps", "wall", 1800 * SECOND, False),
        ("coarse-steps", "wall", 1800 * SECOND + 1, True),
        ("coarse-steps", "step", 3600 * SECOND, False),
    ],
)
def test_the_clock(code, kind, length, raised, honest, judge):
    f = honest("clustered")
    f.source["stamps"].update(kind=kind, length=str(length))
    assert failed(judge(unaccepted(f, code))) == ["doubts"] * raised


@pytest.mark.parametrize(
    ("loads", "raised"),
    [
        ([FULL], False),  # one step of 96
        ([95 * FULL // 100] * 2, False),
        ([95 * FULL // 100 + 1, 102 * FULL // 100], True),
        ([102 * FULL // 100 + 1] * 2, False),
        ([FULL] * 9 + [2**61], False),
        ([FULL] * 10 + [2**61], True),
    ],
)
def test_saturation(loads, raised, honest, judge):
    f = honest("clustered")
    f.loads[25, : len(loads)] = loads
    f.find("commit").body["ladders"][2]["oversize"] = [25] * (len(loads) > 4)
    assert failed(judge(unaccepted(f, "saturated"))) == ["doubts"] * raised


@pytest.mark.parametrize("excess", [0, 1])
def test_the_shares_that_were_not_measured_add_up(excess, honest, judge):
    f = honest("clustered")
    tested = f.loads[: len(HOME), CERTIFICATION]
    total = int(tested.sum())
    filled = tested.size // 16
    spread = total * 3 // 80 + excess  # a tenth, less a sixteenth
    later(f)["supplied"].update(stand_ins=[], filled=filled, spread=str(spread))
    take_out(later(f), "stand-ins")
    assert failed(judge(f)) == ["doubts"] * excess


@pytest.mark.parametrize("known", ["lifted", "limit"])
def test_memory_that_is_limited_or_lifted_is_no_doubt(known, honest, judge):
    f = honest("clustered")
    f.loads = f.loads[: len(HOME)]
    f.inventory.update(memory_use=None, lifted=["memory"] if known == "lifted" else [])
    f.inventory["limits"][0]["name"] = "memory" if known == "limit" else "disk"
    assert judge(unaccepted(f, "no-memory")).verdict == "verified"


@pytest.mark.parametrize("code", ["stand-ins", "saturated"])
def test_vms_to_be_made_raise_no_doubt(code, honest, judge):
    f = honest("growing")
    f.loads[[23, 24]] = FULL // 2
    assert judge(unaccepted(f, code)).verdict == "verified"
    f.inventory["nowhere"] = []
    assert failed(judge(KeyHolder(f).write())) == ["doubts"]


def test_the_agent_of_a_freed_host_counts_in_no_condition(honest, judge):
    f = with_agents(honest("clustered"), 12)
    before = decided(f)[0]["released"]
    f.loads[12] = on_grid(1.5)
    f.inventory["drained"] = [6]
    verdict = judge(KeyHolder(f).write())
    assert (verdict.verdict, east(f)["oversize"]) == ("verified", [])
    cluster = verdict.records.consolidation.clusters[0]
    assert (cluster.tested.released, cluster.final.action[12]) == (before, 6)
    assert cluster.tested.trials[0].results[0].hosts == 6


def test_a_rung_that_frees_nothing_may_be_below_min_hosts(honest, judge):
    f = honest("clustered")
    f.inventory["min_hosts"].append({"cluster": "lab", "hosts": 9, "label": "--min-hosts"})
    lab(f)["stop"]["reason"] = "kept"
    assert judge(KeyHolder(f).plan([], [[]], [])).verdict == "verified"


def test_hosts_are_said_to_have_to_stay_on_only_where_that_is_proved(tmp_path):
    def stop(ledger):
        verdict = cara_audit.verify(ledger)
        return next(one for one in verdict.findings if one.code == "stopped")

    ledger = consolidated(tmp_path, min_hosts=7).ledger
    assert "7 hosts must stay on" in stop(ledger)
    ledger = consolidated(tmp_path / "few", min_hosts=2, max_moves=3).ledger
    f = Forgery.read(ledger, keys.load_private(studies.key_in(tmp_path / "few")))
    f.find("commit").body["ladders"][0]["stop"] = {"reason": "kept", "host": None, "limit": None, "lost": []}
    assert "7 hosts must stay on" not in stop(f.publish(tmp_path / "forged"))


def test_an_agent_stays_on_its_drained_host_in_a_repair(honest, judge):
    f = honest("served")
    assert judge(f).verdict == "verified"
    for action in f.find("commit").body["actions"]:
        assert [vm for vm, host in enumerate(action) if host == 1] == [f.source["vms"].index("vm-4")]
