"""Nothing that a signer registers changes what the auditor's files mean."""

import pytest

import cara_audit
from cara_audit import InputError, ReadOptions
from cara_audit.ledger import keys
from cara_audit.ledger.entries import array_digest
from cara_audit.verify.record.spans import banks_of
from tests import studies
from tests.inputs.shapes import workbook
from tests.verify.consolidation.fleets import VMS, history, write_loads
from tests.verify.forger import Forgery

HOMES = {vm: f"h{k // 6}" for k, vm in enumerate(VMS)}
NAMES = sorted(set(HOMES.values()))


def vms(**cells):
    return {vm: {"host": host, **cells} for vm, host in HOMES.items()}


def hosts(**cells):
    return dict.fromkeys(NAMES, cells)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Six VMs of 8 GiB on each of four hosts, of which one is drained. The signer's hosts have 256 of all."""
    folder = tmp_path_factory.mktemp("signed")
    loads = write_loads(folder / "loads.csv", history(80) * 32)
    signed = {"placement": vms(memory="8 GiB"), "hosts": hosts(capacity=256, memory="256 GiB")}
    studies.run_in(folder, loads=loads, horizon=1, drain="h0", **signed)
    return folder


@pytest.fixture
def signed_again(folder, tmp_path):
    def ledger(limit=None, **inventory):
        forgery = Forgery.read(folder / "ledger.db", keys.load_private(studies.key_in(folder)))
        forgery.inventory["limits"][0] |= limit or {}
        forgery.inventory.update(inventory)
        forgery.repair_study()
        records = cara_audit.verify(folder / "ledger.db", quick=True).records
        for role, scenes in banks_of(records.study, records.study.cells["fleet"], records.table).items():
            forgery.commit_to(f"fleet/{role}", array_digest(scenes))
        return forgery.publish(tmp_path)

    return ledger


def failures(ledger, **own):
    verdict = cara_audit.verify(ledger, quick=True, **own)
    found = {(check.id, failure.what) for check in verdict.checks for failure in check.failures}
    assert (verdict.verdict == "failed") == bool(found)
    return found


def refusal(ledger, **own):
    with pytest.raises(InputError) as caught:
        cara_audit.verify(ledger, quick=True, **own)
    return caught.value.code, caught.value.fields


def overfilled(found):
    return any(what.endswith("after the moves") for _, what in found)


@pytest.mark.parametrize("with_loads", [False, True])
def test_memory_is_not_taken_for_the_capacity(folder, with_loads):
    own = {"hosts": hosts(cores=32, memory=256), "loads": folder / "loads.csv" if with_loads else None}
    assert ("hosts", "capacity of host 'h1'") in failures(folder / "ledger.db", **own)
    assert not failures(folder / "ledger.db", **own | {"hosts": hosts(cores=256, memory=256), "ceiling": 1})


def test_only_the_auditor_says_what_the_loads_measure(folder):
    ledger = folder / "ledger.db"
    assert not failures(ledger, hosts=hosts(cores=32, memory=256), reading=ReadOptions(load_column="mem"))
    clocked = hosts(cores=32, speed=8)
    assert ("hosts", "capacity of host 'h1'") in failures(ledger, hosts=clocked)
    assert not failures(ledger, hosts=clocked, ceiling=1, reading=ReadOptions(load_column="cpu (MHz)"))


def test_a_capacity_is_converted_to_the_ledgers_unit_or_refused(tmp_path):
    rows = [f"{vm},{300 * step},{1 + step % 7}\n" for vm in VMS for step in range(80)]
    (tmp_path / "loads.csv").write_text("vm,time,cpu (GHz)\n" + "".join(rows))
    files = {"loads": tmp_path / "loads.csv", "placement": HOMES, "hosts": hosts(capacity=32000)}
    ledger = studies.run_in(tmp_path, **files, horizon=1, ahead=80).ledger
    assert ("hosts", "capacity of host 'h1'") in failures(ledger, hosts=hosts(capacity="32000 MHz"))
    assert not failures(ledger, hosts=hosts(capacity="32 THz"))
    assert refusal(ledger, hosts=hosts(cores=32000))[0] == "units"


@pytest.mark.parametrize("factor", [1000, 1024])
def test_capacities_that_agree_only_up_to_a_factor_are_not_confirmed(folder, factor):
    own = hosts(capacity=256 / factor)
    assert refusal(folder / "ledger.db", hosts=own) == ("units", {"limit": "capacity"})


@pytest.mark.parametrize(
    ("limit", "vm", "host"),
    [
        ({"places": 9}, 8, 48),
        ({"unit": "PiB", "places": 15}, "8 MiB", "48 MiB"),
        ({"unit": "", "hosts": [49152] * 4}, "8 GiB", "49152 MiB"),
    ],
    ids=["nine more places", "a vast unit", "no unit"],
)
def test_a_limit_that_is_signed_again_hides_no_small_host(signed_again, limit, vm, host):
    ledger = signed_again(limit=limit)
    assert not failures(ledger)
    found = failures(ledger, placement=vms(memory=vm), hosts=hosts(capacity=256, memory=host))
    assert ("hosts", "memory of host 'h1'") in found
    assert overfilled(found)


def test_sizes_are_compared_exactly_but_for_a_runs_own_rounding(signed_again):
    ledger = signed_again(limit={"places": 6, "hosts": [256_000_000] * 4, "vms": [8_000_000] * len(VMS)})
    assert not failures(ledger, placement=vms(memory=7.9999999), hosts=hosts(memory=256.0000001))
    assert failures(ledger, placement=vms(memory=8.0000001))
    assert failures(ledger, hosts=hosts(memory=255.9999999))


def test_the_released_placement_is_held_to_the_auditors_sizes_alone(signed_again):
    ledger = signed_again(limits=[], lifted=["memory"])
    after = cara_audit.verify(ledger, quick=True).to_json()["fleet"]["placement"]
    released = {vm: {"host": host, "memory": 8} for vm, host in after.items()}
    assert overfilled(failures(ledger, released=released, hosts=hosts(memory=48)))
    assert not failures(ledger, released=released, hosts=hosts(memory=256))


def test_the_ledgers_names_choose_no_column_that_merges_or_hides_vms(folder):
    own = {f"guest {vm}": {"host": host, "role": vm} for vm, host in HOMES.items()}
    ledger = folder / "ledger.db"
    assert not failures(ledger, placement=own)
    assert ("placement", "host of VM 'vm-7 (twin)'") in failures(
        ledger, placement=own | {"twin": own["guest vm-7"]}
    )
    hidden = own | {"hidden": {"host": "h1", "role": ""}}
    assert failures(ledger, placement=hidden) == {("placement", "host of VM 'hidden'")}


def test_the_ledgers_names_choose_no_other_sheet(folder, tmp_path):
    rows = [(f"guest {vm}", host, vm) for vm, host in HOMES.items()]
    everyone = [("VM", "Host"), *(row[:2] for row in rows), ("hidden", "h1")]
    (tmp_path / "own.xlsx").write_bytes(workbook(vInfo=everyone, vSnapshot=[("VM", "Host", "Name"), *rows]))
    assert failures(folder / "ledger.db", placement=tmp_path / "own.xlsx")


def test_loads_that_are_refused_leave_the_capacities_unjudged(folder, tmp_path):
    (tmp_path / "own.csv").write_text("time,vm-0\nnoon,1\n")
    assert refusal(folder / "ledger.db", loads=tmp_path / "own.csv", hosts=hosts(cores=32, speed=8))


@pytest.mark.parametrize("label", ["affinity", "1"])
def test_a_column_of_rules_does_not_pass_for_read_because_the_ledger_names_it(signed_again, label):
    ledger = signed_again(zones={"label": label, "values": ["g"] * 4})
    verdict = cara_audit.verify(ledger, quick=True, placement=vms(affinity="g"))
    assert "the column 'affinity', which was not read" in verdict.own.not_compared["placement"]
