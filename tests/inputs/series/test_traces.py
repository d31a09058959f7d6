import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet
import pytest

from cara_audit.inputs.options import ReadOptions
from tests.inputs.fleets import load
from tests.shared import SHARED

DATA = SHARED / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public traces are not in ../shared/data")


@pytest.mark.parametrize(
    ("trace", "placement", "capacity", "shape", "hosts"),
    [
        ("google2011_5min", "google2011", 1.5, (97, 2880), 20),
        ("azure2017_5min", "azure2017", 2, (100, 8004), 8),
        ("bitbrains_rnd_5min_mhz", "bitbrains", 45000, (200, 4257), 12),
    ],
)
def test_traces_need_no_options(trace, placement, capacity, shape, hosts):
    path = DATA / f"traces/{trace}.parquet"
    fleet = load(loads=path, capacity=capacity, placement=DATA / f"placements/{placement}.csv")
    assert (fleet.loads.shape, len(fleet.placement.hosts)) == (shape, hosts)
    last = pyarrow.parquet.read_table(path).filter(pc.field("vm") == fleet.vms[-1]).sort_by("time")
    assert fleet.loads[-1].tolist() == [int(load / capacity * 2**44) for load in last["load"].to_pylist()]


def test_raw_google_days_match_the_joined_trace():
    options = ReadOptions(
        header=False,
        load_column="1",
        time_column="row",
        vm_pattern="(.+)_[0-9]+",
        percent=True,
        absolute=True,
    )
    raw = load(loads=DATA / "raw/google2011", capacity=1, reading=options)
    joined = load(loads=DATA / "traces/google2011_5min.parquet", capacity=1)
    days = joined.loads[[joined.vms.index(vm) for vm in raw.vms]].reshape(3, 10, 288)[:, [0, 1, 9]]
    np.testing.assert_allclose(raw.loads, days.reshape(3, -1), rtol=1e-6)  # The trace is in binary32.


def test_raw_bitbrains():
    options = ReadOptions(load_column="CPU usage [MHZ]", partial="trim")
    fleet = load(loads=DATA / "raw/bitbrains", capacity=45000, reading=options)
    assert fleet.notes[0].startswith("Read 4 VMs over 277 steps of 5 min, from 2013-07-31 22:02:56 UTC")
    first = np.loadtxt(DATA / "raw/bitbrains/1.csv", delimiter=";", skiprows=1)[:277, 3]
    assert fleet.loads[0].tolist() == [int(load / 45000 * 2**44) for load in first]
