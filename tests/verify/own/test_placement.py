"""`--placement` and `--released`: the auditor's own files against the ledger."""

import pytest

import cara_audit
from tests import studies


def failures(ledger, **files):
    verdict = cara_audit.verify(ledger, quick=True, **files)
    assert verdict.exit_code == any(check.failures for check in verdict.checks)
    return {check.id: check.failures for check in verdict.checks if check.failures}


def placements(ledger):
    fleet = cara_audit.verify(ledger, quick=True).to_json()["fleet"]
    homes = {move["vm"]: move["source"] for move in reversed(fleet["moves"])}
    return fleet["placement"] | homes, fleet["placement"]


@pytest.mark.parametrize("name", ["ruled", "drained", "format1/fleet"])
def test_the_right_files_pass_and_exchanged_ones_name_the_first_vm(name, ledger_path):
    ledger = ledger_path(name)
    today, after = placements(ledger)
    assert today == studies.Simulator().crowded()
    assert failures(ledger, placement=today, released=after) == {}
    found = failures(ledger, placement=after, released=today)
    first = next(vm for vm in today if today[vm] != after[vm])
    assert set(found) == {"placement", "released"} and found["placement"][0].what == f"host of VM {first!r}"
    assert found["placement"][0].expected == f"{after[first]}, as in your file"
    assert found["placement"][0].found == f"{today[first]} in the ledger"


def test_without_the_files_the_placement_is_the_signers_word(ledger_path):
    ledger, said = ledger_path("ruled"), "the placement and its rules (--placement)"
    assert said in " ".join(cara_audit.verify(ledger, quick=True).rests_on)
    assert said not in " ".join(
        cara_audit.verify(ledger, quick=True, placement=placements(ledger)[0]).rests_on
    )


def test_a_vm_that_one_side_lacks_is_a_difference(ledger_path):
    ledger = ledger_path("ruled")
    today = placements(ledger)[0]
    (extra,) = failures(ledger, placement=today | {"hidden": "host-0"})["placement"]
    assert (extra.what, extra.found) == ("host of VM 'hidden'", "no such VM in the ledger")
    del today["vm-7"]
    assert failures(ledger, placement=today)["placement"][0].what == "host of VM 'vm-7'"


def test_an_earlier_format_could_leave_vms_out(ledger_path):
    ledger = ledger_path("format1/fleet")
    today = placements(ledger)[0]
    assert failures(ledger, placement=today | {"old": {"host": "host-0", "status": "stopped"}}) == {}
    assert failures(ledger, placement=today | {"hidden": "host-0"})
    reading = cara_audit.ReadOptions(unplaced="drop")
    verdict = cara_audit.verify(ledger, quick=True, placement=today | {"hidden": "host-0"}, reading=reading)
    assert verdict.exit_code == 0 and "'hidden'" in verdict.own.not_compared["placement"][0]


def test_a_file_is_read_as_run_reads_it(ledger_path, tmp_path):
    rows = [
        f"{vm.upper()};{host}.example.org;running\n" for vm, host in studies.Simulator().crowded().items()
    ]
    (tmp_path / "own.csv").write_text("Name;Node;Status\n" + "".join(rows[::-1]))
    assert failures(ledger_path("ruled"), placement=tmp_path / "own.csv") == {}
    with pytest.raises(cara_audit.InputError, match="absent"):
        cara_audit.verify(ledger_path("ruled"), released=tmp_path / "absent.csv")


@pytest.mark.parametrize(("name", "differs"), [("ruled", True), ("format1/fleet", False)])
def test_hosts_may_change_names_only_where_the_ledger_has_no_inventory(name, differs, ledger_path):
    other = {"host-0": "host-1", "host-1": "host-0"}
    today, after = (
        {vm: other.get(host, host) for vm, host in p.items()} for p in placements(ledger_path(name))
    )
    assert bool(failures(ledger_path(name), released=after)) == differs
    assert failures(ledger_path(name), placement=today)


def test_two_hosts_merged_are_a_difference_even_without_an_inventory(ledger_path):
    after = placements(ledger_path("format1/fleet"))[1]
    merged = {vm: host.replace("host-1", "host-0") for vm, host in after.items()}
    assert failures(ledger_path("format1/fleet"), released=merged)


def test_a_ledger_with_no_placement_ends_in_what_the_run_wrote(tmp_path):
    result = studies.fleet(tmp_path, simulator=studies.Simulator(scene_count=40), placement=None)
    assert placements(result.ledger)[1] == result.placement
    assert failures(result.ledger, released=result.placement) == {}


def test_a_study_that_is_no_fleet_fails(ledger_path):
    assert set(failures(ledger_path("format1/trace"), placement={"vm-0": "a"})) == {"placement"}


def test_nothing_is_released_before_the_decision(honest, tmp_path):
    f = honest("ruled")
    f.cut_after(f.find("commit"))
    today = studies.Simulator().crowded()
    verdict = cara_audit.verify(f.publish(tmp_path), quick=True, placement=today, released=today)
    status = {check.id: check.status for check in verdict.checks}
    assert (verdict.verdict, status["placement"], status["released"]) == (
        "incomplete",
        "passed",
        "not_checked",
    )
