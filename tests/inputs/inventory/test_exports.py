"""Invented fleets, in the layouts of RVTools, Proxmox and kubectl."""

import json
import random
from contextlib import suppress
from pathlib import Path

import pytest

from cara_audit.errors import InputError
from cara_audit.protocol.fleet import Group, Inventory, Limit, Measure, MinHosts, Placement, Rule
from tests.inputs.inventory.surveys import (
    FULL,
    PLACEMENT,
    doubted,
    is_for,
    read,
    refused,
    warned,
    with_column,
)

EXPORTS = Path(__file__).with_name("exports")
NAMES = ("alder", "birch", "cedar", "dahlia", "elm", "fern")
IDS = [str(number) for number in range(100, 106)]
PLACED = Placement(("node-a", "node-b"), (0, 0, 0, 1, 1, 1))


def loads(names=NAMES):
    return f"time,{','.join(names)}\n0,6,3,3,2,2,1\n1,5,3,4,1,2,1\n"


def placed(fleet):
    """Less a template, which comes last."""
    assert fleet.inventory.offline == tuple(range(6, len(fleet.vms)))
    return Placement(fleet.placement.hosts, fleet.placement.action[:6])


@pytest.mark.parametrize(
    ("file", "names"),
    [
        *(
            (file, NAMES)
            for file in ("two-clusters.csv", "blank-host.csv", "upper-case.csv", "inventory.xlsx")
        ),
        *((file, NAMES) for file in ("pods.txt", "guest-info.json", "resources.json", "resources-api.json")),
        *((file, [f"qemu/{id}" for id in IDS]) for file in ("guest-info.json", "resources.json")),
        ("resources.json", IDS),
    ],
)
def test_an_export_is_a_placement(tmp_path, file, names):
    fleet = read(tmp_path, EXPORTS / file, loads=loads(names), capacity=13)
    assert (fleet.vms[:6], placed(fleet)) == (tuple(names), PLACED)


@pytest.mark.parametrize(
    ("placement", "hosts", "cores"),
    [
        ("unequal.csv", None, (13, 6)),
        ("upper-case.csv", "vHost.csv", (16, 6)),
        ("inventory.xlsx", None, (16, 6)),
        ("inventory.xlsx", "inventory.xlsx", (16, 6)),
        ("resources.json", None, (13, 13)),
        ("pods.txt", "resources-api.json", (13, 13)),
    ],
)
def test_an_export_gives_capacities(tmp_path, placement, hosts, cores):
    fleet = read(tmp_path, EXPORTS / placement, hosts and EXPORTS / hosts, loads=loads(), capacity=None)
    assert (placed(fleet), fleet.capacity) == (PLACED, cores[0])
    assert fleet.inventory.capacities == (FULL, FULL * cores[1] // cores[0])


def test_one_capacity_never_hides_unlike_hosts(tmp_path):
    assert is_for(
        refused(tmp_path, EXPORTS / "unequal.csv", loads=loads(), capacity=12),
        {"code": "capacity-contradicted"},
    )
    fleet = read(tmp_path, EXPORTS / "unequal.csv", loads=loads(), capacity=13)
    assert fleet.inventory.capacities == (FULL, FULL * 6 // 13)
    assert "'node-b'" in doubted(read(tmp_path, EXPORTS / "inventory.xlsx", loads=loads()), "host-columns")


def test_a_row_with_no_vm_offers_a_host(tmp_path):
    assert read(tmp_path, EXPORTS / "empty-host.csv", loads=loads()).placement.hosts[2:] == ("node-c",)


def test_clusters_of_one_host_are_a_warning(tmp_path):
    fleet = read(tmp_path, EXPORTS / "two-clusters.csv", loads=loads())
    assert fleet.inventory.clusters == ("prod", "dmz")
    assert warned(fleet, "No VM has a host to move to")


def test_proxmox_resources_hold_a_whole_inventory(tmp_path):
    def guest(name, node, **more):
        return {"type": "qemu", "name": name, "node": node, "maxcpu": 2, "maxmem": 2**32, "mem": 9, **more}

    def node(name, cores, **more):
        return {"type": "node", "node": name, "cpu": 0.5, "maxcpu": cores, "maxmem": cores * 2**32, **more}

    resources = [
        *(guest(name, host, tags="plb_anti_affinity_fw;web") for name, host in ("ax", "cy")),
        *(guest("b", "x", lock="backup"), guest("d", "y", type="lxc")),
        *(node("x", 16), node("y", 8), node("z", 4), node("w", 64, hastate="maintenance")),
        {"type": "node", "node": "v", "status": "offline"},
        {"type": "storage", "node": "v", "status": "unknown", "maxdisk": 1},
    ]
    assert read(tmp_path, json.dumps(resources), capacity=None, absolute=True).inventory == Inventory(
        (FULL, FULL // 2, FULL // 4),
        ("",) * 3,
        limits=(Limit("memory", "GiB", 0, (64, 32, 16), (4,) * 4),),
        ceiling="0.9",
        failover="kept",
        apart=(Group("fw", (0, 2)),),
        rules=(Rule("pin", "being a container", (3,), ()), Rule("pin", "the column lock", (1,), ())),
        min_hosts=(MinHosts("", 4, "quorum"),),
        measures=(
            Measure("cores", "maxcpu", "cores", 0, (16, 8, 4)),
            Measure("memory", "maxmem", "GiB", 0, (64, 32, 16)),
        ),
        memory=(4,) * 4,
    )


@pytest.mark.parametrize(
    "document",
    [
        {"x": ["a", "b"], "y": ["c", "d"]},
        {"x": [{"name": "a"}, {"name": "b"}], "y": [{"name": "c"}, {"name": "d"}]},
        {"a": {"host": "x"}, "b": {"host": "x"}, "c": {"host": "y"}, "d": {"host": "y"}},
        {
            "nodes": [
                {"name": h, "vms": [{"name": vm} for vm in vms]} for h, vms in (("x", "ab"), ("y", "cd"))
            ]
        },
    ],
)
def test_nested_placements(tmp_path, document):
    fleet = read(tmp_path, json.dumps(document), json.dumps({"x": {"capacity": 8}, "y": {"capacity": 4}}))
    assert (fleet.placement, fleet.capacity) == (Placement(("x", "y"), (0, 0, 1, 1)), 8)


def test_damaged_cells_give_only_our_own_errors(tmp_path):
    files = (
        "vm,host,memory,pinned,apart,together,cluster,allowed,vcpus\n"
        "a,x,1,yes,f,,p,,2\nb,x,2,,,s,p,g,2\nc,y,3,,f,,p,y;z,4\nd,y,4,,,s,,,1",
        "host,capacity,memory,maintenance,group,cores,room\nx,8,16,,g,8,e\ny,4,16,no,g,4,w\nz,4,8,,,4,w",
    )
    odd = ["", "0", "-1", "1e400", "1e-400", "1e300", "nan", "x", "4 GiB", "2m", "9k", "7%", "a;b", "é" * 300]
    options = {"apart_by": "room", "close": "room=e", "pin": "vcpus=4", "absolute": True}
    draw, accepted = random.Random(7), 0
    for _ in range(150):
        tables = [[line.split(",") for line in file.splitlines()] for file in files]
        for _ in range(draw.randint(1, 3)):
            row = draw.choice(draw.choice(tables))
            row[draw.randrange(len(row))] = draw.choice(odd)
        with suppress(InputError):
            fleet = read(tmp_path, *("\n".join(map(",".join, table)) for table in tables), **options)
            assert max(fleet.inventory.capacities) == FULL
            accepted += 1
    assert 10 < accepted < 140


def test_a_rule_deep_in_json_is_a_doubt(tmp_path):
    pods = [
        {"metadata": {"name": vm}, "spec": {"nodeName": host, "tolerations": [{"effect": "NoExecute"}]}}
        for vm, host in ("ax", "bx", "cy", "dy")
    ]
    assert read(tmp_path, json.dumps({"items": pods})).placement.action == (0, 0, 1, 1)
    pods[0]["spec"]["affinity"] = {"podAntiAffinity": {"required": [{"topologyKey": "hostname"}]}}
    assert "affinity" in doubted(read(tmp_path, json.dumps({"items": pods})), "rules")
    vms = [{"vm": vm, "host": "x"} for vm in "abcd"]
    fleet = read(tmp_path, json.dumps({"vms": vms, "rules": {"apart": [["a"]]}}))
    assert "rules.apart" in doubted(fleet, "rules")


@pytest.mark.parametrize(
    ("header", "cells", "capacity"),
    [("size", ("2000m", "4", "1", "1"), "8"), ("size", ("2 GHz", "4000 MHz", "1 GHz", "1 GHz"), "8000 MHz")],
)
def test_sizes_for_shares_keep_their_unit(tmp_path, header, cells, capacity):
    placement, shares = with_column(PLACEMENT, header, *cells), "time,a,b,c,d\n0,0.5,0.5,1,0\n"
    fleet = read(tmp_path, placement, {"x": capacity, "y": capacity}, loads=shares, share_of=header)
    assert (fleet.loads[:, 0] * 8 / FULL).tolist() == [1, 2, 1, 0]
