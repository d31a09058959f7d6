"""The unsafe cases as other users write them, and ordinary columns that must raise no doubt."""

import pytest

from cara_audit import DoubtError
from cara_audit.cli.main import dispatch
from tests import studies
from tests.inputs.inventory.surveys import HOSTS, doubted, pins, placed, read, refused, warned, with_columns
from tests.unsafe.test_stand_ins import HOSTS as FOUR
from tests.unsafe.test_stand_ins import guests, loads, run, table, write

SIZED = placed(memory=[4] * 4)
THREE = HOSTS + "z,16\n"


def limit(fleet, name):
    return next(one.hosts for one in fleet.inventory.limits if one.name == name)


@pytest.mark.parametrize(
    ("header", "cell"), [("Host Reserve (GB)", 16), ("system_reserved_gb", 16), ("usable_memory_gb", 48)]
)
def test_memory_that_a_host_keeps(tmp_path, header, cell):
    fleet = read(tmp_path, SIZED, with_columns(HOSTS, **{"memory_gb": (64, 64), header: (cell, cell)}))
    assert (limit(fleet, "memory"), fleet.doubts) == ((48, 48), ())


@pytest.mark.parametrize(
    ("header", "is_doubt"),
    [
        *((one, True) for one in ("reserved", "system_reserved", "ha_reserve_percent", "hypervisor_ram")),
        *((one, False) for one in ("reserved_disk_gb", "reserved_by")),
    ],
)
def test_a_reserve_that_is_not_read_is_a_doubt(tmp_path, header, is_doubt):
    fleet = read(tmp_path, SIZED, with_columns(HOSTS, **{"memory": (64, 64), header: (16, 16)}))
    assert (header in doubted(fleet, "host-columns")) == is_doubt


@pytest.mark.parametrize("header", ["max_running_vms", "vm_cap", "maximum_virtual_machines", "pod_limit"])
def test_the_most_vms(tmp_path, header):
    assert limit(read(tmp_path, hosts=with_columns(HOSTS, **{header: (3, 3)})), "max_vms") == (3, 3)


@pytest.mark.parametrize(
    ("header", "cell"), [("threads_per_cpu", 2), ("hyperthreading_on", "true"), ("is_hyperthreaded", "yes")]
)
def test_threads_are_no_cores(tmp_path, header, cell):
    fleet = read(tmp_path, hosts=f"host,cpus,{header}\nx,32,{cell}\ny,32,{cell}\n")
    assert [one.hosts for one in fleet.inventory.measures] == [(16, 16)]


@pytest.mark.parametrize(("header", "cell"), [("is_container", "yes"), ("virt", "lxc"), ("vtype", "lxc")])
def test_containers_stay(tmp_path, header, cell):
    assert pins(read(tmp_path, placed(**{header: (cell, "", "", "")}))) == (0,)


@pytest.mark.parametrize(
    ("header", "cell"),
    [("State", "Saved"), ("vm_state", "stopped"), ("Power Status", "Off"), ("type", "template")],
)
def test_what_does_not_run(tmp_path, header, cell):
    assert tuple(read(tmp_path, placed(**{header: (cell, "", "", "")})).inventory.offline) == (0,)


def test_an_unwell_host_is_to_be_closed(tmp_path):
    fleet = read(tmp_path, hosts=with_columns(THREE, condition=("ok", "failed", "failed")))
    assert "--close condition=failed" in doubted(fleet, "host-columns")


def test_asset_columns_raise_no_doubt(tmp_path):
    hosts = with_columns(THREE, uptime=(9, 9, 40), model=("R640", "R640", "R650"), vendor="AAB")
    assert read(tmp_path, hosts=hosts).doubts == ()


@pytest.mark.parametrize("header", ["cpu_cores", "cpu_usage_cores", "used_cores"])
def test_small_loads_in_cores(tmp_path, header):
    rows = "".join(f"{vm},{time},0.{time + 3}\n" for vm in "abcd" for time in (0, 1))
    assert read(tmp_path, placed(vcpus=[4] * 4), HOSTS, loads=f"vm,time,{header}\n{rows}").doubts == ()


@pytest.mark.parametrize(
    ("vms", "steps", "value", "is_doubt"),
    [
        (4, slice(350, 660), 0, True),
        (4, slice(400, None), 0.3, True),
        (4, slice(400, 540), 0, False),  # a long weekend
        (4, slice(None), 0.3, False),
        (1, slice(400, None), 1.2, False),
    ],
)
def test_an_exporter_that_sticks(tmp_path, vms, steps, value, is_doubt):
    rows = loads()
    for row in list(rows.values())[:vms]:
        row[steps] = value
    assert bool(doubted(read(tmp_path, guests(), FOUR, loads=table(rows)), "stand-ins")) == is_doubt


def test_the_peak_is_told_with_the_ceiling(tmp_path, capsys):
    run(tmp_path, loads(), hosts={host: {"cores": 16, "memory": 64} for host in FOUR})
    assert dispatch(["verify", str(tmp_path / "ledger.db")]) == 0
    assert "Above 90 % a host is overloaded" in " ".join(capsys.readouterr().out.split())


def test_one_unit_in_all_of_a_wide_tables_headers(tmp_path):
    wide = "time,a (GHz),b (GHz),c (GHz),d (GHz)\n0,2,3,4,5\n1,3,2,5,4\n"
    hosts = "host,capacity (GHz)\nx,16\ny,16\n", "host,capacity (MHz)\nx,16000\ny,16000\n"
    one, other = (read(tmp_path, hosts=text, loads=wide, vm_pattern="(.) .*") for text in hosts)
    assert (one.loads == other.loads).all()


def test_a_new_host_needs_its_cluster(tmp_path):
    error = refused(tmp_path, hosts=with_columns(THREE, cluster=("p", "p", "")), drain=["x"])
    assert (error.code, list(error.fields["hosts"])) == ("unknown-cluster", ["z"])


def test_a_vm_with_no_host_is_named(tmp_path):
    assert warned(read(tmp_path, SIZED + "extra,,4\n"), "'extra'")


def test_an_exporter_that_sticks_in_the_week_ahead(tmp_path):
    run(tmp_path, loads(), ahead="7d")
    stuck = {f"vm{k}": [0.3] * 336 for k in range(4)}
    later = write(tmp_path / "later.csv", loads(steps=336, seed=2) | stuck, 672)
    with pytest.raises(DoubtError) as raised:
        studies.run_in(tmp_path, resume=True, later=later, accept=())
    assert [doubt.code for doubt in raised.value.doubts] == ["stand-ins"]
