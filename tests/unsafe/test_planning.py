"""A planner's questions, on fleets where the obvious answer misleads."""

import json

import numpy as np
import pytest

import cara_audit
from cara_audit.errors import InputError
from tests.account.fleets import alike, coded, on, printed, run, steady, told_by_each

STEPS = 672
SIX = "uvwxyz"


def six(folder, hosts, level=0.1, loads=None, placement=None, **arguments):
    loads = loads or steady(STEPS, **dict.fromkeys("abcdef", level))
    return run(folder, loads, placement or on(SIX, memory=24), hosts, consolidate=True, **arguments)


def sums(loads, placement):
    hosts = {host: 0 for host in placement.values()}
    for vm, host in placement.items():
        hosts[host] = hosts[host] + loads[vm]
    return hosts


def test_the_costly_hosts_go_and_the_saving_is_stated(tmp_path):
    hosts = alike("uvw", memory=80, cores=16, watts=125) | alike("xyz", memory=80, cores=20, watts=500)
    result = six(tmp_path, hosts, cost="watts")
    assert result.freed == ("x", "y", "z")
    assert result.saved == {"hosts": 3, "cores": 60, "memory": 240, "cost": 1500}
    assert result.findings[1].code == "saved" and "1,500 of 1,875" in result.findings[1]
    verdict = json.loads(json.dumps(cara_audit.verify(result.ledger).to_json()))
    shared = ("saved", "units", "enough", "peak", "clusters")
    assert [verdict[key] for key in shared] == [getattr(result, key) for key in shared]


def replaced(folder, capacity, memory=256):
    hosts = {"old1": {"capacity": 1, "memory": 256}, "old2": {"capacity": 1, "memory": 256}}
    hosts |= {f"new{k}": {"capacity": capacity, "memory": memory} for k in (1, 2, 3)}
    placement = on(["old1", "old2"] * 3, memory=24)
    return six(folder, hosts, 0.125, placement=placement, drain="old*")


def test_new_hosts_that_are_too_small_are_not_enough(tmp_path, capsys):
    """After a loss, one of the two hosts left holds three VMs, and 0.25 carries two."""
    result = replaced(tmp_path, 0.25)
    first = result.findings[0]
    assert (first.code, result.enough, result.moves, result.freed) == ("not-enough", False, (), ())
    assert first.fields["carried"] <= 0.66 and not first.fields["proved"] and "cannot" not in first
    assert f"{round(100 * first.fields['carried'])} %" in first and result.saved["hosts"] == 0
    ran, verified, page = told_by_each(tmp_path, capsys)
    assert ran.startswith(first) and verified.startswith(first) and first in page
    assert "KEPT" not in ran + verified and "->" not in ran + verified


def test_only_a_proof_says_that_the_hosts_cannot_do(tmp_path):
    first = replaced(tmp_path, 1, memory=64).findings[0]
    assert (first.code, first.fields["proved"]) == ("not-enough", True)
    assert "cannot" in first and "144 of 192" in first


def test_enough_new_hosts_are_said_first_and_a_spare_one_is_not_needed(tmp_path):
    result = replaced(tmp_path, 2)
    first = result.findings[0]
    (spare,) = set(result.freed) - {"old1", "old2"}
    assert (first.code, result.enough, len(result.moves)) == ("enough", True, 6)
    assert f"Retired: 'old1', 'old2'. Not needed: '{spare}'." in first and "switched off" not in first
    assert (result.clusters[0]["hosts"], result.clusters[0]["least"]) == (2, 2)


@pytest.mark.parametrize(("growth", "code"), [("20%", "enough"), ("150%", "not-enough")])
def test_growth_is_a_question_even_where_no_host_can_go(growth, code, tmp_path):
    loads = steady(STEPS, a=0.3, b=0.3)
    result = six(tmp_path, alike("yz", memory=64), loads=loads, placement=on("yz", memory=8), growth=growth)
    assert (result.findings[0].code, result.enough) == (code, code == "enough")
    assert (result.released, result.moves) == (0, ())
    assert result.clusters[0]["room_for_growth"] == result.clusters[0]["room_today"] == 0.65


def test_a_cluster_that_is_short_comes_first_and_holds_up_no_other(tmp_path):
    hosts = alike("uvwx", memory=256, cluster="calm") | alike("yz", memory=256, cluster="tight")
    loads = steady(STEPS, a=0.1, b=0.1, c=0.1, d=0.1, e=0.45, f=0.45)
    result = six(tmp_path, hosts, loads=loads, growth="40%")
    assert [said.code for said in result.findings[:2]] == ["not-enough", "released"]
    assert result.findings[0].fields["cluster"] == "tight" and len(result.findings[0].fields["lost"]) == 1
    assert [cluster["enough"] for cluster in result.clusters] == [True, False]
    assert result.moves and {move.vm for move in result.moves} <= set("abcd")


def test_a_peak_in_the_half_that_is_learnt_from_is_told(tmp_path):
    loads = steady(STEPS, **dict.fromkeys("abcdef", 0.1))
    for load in loads.values():
        load[100] += 0.5
    result = six(tmp_path, alike(SIX, memory=256), loads=loads)
    after = sums(loads, result.placement)
    host = max(after, key=lambda name: after[name].max())
    peak = coded(result.findings)["peak"]
    assert (peak["host"], peak["time"]) == (result.peak["host"], result.peak["time"])
    assert peak["host"] == host and peak["share"] == pytest.approx(after[host].max(), abs=1e-5)
    assert peak["share"] > 1 and peak["today"] == pytest.approx(0.6, abs=0.01)
    stamp = int((tmp_path / "loads.csv").read_text().splitlines()[101].split(",")[1])
    assert peak["time"].startswith(str(np.datetime64(stamp, "s"))[:16].replace("T", " "))


def test_room_and_the_peak_after_a_loss_are_those_of_a_plain_replay(tmp_path):
    loads = steady(STEPS, **dict.fromkeys("abcdef", 0.1))
    result = six(tmp_path, alike(SIX, memory=256), loads=loads)
    (cluster,) = result.clusters
    total = np.sort(sum(loads.values())[STEPS // 2 :])  # of two hosts, the one that is left takes all
    assert cluster["hosts"] == 2 and cluster["worst_loss"]["peak"] == pytest.approx(total[-1], abs=1e-5)
    assert result.ladder[-1]["peak_after_loss"] == cluster["worst_loss"]["peak"]
    assert cluster["room_for_growth"] == pytest.approx(int(100 / total[-4]) / 100 - 1)
    rooms = [rung["room_for_growth"] for rung in result.ladder]
    assert cluster["room_today"] > rooms[-1] == cluster["room_for_growth"]


def test_a_site_is_not_switched_off(tmp_path):
    hosts = alike("uvw", memory=80, site="north") | alike("xyz", memory=160, site="south")
    with pytest.raises(InputError) as raised:
        six(tmp_path / "plain", hosts, accept=())
    assert "host-columns" in [doubt.code for doubt in raised.value.doubts]
    result = six(tmp_path, hosts, survive="site")
    for site in ("uvw", "xyz"):
        assert sum(hosts[host]["memory"] for host in site if host not in result.freed) >= 6 * 24
    assert result.freed


def test_two_hosts_may_be_lost(tmp_path):
    result = six(tmp_path, alike(SIX, memory=128), survive="2")
    assert (len(result.freed), result.clusters[0]["least"]) == (2, 4)


def with_new_vm(folder, hosts):
    rows = "".join(f"{vm},{host},24,\n" for vm, host in zip("abc", hosts, strict=False))
    (folder / "placement.csv").write_text(f"vm,host,memory,like\n{rows}n,,24,a\n")
    return folder / "placement.csv"


@pytest.mark.parametrize("consolidate", [True, False])
def test_a_new_vm_comes_from_no_host(consolidate, tmp_path, capsys):
    placement = with_new_vm(tmp_path, "xyz")
    loads = steady(STEPS, a=0.1, b=0.1, c=0.1)
    result = run(tmp_path, loads, placement, alike("xyz", memory=64), consolidate=consolidate)
    assert [move.source for move in result.moves if move.vm == "n"] == [None]
    assert set(result.placement.values()) <= set("xyz") and (result.freed, result.warnings) == ((), ())
    assert coded(result.findings)["new-vms"]["vms"] == {"n": "a"} and "stand-ins" not in coded(
        result.findings
    )
    assert result.findings[0].code == ("enough" if consolidate else "necessary")
    verdict = cara_audit.verify(result.ledger)
    (unreal,) = set(verdict.records.study.source.placement.hosts) - set("xyz")
    shown = printed(capsys, "verify", result.ledger, "--verbose")
    assert "n: new -> " in shown and "on 3 hosts" in shown and "drained" not in shown
    assert unreal not in shown + json.dumps(verdict.to_json()) + json.dumps(result.to_json())


def test_a_new_vm_that_does_not_fit_gets_no_host(tmp_path):
    placement = with_new_vm(tmp_path, "yz")
    result = six(tmp_path, alike("yz", memory=64), loads=steady(STEPS, a=0.1, b=0.1), placement=placement)
    assert (result.findings[0].code, result.moves) == ("not-enough", ())
    assert result.placement == {"a": "y", "b": "z"}
