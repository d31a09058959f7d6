import json
import random
import unicodedata
from datetime import datetime

import pyarrow as pa
import pyarrow.ipc
import pyarrow.parquet
import pytest

from tests.inputs.fleets import LOADS, ROWS, VMS, as_loads, long_text, refusal, series, values, write, zipped

LONG = long_text()
WIDE = f"time,{','.join(VMS)}\n" + "".join(f"{t},{','.join(str(v[t]) for v in LOADS)}\n" for t in range(4))
TABLE = pa.table(dict(zip(("vm", "time", "load"), map(list, zip(*ROWS, strict=True)), strict=True)))


def comma(load):
    return str(load).replace(".", ",")


def packed(table, writer=pyarrow.parquet.ParquetWriter):
    sink = pa.BufferOutputStream()
    with writer(sink, table.schema) as file:
        file.write_table(table)
    return sink.getvalue().to_pybytes()


SAME = {
    "long": LONG,
    "wide": WIDE,
    "wide, unnamed index": WIDE.removeprefix("time"),
    "wide, remarks": WIDE.replace("\n", ",fine\n"),
    "wide, wrapped header": WIDE.replace("web-2", '"web-2\n"'),
    "a column a time": "vm,0,1,2,3\n"
    + "".join(f"{v},{str(x)[1:-1]}\n" for v, x in zip(VMS, LOADS, strict=True)),
    "excel unicode text": long_text("\t").replace("\n", "\r\n").encode("utf-16"),
    "decomposed accents": unicodedata.normalize("NFD", LONG),
    "decimal comma": long_text(";", comma),
    "quoted decimal comma": long_text(",", lambda x: f'"{comma(x)}"'),
    "thousands commas": long_text(",", lambda x: f'"{x:,}"'),
    "thousands points": long_text(";", lambda x: f"{x:,}".translate(str.maketrans(",.", ".,"))),
    "thousands spaces": long_text(";", lambda x: f"{x:,}".translate(str.maketrans(",.", "\u00a0,"))),
    "percent signs": long_text(number=lambda x: f"{100 * x}%"),
    "exponents": long_text(number="{:+E}".format),
    "aligned": long_text("   "),
    "pipes": long_text(" | "),
    "titles": 'Fleet "A", March\nDate,2024-03-01,\n\n' + LONG,
    "titles with commas": "Fleet, March\nUnit, MHz\n" + long_text(";", comma),
    "sep line": "sep=;\n" + long_text(";"),
    "empty rows and columns": LONG.replace("\n", ",,\n  \n") + ",,,,\n",
    "joined files": LONG + "\ufeff" + LONG,
    "other headers": long_text(header=("VM ID", "Step", "CPU usage [MHz]")),
    "gzip": zipped(LONG.encode()),
    "parquet": packed(TABLE),
    "parquet, categories": packed(TABLE.set_column(0, "vm", TABLE["vm"].dictionary_encode())),
    "parquet, wide": packed(pa.table({"time": range(4), **dict(zip(VMS, LOADS, strict=True))})),
    "arrow file": packed(TABLE, pyarrow.ipc.new_file),
    "arrow stream": packed(TABLE, pyarrow.ipc.new_stream),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_fleet(tmp_path, form):
    fleet = as_loads(tmp_path, SAME[form])
    assert (fleet.vms, values(fleet)) == (VMS, LOADS)
    assert fleet.notes[:2] == ("Read 6 VMs over 4 steps, numbered 0 to 3.", "A host's capacity is 16384.")
    assert not any(tmp_path.name in note for note in fleet.notes)


def test_the_order_of_rows_and_columns_changes_nothing(tmp_path):
    rows = random.Random(1).sample(ROWS, len(ROWS))
    fleet = as_loads(tmp_path, "load,vm,time\n" + "".join(f"{load},{vm},{t}\n" for vm, t, load in rows))
    assert (fleet.vms, values(fleet), fleet.notes) == (VMS, LOADS, as_loads(tmp_path, LONG).notes)


def test_columns_by_name_and_by_position(tmp_path):
    named = long_text(header=("Maschine", "Zeit", "Last"))
    assert "--time-column" in refusal(tmp_path, named)
    assert (
        values(as_loads(tmp_path, named, vm_column="Maschine", time_column="zeit", load_column="3")) == LOADS
    )
    bare, positions = long_text(header=()), {"vm_column": "1", "time_column": "2", "load_column": "3"}
    assert "--no-header" in refusal(tmp_path, bare, **positions)
    assert values(as_loads(tmp_path, bare, header=False, **positions)) == LOADS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "loads.csv: the file is empty"),
        ("vm,time,load\n", "no rows below the header"),
        ("title\n\nvm,time,load\na,0,1\n\na,1,high\n", "loads.csv, line 6: the load 'high' is not a finite"),
        ('vm,time,load\n"a\nb",0,1\n"a\nb",1,1e999\n', "line 4: the load is infinite"),
        ("vm,time,load\na,0,1\na,1\n", "line 3: 2 fields"),
        ("vm,time,load\na,0,1,5\na,1,2,5\n", "line 2: 4 fields in 'a,0,1,5' where the table has 3; a value"),
        ('vm,time,load,remark\na,0,1,"open\na,1,1,x\n', "line 2: bad quoting"),
        ("vm;time;load\na;0;1,5\na;1;2,5\na;2;2.5\n", "line 4: the load '2.5' has another decimal mark"),
        ("vm,time,load\na,0,5%\na,1,5\n", "line 3: the load '5' has no % sign"),
        ("vm,time,load\n,0,1\n", "line 2: the VM name is empty"),
        (f"vm,time,load\n{'x' * 257},0,1\n", "line 2: the VM name has 257 characters"),
        ("vm,time,cpu,usage\na,0,1,2\n", "choose with --load-column"),
        ("scene,vm,time,load\n0,a,0,1\n", "use --scenes"),
        ("time,a,a\n0,1,2\n", "column 3: a second column for the VM 'a'"),
        ("time,a,b,Total\n0,1,2,3\n", "'Total' may not be a VM"),
        ("time,a,b\n0,1,#REF!\n1,1,#REF!\n", "line 2, column 'b': the load '#REF!'"),
        ("time,box,mhz\n0,1,5\n0,2,6\n1,1,7\n1,2,8\n", "--vm-column"),
        (packed(TABLE)[:-9], "damaged Parquet"),
        (packed(TABLE.set_column(2, "load", pa.array([True] * 24))), "holds bool"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "binary",
)
def test_refusals_name_the_place_and_the_cause(tmp_path, content, cause):
    assert cause in refusal(tmp_path, content)


@pytest.mark.parametrize(("text", "point", "comma"), [("1.250", 1.25, 1250), ("1,250", 1250, 1.25)])
def test_a_mark_before_three_digits_is_not_guessed(tmp_path, text, point, comma):
    content = f"vm;time;load\na;0;{text}\na;1;900\n"
    assert "--decimal" in refusal(tmp_path, content)
    assert values(as_loads(tmp_path, content, decimal="point")) == [[point, 900]]
    assert values(as_loads(tmp_path, content, decimal="comma")) == [[comma, 900]]


def test_percent_divides_once(tmp_path):
    assert values(as_loads(tmp_path, "vm,time,load\na,0,50\na,1,25 %\n", percent=True)) == [[0.5, 0.25]]


def test_names_stay_text(tmp_path):
    names = ("1.0", "1e3", "#x", "<b>", "=1+1", "null", "x" * 256)
    content = "vm,time,load\n" + "".join(series([0], name, "") for name in names)
    assert as_loads(tmp_path, content).vms == names
    assert as_loads(tmp_path, packed(pa.table({"vm": [1023683.0], "time": [0], "load": [1]}))).vms == (
        "1023683",
    )


@pytest.mark.parametrize("nested", [False, True])
def test_a_cloudcons_folder(tmp_path, nested):
    target = [[row, [9.0] * 4] for row in LOADS] if nested else LOADS
    table = pa.table({"item_id": VMS, "start": [datetime(2020, 1, 1)] * 6, "target": target})
    write(tmp_path, packed(table, pyarrow.ipc.new_stream), "set/data-00000-of-00001.arrow")
    write(tmp_path, "{}", "set/state.json")
    fleet = as_loads(tmp_path, tmp_path / "set")
    assert (fleet.vms, values(fleet)) == (VMS, LOADS)
    assert "4 steps of 1 h, from 2020-01-01 00:00:00 to 2020-01-01 03:00:00" in fleet.notes[0]


def test_cloudcons_series_are_aligned_by_their_starts(tmp_path):
    starts = [datetime(2020, 1, 1), datetime(2020, 1, 1, 0, 5)]
    table = pa.table({"item_id": ["a", "b"], "start": starts, "freq": ["5T"] * 2, "target": [[1, 2], [3, 4]]})
    assert values(as_loads(tmp_path, packed(table), partial="zero")) == [[1, 2, 0], [0, 3, 4]]


def prometheus(labels, loads=LOADS):
    result = [
        {"metric": labels(vm), "values": [[1700000000.781 + 60 * t, str(x)] for t, x in enumerate(row)]}
        for vm, row in zip(VMS, loads, strict=True)
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


def test_prometheus(tmp_path):
    fleet = as_loads(tmp_path, prometheus(lambda vm: {"job": "libvirt", "domain": vm}))
    assert (fleet.vms, values(fleet)) == (VMS, LOADS)
    assert "4 steps of 1 min, from 2023-11-14 22:13:20.781 UTC" in fleet.notes[0]
    two = prometheus(lambda vm: {"domain": vm, "uuid": vm + "u"})
    assert "choose with --vm-column" in refusal(tmp_path, two)
    assert as_loads(tmp_path, two, vm_column="domain").vms == VMS
    stale = prometheus(lambda vm: {"vm": vm}, [[1, "NaN", 3]] * 6)
    assert "series 1, sample 2" in refusal(tmp_path, stale)
    assert "the query failed: 'timeout'" in refusal(tmp_path, '{"status": "error", "error": "timeout"}')
    assert "range query" in refusal(tmp_path, '{"data": {"resultType": "vector", "result": []}}')


def test_a_folder_with_a_file_a_vm(tmp_path):
    for vm, row in zip(VMS, LOADS, strict=True):
        content = "time,mhz\n" + "".join(f"{t},{x}\n" for t, x in enumerate(row))
        write(tmp_path, zipped(content.encode()), f"fleet/{vm}.CSV.gz")
    write(tmp_path, b"\0\1", "fleet/.DS_Store")
    fleet = as_loads(tmp_path, tmp_path / "fleet")
    assert (fleet.vms, values(fleet)) == (VMS, LOADS)


def test_pieces_join_in_natural_order_and_a_missing_one_shifts_nothing(tmp_path):
    for vm in "ab":
        for day in (10, 2, 1):
            write(tmp_path, f"{day}\n{day}.5\n", f"days/{vm}_{day}")
    folder, options = tmp_path / "days", {"header": False, "vm_pattern": "(.+)_[0-9]+"}
    assert '--vm-pattern "(.+)_[0-9]+"' in refusal(tmp_path, folder, header=False)
    assert values(as_loads(tmp_path, folder, **options)) == [[1, 1.5, 2, 2.5, 10, 10.5]] * 2
    (folder / "b_2").unlink()
    assert values(as_loads(tmp_path, folder, gaps="zero", **options))[1] == [1, 1.5, 0, 0, 10, 10.5]
    write(tmp_path, "2\n", "days/b_2")
    assert "cannot be aligned" in refusal(tmp_path, folder, **options)


def test_without_times_a_blank_line_is_a_gap(tmp_path):
    write(tmp_path, "load\n1,5\n\n3\n4\n", "fleet/a.txt")
    assert values(as_loads(tmp_path, tmp_path / "fleet", gaps="zero")) == [[1.5, 0, 3, 4]]
