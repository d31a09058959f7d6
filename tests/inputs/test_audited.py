"""An auditor's loads: read by their own options, whatever the ledger says."""

import json

import pytest

from cara_audit.errors import InputError
from cara_audit.inputs.audited import Recorded, read_own
from cara_audit.inputs.inventory.files import Asked
from cara_audit.inputs.inventory.reader import read_inventory
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import InventoryOptions, ReadOptions
from tests.inputs.fleets import CAPACITY, read, values, write
from tests.inputs.test_later import SIX, expected, rows, text

HISTORY = text(range(8))
HOSTS = {"x": CAPACITY}
IN_MHZ = "vm,time,load (MHz)"


def own(folder, content, history=HISTORY, first=4, placement=None, signed=None, hosts=HOSTS, **options):
    """`signed` is put into the ledger's rules for reading, and `hosts` are the auditor's capacities."""
    fleet = read(folder, history) if isinstance(history, str) else history
    reading = json.dumps({"capacity": [1]} | signed) if isinstance(signed, dict) else signed or fleet.reading
    mean = fleet.loads.mean()
    ledger = Recorded(fleet.vms, ("x", "y"), fleet.stamps, fleet.horizon, fleet.capacity, reading, mean)
    path = write(folder, content, "own.csv")
    rules = ReadOptions(**options)
    inventory = placement and read_inventory(
        InventoryOptions(placement=placement, reading=rules), Asked(fleet.vms), Notes()
    )
    return read_own(path, rules, ledger, first, inventory, lambda _: hosts)


def refusal(*given, **more):
    with pytest.raises(InputError) as caught:
        own(*given, **more)
    return caught.value


@pytest.mark.parametrize("gaps", ["previous", "zero"])
def test_the_historys_own_file_gives_the_ledgers_loads(tmp_path, gaps):
    content = text(range(8), "a") + rows([0, 1, 2, 5, 6, 7], "b")
    fleet = read(tmp_path, content, gaps=gaps)
    found = own(tmp_path, content, fleet, gaps=gaps)
    assert (found.steps, found.loads.tolist()) == (range(4, 8), fleet.loads[:, 4:].tolist())


def test_longer_steps_count_from_the_ledgers(tmp_path):
    options = {"step": "15min", "repeats": "mean"}
    fleet = read(tmp_path, text(range(12)), **options)
    assert (
        own(tmp_path, text(range(1, 12)), fleet, 2, **options).loads.tolist() == fleet.loads[:, 2:].tolist()
    )


def test_a_vm_that_went_before_the_span_gets_no_load_in_it(tmp_path):
    found = own(tmp_path, text(range(3), "a") + rows(range(8), "bcdef"), SIX, gaps="previous")
    assert (found.gone, values(found)[0]) == ((0,), [0] * 4)


def test_they_may_start_late(tmp_path):
    found = own(tmp_path, text(range(20, 24), "abc"), unplaced="drop")
    assert (found.steps, values(found), list(found.added)) == (range(20, 24), expected(range(20, 24)), ["c"])


def test_no_option_of_the_signers_applies(tmp_path):
    signed = {"capacity": [9e9], "options": {"percent": True, "gaps": "zero"}, "sizes": [0.1, 0.1]}
    fleet = read(tmp_path, HISTORY, capacity=64)
    assert (
        own(tmp_path, HISTORY, fleet, signed=signed, hosts={}).loads.tolist() == fleet.loads[:, 4:].tolist()
    )
    assert refusal(tmp_path, text([4, 5, 7, 8, 9]), signed=signed).code == "gaps"


@pytest.mark.parametrize("mark", ["point", "comma"])
def test_the_signer_does_not_settle_the_decimal_mark(tmp_path, mark):
    content = text(range(4, 8), cell=lambda *_: '"9,250"')
    assert "--decimal" in str(refusal(tmp_path, content, signed={"settled": {"decimal": mark}}))


def test_shares_are_refused_beside_sizes_as_in_a_run(tmp_path):
    placement = write(tmp_path, "vm,host,cpus,memory\na,x,8,1\nb,y,32,1\n", "placement.csv")
    content = text(range(4, 8), cell=lambda *_: 0.5)
    assert "--share-of cpus" in str(refusal(tmp_path, content, placement=placement))
    assert values(own(tmp_path, content, placement=placement, share_of="cpus", signed={})) == [
        [4] * 4,
        [16] * 4,
    ]


@pytest.mark.parametrize(("header", "unit"), [(IN_MHZ, []), ("vm,time,load", ["GHz"]), (IN_MHZ, ["GiB"])])
def test_a_unit_that_cannot_be_converted_is_refused_without_hosts(tmp_path, header, unit):
    content = text(range(4, 8), header=header)
    assert refusal(tmp_path, content, signed={"unit": unit}, hosts={}).code == "units"
    found = own(tmp_path, content, signed={"unit": unit}, hosts={"x": CAPACITY, "y": CAPACITY / 2})
    assert (values(found), found.capacities) == (expected(range(4, 8)), {"x": 2**44, "y": 2**43})


def test_a_unit_is_converted_by_its_name_unless_the_capacity_then_dwarfs_the_loads(tmp_path):
    content = text(range(4, 8), cell=lambda *_: 9000, header=IN_MHZ)
    history = text(range(8), cell=lambda *_: "9 GHz")
    fleet = read(tmp_path, history, capacity=32)
    found = own(tmp_path, content, fleet, signed={"unit": ["GHz", "frequency", "7"]}, hosts={})
    assert found.loads.tolist() == fleet.loads[:, 4:].tolist()
    assert refusal(tmp_path, content, read(tmp_path, history, capacity=32000), hosts={}).code == "units"


def test_a_capacity_column_of_the_auditors_outranks_a_larger_one_of_the_ledgers(tmp_path):
    content = text(range(4, 8), cell=lambda *_: f"8,{CAPACITY // 4}", header="vm,time,load,capacity")
    assert values(own(tmp_path, content, hosts={})) == [[32] * 4] * 2


@pytest.mark.parametrize("signed", ["[", "[]", "{}", '{"capacity":"x"}', '{"capacity":[0]}', {"settled": []}])
def test_rules_that_are_damaged(tmp_path, signed):
    assert refusal(tmp_path, HISTORY, signed=signed, hosts={}).code == "bad-reading"


def test_scenes_count_by_their_order(tmp_path):
    content = "scene,time,a,b\n" + "".join(f"s{k},{t},{k + 3},{t + 3}\n" for k in range(12) for t in (0, 1))
    fleet = read(tmp_path, content, kind="scenes")
    assert own(tmp_path, content, fleet, 16).loads.tolist() == fleet.loads[:, 16:].tolist()
    assert refusal(tmp_path, content, fleet, 24).code == "span"
