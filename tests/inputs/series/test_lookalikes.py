"""Numbers that look like loads and are not, or are in another unit than they seem."""

import pytest

from tests.inputs.fleets import read, refusal, values

CPU = [3, 5, 4, 6, 3, 7, 4, 5, 3, 6, 4, 5]
SIZES = {"a": 8, "b": 16}


def long(header, *cells):
    """For each VM and step, a row from each of the functions of its load and size."""
    rows = (
        f"{vm},{step},{cell(load, size)}\n"
        for vm, size in SIZES.items()
        for step, load in enumerate(CPU)
        for cell in cells
    )
    return f"vm,time,{header}\n" + "".join(rows)


@pytest.mark.parametrize("size", ["ncpus", "vCPU count", "numberOfCores", "ProcessorCount", "cpu", "size"])
def test_a_size_in_the_placement_is_seen_under_any_usual_name(tmp_path, size):
    shares = long("load", lambda load, size: load / size)
    placement = {vm: {"host": "x", size: count} for vm, count in SIZES.items()}
    assert "look like shares" in refusal(tmp_path, shares, placement=placement)
    assert values(read(tmp_path, shares, placement=placement, share_of=size)) == [CPU, CPU]


def test_a_count_of_cpus_is_not_the_load(tmp_path):
    content = long("cpu,cpu_pct", lambda load, size: f"{size},{100 * load / size}")
    assert refusal(tmp_path, content).endswith("--load-column cpu_pct --share-of cpu")
    assert values(read(tmp_path, content, load_column="cpu_pct", share_of="cpu")) == [CPU, CPU]


def test_percentages_of_one_core_are_never_multiplied_by_a_size(tmp_path):
    content = long("CPU %,cpus", lambda load, size: f"{100 * load},{size}")
    assert "--percent --absolute" in refusal(tmp_path, content)
    assert "leave out --share-of" in refusal(tmp_path, content, share_of="cpus")
    assert values(read(tmp_path, content, absolute=True, percent=True)) == [CPU, CPU]


@pytest.mark.parametrize("repeats", ["refuse", "sum"])
def test_idle_time_is_no_load(tmp_path, repeats):
    modes = (
        lambda load, size: f"idle,{size - load}",
        lambda load, _: f"user,{load - 1}",
        lambda *_: "system,1",
    )
    content = long("mode,value", *modes)
    assert refusal(tmp_path, content, repeats=repeats).endswith('use --where "mode!=idle" --repeats sum')
    assert values(read(tmp_path, content, where="mode!=idle", repeats="sum")) == [CPU, CPU]


@pytest.mark.parametrize(("column", "cpu", "other"), [("what", "CPU used", "Mem used"), ("stat_id", 6, 24)])
def test_metrics_are_known_by_their_values_or_an_id(tmp_path, column, cpu, other):
    content = long(f"{column},value", lambda load, _: f"{cpu},{load}", lambda *_: f"{other},900")
    assert "different metrics" in refusal(tmp_path, content, repeats="mean")
    assert values(read(tmp_path, content, where=f"{column}={cpu}")) == [CPU, CPU]


def test_units_in_a_wide_tables_headers(tmp_path):
    assert values(read(tmp_path, "time,a (GHz),b (MHz)\n0,3,500\n")) == [[3], [0.5]]
    assert "different units" in refusal(tmp_path, "time,a (GHz),b (MB)\n0,3,500\n")
    assert "look like shares" in refusal(tmp_path, "time,a (%),b (%)\n0,3,5\n")


@pytest.mark.parametrize("form", ["{}:9100", "CPU {}", "{}.example.org", "{} (MHz)"])
def test_the_error_gives_a_pattern_that_finds_the_placements_names(tmp_path, form):
    content = f"time,{form.format('a')},{form.format('b')}\n0,300,500\n"
    placement = {"a": "x", "b": "y"}
    pattern = refusal(tmp_path, content, placement=placement).partition("--vm-pattern ")[2].strip('"')
    assert read(tmp_path, content, placement=placement, vm_pattern=pattern).vms == ("a", "b")


@pytest.mark.parametrize("name", ["_Total", "esx01"])
def test_a_series_named_like_a_host_or_a_total_is_refused(tmp_path, name):
    assert name in refusal(tmp_path, f"vm,time,load\na,0,3\nb,0,4\n{name},0,7\n")
