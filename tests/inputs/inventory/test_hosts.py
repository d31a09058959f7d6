import random
from dataclasses import replace

import pytest

from cara_audit.protocol.fleet import Group, Inventory, Limit, Placement, Rule
from tests.inputs.inventory.surveys import (
    FULL,
    HOSTS,
    PLACEMENT,
    doubted,
    is_for,
    read,
    refused,
    warned,
    with_column,
)


def test_a_plain_placement_has_alike_hosts_and_nothing_to_warn_of(tmp_path):
    fleet = read(tmp_path)
    assert (fleet.inventory, fleet.capacity, fleet.warnings) == (Inventory.alike(2), 16, ())


@pytest.mark.parametrize(
    "hosts",
    [
        "host,capacity\nz10,12\ny,4\nz9,3\nx,6\n",
        "Name;CPU capacity\nz10;12,0\nY.example.org;4\nz9;3\nX;6\n",
        "node,cpu,maxcpu\nx,0.5,6\ny,0.1,4\nz9,0,3\nz10,0,12\n",
        "host,cpu\nx,6000m\ny,4\nz9,3\nz10,12\n",
        '{"x": 6, "y": 4, "z9": 3, "z10": 12}',
        {"x": 6, "y": 4.0, "z9": {"capacity": 3}, "z10": {"capacity": "12"}},
    ],
    ids=["plain", "exported", "cores", "millicores", "json", "mapping"],
)
def test_capacities_and_loads_are_on_the_grid_of_the_largest_host(tmp_path, hosts):
    fleet = read(tmp_path, hosts=hosts)
    assert fleet.placement == Placement(("x", "y", "z9", "z10"), (0, 0, 1, 1))
    assert fleet.inventory.capacities == (FULL // 2, FULL // 3, FULL // 4, FULL)
    assert (fleet.capacity, fleet.loads[2, 0]) == (12, FULL // 4)


def test_the_order_of_rows_changes_nothing(tmp_path):
    placement = ["d,y,1,,fw,", "c,y,2.5,yes,,shop", "b,x,4,,FW;db,", "a,x,8,,db,Shop", ",z,,,,"]
    hosts = ["z,4,16,p", "y,8,32,p", "x,16,64,P", "w,2,8,q"]
    draw, seen = random.Random(1), set()
    for _ in range(6):
        fleet = read(
            tmp_path,
            "\n".join(["vm,host,memory,pinned,apart,together", *draw.sample(placement, 5)]),
            "\n".join(["host,capacity,memory,cluster", *draw.sample(hosts, 4)]),
            drain="z",
        )
        seen.add((fleet.placement, replace(fleet.inventory, measures=()), fleet.notes, fleet.warnings))
    assert [found[:2] for found in seen] == [
        (
            Placement(("x", "y", "w", "z"), (0, 0, 1, 1)),
            Inventory(
                (FULL, FULL // 2, FULL // 8, FULL // 4),
                ("P", "P", "q", "P"),
                drained=(3,),
                limits=(Limit("memory", "", 1, (640, 320, 80, 160), (80, 40, 25, 10)),),
                failover="kept",
                apart=(Group("FW", (1, 3)), Group("db", (0, 1))),
                together=(Group("Shop", (0, 2)),),
                rules=(Rule("pin", "the column pinned", (2,), ()),),
                memory=(80, 40, 25, 10),
            ),
        )
    ]


def test_capacity_may_repeat_the_hosts_or_fill_in_for_them(tmp_path):
    assert read(tmp_path, hosts=HOSTS, capacity=16).inventory == Inventory.alike(2)
    assert read(tmp_path, hosts="host,cluster\nx,\ny,\nz,\n", capacity=9).inventory == Inventory.alike(3)
    assert read(tmp_path, hosts="host,cores\nx,8\ny,8\n", capacity=19200).capacity == 19200


def test_capacities_take_the_unit_of_the_loads(tmp_path):
    loads = "vm,time,cpu (MHz)\na,0,1200\nb,0,1\nc,0,1\nd,0,1\n"
    for hosts in (
        "host,capacity\nx,4.8 GHz\ny,2400 MHz\n",
        "Host,Speed,# CPU,# Cores\nx,2400,1,2\ny,1200,1,2\n",
    ):
        fleet = read(tmp_path, hosts=hosts, loads=loads)
        assert (fleet.capacity, fleet.inventory.capacities) == (4800, (FULL, FULL // 2))
    assert is_for(
        refused(tmp_path, hosts="host,cores\nx,2\ny,2\n", loads=loads), {"code": "units", "column": "cores"}
    )
    unstated = loads.replace(" (MHz)", "")
    fleet = read(tmp_path, hosts="host,cores\nx,2\ny,2\n", loads=unstated)
    assert "units" in [doubt.code for doubt in fleet.doubts]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (
            {"hosts": "host,capacity\nx,16\ny,6\n", "capacity": 16},
            {"code": "capacity-contradicted", "column": "capacity"},
        ),
        ({"hosts": "host,cores\nx,16\ny,6\n", "capacity": 16}, {"code": "capacity-contradicted"}),
        ({"hosts": HOSTS, "capacity": 13}, {"code": "capacity-contradicted"}),
        (
            {"hosts": "host,capacity\nx,16\n"},
            {"code": "unknown-host", "hosts": ["y"]},
        ),
        ({"hosts": "host,capacity\nx,16\ny,\n"}, {"code": "no-size", "column": "capacity", "names": ["y"]}),
        ({"hosts": "host,capacity\nx,16\ny,0\n"}, {"code": "small-host", "hosts": ["y"]}),
        ({"hosts": "host,capacity\nx,64000\ny,16\n"}, {"code": "small-host", "hosts": ["y"]}),
        ({"hosts": "host,capacity\nx,16\ny,-1\n"}, {"code": "bad-size", "column": "capacity", "cell": "-1"}),
        ({"hosts": "host,capacity\nx,16\ny,lots\n"}, {"code": "not-number", "text": "lots"}),
        ({"hosts": HOSTS + "y,8\n"}, {"code": "two-values", "column": "capacity", "cell": "8"}),
        ({"hosts": "host,owner\nx,me\ny,me\n"}, {"code": "no-capacity"}),
        ({"hosts": "machine,capacity\nx,1\ny,1\n"}, {"code": "no-column"}),
        ({"hosts": 7}, {"code": "bad-option", "option": "--hosts"}),
        (
            {"hosts": HOSTS, "placement": with_column(PLACEMENT, "capacity", 16, 16, 8, 8)},
            {"code": "two-values", "column": "capacity", "host": "y"},
        ),
        ({"placement": None, "hosts": HOSTS}, {"code": "missing-option", "option": "--placement"}),
        (
            {"placement": None, "limits": ["disk"], "drain": ["x"]},
            {"code": "missing-option", "option": "--placement"},
        ),
        ({"drain": ["q"]}, {"code": "unknown-host", "hosts": ["q"]}),
        ({"drain": ["x,y"]}, {"code": "unknown-host", "hosts": ["x,y"]}),
        ({"drain": ["x", "Y"]}, {"code": "cannot-drain", "vms": ["a", "b", "c", "d"]}),
        (
            {"hosts": with_column(HOSTS, "cluster", "p", "q"), "drain": ["y"]},
            {"code": "cannot-drain", "vms": ["c", "d"]},
        ),
        (
            {"placement": with_column(PLACEMENT, "cluster", "p", "q", "q", "q")},
            {"code": "two-values", "column": "cluster", "host": "x"},
        ),
        (
            {
                "placement": with_column(PLACEMENT, "cluster", "p", "", "", "p"),
                "hosts": with_column(HOSTS, "cluster", "p", "q"),
            },
            {"code": "two-values", "column": "cluster", "host": "y"},
        ),
        (
            {"hosts": with_column(HOSTS, "status", "Ready", '"Ready,SchedulingDisabled"')},
            {"code": "closed-host", "host": "y"},
        ),
    ],
)
def test_impossible_hosts_are_refused(tmp_path, arguments, cause):
    assert is_for(refused(tmp_path, **arguments), cause)


def test_clusters_come_from_either_file_and_differ_between_datacenters(tmp_path):
    placement = with_column(PLACEMENT, "cluster", "p", "", "", "")
    assert read(tmp_path, placement, with_column(HOSTS, "cluster", "", "p")).inventory.clusters == ("p", "p")
    hosts = with_column(with_column(HOSTS, "cluster", "p", "p"), "Datacenter", "east", "west")
    fleet = read(tmp_path, hosts=hosts)
    assert fleet.inventory.clusters == ("east/p", "west/p")
    assert warned(fleet, "No VM has a host to move to")


def test_a_host_that_can_take_no_vm_is_no_target(tmp_path):
    hosts = "host,capacity,in Maintenance Mode,status\nx,16,False,\ny,16,True,\nv,16,True,\nw,64,,offline\n"
    fleet = read(tmp_path, hosts=hosts)
    assert (fleet.placement.hosts, fleet.inventory.drained, fleet.capacity) == (("x", "y"), (1,), 16)
    assert warned(fleet, "'y' is marked for maintenance")


def test_host_names_that_differ_only_in_case_are_one_unless_listed_apart(tmp_path):
    placement = "vm,host\na,x\nb,X\nc,y\nd,y\n"
    assert read(tmp_path, placement).placement.action == (0, 0, 1, 1)
    assert read(tmp_path, placement, HOSTS + "X,16\n").placement.action == (0, 1, 2, 2)


def test_the_same_short_name_under_two_domains_is_two_hosts(tmp_path):
    placement = PLACEMENT.replace("y", "y.east")
    assert is_for(
        refused(tmp_path, placement, HOSTS.replace("\ny,", "\ny.west,")),
        {"code": "unknown-host", "hosts": ["y.east"]},
    )


@pytest.mark.parametrize("word", ["Total", "prod total", "SUM:"])
def test_a_row_of_totals_is_no_host(tmp_path, word):
    assert read(tmp_path, PLACEMENT + f",{word}\n", HOSTS + f"{word},32\n").inventory == Inventory.alike(2)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("vcpu_reserved", "4"),
        ("reserved_host_cpus", "4"),
        ("Reserved (cores)", "4"),
        ("CPU overhead %", "25"),
    ],
)
def test_a_reserve_of_cpu_is_taken_off_the_cores_and_not_off_the_memory(tmp_path, header, cell):
    hosts = with_column("host,cores,memory\nx,16,64\ny,16,64\n", header, cell, cell)
    fleet = read(tmp_path, with_column(PLACEMENT, "memory", 1, 1, 1, 1), hosts)
    assert (fleet.capacity, fleet.inventory.limits[0].hosts, fleet.doubts) == (12, (64, 64), ())


def test_a_reserve_of_cpu_in_a_unit_that_does_not_convert_is_refused(tmp_path):
    hosts = "host,cores,cpu_reserved_mhz\nx,16,2000\ny,16,2000\n"
    assert refused(tmp_path, PLACEMENT, hosts).code == "units"


@pytest.mark.parametrize(
    ("header", "cell", "is_doubt"),
    [
        ("vcpu_reserved", 4, True),
        ("vcpu_reserved", 0, False),
        ("memory_ratio", 0.8, True),
        ("cpu_allocation_ratio", 0.5, True),
        ("memory_ratio", 1.5, False),
    ],
)
def test_an_unread_column_that_takes_room_from_all_hosts_alike_is_a_doubt(tmp_path, header, cell, is_doubt):
    fleet = read(tmp_path, hosts=with_column(HOSTS, header, cell, cell))
    assert bool(doubted(fleet, "host-columns")) == is_doubt


@pytest.mark.parametrize("new", [{"host": "", "like": "a"}, {"host": None, "Like": "a"}, {"like": "a"}])
def test_a_vm_to_be_made_reads_from_a_mapping_as_from_a_file(tmp_path, new):
    mapped = read(tmp_path, {"a": "x", "b": "x", "c": "y", "d": "y", "e": new}, HOSTS)
    filed = read(tmp_path, "vm,host,like\na,x,\nb,x,\nc,y,\nd,y,\ne,,a\n", HOSTS)
    assert (mapped.placement, mapped.inventory, mapped.to_be_made) == (filed.placement, filed.inventory, {4})
