"""The recipe for vSphere, in PowerShell, against mocks of PowerCLI."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from tests.recipes.cluster import GONE, NODES, STOPPED, TEMPLATE, shares
from tests.recipes.support import blocks, follow, needs, planned

pytestmark = needs("pwsh")

NAMES = {100: "vCLS-1", 106: "web[1]", 107: "web*", 109: '=a "b", $(c); ü', 110: "web 110"}
MOCKS = Path(__file__).with_name("powercli.ps1").read_text()
WEEK, PLAN, ASK, MOVE = blocks("vSphere")


def name(vmid):
    return NAMES.get(vmid, f"web{vmid}")


def vm(vmid, node, status="running", **_):
    loads = (8000 * shares(vmid, 680)).round()
    view = {"Name": name(vmid), "Runtime": {"Host": f"HostSystem-{node}"}}
    config = {"Template": vmid == TEMPLATE, "Hardware": {"NumCPU": 4, "MemoryMB": 4096}}
    return {
        "Name": name(vmid),
        "Id": f"VirtualMachine-{vmid}",
        "VMHost": {"Name": node},
        "HostId": f"HostSystem-{node}",
        "PowerState": "PoweredOn" if status == "running" else "PoweredOff",
        "NumCpu": 12 if vmid == 110 else 4,
        "MemoryMB": 4096,
        "ExtensionData": view | {"Config": config},
        "Loads": [None if np.isnan(load) else load for load in loads],
        "Deleted": vmid == GONE,
    }


def host(node, state):
    return {
        "Name": node,
        "Id": f"HostSystem-{node}",
        "ConnectionState": {"online": "Connected", "maintenance": "Maintenance"}[state],
        "NumCpu": 8,
        "HyperthreadingActive": node != "birch",
        "CpuTotalMhz": 16000,
        "MemoryTotalMB": 65535.6,
        "ExtensionData": {"MoRef": f"HostSystem-{node}", "Hardware": {"CpuInfo": {"NumCpuThreads": 16}}},
    }


def rule(kind, *vmids, enabled=True):
    ids = [f"VirtualMachine-{vmid}" for vmid in vmids]
    return {"Name": "db, or web", "Type": kind, "Enabled": enabled, "VMIds": ids}


def host_rule(kind, vmid, nodes, enabled=True):
    vms = {"Member": [{"Id": f"VirtualMachine-{vmid}"}]}
    hosts = {"Member": [{"Id": f"HostSystem-{node}"} for node in nodes.split()]}
    return {"Type": kind, "Enabled": enabled, "VMGroup": vms, "VMHostGroup": hosts}


@pytest.fixture
def world(cluster):
    vms = [vm(**guest) for vmid, guest in cluster.guests.items() if vmid != TEMPLATE]
    never_on = vm(113, "birch", "stopped") | {"Loads": []}
    return {
        "vms": [*vms, vm(GONE, "elm"), never_on],
        "templates": [vm(TEMPLATE, "larch"), vm(TEMPLATE, "outside")],
        "hosts": [host(*pair) for pair in NODES.items()],
        "rules": [
            rule("VMAntiAffinity", 102, 105),
            rule("VMAffinity", 101, 102),
            rule("VMAffinity", 102, 105, enabled=False),
            rule("VMAntiAffinity", 104, 999),
        ],
        "hostRules": [
            host_rule("MustRunOn", 103, "ash cedar elm"),
            host_rule("ShouldNotRunOn", 103, "elm"),
            host_rule("MustRunOn", 104, "elm", enabled=False),
            host_rule("ShouldRunOn", 105, "birch"),
            host_rule("MustNotRunOn", 105, "elm hazel larch fir"),
        ],
    }


def powercli(world, script, refused=None, exit_code=0):
    """The moves that a script makes, and what it prints."""
    Path("cluster.json").write_text(json.dumps(world))
    made = []

    def move(vm, target):
        if vm != refused:
            made.append((vm, target))
        return int(vm == refused)

    return made, follow(["pwsh", "-NoProfile", "-File"], MOCKS + script, {"move": move}, exit_code)


def rows(file, key):
    with open(file, encoding="utf-8-sig", newline="") as text:
        return {row[key]: row for row in csv.DictReader(text)}


@pytest.mark.parametrize("hours", [160, 171], ids=["overlap", "gap"])
def test_the_recipe(world, hours):
    script = [
        WEEK,
        f"$today = $today.AddHours({hours})\n",
        WEEK,
        PLAN,
        ASK,
        MOVE,
        MOVE.replace("-WhatIf", ""),
    ]
    made, _ = powercli(world, "".join(script))
    assert made == planned("fewer.db")
    placement = rows("placement.csv", "Name")
    for moves in (made, planned("repair.db")):
        homes = {vm: row["VMHost"] for vm, row in placement.items()} | dict(moves)
        assert moves and "vCLS-1" not in dict(moves) and "fir" not in homes.values()
        assert homes["web101"] == homes["web102"] != homes["web105"] == "birch" != homes[name(110)]
        assert homes["web103"] in ("ash", "cedar")

    found = [(placement[name(vmid)]["allowed"], placement[name(vmid)]["pinned"]) for vmid in (103, 104, 105)]
    assert found == [("ash;cedar", "False"), ("", "False"), ("ash;birch;cedar", "True")]
    assert {name(STOPPED), name(TEMPLATE)} < placement.keys() and name(GONE) not in placement
    assert name(GONE) in rows(min(Path("stats").iterdir()), "Entity")
    assert [row["Threads"] for row in rows("hosts.csv", "Host").values()][:2] == ["16", "8"]


def move_listed(world, moves, **expected):
    with open("todo.csv", "w", encoding="utf-8", newline="") as text:
        csv.writer(text).writerows([("vm", "from", "to"), *moves])
    return powercli(world, WEEK.replace("Export-Week", "#") + MOVE.replace("-WhatIf", ""), **expected)


def test_every_kind_of_move(world):
    moves = [("web*", "elm", "ash"), ("web*", "ash", "cedar"), ("web[1]", "cedar", "ash")]
    moves += [(name(STOPPED), "hazel", "ash"), (name(TEMPLATE), "larch", "ash")]
    made, printed = move_listed(world, [("new one", "", "elm"), *moves, (f"'{name(109)}", "hazel", "ash")])
    assert made == [*((vm, target) for vm, _, target in moves), (name(109), "ash")]
    assert "new one on elm" in printed


@pytest.mark.parametrize("failing", ["web102", "web105", "web10?"])
def test_a_move_that_fails_is_the_last(world, failing):
    moves = [(vm, "ash", "elm") for vm in ("web103", failing, "web104")]
    assert move_listed(world, moves, refused="web102", exit_code=1)[0] == [("web103", "elm")]
