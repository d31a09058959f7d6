"""An inventory as other tools spell and arrange it."""

import json
from dataclasses import replace

import pytest

from tests.inputs.inventory.surveys import (
    FULL,
    HOSTS,
    PLACEMENT,
    doubted,
    is_for,
    read,
    refused,
    with_column,
)
from tests.inputs.shapes import workbook

UNLIKE = (FULL, FULL // 2)
HOMES = {"x": "ab", "y": "cd"}


@pytest.mark.parametrize(
    "header", ["cpu_count", "ncpus", "LogicalProcessorCount", "total_cores", "host_cores"]
)
def test_a_hosts_cores_under_any_usual_name(tmp_path, header):
    hosts = f"host,{header}\nx,16\ny,8\n"
    assert read(tmp_path, hosts=hosts).inventory.capacities == UNLIKE
    assert is_for(refused(tmp_path, hosts=hosts, capacity=16), {"code": "capacity-contradicted"})


def test_hosts_with_no_header(tmp_path):
    assert read(tmp_path, hosts="x,16\ny,8\n").inventory.capacities == UNLIKE


def test_a_host_that_is_not_enabled_is_no_target(tmp_path):
    hosts = with_column(f"{HOSTS}z,16\n", "enabled", "yes", "", "no")
    assert read(tmp_path, hosts=hosts).placement.hosts == ("x", "y")


def test_memory_under_other_names_is_a_limit_or_a_doubt(tmp_path):
    def fleet(ours, theirs):
        return read(tmp_path, with_column(PLACEMENT, ours, 1, 2, 3, 4), with_column(HOSTS, theirs, 8, 9))

    assert [limit.name for limit in fleet("Configured Memory", "RAM installed").inventory.limits] == [
        "memory"
    ]
    assert "'mem_alloc', 'mem_cap'" in doubted(fleet("mem_alloc", "mem_cap"), "no-memory")


def test_a_placement_that_describes_the_hosts(tmp_path):
    flat = with_column(with_column(PLACEMENT, "memory", 1, 1, 1, 1), "host_memory", 8, 8, 8, 8)
    nested = [
        {"host": host, "cores": cores, "memory": 8, "vms": [{"vm": vm, "memory": 1} for vm in HOMES[host]]}
        for host, cores in (("x", 16), ("y", 8))
    ]
    inventory = read(tmp_path, with_column(flat, "host_cores", 16, 16, 8, 8), capacity=None).inventory
    assert (inventory.capacities, len(inventory.limits)) == (UNLIKE, 1)
    other = read(tmp_path, json.dumps(nested), capacity=None).inventory
    assert replace(other, measures=inventory.measures) == inventory


def test_kubernetes_nodes_give_what_is_allocatable(tmp_path):
    nodes = [
        {"metadata": {"name": name}, "status": {"capacity": {"cpu": "16"}, "allocatable": {"cpu": cpu}}}
        for name, cpu in (("x", "15"), ("y", "7500m"))
    ]
    assert read(tmp_path, hosts=json.dumps({"items": nodes})).inventory.capacities == UNLIKE


def test_sheets_of_clusters_and_datastores_are_not_the_hosts(tmp_path):
    book = workbook(
        vInfo=[("VM", "Host"), *((vm, host) for host, vms in HOMES.items() for vm in vms)],
        vCluster=[("Name", "TotalCpu", "TotalMemory"), ("prod", 48000, 9000)],
        vDatastore=[("Name", "Capacity MiB"), ("san", 9000)],
        vHost=[("Host", "# Cores"), ("x", 16), ("y", 8)],
    )
    assert read(tmp_path, book, capacity=None).inventory.capacities == UNLIKE
    assert read(tmp_path, book, book).inventory.capacities == UNLIKE


def test_rvtools_hosts_are_in_vhost_whatever_the_other_sheets_look_like(tmp_path):
    book = workbook(
        vInfo=[("VM", "Host"), *((vm, host) for host, vms in HOMES.items() for vm in vms)],
        vRP=[("Host", "CPU total", "Memory"), ("x", 1, 1), ("y", 1, 1)],
        vHBA=[("Host", "Capacity"), ("x", 4), ("y", 4)],
        vHost=[("Host", "# Cores", "VM"), ("x", 16, 2), ("y", 8, 2)],
    )
    assert read(tmp_path, book, capacity=None).inventory.capacities == UNLIKE
    assert read(tmp_path, PLACEMENT, book).inventory.capacities == UNLIKE
