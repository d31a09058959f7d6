import itertools
import random

import pytest

from tests.inputs.fleets import error, read, refusal, values, write
from tests.inputs.shapes import answer

CPU = [3, 5, 4, 6, 3, 7, 4, 5, 3, 6, 4, 5]


def two(column, first, second, apart=0):
    """The VMs a and b, each with the series CPU and a hundred times that."""
    rows = (
        f"{vm},{1700000000 + 60 * step + late},{value},{scale * load}\n"
        for vm in "ab"
        for value, scale, late in ((first, 1, 0), (second, 100, apart))
        for step, load in enumerate(CPU)
    )
    return f"vm,time,{column},value\n" + "".join(rows)


@pytest.mark.parametrize("apart", [0, 7, 30])
@pytest.mark.parametrize("repeats", ["refuse", "mean", "max", "sum"])
def test_different_metrics_are_never_combined(tmp_path, apart, repeats):
    found = error(tmp_path, two("metric", "cpu", "memory", apart), repeats=repeats)
    assert (found.code, found.fields) == ("metrics", {"column": "metric"})
    assert str(found).endswith("--where metric=cpu")
    fleet = read(tmp_path, two("metric", "cpu", "memory", apart), where="metric=cpu", repeats=repeats)
    assert (values(fleet), fleet.warnings) == ([CPU, CPU], ())


@pytest.mark.parametrize("apart", [0, 7])
def test_an_unknown_column_is_named_and_no_mean_is_advised(tmp_path, apart):
    message = refusal(tmp_path, two("flavour", "p", "q", apart))
    assert "'flavour' ('p', 'q')" in message
    assert "mean" not in message


def test_metrics_that_the_user_names_may_be_added(tmp_path):
    where = ["metric=user", "metric=system"]
    assert values(read(tmp_path, two("metric", "user", "system"), where=where, repeats="sum"))[0][:2] == [
        303,
        505,
    ]


@pytest.mark.parametrize("apart", [0, 7])
def test_parts_add_up_and_each_counts_once_in_a_longer_step(tmp_path, apart):
    content = two("container", "app", "proxy", apart)
    assert "use --repeats sum" in refusal(tmp_path, content)
    assert values(read(tmp_path, content, repeats="sum"))[0] == [101 * load for load in CPU]
    assert values(read(tmp_path, content + content, repeats="sum", step="2min"))[0][:2] == [404, 505]


def test_equal_parts_are_not_taken_for_repeats(tmp_path):
    content = answer([({"pod": "a", "container": name}, [2, 3]) for name in "pq"])
    assert "use --repeats sum" in refusal(tmp_path, content)
    assert values(read(tmp_path, content, repeats="sum")) == [[4, 6]]


def test_a_sum_does_not_depend_on_row_order(tmp_path):
    results = set()
    for order in itertools.permutations(["p,1000.1", "q,2000.2", "r,3000.3"]):
        content = "vm,time,container,load\n" + "".join(f"a,0,{row}\n" for row in order)
        results.add(read(tmp_path, content, capacity=1, repeats="sum").loads.item())
    assert results == {int((1000.1 + 2000.2 + 3000.3) * 2**44)}
    assert values(read(tmp_path, "vm,time,load\na,0,2\na,0,2\n", repeats="sum")) == [[4]]


@pytest.mark.parametrize("repeats", ["refuse", "sum"])
def test_a_total_among_its_parts_is_kept_alone(tmp_path, repeats):
    assert "use --where Instance=" in refusal(tmp_path, two("Instance", "", "0"), repeats=repeats)
    assert values(read(tmp_path, two("Instance", "", "0"), where={"instance": ""})) == [CPU, CPU]
    content = answer([({"pod": "a"}, [5, 6]), ({"pod": "a", "container": "app"}, [4, 5])])
    assert values(read(tmp_path, content, where="container=")) == [[5, 6]]


def test_a_vm_that_migrates_is_one_series(tmp_path):
    rows = [f"a,{step},{'xy'[step > 5]},{load}\n" for step, load in enumerate(CPU)]
    content = "vm,time,host,load\n" + "".join(rows)
    fleet = read(tmp_path, content)
    assert (values(fleet), fleet.warnings) == ([CPU], ())
    assert "as in a migration; use --repeats max" in refusal(tmp_path, content + "a,6,x,1\n")
    for repeats in ("max", "mean"):
        assert read(tmp_path, content + "a,6,x,1\n", repeats=repeats).warnings == ()


def test_namesakes_are_not_merged(tmp_path):
    assert "use --vm-column uuid" in refusal(tmp_path, two("uuid", "u1", "u2"))
    assert "--where namespace=" in refusal(tmp_path, two("namespace", "shop", "test"))


@pytest.mark.parametrize(
    ("where", "vms"),
    [("vm=a", "a"), ("vm!=a", "b"), (["vm=a", "vm=b"], "ab"), ("vm=*", "ab"), ("VM!=*a*", "b")],
)
@pytest.mark.parametrize(
    "content", ["time,a,b\n0,3,4\n", "vm,time,load\na,0,3\nb,0,4\n"], ids=["wide", "long"]
)
def test_conditions(tmp_path, content, where, vms):
    assert read(tmp_path, content, where=where).vms == tuple(vms)


def test_rows_that_are_left_out_may_hold_anything(tmp_path):
    assert values(read(tmp_path, "vm,time,kind,load\na,0,cpu,3\n,never,state,on\n", where="3=cpu")) == [[3]]
    wide = "time,metric,a,b\n0,cpu,3,4\n0,mem,50,60\n1,cpu,3,4\n1,mem,55,60\n"
    assert "--where metric=cpu" in refusal(tmp_path, wide)
    assert values(read(tmp_path, wide, where="metric=cpu")) == [[3, 3], [4, 4]]


def test_a_condition_that_fits_nothing_shows_what_there_is(tmp_path):
    content = two("metric", "cpu", "memory")
    assert "--where leaves no row; 'metric' holds 'cpu', 'memory'" in refusal(
        tmp_path, content, where="metric=CPU"
    )
    assert "no column 'kind' (--where)" in refusal(tmp_path, content, where="kind=cpu")


def test_a_folder_with_a_file_a_metric(tmp_path):
    for name, scale in (("cpu", 1), ("mem", 10)):
        write(
            tmp_path, answer([({"__name__": name, "vm": "a"}, [scale * x for x in CPU])]), f"all/{name}.json"
        )
    assert "--where __name__=cpu" in refusal(tmp_path, tmp_path / "all")
    assert values(read(tmp_path, tmp_path / "all", where="__name__=cpu")) == [CPU]


def test_units_that_differ_between_rows_or_files_are_converted(tmp_path):
    fleet = read(tmp_path, "vm,time,value,unit\na,0,2,GHz\nb,0,500,MHz\n", capacity="16384000 MHz")
    assert values(fleet) == [[2], [0.5]]
    assert "different units" in refusal(tmp_path, "vm,time,value,unit\na,0,2,GHz\nb,0,50,%\n")
    write(tmp_path, "time,cpu (GHz)\n0,2\n", "all/a.csv")
    write(tmp_path, "time,cpu\n0,500 MHz\n", "all/b.csv")
    fleet = read(tmp_path, tmp_path / "all")
    assert values(fleet) == [[2], [0.5]]
    assert [doubt.code for doubt in fleet.doubts] == ["units"]


@pytest.mark.parametrize(
    ("content", "placement"),
    [
        ("vm,host,time,load\na,esx1,0,3\nb,esx1,0,4\nesx1,esx1,0,7\n", None),
        ("Entity,EntityId,time,value\na,vm-1,0,3\nb,vm-2,0,4\nesx1,HostSystem-host-9,0,7\n", None),
        ("time,a,b,esx1\n0,3,4,7\n", {"a": "ESX1", "b": "ESX1"}),
    ],
    ids=["column", "kind", "placement"],
)
def test_hosts_among_the_vms(tmp_path, content, placement):
    assert '--where "vm!=esx1"' in refusal(tmp_path, content, placement=placement)
    fleet = read(tmp_path, content, where="vm!=esx1")
    assert (fleet.vms, fleet.warnings) == (("a", "b"), ())


def test_a_pattern_finds_the_vm_in_a_header(tmp_path):
    content = "time,CPU of a (avg),CPU of b (avg)\n0,3,4\n"
    assert read(tmp_path, content, vm_pattern=r"CPU of (\w+).*").vms == ("a", "b")
    sets = 'time,"{x=""1"", y=""a""}","{x=""2"", y=""b""}"\n0,3,4\n'
    assert "--vm-column y" in refusal(tmp_path, sets)
    for options in ({"vm_column": "y"}, {"vm_pattern": 'y="(.)"'}):
        assert read(tmp_path, sets, **options).vms == ("a", "b")


@pytest.mark.parametrize("column", ["id", "cpu", "name", "label", "node", "item", "status"])
@pytest.mark.parametrize("cells", [range(120), random.Random(1).choices("123", k=120)], ids=["unique", "few"])
def test_a_column_that_merely_changes_makes_no_series(tmp_path, column, cells):
    rows = (f"{'ab'[row % 2]},{row // 2},{cell},{CPU[row // 2 % 12]}\n" for row, cell in enumerate(cells))
    assert values(read(tmp_path, f"vm,time,{column},load\n" + "".join(rows))) == [CPU * 5] * 2


def test_names_that_differ_only_in_case_stay_apart(tmp_path):
    fleet = read(tmp_path, "time,web,WEB\n0,3,4\n")
    assert fleet.vms == ("WEB", "web")


@pytest.mark.parametrize(
    "placement",
    [{"1": "0", "2": "1", "3": "2"}, {"db": "db", "web": "db"}, {"esx1": "a", "node/b": "a", "c": "a"}],
)
def test_what_the_placement_lists_is_a_vm_whatever_its_name(tmp_path, placement):
    content = "vm,time,load\n" + "".join(f"{vm},0,3\n" for vm in placement)
    assert set(read(tmp_path, content, placement=placement).vms) == set(placement)


def test_a_stray_is_a_host_by_its_name_but_not_by_its_number(tmp_path):
    content = "vm,time,load\n5,0,3\n6,0,3\n{},0,2\n"
    assert read(tmp_path, content.format(1), placement={"5": "0", "6": "1"}).supply.strays == ("1",)
    assert error(tmp_path, content.format("y"), placement={"5": "x", "6": "y"}).code == "host-series"
