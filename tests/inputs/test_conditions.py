"""The options that say what a plan is tested for: failover, losses, growth, the ceiling, memory in use."""

import json
from decimal import Decimal

import pytest

from cara_audit.arguments import DesignOptions
from cara_audit.errors import InputError
from cara_audit.inputs.later import read_later
from cara_audit.inputs.options import ReadOptions
from cara_audit.protocol.budget import parse_share
from cara_audit.protocol.fleet import Partition
from cara_audit.request import design_of
from tests.inputs.fleets import write
from tests.inputs.inventory.surveys import FULL, HOSTS, PLACEMENT, is_for, placed, read, refused, with_columns

SIZED = placed(memory=("8 GiB",) * 4)
ROOMY = "host,cores,memory (GiB),room\nx,16,64,east\ny,16,32,west\n"
USE = {"load_column": "cpu", "memory_column": "mem"}


def both(header="mem (GiB)", memory=lambda vm, step: vm + 2, steps=range(4), vms="abcd", cpu=lambda *_: 2):
    rows = (
        f"{name},{step},{cpu(vm, step)},{memory(vm, step)}\n" for vm, name in enumerate(vms) for step in steps
    )
    return f"vm,time,cpu,{header}\n" + "".join(rows)


def designed(folder, placement=SIZED, hosts=ROOMY, **options):
    files = {"loads": both(steps=range(800)), "placement": placement, "hosts": hosts}
    paths = {name: write(folder, text, f"{name}.csv") for name, text in files.items()}
    return design_of(DesignOptions(**paths, **options))


@pytest.mark.parametrize(
    ("placement", "options", "failover"),
    [
        (SIZED, {}, "kept"),
        (PLACEMENT, {}, "none"),
        (SIZED, {"failover": True}, "full"),
        (SIZED, {"failover": False}, "none"),
        (PLACEMENT, {"consolidate": True}, "full"),
        (SIZED, {"consolidate": True, "failover": False}, "none"),
    ],
)
def test_the_failover_that_is_registered(tmp_path, placement, options, failover):
    assert designed(tmp_path, placement, **options).fleet.inventory.failover == failover


def test_growth_and_losses_are_registered(tmp_path):
    design = designed(tmp_path, consolidate=True, growth="20%", survive=2)
    inventory = design.fleet.inventory
    assert (design.settings.growth, inventory.pairs, inventory.sites) == (Decimal("0.2"), True, None)
    fleet = designed(tmp_path, consolidate=True, survive="Room").fleet
    assert (fleet.inventory.pairs, fleet.inventory.sites) == (False, Partition("room", ("east", "west")))
    assert not any("'room'" in warning for warning in fleet.warnings)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"growth": "20%"}, {"code": "needs-option", "option": "--growth"}),
        ({"survive": "1"}, {"code": "needs-option", "option": "--survive"}),
        ({"reading": ReadOptions(**USE)}, {"code": "needs-option", "option": "--memory-column"}),
        (
            {"consolidate": True, "survive": 2, "failover": False},
            {"code": "bad-option", "option": "--survive"},
        ),
        ({"consolidate": True, "survive": "3"}, {"code": "bad-option", "option": "--survive"}),
        ({"consolidate": True, "survive": "rack"}, {"code": "no-column", "option": "--survive"}),
        (
            {"consolidate": True, "survive": "room", "hosts": ROOMY.replace("west", "")},
            {"code": "no-zone", "hosts": ["y"]},
        ),
        (
            {
                "consolidate": True,
                "survive": "2",
                "hosts": ROOMY + "".join(f"h{k},8,8,\n" for k in range(63)),
            },
            {"code": "too-many", "limit": 64},
        ),
    ],
)
def test_a_condition_that_cannot_be_tested_is_refused(tmp_path, options, cause):
    with pytest.raises(InputError) as caught:
        designed(tmp_path, **options)
    assert is_for(caught.value, cause)


@pytest.mark.parametrize(
    ("flag", "given", "expected"),
    [
        *(("--growth", given, Decimal("0.2")) for given in ("20%", " 20 % ", 0.2)),
        *(("--growth", given, "share-or-percent") for given in ("20", "0.2", "1.2", 1.2, 20)),
        *(("--growth", given, "bad-option") for given in ("-5%", "901%", "nan", True)),
        *(("--ceiling", given, Decimal("0.8")) for given in ("80%", "0.8", 0.8)),
        ("--ceiling", "1", Decimal(1)),
        ("--ceiling", "80", "share-or-percent"),
        *(("--ceiling", given, "bad-option") for given in ("5%", "101%", "0")),
    ],
)
def test_a_share_is_read_in_one_way_or_refused(flag, given, expected):
    try:
        found = parse_share(flag, given)
    except InputError as error:
        found = error.code
    assert found == expected


@pytest.mark.parametrize(
    ("header", "hosts", "more", "ceiling"),
    [
        ("cpu", ROOMY, {}, "0.9"),
        ("cpu (MHz)", with_columns(ROOMY, speed=(2, 2)), {}, "0.9"),
        ("cpu", ROOMY, {"ceiling": "100%"}, "1"),
        ("cpu", ROOMY, {"capacity": 12}, "1"),
        ("cpu", with_columns(HOSTS, cores=(32, 32)), {}, "1"),
        ("cpu", HOSTS, {"ceiling": "75%"}, "0.75"),
        ("mem (GiB)", ROOMY, {}, "1"),
    ],
)
def test_only_cores_have_a_ceiling_unless_one_is_given(tmp_path, header, hosts, more, ceiling):
    fleet = read(
        tmp_path, hosts=hosts, loads=both("other").replace("cpu", header), load_column=header, **more
    )
    assert (fleet.inventory.ceiling, max(fleet.inventory.capacities)) == (ceiling, FULL)
    assert any("--ceiling" in note for note in fleet.notes) == (ceiling != "1")


def in_gib(loads):
    return (loads[4:] / FULL * 64).tolist()


@pytest.mark.parametrize(
    ("header", "factor"), [("mem (GiB)", 1), ("mem (GB)", 1), ("mem (MiB)", 2**10), ("mem (kB)", 2**20)]
)
def test_memory_in_use_is_held_against_the_hosts_own_whatever_the_overcommit(tmp_path, header, factor):
    loads = both(header, lambda vm, _: (vm + 2) * factor)
    fleet = read(tmp_path, SIZED, ROOMY, loads=loads, overcommit="memory=2", **USE)
    use = fleet.inventory.memory_use
    assert (use.capacities, float(use.full)) == ((FULL, FULL // 2), 64 * factor)
    assert (fleet.loads[:4] == FULL // 8).all()
    assert in_gib(fleet.loads) == [[size] * 4 for size in (2, 3, 4, 5)]
    assert fleet.inventory.limits[0].hosts == (128, 64)


def test_proxmoxs_memory_is_bytes_beside_its_shares_of_cpus(tmp_path):
    for vm in "abcd":
        rows = [{"time": k, "cpu": 0.5, "maxcpu": 4, "mem": 2**32, "maxmem": 2**33} for k in range(4)]
        write(tmp_path, json.dumps(rows), f"rrd/{vm}.json")
    fleet = read(tmp_path, SIZED, ROOMY, loads=tmp_path / "rrd", share_of="maxcpu", memory_column="mem")
    assert ((fleet.loads[:4] == FULL // 8).all(), in_gib(fleet.loads)) == (True, [[4] * 4] * 4)


def test_bare_numbers_are_sizes_among_bare_allocations_that_they_fit(tmp_path):
    fleet = read(tmp_path, placed(memory="8888"), ROOMY.replace(" (GiB)", ""), loads=both("mem"), **USE)
    assert in_gib(fleet.loads)[3] == [5] * 4


@pytest.mark.parametrize(
    ("loads", "more", "code"),
    [
        (both("mem (%)"), {}, "shares"),
        (both("mem", lambda *_: 0.5), {}, "shares"),
        (both("mem", lambda *_: 40), {}, "shares"),
        (both("mem", lambda *_: 40), {"placement": placed(memory="8888"), "bare": True}, "shares"),
        (both("mem", lambda *_: 2**32), {}, "loads-too-large"),
        (both("mem (MHz)"), {}, "units"),
        (both("ram"), {}, "no-column"),
        (both(), {"hosts": HOSTS}, "no-column"),
        (both(), {"memory_column": "cpu"}, "column-twice"),
        (both(memory=lambda vm, step: "" if (vm, step) == (1, 2) else 3), {}, "gaps"),
        (both(memory=lambda vm, step: "" if step < 2 else 3), {}, "span"),
    ],
)
def test_what_is_no_size_of_memory_is_refused(tmp_path, loads, more, code):
    more = (
        {"placement": SIZED, "hosts": ROOMY.replace(" (GiB)", "") if "bare" in more else ROOMY} | USE | more
    )
    more.pop("bare", None)
    assert refused(tmp_path, loads=loads, **more).code == code


def test_the_rules_for_flaws_apply_to_both_columns(tmp_path):
    loads = both(memory=lambda vm, step: "" if (vm, step) == (1, 2) or step == 0 else step)
    assert in_gib(read(tmp_path, SIZED, ROOMY, loads=loads, gaps="previous", **USE).loads)[1] == [1, 1, 3]
    fleet = read(tmp_path, SIZED, ROOMY, loads=loads, gaps="drop", **USE)
    assert (fleet.vms, fleet.loads.shape) == (("a", "b", "c", "d"), (8, 3))


def test_later_loads_bring_their_memory(tmp_path):
    fleet = read(tmp_path, SIZED, ROOMY, loads=both(), **USE)

    def later(**more):
        text = both("mem (MiB)", steps=range(4, 12), **{"memory": lambda *_: 4096} | more)
        return read_later(write(tmp_path, text, "later.csv"), None, fleet, 4, 8)

    def ending(value):
        return lambda vm, step: "" if vm == 0 and step >= 6 else value

    assert in_gib(later().loads) == [[4] * 8] * 4
    for cpu in (ending(2), lambda *_: 2):
        found = later(cpu=cpu, memory=ending(4096))
        assert [(one.vm, one.first, one.end) for one in found.supply.stand_ins] == [(0, 0, 2)]
        assert in_gib(found.loads)[0] == [4] * 8
