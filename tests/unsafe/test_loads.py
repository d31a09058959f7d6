"""Loads that are not what they seem: each is refused with its cause, and ordinary ones raise nothing."""

import json

import numpy as np
import pytest

from cara_audit import DoubtError, InputError, ReadOptions
from cara_audit.cli.main import dispatch
from cara_audit.inputs.intake import take_in
from cara_audit.inputs.options import FleetOptions
from tests import studies
from tests.inputs.fleets import load, write
from tests.inputs.shapes import answer

STEPS = 96
START = 1772409600
VMS = [f"vm{k}" for k in range(8)]
GIB = 2**30


def noisy(level, vms=8, steps=STEPS):
    return level * np.random.default_rng(1).uniform(0.7, 1.3, (vms, steps))


def wide(loads, cell=str, times=None):
    times = times or [START + 1800 * step for step in range(loads.shape[1])]
    rows = (f"{time},{','.join(map(cell, row))}\n" for time, row in zip(times, loads.T.tolist(), strict=True))
    return f"time,{','.join(f'vm{k}' for k in range(len(loads)))}\n" + "".join(rows)


def long(header, *columns):
    rows = (
        f"{vm},{START + 1800 * step},{','.join(str(column[k][step]) for column in columns)}\n"
        for k, vm in enumerate(VMS)
        for step in range(STEPS)
    )
    return f"vm,time,{header}\n" + "".join(rows)


def files(folder, content, host=None, vms=8):
    """Two VMs on each host."""
    return {
        "loads": write(folder, content),
        "placement": {f"vm{k}": {"host": f"h{k // 2}", "memory": 8} for k in range(vms)},
        "hosts": {f"h{k}": {"memory": 64} | (host or {"capacity": 16}) for k in range(vms // 2)},
    }


def doubts(folder, content, host=None, vms=8, **reading):
    """The messages of the doubt `units`."""
    found = take_in(
        FleetOptions(**files(folder, content, host, vms), reading=ReadOptions(**reading))
    ).notes.doubts()
    return [doubt.message for doubt in found if doubt.code == "units"]


def refused(folder, content, host=None, vms=8, **reading):
    with pytest.raises(InputError) as caught:
        load(ReadOptions(**reading), **files(folder, content, host, vms))
    return caught.value


@pytest.mark.parametrize(
    ("level", "host"),
    [
        (6, {"capacity": 41600}),
        (6, {"capacity": 16000}),
        (4, {"capacity": 1600}),
        (6, {"capacity": 64 * GIB}),
        (8000, {"capacity": 16}),
        (8000, {"cores": 16}),
        (300, {"cores": 16}),
        (6 * GIB, {"capacity": 64}),
    ],
    ids=str,
)
def test_loads_and_capacity_in_different_units_stop_a_run(tmp_path, level, host):
    with pytest.raises(DoubtError) as caught:
        studies.run_in(tmp_path, **files(tmp_path, wide(noisy(level)), host), accept=())
    assert "units" in [doubt.code for doubt in caught.value.doubts]
    assert not (tmp_path / "ledger.db").exists()


def test_many_hosts_do_not_hide_a_capacity_in_mhz(tmp_path):
    assert doubts(tmp_path, wide(noisy(6, 400)), {"capacity": 41600}, 400)


def test_one_vm_in_another_unit_is_named(tmp_path):
    loads = noisy(3)
    loads[5] *= 1000
    assert "'vm5'" in doubts(tmp_path, wide(loads))[0]


@pytest.mark.parametrize(("level", "raised"), [(6 * GIB, True), (6000, True), (6, False)])
def test_memory_in_use_is_judged_too(tmp_path, level, raised):
    content = long("load,mem", noisy(3), noisy(level))
    assert bool(doubts(tmp_path, content, memory_column="mem")) == raised


@pytest.mark.parametrize("filler", ["9999", "999.9", "65535", "2147483647", "4294967295", "1e20", "88888"])
@pytest.mark.parametrize("every", [8, 96])
def test_a_filler_is_a_doubt_that_missing_settles(tmp_path, filler, every):
    loads = noisy(3)
    loads[0, 5::every] = float(filler)
    for host in ({"capacity": 16}, {"cores": 16}):
        [message] = doubts(tmp_path, wide(loads), host)
        assert "--missing" in message
    assert not doubts(tmp_path, wide(loads), missing=filler, gaps="previous")


def test_ordinary_fleets_raise_nothing(tmp_path):
    large, burst = noisy(3), noisy(3)
    large[0] *= 12
    burst[0, 40:43] = 90
    for loads in (large, burst, noisy(14)):
        assert not doubts(tmp_path, wide(loads))
    for share in (0.02, 0.08):
        assert not doubts(tmp_path, wide(noisy(share * 20800)), {"capacity": 41600})
        assert not doubts(tmp_path, wide(noisy(share * 8)), absolute=True)


@pytest.mark.parametrize(
    "content",
    [
        wide(noisy(60), "{:.0f}%".format),
        wide(noisy(60)),
        wide(noisy(0.6)),
        long("cpu_pct", noisy(20)),
        long("CPU usage (%)", noisy(20)),
        long("value,unit", noisy(20), [["Percent"] * STEPS] * 8),
        long("cpu_usage_ratio", noisy(0.2)),
    ],
    ids=["signs", "bare", "fractions", "name", "header", "unit column", "ratio"],
)
def test_shares_are_refused_until_an_option_says_what_they_are(tmp_path, content):
    given = {"load_column": "3"} if content.startswith("vm") else {}
    assert refused(tmp_path, content, **given).code == "shares"
    assert load(ReadOptions(absolute=True, **given), **files(tmp_path, content)).vms == tuple(VMS)


def test_fractions_pass_beside_a_capacity_that_no_count_of_cores_could_be(tmp_path):
    content = wide(noisy(0.3))
    assert not doubts(tmp_path, content, {"capacity": 1.5})
    assert refused(tmp_path, content, {"cores": 4}).code == "shares"


@pytest.mark.parametrize("vms", [8, 300])
@pytest.mark.parametrize("form", ["even", "uneven", "reset"])
def test_one_counter_among_loads_is_refused(tmp_path, vms, form):
    loads = noisy(3, vms)
    loads[1] = np.cumsum(np.full(STEPS, 0.1) if form == "even" else loads[1] / 30)
    if form == "reset":
        loads[1, 50:] -= loads[1, 49]
    found = refused(tmp_path, wide(loads), vms=vms)
    assert (found.code, found.fields["vms"]) == ("counters", ("vm1",))
    assert not doubts(tmp_path, wide(loads), vms=vms, counter=False)


@pytest.mark.parametrize("column", ["metric", "__name__", "MetricId", "_field", "counter"])
def test_vms_with_different_metrics_are_refused(tmp_path, column):
    content = long(f"{column},value", [[name] * STEPS for name in ("cpu_cores", "disk_queue") * 4], noisy(2))
    found = refused(tmp_path, content)
    assert "metrics" in (found.code, *found.fields.get("codes", ()))
    assert f"--where {column}=cpu_cores" in str(found)


def page(vms=VMS, **keys):
    return answer([({"vm": vm}, row) for vm, row in zip(vms, noisy(3).tolist(), strict=False)], **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"warnings": ["receive series from store-2: rpc error: partial response"]},
        {"warnings": ["PromQL info: no counter", "remote_read: context deadline exceeded"]},
        {"warnings": "No StoreAPIs matched for this query"},
        {"isPartial": True},
    ],
)
def test_a_partial_answer_is_refused(tmp_path, keys):
    assert refused(tmp_path, page(**keys)).code == "partial-answer"


@pytest.mark.parametrize("key", ["nextPageToken", "NextToken", "next_page_token", "@odata.nextLink"])
def test_an_answer_needs_its_next_page(tmp_path, key):
    first, second = page(VMS[:4], **{key: "abc"}), page(VMS[4:], **{key: ""})
    assert refused(tmp_path, first).fields == {"key": key}
    assert not doubts(tmp_path, f"{first}\n{second}")
    pages = write(tmp_path, first, "pages/1.json").parent
    assert refused(tmp_path, pages).code == "next-page"
    write(tmp_path, second, "pages/2.json")
    assert not doubts(tmp_path, pages)


@pytest.mark.parametrize(
    "tiers", [[(7200, 250), (1800, 330)], [(86400, 20), (3600, 20), (300, 600)], [(1800, 300), (300, 40)]]
)
@pytest.mark.parametrize("reading", [{}, {"gaps": "previous"}, {"repeats": "mean"}])
def test_of_a_rolled_up_history_only_the_fine_part_is_offered(tmp_path, tiers, reading):
    times = (START + np.cumsum([0, *(step for step, count in tiers for _ in range(count))])).tolist()
    loads = noisy(3, steps=len(times))
    found = refused(tmp_path, wide(loads, times=times), **reading)
    fine = tiers[-1][1] + 1
    since = f"{np.datetime64(times[-fine], 's')} UTC".replace("T", " ", 1)
    assert (found.code, found.fields, "--step" in str(found)) == ("rolled-up", {"since": since}, False)
    assert not doubts(tmp_path, wide(loads[:, -fine:], times=times[-fine:]))


def test_the_command_gives_the_doubt_and_inspect_refuses_none(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, "vm,host\n" + "".join(f"vm{k},h{k // 2}\n" for k in range(8)), "placement.csv")
    write(tmp_path, wide(noisy(8000)))
    data = ["--loads", "loads.csv", "--placement", "placement.csv", "--capacity", "16", "--json"]
    for command, code in (
        (["run", "--ledger", "l.db", "--key", str(studies.key_in(tmp_path))], 2),
        (["inspect"], 0),
    ):
        assert dispatch([*command, *data]) == code
        assert "units" in [doubt["code"] for doubt in json.loads(capsys.readouterr().out)["doubts"]]


def test_a_guests_own_host_name_does_not_make_it_a_host(tmp_path):
    names = [[f"{vm}:9100" if k % 2 else f"10.0.0.{k}:9100"] * STEPS for k, vm in enumerate(VMS)]
    assert not doubts(tmp_path, long("instance,load", names, noisy(3)))
