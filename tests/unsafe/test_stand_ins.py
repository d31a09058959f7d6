"""Every guest counts: no VM is left on a freed host, and no load is lost."""

import numpy as np
import pytest

import cara_audit
from cara_audit import InputError, ReadOptions
from cara_audit.inputs.later import read_later
from cara_audit.protocol.fleet import StandIn
from tests import studies
from tests.inputs.inventory.surveys import FULL, placed, read, refused

STEPS = 672
START = 1_700_000_000 - 1800 * 2000
HOSTS = {f"h{k}": {"capacity": 16, "memory": 64} for k in range(4)}
NONE = np.nan


def loads(count=8, level=1.5, steps=STEPS, name="vm", seed=1):
    noise = np.random.default_rng(seed).normal(1, 0.05, (count, steps))
    return {f"{name}{k}": (level * row).round(2) for k, row in enumerate(noise)}


def table(rows, first=0):
    cells = ([START + 1800 * (first + k), *step] for k, step in enumerate(zip(*rows.values(), strict=True)))
    return "".join(",".join(map(str, line)).replace("nan", "") + "\n" for line in (["time", *rows], *cells))


def write(path, rows, first=0):
    path.write_text(table(rows, first))
    return path


def guests(count=8, name="vm", **cells):
    cells = {"memory": 7, "status": "running", "template": 0} | cells
    return {f"{name}{k}": {"host": f"h{k % 4}", **cells} for k in range(count)}


def run(folder, rows, placement=None, **more):
    defaults = {"placement": placement or guests(), "hosts": HOSTS, "consolidate": True, "accept": ()}
    return studies.run_in(folder, loads=write(folder / "loads.csv", rows), **defaults | more)


def doubted(call):
    with pytest.raises(cara_audit.DoubtError) as raised:
        call()
    (doubt,) = raised.value.doubts
    assert doubt.code == "stand-ins"
    return doubt.message


def audit(folder, rows=None, first=0, **reading):
    own = folder / "loads.csv" if rows is None else write(folder / "own.csv", rows, first)
    verdict = cara_audit.verify(folder / "ledger.db", loads=own, reading=ReadOptions(**reading))
    failed = [check.id for check in verdict.checks if check.status == "failed"]
    return failed, verdict.own.loads.certification


def holds(folder, result, placement, **reading):
    """Every VM has a host that stays on, and the operator's own file bears the ledger out."""
    assert result.placement.keys() == placement.keys()
    assert set(result.freed).isdisjoint(result.placement.values())
    failed, retest = audit(folder, **reading)
    assert (failed, retest.same, retest.distance.differing) == ([], True, 0)


def test_new_vms_in_the_week_ahead(tmp_path):
    run(tmp_path, loads(), ahead="7d")
    later = write(tmp_path / "later.csv", loads(steps=336) | loads(4, 6, 336, "new"), STEPS)
    assert "67 %" in doubted(lambda: studies.run_in(tmp_path, resume=True, later=later, accept=()))
    result = studies.run_in(tmp_path, resume=True, later=later, accept="stand-ins")
    assert len(result.freed) < 2
    assert audit(tmp_path, loads(steps=336) | loads(4, 6, 336, "new"), STEPS)[0] == []


def test_vms_that_were_rebuilt_under_new_names(tmp_path):
    rows = loads() | loads(4, name="old")
    for k in range(4):
        rows[f"vm{k}"][:240] = rows[f"old{k}"][240:] = NONE
    result = run(tmp_path, rows)
    assert result.freed
    holds(tmp_path, result, guests())


@pytest.mark.parametrize(("lost", "reading"), [(NONE, {}), (NONE, {"partial": "zero"}), (0, {})])
def test_series_that_stop(tmp_path, lost, reading):
    rows = loads()
    rows["vm0"][14:] = rows["vm1"][14:] = lost
    doubted(lambda: run(tmp_path, rows, reading=ReadOptions(**reading)))
    result = run(tmp_path, rows, reading=ReadOptions(**reading), accept="stand-ins")
    holds(tmp_path, result, guests(), **reading)


def test_short_lived_vms(tmp_path):
    rows = loads() | loads(14, 20.25, name="build")
    for day in range(14):
        rows[f"build{day}"][: 48 * day + 16] = rows[f"build{day}"][48 * day + 32 :] = NONE
    assert "36 %" in doubted(lambda: run(tmp_path, rows))
    result = run(tmp_path, rows, accept="stand-ins")
    assert len(result.freed) < 2
    holds(tmp_path, result, guests())

    (folder := tmp_path / "dropped").mkdir()
    result = run(folder, rows, reading=ReadOptions(unplaced="drop"))
    assert len(result.freed) == 2 and any("36 %" in text for text in result.warnings)
    holds(folder, result, guests(), unplaced="drop")
    assert audit(folder)[0] == ["loads"]  # To call a VM a stray hides nothing from an auditor.


def test_vms_without_loads(tmp_path):
    placement = guests(memory=4) | guests(4, "unmonitored", memory=4)
    drop = {"reading": ReadOptions(unplaced="drop")}
    doubted(lambda: run(tmp_path, loads(), placement, **drop))
    result = run(tmp_path, loads(), placement, accept="stand-ins", **drop)
    assert result.freed
    holds(tmp_path, result, placement, unplaced="drop")


@pytest.mark.parametrize(
    ("level", "failed", "same"), [(8, ["loads"], False), (0.1, [], False), (1.5, [], True)]
)
def test_an_auditors_loads_replace_the_stand_ins(tmp_path, level, failed, same):
    placement = guests(memory=4) | guests(4, "lost", memory=4)
    rows = loads() | loads(4, 0.1, name="lost")
    for k in range(4):
        rows[f"lost{k}"][336:] = NONE
    assert len(run(tmp_path, rows, placement, accept="stand-ins").freed) == 1
    found, retest = audit(tmp_path, rows | loads(4, level, name="lost"))
    assert (found, retest.same) == (failed, same)
    assert dict(retest.stand_ins) == pytest.approx(dict.fromkeys(guests(4, "lost"), level / 1.5), rel=0.05)


def test_stopped_vms_keep_their_room(tmp_path):
    placement = guests() | guests(4, "standby", memory=40, status="stopped")
    assert not run(tmp_path, loads(), placement).freed
    (folder := tmp_path / "ignored").mkdir()
    result = run(folder, loads(), placement, ignore_stopped=True)
    assert result.freed
    holds(folder, result, placement)


def test_templates_leave_a_freed_host(tmp_path):
    placement = guests() | guests(4, "golden", status="stopped", template=1)
    result = run(tmp_path, loads(), placement)
    assert len(result.freed) == 2
    holds(tmp_path, result, placement)


@pytest.mark.parametrize("start", [300, 350])
def test_an_outage_that_wrote_zeros(tmp_path, start):
    rows = loads()
    for row in rows.values():
        row[start:660] = 0
    doubted(lambda: run(tmp_path, rows))
    holds(tmp_path, run(tmp_path, rows, accept="stand-ins"), guests())
    assert audit(tmp_path, loads(level=6))[0] == ["loads"]


def test_memory_in_use_takes_stand_ins_and_strays_too(tmp_path):
    rows = loads() | loads(1, 0.2, name="old")
    rows["vm0"][600:] = NONE
    lines = (
        f"{vm},{START + 1800 * k},{load},{'' if vm == 'vm1' and k > 650 else 2 * load}\n"
        for vm in rows
        for k, load in enumerate(rows[vm])
    )
    path = tmp_path / "loads.csv"
    path.write_text("vm,time,cpu,mem (GiB)\n" + "".join(lines).replace("nan", ""))
    hosts = {host: {"capacity": 16, "memory (GiB)": 64} for host in HOSTS}
    columns = {"load_column": "cpu", "memory_column": "mem (GiB)"}
    files = {"loads": path, "placement": guests(memory="7 GiB"), "hosts": hosts}
    result = studies.run_in(tmp_path, **files, consolidate=True, reading=ReadOptions(**columns), accept=())
    failed, retest = audit(tmp_path, **columns)
    assert (len(result.freed), failed, [vm for vm, _ in retest.stand_ins]) == (2, [], ["vm0", "vm1"])


def test_a_vm_that_goes_in_the_week_ahead(tmp_path):
    run(tmp_path, loads(), ahead="7d")
    rows = loads(steps=400)
    rows["vm0"][200:] = NONE
    assert studies.run_in(
        tmp_path, resume=True, later=write(tmp_path / "later.csv", rows, STEPS), accept=()
    ).freed
    failed, retest = audit(tmp_path, rows, STEPS)
    assert (failed, retest.distance.differing, retest.stand_ins) == ([], 0, (("vm0", None),))


def amounts(found):
    return (found.loads * 16 / FULL).round(6).tolist()


def test_a_stand_in_is_its_model_or_its_own_mean(tmp_path):
    rows = {"a": [NONE, 3, 3, NONE], "b": [1, 1, 1, 5], "c": [4, 4, 4, 4]}
    fleet = read(tmp_path, placed(like=["b", "", "", "a"]), loads=table(rows))
    assert amounts(fleet) == [[3, 3, 3, 5], [1, 1, 1, 5], [4] * 4, [3, 3, 3, 5]]
    assert fleet.supply.stand_ins == (StandIn(0, 1, 1, 3), StandIn(3, 0, 0, 0))


def test_the_model_is_of_the_same_cluster_if_that_has_any(tmp_path):
    rows = table({"a": [1, 2], "c": [7, 6]})
    assert amounts(read(tmp_path, placed(cluster="ppqq"), loads=rows)) == [[1, 2], [1, 2], [7, 6], [7, 6]]
    rows = table({"a": [1, 2], "b": [7, 6]})
    assert amounts(read(tmp_path, placed(cluster="ppqq"), loads=rows))[2:] == [[7, 6]] * 2


def test_a_like_that_leads_to_no_load_is_passed_over(tmp_path):
    fleet = read(tmp_path, placed(like=["", "", "d", "c"]), loads=table({"a": [1, 2], "b": [7, 6]}))
    assert amounts(fleet)[2:] == [[7, 6]] * 2


def test_a_late_starter_is_packed_as_its_stand_in(tmp_path):
    rows = {"a": [0] * 3 + [1] * 5, "b": [0] * 2 + [1] * 6, "c": [4] * 8, "d": [1] + [0] * 7}
    fleet = read(tmp_path, loads=table(rows))
    assert amounts(fleet) == [[4] * 3 + [1] * 5, rows["b"], rows["c"], rows["d"]]


@pytest.mark.parametrize(("born", "stood_in"), [(288, False), (289, True)])
def test_a_day_before_the_test_is_enough_to_learn_from(tmp_path, born, stood_in):
    rows = loads()
    rows["vm0"][:born] = 0
    assert any(finding.code == "stand-ins" for finding in run(tmp_path, rows).findings) == stood_in


def test_a_stopped_vm_has_what_was_measured(tmp_path):
    rows = table({"a": [NONE, 2, NONE, 3, NONE], "c": [4] * 5, "d": [4] * 5})
    fleet = read(tmp_path, placed(status=["off", "off", "running", "running"]), loads=rows)
    assert amounts(fleet)[:2] == [[0, 2, 0, 3, 0], [0] * 5]
    assert (fleet.supply.stand_ins, fleet.supply.filled.sum()) == ((), 0)


def test_strays_are_spread_in_proportion_or_else_evenly(tmp_path):
    rows = {"a": [1, 0, 1], "b": [3, 0, 1], "c": [2, 0, 1], "d": [2, 0, 1], "gone": [4, 8, NONE]}
    fleet = read(tmp_path, loads=table(rows))
    assert amounts(fleet) == [[1.5, 2, 1], [4.5, 2, 1], [3, 2, 1], [3, 2, 1]]
    assert (fleet.supply.strays, fleet.supply.spread.tolist()) == (("gone",), [FULL // 4, FULL // 2, 0])


@pytest.mark.parametrize("name", ["x", "X.example.org", "Total", "all", "esx01", "node/x"])
def test_a_host_or_a_total_is_not_spread(tmp_path, name):
    rows = dict.fromkeys(("a", "b", "c", "d", name), (3, 2))
    assert refused(tmp_path, loads=table(rows)).code in ("host-series", "no-vm")


def test_hardly_any_name_matches(tmp_path):
    placement = guests() | {"one": {"host": "h0", "memory": 1}}
    rows = table(loads(name="other", steps=4) | {"one": [3, 2, 3, 2]})
    assert refused(tmp_path, placement, loads=rows).code == "no-match"


@pytest.mark.parametrize("option", [{"partial": "drop"}, {"gaps": "drop"}, {"where": ("vm!=a",)}])
def test_no_option_takes_a_vm_out_of_the_plan(tmp_path, option):
    rows = {"a": [NONE, 2, NONE if "gaps" in option else 2, 2]} | dict.fromkeys("bcd", (3, 2, 3, 2))
    fleet = read(tmp_path, loads=table(rows), **option)
    assert fleet.vms == tuple("abcd") and min(amounts(fleet)[0]) >= 2


def test_in_later_loads_a_vm_that_has_gone_keeps_its_mean_unless_it_is_stopped(tmp_path):
    history = table({"a": [9, 7], "b": [5, 5], "c": [3, 2], "d": [3, 2]})
    fleet = read(tmp_path, placed(status=["running", "off", "running", "running"]), loads=history)
    later = read_later(write(tmp_path / "later.csv", {"c": [3, 9], "d": [3, 2]}, 2), None, fleet, 2, 2)
    assert amounts(later)[:2] == [[8, 9], [0, 0]]
    assert later.supply.stand_ins == (StandIn(0, 2, 0, 0),)


def test_a_stopped_vm_needs_no_scenes(tmp_path):
    placement = {
        vm: {"host": host, "status": "running"} for vm, host in studies.Simulator().crowded().items()
    }
    result = studies.fleet(tmp_path, placement=placement | {"off": {"host": "host-0", "status": "stopped"}})
    assert "off" in result.placement
    assert cara_audit.verify(tmp_path / "ledger.db", quick=True).verdict == "verified"


def test_scenes_take_no_stand_ins(tmp_path):
    simulator = studies.Simulator()
    with pytest.raises(InputError) as caught:
        studies.fleet(tmp_path, placement=simulator.crowded() | {"unseen": "host-0"})
    assert (caught.value.code, caught.value.fields) == ("no-loads", {"vms": ("unseen",)})
