import json

import pytest

from tests.inputs.fleets import error, read, refusal, values, write
from tests.inputs.shapes import answer

SHARES = "time,a,b\n0,0.5,0.25\n1,0.75,1\n"
CORES = [[4, 6], [0.5, 2]]
PLACEMENT = "vm,host,vCPUs\na,x,8\nb,y,2\n"


def long(header="cpu,maxcpu", cell=str, sizes=(8, 2)):
    rows = (("a", 0, 0.5), ("a", 1, 0.75), ("b", 0, 0.25), ("b", 1, 1))
    return f"vm,time,{header}\n" + "".join(f"{vm},{t},{cell(x)},{sizes[vm == 'b']}\n" for vm, t, x in rows)


@pytest.mark.parametrize(
    "sizes",
    [
        "vm,size\nb,2\na,8\nc,1\n",
        "a,8\nb,2\n",
        "Name;Memory;CPUs\nA;64;8\nB;4;2\n",
        '{"a": 8, "b": "2000m"}',
        json.dumps([{"id": 1, "name": "a", "maxcpu": 8, "mem": 5}, {"id": 2, "name": "b", "maxcpu": 2}]),
        answer([({"id": "a", "job": "pve"}, [8, 8]), ({"id": "b", "job": "pve"}, [2, 2])]),
    ],
    ids=["table", "no header", "inventory", "mapping", "records", "prometheus"],
)
def test_sizes_from_a_file(tmp_path, sizes):
    fleet = read(tmp_path, SHARES, share_of=write(tmp_path, sizes, "sizes"))
    assert values(fleet) == CORES
    assert not any(tmp_path.name in note for note in (*fleet.notes, fleet.reading))


def test_sizes_from_the_placement(tmp_path):
    placement = write(tmp_path, PLACEMENT, "placement.csv")
    assert "use --share-of vCPUs" in refusal(tmp_path, SHARES, placement=placement)
    assert values(read(tmp_path, SHARES, placement=placement, share_of="vcpus")) == CORES
    fleet = read(tmp_path, SHARES, placement=placement, absolute=True)
    assert (values(fleet), fleet.warnings) == ([[0.5, 0.75], [0.25, 1]], ())


@pytest.mark.parametrize(
    ("content", "advice", "options"),
    [
        (long(), "--share-of maxcpu,", {}),
        (long(cell=lambda x: f"{100 * x}%"), "--share-of maxcpu,", {}),
        (long("CPU (%),maxcpu", lambda x: 100 * x), "--share-of maxcpu,", {}),
        (long("value,unit,maxcpu", lambda x: f"{100 * x},Percent"), "--share-of maxcpu,", {}),
        (long(cell=lambda x: 100 * x), "--share-of maxcpu --percent", {"percent": True}),
    ],
    ids=["fractions", "signs", "header", "unit column", "bare percent"],
)
def test_shares_beside_sizes_that_differ_are_refused_until_the_user_says(tmp_path, content, advice, options):
    assert advice in refusal(tmp_path, content)
    assert values(read(tmp_path, content, share_of="maxcpu", **options)) == CORES
    assert (
        values(read(tmp_path, content, share_of="maxcpu", percent=bool(options) or "%" in content)) == CORES
    )


def test_they_are_refused_with_no_sizes_or_equal_ones_too(tmp_path):
    for content in (SHARES, long(sizes=(4, 4))):
        assert error(tmp_path, content).code == "shares"


@pytest.mark.parametrize(
    ("cell", "capacity"),
    [(lambda x: 3 * x, 20), (lambda x: 900 * x, 6000), (lambda x: f"{900 * x}m", 20)],
    ids=["cores", "MHz", "millicores"],
)
def test_loads_in_a_unit_are_no_shares(tmp_path, cell, capacity):
    assert read(tmp_path, long(cell=cell), capacity=capacity).warnings == ()


def test_a_size_may_change_and_sets_the_unit(tmp_path):
    content = "vm,time,cpu,provisioned [MHz]\na,0,0.5,2000\na,1,0.5,4000\n"
    fleet = read(tmp_path, content, share_of="4")
    assert values(fleet) == [[1000, 2000]]
    assert "The loads are in MHz, and so is the capacity." in fleet.notes
    both = answer(
        [({"__name__": "ratio", "vm": "a"}, [0.5] * 3), ({"__name__": "size", "vm": "a"}, [2, 2, 8])]
    )
    assert values(read(tmp_path, both, where="__name__=ratio", share_of="size")) == [[1, 1, 4]]


@pytest.mark.parametrize(
    ("content", "sizes", "cause"),
    [
        (SHARES, "vm,size\na,8\n", "gives no size for 'b'"),
        (SHARES, "vm,size\na,8\nb,0\n", "gives no size for 'b'"),
        (SHARES, "vm,size\na,8\nb,-2\n", "line 3: the size -2 is negative"),
        (SHARES, "vm,size\na,8\nb,2\nb,4\n", "line 4: the VM 'b' has the sizes 2 and 4"),
        (SHARES, "vm,disk,ram\na,8,1\nb,2,1\n", "cannot tell which column is the size"),
        (SHARES, "vm,size\nx,1\n", "no column holds the VMs' names"),
        ("time,a,b\n0,50,25\n", "a,8\nb,2\n", "use --percent"),
        ("time,a,b\n0,5000,25\n", "a,8\nb,2\n", "the loads reach 5000; leave out --share-of"),
        ("time,a,b\n0,1 GHz,1 GHz\n", "a,8\nb,2\n", "the loads are in GHz, and no shares"),
        (long("cpu %,x"), "a,8\nb,2\n", "marked as percentages, but hardly pass 1"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_refusals(tmp_path, content, sizes, cause):
    assert cause in refusal(tmp_path, content, share_of=write(tmp_path, sizes, "sizes"))


def test_a_name_that_is_neither_a_column_nor_a_file(tmp_path):
    assert "is no column of the loads or the placement" in refusal(tmp_path, SHARES, share_of="cores")


def test_a_glitch_does_not_hide_shares(tmp_path):
    rows = [f"{'ab'[row % 2]},{row // 2},{row % 7 / 8},{2 + row % 2}\n" for row in range(400)]
    assert "--share-of maxcpu" in refusal(
        tmp_path, "vm,time,cpu,maxcpu\na,200,4e6,2\nb,200,0,3\n" + "".join(rows)
    )


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("cpuUsagePpm", lambda x: x * 10**6),
        ("cpu_ppm", lambda x: x * 10**6),
        ("CPU (permille)", lambda x: x * 1000),
        ("cpu", lambda x: f"{x * 10**6:.0f} ppm"),
    ],
)
def test_millionths_and_thousandths_are_shares(tmp_path, header, cell):
    content = long(f"{header},maxcpu", cell)
    assert "use --share-of maxcpu" in refusal(tmp_path, content, load_column=header)
    assert values(read(tmp_path, content, load_column=header, share_of="maxcpu")) == CORES


def test_memory_in_use_is_not_held_against_the_count_of_cpus(tmp_path):
    fleet = read(tmp_path, long("mem_used,maxcpu", lambda x: 60 * x), load_column="mem_used")
    assert (values(fleet), fleet.warnings) == ([[30, 45], [15, 60]], ())
