import pytest

from cara_audit.protocol.fleet import Limit
from cara_audit.units import find_unit
from tests.inputs.inventory.surveys import (
    HOSTS,
    PLACEMENT,
    is_for,
    read,
    refusal,
    refused,
    with_column,
)

GIB = 2**30


def files(vms, hosts):
    return with_column(PLACEMENT, *vms), with_column(HOSTS, *hosts)


@pytest.mark.parametrize(
    ("vms", "hosts"),
    [
        (("memory (GiB)", 0.5, 2, 4, 8), ("memory", 64, 32)),
        (("Memory [MiB]", 512, 2048, 4096, 8192), ("memory_gib", 64, 32)),
        (("MemoryMB", 512, 2048, 4096, 8192), ("MemoryTotalGB", 64, 32)),
        (("ram", "512Mi", "2Gi", "4 GB", "8GB"), ("# Memory", "67108864Ki", "32 GiB")),
        (("maxmem", GIB // 2, 2 * GIB, 4 * GIB, 8 * GIB), ("maxmem", 64 * GIB, 32 * GIB)),
    ],
    ids=["one side", "headers", "PowerCLI", "cells", "bytes"],
)
def test_memory_is_converted_to_one_unit(tmp_path, vms, hosts):
    expected = Limit("memory", "GiB", 1, (640, 320), (5, 20, 40, 80))
    assert read(tmp_path, *files(vms, hosts)).inventory.limits == (expected,)


def test_allocated_memory_outranks_memory_in_use(tmp_path):
    placement, hosts = files(("mem", 1, 1, 1, 1), ("Memory usage %", 50, 60))
    placement, hosts = with_column(placement, "memory", 2, 2, 2, 2), with_column(hosts, "memory", 8, 8)
    assert read(tmp_path, placement, hosts).inventory.limits == (Limit("memory", "", 0, (8, 8), (2,) * 4),)


def test_other_limits_count_only_on_request_and_are_sorted(tmp_path):
    placement, hosts = files(("vCPUs", 4, 5, 6, 7), ("VCPUS", 8, 9))
    placement, hosts = (
        with_column(placement, "Disk (GB)", 1, 0, 500, 2),
        with_column(hosts, "disk", "1T", "2 TB"),
    )
    assert read(tmp_path, placement, hosts).inventory.limits == ()
    assert read(tmp_path, placement, hosts, limits=["vcpus", "DISK", "disk"]).inventory.limits == (
        Limit("disk", "TB", 3, (1000, 2000), (1, 0, 500, 2)),
        Limit("vcpus", "cores", 0, (8, 9), (4, 5, 6, 7)),
    )


def test_rounding_never_makes_room(tmp_path):
    fleet = read(tmp_path, *files(("memory", 1 / 3, 1, 1, 1), ("memory", 20 / 3, 4)))
    limit = fleet.inventory.limits[0]
    assert (limit.places, limit.hosts[0], limit.vms[0]) == (6, 6666666, 333334)


def test_overcommitted_memory_is_no_mistake_of_units(tmp_path):
    assert read(tmp_path, *files(("memory", 64, 64, 64, 64), ("memory", 32, 32))).inventory.limits


@pytest.mark.parametrize(
    ("vms", "hosts", "cause"),
    [
        (
            ("memory", 8192, 512, 512, 512),
            ("memory", 64, 64),
            {"code": "units", "limit": "memory"},
        ),
        (("memory", 8, 4, 1, 1), ("memory", 65536, 65536), {"code": "units", "limit": "memory"}),
        (("memory (MiB)", 8192, 512, 512, 512), ("memory", 64, 64), {"code": "units", "limit": "memory"}),
        (("memory", 8, 4, 1, 4096), ("memory", 512, 512), {"code": "units", "limit": "memory"}),
        (("memory", 8, 4, 1, 1), ("memory", 64, 65536), {"code": "units", "limit": "memory"}),
        (
            ("memory", "8Gi", 4, "1Gi", "1Gi"),
            ("memory", 64, 64),
            {"code": "units", "column": "memory", "cell": "4"},
        ),
        (("memory (GHz)", 8, 4, 1, 1), ("memory (GiB)", 64, 64), {"code": "units", "limit": "memory"}),
        (
            ("memory", 8, "", 1, 1),
            ("memory", 64, 64),
            {"code": "no-size", "column": "memory", "names": ["b"]},
        ),
        (("memory", 8, 1, 1, 1), ("memory", 64, ""), {"code": "no-size", "column": "memory", "names": ["y"]}),
        (
            ("memory", 8, "5%", 1, 1),
            ("memory", 64, 64),
            {"code": "bad-size", "column": "memory", "cell": "5%"},
        ),
        (("memory", *[2**48] * 4), ("memory", 2**49, 2**49), {"code": "too-large", "limit": "memory"}),
    ],
)
def test_doubtful_sizes_are_refused(tmp_path, vms, hosts, cause):
    assert is_for(refused(tmp_path, *files(vms, hosts)), cause)


def test_a_limit_needs_its_column_in_both_files(tmp_path):
    placement, hosts = files(("disk", 1, 1, 1, 1), ("disk", 8, 8))
    assert is_for(
        refused(tmp_path, placement, limits=["disk"]),
        {"code": "no-column", "column": "disk", "option": "--limit"},
    )
    assert refusal(tmp_path, placement, HOSTS, limits=["disk"]).startswith("hosts.csv: no sizes in")
    assert refusal(tmp_path, PLACEMENT, hosts, limits=["disk"]).startswith("placement.csv: no sizes in")


@pytest.mark.parametrize(
    ("cells", "hosts", "sizes"),
    [
        (("1G", "1Gi", "129e6", 128974848), ("16Gi", "16G"), (10**9, GIB, 129 * 10**6, 128974848)),
        (("129M", "123Mi", "128974848000m", "129000k"), ("8Gi", "8Gi"), (129e6, 128974848, 128974848, 129e6)),
        ((GIB, GIB, "129e6", 0), ("16393220Ki", "16Gi"), (GIB, GIB, 129 * 10**6, 0)),
    ],
)
def test_kubernetes_quantities_mean_what_kubernetes_says(tmp_path, cells, hosts, sizes):
    limit = read(tmp_path, *files(("memory", *cells), ("memory", *hosts))).inventory.limits[0]
    assert [size * find_unit(limit.unit).factor / 10**limit.places for size in limit.vms] == list(sizes)


def test_a_slip_of_case_is_not_half_a_byte(tmp_path):
    assert is_for(
        refused(tmp_path, *files(("memory", "1Gi", "512m", 0, 0), ("memory", "8Gi", "8Gi"))),
        {"code": "units", "column": "memory", "cell": "512m"},
    )


def test_overcommit_multiplies_the_hosts_figure_or_lifts_the_limit(tmp_path):
    both = files(("memory", 1, 2, 3, 4), ("memory", 8, 9))
    raised = read(tmp_path, *both, overcommit="RAM=1.5").inventory
    assert raised.limits == (Limit("memory", "", 1, (120, 135), (10, 20, 30, 40)),)
    lifted = read(tmp_path, *both, overcommit={"memory": float("inf")})
    assert (lifted.inventory.limits, lifted.inventory.memory, lifted.warnings) == ((), (1, 2, 3, 4), ())


def test_overcommit_makes_a_limit_of_vcpus_against_cores(tmp_path):
    fleet = read(tmp_path, *files(("vcpus", 4, 5, 6, 7), ("cores", 8, 9)), overcommit="vcpus=4")
    assert fleet.inventory.limits == (Limit("vcpus", "cores", 0, (32, 36), (4, 5, 6, 7)),)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        *(
            (text, {"code": "bad-option", "option": "--overcommit"})
            for text in ("memory", "memory=0", "memory=-1", "memory=nan", "=2")
        ),
        (["memory=2", "ram=3"], {"code": "bad-option", "option": "--overcommit"}),
        ("disk=2", {"code": "no-column", "column": "disk", "option": "--overcommit"}),
        ("memroy=inf", {"code": "no-column", "column": "memroy", "option": "--overcommit"}),
    ],
)
def test_a_ratio_that_cannot_be_used_is_refused(tmp_path, given, cause):
    assert is_for(
        refused(tmp_path, *files(("memory", 1, 2, 3, 4), ("memory", 8, 9)), overcommit=given), cause
    )


def test_the_vms_memory_prices_their_moves_though_the_hosts_state_none(tmp_path):
    assert read(tmp_path, with_column(PLACEMENT, "memory", "512Mi", "1Gi", 0, "2Gi")).inventory.memory == (
        5,
        10,
        0,
        20,
    )
    assert read(tmp_path, with_column(PLACEMENT, "memory", 1, "", "lots", 1)).inventory.memory is None


def test_memory_in_use_is_held_against_each_hosts_memory(tmp_path):
    loads = "vm,time,mem (MiB)\na,0,1024\nb,0,1\nc,0,1\nd,0,1\n"
    hosts = "host,cores,memory (GiB)\nx,8,4\ny,8,2\n"
    fleet = read(tmp_path, hosts=hosts, loads=loads, load_column="mem (MiB)")
    assert (fleet.capacity, fleet.inventory.capacities) == (4096, (2**44, 2**43))
    unstated = loads.replace(" (MiB)", "")
    in_bytes = f"host,maxmem\nx,{GIB}\ny,{GIB}\n"
    fleet = read(tmp_path, hosts=in_bytes, loads=unstated, load_column="mem")
    assert "units" in [doubt.code for doubt in fleet.doubts]


@pytest.mark.parametrize(
    ("cells", "capacity"),
    [("64000", 128), ("64 GHz", 128), ("1 TiB", 128), ("100", 100), ("102400 MiB", 100)],
)
def test_no_host_carries_more_memory_in_use_than_it_has(tmp_path, cells, capacity):
    loads = "vm,time,mem\na,0,30\nb,0,30\nc,0,30\nd,0,30\n"
    hosts = f"host,capacity,memory (GiB)\nx,{cells},128\ny,{cells},128\n"
    assert read(tmp_path, hosts=hosts, loads=loads, load_column="mem").capacity == capacity


@pytest.mark.parametrize(
    ("hosts", "capacity", "code"),
    [
        ("host,memory\nx,128\ny,128\n", 64000, "capacity-contradicted"),
        ("host,cores\nx,64\ny,64\n", None, "no-capacity"),
    ],
)
def test_memory_in_use_is_not_held_against_a_figure_for_cpus(tmp_path, hosts, capacity, code):
    loads = "vm,time,mem\na,0,30\nb,0,30\nc,0,30\nd,0,30\n"
    assert refused(tmp_path, hosts=hosts, loads=loads, load_column="mem", capacity=capacity).code == code
