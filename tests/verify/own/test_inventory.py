"""`--placement` and `--hosts`: the rules, sizes and hosts of the auditor's own files."""

import copy
import csv
import re

import pytest

import cara_audit
from cara_audit import InputError, ReadOptions
from cara_audit.cli.main import dispatch
from cara_audit.results import Move
from tests import studies
from tests.verify.consolidation.fleets import VMS, history, write_loads

PLACEMENT = {vm: {"host": f"h{k // 6}", "memory (GiB)": 8, "vcpus": 2} for k, vm in enumerate(VMS)}
PLACEMENT["vm-0"]["pinned"] = "yes"
PLACEMENT["vm-1"]["apart"] = PLACEMENT["vm-13"]["apart"] = "pair"
PLACEMENT["vm-2"]["together"] = PLACEMENT["vm-3"]["together"] = "team"
PLACEMENT["vm-4"]["allowed"] = "gold"
PLACEMENT["vm-5"]["allowed"] = "h0;h1"
HOSTS = {
    f"h{k}": {
        "capacity": 1 + k / 10,
        "memory (GiB)": 64,
        "cpus": 8,
        "cluster": "east",
        "room": "ab"[k // 2 % 2],
    }
    for k in range(6)
}
HOSTS["h0"]["group"] = HOSTS["h4"]["group"] = "gold"
HOSTS["h5"]["cluster"] = "west"


def write(path, noun, rows):
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, [noun, *columns])
        writer.writeheader()
        writer.writerows({noun: name, **row} for name, row in rows.items())
    return path


def files(folder, placement=PLACEMENT, hosts=HOSTS):
    return {
        "placement": write(folder / "placement.csv", "vm", placement),
        "hosts": write(folder / "hosts.csv", "host", hosts),
    }


def run(folder, placement=PLACEMENT, hosts=HOSTS, **arguments):
    loads = write_loads(folder / "loads.csv", history(80))
    return studies.run_in(
        folder,
        loads=loads,
        horizon=1,
        reading=ReadOptions(absolute=True),
        **files(folder, placement, hosts) | arguments,
    ).ledger


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    """An export, which opens far sooner than a database."""
    folder = tmp_path_factory.mktemp("own")
    database = run(folder, apart_by="room", pin="vm=vm-9")
    assert dispatch(["export", str(database), "--out", str(folder / "export")]) == 0
    return folder / "export"


def changed(rows, name, **cells):
    rows = copy.deepcopy(rows)
    rows[name] = rows.get(name, {}) | {
        key.replace("memory", "memory (GiB)"): cell for key, cell in cells.items()
    }
    return rows


def only(rows, *columns):
    return {name: {column: row[column] for column in columns if column in row} for name, row in rows.items()}


def failures(ledger, **own):
    verdict = cara_audit.verify(ledger, quick=True, **own)
    assert verdict.exit_code == any(check.failures for check in verdict.checks)
    return {check.id: check.failures[0].what for check in verdict.checks if check.failures}


@pytest.mark.parametrize("given", [("placement",), ("hosts",), ("placement", "hosts")], ids=" ".join)
def test_the_files_of_the_run_pass_alone_and_together(given, ledger, tmp_path):
    verdict = cara_audit.verify(ledger, quick=True, **{name: files(tmp_path)[name] for name in given})
    assert {check.id for check in verdict.checks if check.status == "passed"} >= set(given)
    assert verdict.exit_code == 0
    if len(given) == 2:
        assert verdict.own.not_compared == {"placement": ["the pins of '--pin vm=vm-9'"]}


@pytest.mark.parametrize(
    ("vm", "cells", "what"),
    [
        ("vm-7", {"pinned": "yes"}, "VM 'vm-7'"),
        ("vm-0", {"pinned": "no"}, "VM 'vm-0'"),
        ("vm-7", {"apart": "pair"}, "VMs of apart 'pair'"),
        ("vm-1", {"apart": ""}, "VMs of apart 'pair'"),
        ("vm-1", {"together": "team"}, "VMs of together 'team'"),
        ("vm-7", {"allowed": "h1"}, "allowed hosts of VM 'vm-7'"),
        ("vm-7", {"allowed": "gold"}, "allowed hosts of VM 'vm-7'"),
        ("vm-5", {"allowed": "h0;h2"}, "allowed hosts of VM 'vm-5'"),
        ("vm-5", {"allowed": ""}, "allowed hosts of VM 'vm-5'"),
        ("vm-7", {"memory": 8.5}, "memory of VM 'vm-7'"),
        ("vm-7", {"memory": 7.5}, "memory of VM 'vm-7'"),
    ],
    ids=str,
)
def test_another_rule_or_size_of_a_vm_fails(vm, cells, what, ledger, tmp_path):
    own = files(tmp_path, changed(PLACEMENT, vm, **cells))
    assert failures(ledger, placement=own["placement"]) == {"placement": what}


@pytest.mark.parametrize(
    ("host", "cells", "what"),
    [
        ("h1", {"capacity": 0.9}, "capacity of host 'h1'"),
        ("h5", {"capacity": 3}, "capacity of host 'h5'"),
        ("h1", {"memory": 48}, "memory of host 'h1'"),
        ("h1", {"memory": 64.5}, "memory of host 'h1'"),
        ("h4", {"cluster": "west"}, "hosts in one cluster with 'h0'"),
        ("h4", {"cluster": ""}, "hosts in one cluster with 'h0'"),
        ("h4", {"room": "b"}, "hosts in one room with 'h0'"),
        ("h4", {"group": ""}, "hosts of 'allowed: gold'"),
        ("h4", {"status": "offline"}, "state of host 'h4'"),
        ("h1", {"status": "maintenance"}, "state of host 'h1'"),
        ("h6", HOSTS["h1"], "host 'h6'"),
    ],
    ids=str,
)
def test_another_host_fails(host, cells, what, ledger, tmp_path):
    hosts = HOSTS | {host: cells} if host not in HOSTS else changed(HOSTS, host, **cells)
    assert failures(ledger, hosts=files(tmp_path, hosts=hosts)["hosts"]) == {"hosts": what}


def test_an_invented_host_and_doubled_capacities_fail(ledger, tmp_path):
    real = {name: row for name, row in HOSTS.items() if name != "h5"}
    assert failures(ledger, **files(tmp_path, hosts=real)) == {"hosts": "host 'h5'"}
    halved = {name: {"capacity": row["capacity"] / 2} for name, row in HOSTS.items()}
    assert failures(ledger, hosts=halved) == {"hosts": "capacity of host 'h0'"}


def test_other_labels_and_units_are_no_difference(ledger, tmp_path):
    own = files(tmp_path)
    text = own["placement"].read_text().replace("pair", "twins").replace("(GiB)", "(MiB)")
    own["placement"].write_text(text.replace(",8,", ",8192,"))
    own["hosts"].write_text(own["hosts"].read_text().replace("east", "one"))
    assert failures(ledger, **own) == {}


def test_what_the_files_lack_is_said_to_be_not_compared(ledger, tmp_path, capsys):
    own = files(tmp_path, only(PLACEMENT, "host", "pinned"), only(HOSTS, "capacity"))
    assert (
        dispatch(["verify", str(ledger), "--quick", *(f"--{key}={path}" for key, path in own.items())]) == 0
    )
    printed = " ".join(capsys.readouterr().out.split())
    placement, hosts = re.findall(r"Not compared: ([^.]*)\.", printed)
    assert all(word in placement for word in ("apart", "together", "allowed hosts", "memory", "vCPUs"))
    assert all(word in hosts for word in ("memory", "clusters", "'room'", "groups"))


def test_rules_that_the_operator_left_out_fail(tmp_path):
    ledger = run(tmp_path, only(PLACEMENT, "host"), only(HOSTS, "capacity"))
    verdict = cara_audit.verify(ledger, quick=True, **files(tmp_path))
    found = {failure.what for check in verdict.checks for failure in check.failures}
    assert found >= {
        *("VM 'vm-0'", "VMs of apart 'pair'", "VMs of together 'team'", "allowed hosts of VM 'vm-4'"),
        *("memory", "hosts in one cluster with 'h5'"),
    }


def test_a_move_onto_a_narrow_host_fails_where_the_ledger_has_no_widths(ledger_path, tmp_path):
    ledger = ledger_path("ruled")
    move = Move(**cara_audit.verify(ledger, quick=True).to_json()["fleet"]["moves"][-1])
    today = studies.Simulator().crowded()
    placement = {vm: {"host": host, "vcpus": 8 if vm == move.vm else 2} for vm, host in today.items()}
    hosts = {
        name: row | {"cpus": 4 if name == move.target else 8} for name, row in studies.RULED_HOSTS.items()
    }
    found = failures(ledger, **files(tmp_path, placement, hosts))
    assert found == {"placement": f"host of VM {move.vm!r} after the moves"}


def test_an_overcommitted_limit_passes_only_with_the_same_ratio(tmp_path):
    ledger = run(tmp_path, overcommit="memory=1.5")
    assert failures(ledger, **files(tmp_path)) == {"hosts": "memory of host 'h0'"}
    assert failures(ledger, **files(tmp_path), overcommit="memory=1.5") == {}
    with pytest.raises(InputError) as caught:
        failures(ledger, **files(tmp_path), overcommit="disk=2")
    assert (caught.value.code, caught.value.fields) == (
        "no-column",
        {"column": "disk", "option": "--overcommit"},
    )


def test_no_error_names_an_option_that_verify_lacks(ledger, tmp_path, capsys):
    dispatch(["verify", "--help"])
    taken = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    own = tmp_path / "own.csv"
    texts = (
        "host,zone\nh0,a\n",
        "name;size\nx;1\n",
        "vm,host,affinity_rule\nvm-0,h0,x\n",
        "host,capacity\nh0,0\n",
    )
    for text in texts:
        own.write_text(text)
        for option in ("--placement", "--hosts", "--released", "--loads"):
            assert dispatch(["verify", str(ledger), "--quick", option, str(own)]) in (1, 2)
            assert set(re.findall(r"--[a-z-]+", capsys.readouterr().err)) <= taken


def test_hosts_need_a_ledger_with_an_inventory(ledger_path):
    with pytest.raises(InputError) as caught:
        cara_audit.verify(ledger_path("format1/fleet"), quick=True, hosts={"host-0": {"capacity": 1}})
    assert caught.value.code == "no-inventory"


def test_an_empty_cell_and_an_unread_column_are_named(ledger, tmp_path):
    own = files(tmp_path, changed(PLACEMENT, "vm-7", memory="", movable="no"))
    verdict = cara_audit.verify(ledger, quick=True, placement=own["placement"])
    assert verdict.exit_code == 0 and "the VMs' memory for 'vm-7'" in verdict.own.not_compared["placement"]
    assert "the column 'movable', which was not read" in verdict.own.not_compared["placement"]


def test_a_ledger_with_no_inventory_fails_against_any_rule(ledger_path):
    placement = {vm: {"host": host} for vm, host in studies.Simulator().crowded().items()}
    assert failures(ledger_path("format1/fleet"), placement=placement) == {}
    found = failures(ledger_path("format1/fleet"), placement=changed(placement, "vm-3", pinned="yes"))
    assert found == {"placement": "VM 'vm-3'"}


def test_a_pin_is_no_excuse_for_dropping_a_vms_allowed_hosts(tmp_path):
    ledger = run(tmp_path, changed(PLACEMENT, "vm-5", allowed="", pinned="yes"))
    assert "vm-5" in failures(ledger, **files(tmp_path))["placement"]
