import pytest

from cara_audit.protocol.fleet import Limit
from tests.inputs.inventory.surveys import HOSTS, PLACEMENT, read, refusal, warned, with_column

GIB = 2**30


def files(vms, hosts):
    return with_column(PLACEMENT, *vms), with_column(HOSTS, *hosts)


@pytest.mark.parametrize(
    ("vms", "hosts"),
    [
        (("memory (GiB)", 0.5, 2, 4, 8), ("memory", 64, 32)),
        (("Memory [MiB]", 512, 2048, 4096, 8192), ("memory_gib", 64, 32)),
        (("MemoryMB", 512, 2048, 4096, 8192), ("MemoryTotalGB", 64, 32)),
        (("ram", "512Mi", "2Gi", "4 GB", "8G"), ("# Memory", "67108864Ki", "32 GiB")),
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


def test_memory_in_one_file_only_is_a_warning(tmp_path):
    placement, hosts = files(("memory", 1, 1, 1, 1), ("memory", 8, 8))
    for fleet, remedy in (
        (read(tmp_path, placement), "give --hosts with a memory column"),
        (read(tmp_path, hosts=hosts), "give the placement a memory column"),
    ):
        assert fleet.inventory.limits == ()
        assert warned(fleet, remedy)


def test_overcommitted_memory_is_no_mistake_of_units(tmp_path):
    assert read(tmp_path, *files(("memory", 64, 64, 64, 64), ("memory", 32, 32))).inventory.limits


@pytest.mark.parametrize(
    ("vms", "hosts", "cause"),
    [
        (
            ("memory", 8192, 512, 512, 512),
            ("memory", 64, 64),
            "'a', 'b' take 8704 on the fullest host, 'x', which",
        ),
        (("memory", 8, 4, 1, 1), ("memory", 65536, 65536), "different units"),
        (("memory (MiB)", 8192, 512, 512, 512), ("memory", 64, 64), "different units"),
        (("memory", 8, 4, 1, 4096), ("memory", 512, 512), "different units"),
        (("memory", 8, 4, 1, 1), ("memory", 64, 65536), "'x' has 64 and 'y' has 65536"),
        (("memory", "8Gi", 4, "1Gi", "1Gi"), ("memory", 64, 64), "'4' for 'b', while other cells are in GiB"),
        (("memory (GHz)", 8, 4, 1, 1), ("memory (GiB)", 64, 64), "use one unit"),
        (("memory", 8, "", 1, 1), ("memory", 64, 64), "no 'memory' for 'b'"),
        (("memory", 8, 1, 1, 1), ("memory", 64, ""), "no 'memory' for 'y'"),
        (("memory", 8, "5%", 1, 1), ("memory", 64, 64), "line 3: the column 'memory' has '5%'"),
        (("memory", *[2**48] * 4), ("memory", 2**49, 2**49), "add up to 2^50 or more"),
    ],
)
def test_doubtful_sizes_are_refused(tmp_path, vms, hosts, cause):
    assert cause in refusal(tmp_path, *files(vms, hosts))


def test_a_limit_needs_its_column_in_both_files(tmp_path):
    placement, hosts = files(("disk", 1, 1, 1, 1), ("disk", 8, 8))
    assert "--limit disk needs --hosts" in refusal(tmp_path, placement, limits=["disk"])
    assert refusal(tmp_path, placement, HOSTS, limits=["disk"]).startswith("hosts.csv: no sizes in")
    assert refusal(tmp_path, PLACEMENT, hosts, limits=["disk"]).startswith("placement.csv: no sizes in")
