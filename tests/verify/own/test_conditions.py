"""The auditor's files against a ledger's ceiling, memory, sites, widths and unit."""

import re

import numpy as np
import pytest

import cara_audit
from cara_audit import InputError, ReadOptions
from tests import studies
from tests.verify.own.test_wrong_passes import failures

VMS = {f"vm-{k}": {"host": f"h{k // 2}", "memory (GiB)": 8, "vcpus": 16 if k == 0 else 2} for k in range(12)}
HOSTS = {
    f"h{k}": {"cores": 8 if k == 5 else 16, "speed": 1000, "memory (GiB)": 64, "room": "abc"[k % 3]}
    for k in range(6)
}
READING = ReadOptions(load_column="cpu_mhz", memory_column="memory_mib")


def write(path, memory=2048, first=0):
    noise = np.random.default_rng(1).integers(0, 200, (len(VMS), 400))
    rows = (
        f"{vm},{step},{800 + more},{memory + more}\n"
        for vm, row in zip(VMS, noise, strict=True)
        for step, more in enumerate(row, first)
    )
    path.write_text("vm,time,cpu_mhz,memory_mib\n" + "".join(rows))
    return path


def but(rows, name, **cells):
    return rows | {name: rows[name] | cells}


def consolidated(folder, **more):
    files = {"loads": write(folder / "loads.csv"), "placement": VMS, "hosts": HOSTS}
    return studies.run_in(folder, **files | more, consolidate=True, budget="5%", reading=READING)


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    result = consolidated(tmp_path_factory.mktemp("own"), survive="room", overcommit="memory=inf")
    assert result.freed
    return result.ledger


def test_the_files_of_the_run_pass_with_or_without_its_loads(ledger, tmp_path):
    own = {"placement": VMS, "hosts": HOSTS, "overcommit": "memory=inf"}
    verdict = cara_audit.verify(ledger, quick=True, **own)
    assert verdict.exit_code == 0
    compared = {"capacities", "the ceiling", "the hosts' physical memory", "the column 'room'"}
    assert compared <= set(verdict.own.compared["hosts"])
    loads = write(tmp_path / "own.csv")
    assert not failures(ledger, **own, loads=loads, reading=READING)
    verdict = cara_audit.verify(ledger, quick=True, loads=loads, reading=ReadOptions(load_column="cpu_mhz"))
    assert (verdict.exit_code, list(verdict.own.not_compared)) == (0, ["loads"])


@pytest.mark.parametrize(
    ("own", "what"),
    [
        ({"hosts": HOSTS, "ceiling": "80%"}, "ceiling"),
        ({"hosts": but(HOSTS, "h1", speed=900)}, "capacity of host 'h1'"),
        ({"hosts": but(HOSTS, "h1", **{"memory (GiB)": 32})}, "physical memory of host 'h1'"),
        ({"hosts": but(HOSTS, "h0", room="b")}, "hosts in one room with 'h0'"),
    ],
)
def test_hosts_that_differ_fail(ledger, own, what):
    assert ("hosts", what) in failures(ledger, **own)


@pytest.mark.parametrize(("vm", "vcpus"), [("vm-0", 2), ("vm-1", 16)])
def test_widths_count_by_the_hosts_that_they_leave_a_vm(ledger, vm, vcpus):
    own = {"hosts": HOSTS, "overcommit": "memory=inf"}
    found = failures(ledger, placement=but(VMS, vm, vcpus=vcpus), **own)
    assert ("placement", f"hosts with CPUs enough of VM {vm!r}") in found
    assert not failures(ledger, placement=but(VMS, "vm-1", vcpus=8), **own)


@pytest.mark.parametrize("hosts", [None, HOSTS])
def test_more_memory_in_use_than_the_ledger_shows_fails(ledger, tmp_path, hosts):
    own = {"loads": write(tmp_path / "own.csv", memory=20000), "hosts": hosts}
    assert {check for check, _ in failures(ledger, **own, reading=READING)} == {"loads"}


def warned(ledger, **own):
    verdict = cara_audit.verify(ledger, quick=True, **own)
    assert verdict.exit_code == 0
    return {one.code for one in verdict.warnings if one.code.startswith("own-")}


def test_memory_in_use_that_differs_or_is_not_given_is_a_warning(ledger, tmp_path):
    assert not warned(ledger, loads=write(tmp_path / "same.csv"), reading=READING)
    more = write(tmp_path / "more.csv", memory=2400)
    assert warned(ledger, loads=more, reading=READING) == {"own-far"}
    assert warned(ledger, loads=more, reading=ReadOptions(load_column="cpu_mhz")) == {"own-trusted"}


def test_a_drain_that_overloads_only_on_the_true_peaks_is_a_warning(tmp_path):
    hosts = {name: {"capacity": 3500, "memory (GiB)": 64} for name in HOSTS}
    reading = ReadOptions(load_column="cpu_mhz")
    cut = write(tmp_path / "cut.csv")
    ledger = studies.run_in(
        tmp_path, loads=cut, placement=VMS, hosts=hosts, drain="h1", reading=reading
    ).ledger
    true = tmp_path / "true.csv"
    true.write_text(re.sub(r"(?m)^(vm-\d+,\d*[05]0),\d+", r"\1,1500", cut.read_text()))
    assert not warned(ledger, loads=cut, hosts=hosts, reading=reading)
    assert warned(ledger, loads=true, hosts=hosts, reading=reading) == {"own-worse"}


def test_memory_that_the_ledger_did_not_test_is_refused(ledger_path, tmp_path):
    with pytest.raises(InputError) as caught:
        failures(ledger_path("ruled"), loads=write(tmp_path / "own.csv"), reading=READING)
    assert caught.value.code == "not-tested"


def test_a_higher_ceiling_and_a_vm_that_stays_down_need_the_auditors_word(tmp_path):
    bound = but(VMS, "vm-2", allowed="h1")
    ledger = consolidated(tmp_path, placement=bound, ceiling="100%").ledger
    assert failures(ledger, hosts=HOSTS) == {("hosts", "ceiling")}
    assert not failures(ledger, hosts=HOSTS, placement=bound, ceiling="100%")
    assert failures(ledger, placement=VMS) == {("placement", "allowed hosts of VM 'vm-2'")}


def test_loads_of_memory_are_held_against_the_hosts_memory(tmp_path):
    files = {"loads": write(tmp_path / "loads.csv"), "placement": VMS, "hosts": HOSTS}
    ledger = studies.run_in(tmp_path, **files, reading=ReadOptions(load_column="memory_mib")).ledger
    assert not failures(ledger, hosts=HOSTS)
    assert ("hosts", "capacity of host 'h1'") in failures(
        ledger, hosts=but(HOSTS, "h1", **{"memory (GiB)": 32})
    )


def test_a_ledger_of_format_3_had_no_ceiling_and_does_not_fail_for_that(ledger_path):
    ledger = ledger_path("format3/consolidated")
    placement = cara_audit.verify(ledger, quick=True).records.study.source.placement
    own = cara_audit.verify(
        ledger, quick=True, hosts={host: {"note": ""} for host in placement.hosts}, ceiling=0.5
    )
    assert own.exit_code == 0
    assert any(title.startswith("the ceiling") for title in own.own.not_compared["hosts"])


def test_cores_that_are_called_megahertz_are_not_confirmed_by_the_hosts_clock(tmp_path):
    fast = {name: row | {"speed": 10**6} for name, row in HOSTS.items()}
    with pytest.raises(InputError) as caught:
        failures(consolidated(tmp_path, hosts=fast).ledger, hosts=fast)
    assert caught.value.code == "units"


def test_memory_in_use_is_certified_on_later_loads(tmp_path):
    assert consolidated(tmp_path, ahead=400).status == "awaiting_loads"
    later = write(tmp_path / "later.csv", memory=12000, first=400)
    result = studies.run_in(tmp_path, resume=True, later=later)
    assert ["memory"] in [rung["failed"] for rung in result.to_json()["ladder"]]
    assert not failures(result.ledger, loads=later, hosts=HOSTS, reading=READING)
