import json

import pytest

from cara_audit.inputs.tables import documents, text
from tests.inputs.fleets import LOADS, VMS, long_text, read, refusal, values, write, zipped
from tests.inputs.shapes import JSON, RECORDS, TEXT, TIMES, answer, lines
from tests.inputs.tables.opening import columns, opened, refused

SHAPES = JSON | TEXT


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_fleet(tmp_path, shape):
    fleet = read(tmp_path, SHAPES[shape])
    assert (fleet.vms, values(fleet), fleet.warnings) == (VMS, LOADS, ())
    assert "4 steps of 5 min, from 2023-11-14 22:15:00" in fleet.notes[0]


def test_long_lists_and_many_lines_change_nothing(tmp_path, monkeypatch):
    loads = [[(vm + step * step) % 7 + 2 for step in range(100)] for vm in range(2)]
    assert values(read(tmp_path, answer(zip(({"vm": "a"}, {"vm": "b"}), loads, strict=True)))) == loads
    monkeypatch.setattr(documents, "_BATCH", 5)
    mixed = [{**record, "load": str(record["load"])} if k > 9 else record for k, record in enumerate(RECORDS)]
    assert values(read(tmp_path, lines(mixed))) == LOADS
    assert "line 13: the load 'x'" in refusal(tmp_path, lines([*RECORDS[:12], {**RECORDS[12], "load": "x"}]))


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        ({"a": "x", "100": "y"}, {"key": ["a", "100"], "value": ["x", "y"]}),
        ({"data": {"a": "x"}}, {"key": ["a"], "value": ["x"]}),
        ({"vm": "a", "host": "x"}, {"vm": ["a"], "host": ["x"]}),
        (
            {"a": {"host": "x", "apart": ["p", "q"]}, "b": {"host": "y"}},
            {"key": ["a", "b"], "host": ["x", "y"], "apart": ["p;q", None]},
        ),
        (
            [{"host": "x", "vms": ["a", "b"]}, {"host": "y", "vms": []}],
            {"host": ["x", "x", "y"], "vms": ["a", "b", None]},
        ),
        (
            {
                "items": [
                    {"metadata": {"name": "a"}, "spec": {"nodeName": "x", "containers": [{"name": "c"}] * 2}}
                ]
            },
            {"name": ["a"], "nodeName": ["x"]},
        ),
        ([{"name": "cpu", "host": {"name": "a"}}], {"name": ["cpu"], "host.name": ["a"]}),
        ({"data": [{"name": "a", "value": 2}]}, {"name": ["a"], "value": [2]}),
        (
            [{"vm": "a", "host": "x", "tags": [{"Key": "k", "Value": "v"}]}],
            {"vm": ["a"], "host": ["x"], "k": ["v"]},
        ),
        (
            {"items": [{"vm": "a", "host": "x"}], "messages": []},
            {"vm": ["a"], "host": ["x"], "messages": [""]},
        ),
        (
            [{"vm": "a", "times": [1, 2], "values": [3, 4]}, {"vm": "b", "times": [], "values": []}],
            {"vm": ["a", "a", "b"], "times": [1, 2, None], "values": [3, 4, None]},
        ),
    ],
    ids=[
        "mapping",
        "wrapped",
        "one record",
        "by name",
        "by host",
        "kubernetes",
        "two names",
        "values",
        "tags",
        "an empty list",
        "no samples",
    ],
)
def test_the_columns_of_a_document(tmp_path, document, expected):
    assert columns(tmp_path, json.dumps(document)) == expected


def test_keys_that_become_no_column_are_still_listed(tmp_path):
    content = json.dumps({"vms": [{"vm": "a", "host": "x"}] * 3, "rules": [{"apart": "a"}], "none": []})
    assert "rules.apart" in opened(tmp_path, content).paths


def test_aligned_cells_may_be_empty_or_hold_spaces(tmp_path):
    content = (
        "NAME   RESTARTS     LABELS    NODE   NOMINATED NODE\n"
        "a      2 (3d ago)   x=1,y=2   n1     <none>\n"
        'b      0                      n2     "none"\n'
    )
    assert columns(tmp_path, content) == {
        "NAME": ["a", "b"],
        "RESTARTS": ["2 (3d ago)", "0"],
        "LABELS": ["x=1,y=2", ""],
        "NODE": ["n1", "n2"],
        "NOMINATED NODE": ["<none>", '"none"'],
    }


PARTIAL = {"MetricDataResults": [{"Timestamps": TIMES, "Values": TIMES, "StatusCode": "PartialData"}]}
HISTOGRAMS = answer([({"vm": "a"}, [2, 3])] * 2).replace('"values"', '"histograms": [[1, {}]], "values"', 1)


@pytest.mark.parametrize(
    ("content", "code", "fields"),
    [
        ('{"vm": "a"}\n{"vm": \n', "json", {"line": 3}),
        ('{"vm": "a"}\n7\n', "json", {"line": 2}),
        ('[{"vm": "a", "vm": "b"}]', "repeated-key", {"key": "vm"}),
        ("```json\n[{}]\n```", "json", {"line": 1}),
        ("[]", "empty", {}),
        ('[{"vm": "\\ud800", "time": 0, "load": 1}]', "json", {}),
        ('[{"vm": "a", "times": [1, 2, 3], "values": [1, 2]}]', "uneven-lists", {}),
        ('[{"vm": "a", "times": [1], "values": [1]}, {"vm": "b", "values": [1]}]', "uneven-lists", {}),
        ('[{"metric": {"vm": "a"}, "values": [[1, "1"], [2]]}]', "uneven-lists", {}),
        ('[{"vm": "a", "values": [[1, 1]]}, {"vm": "b", "values": [[1, 1, 1]]}]', "uneven-lists", {}),
        ("[" * 10**5, "json", {}),
        ('{"a":' * 10**5, "json", {}),
        ('{"a":' * 100 + "1" + "}" * 100, "json", {}),
        ('[{"a":' * 100 + "1" + "}]" * 100, "json", {}),
        ("[" * 100 + "1" + "]" * 100, "json", {}),
        (json.dumps([{f"k{key}": 1} for key in range(9000)]), "too-large", {"limit": 2**15}),
        (answer([({"vm": "a"}, [2, 3])], isPartial=True), "partial-answer", {"key": "isPartial"}),
        (json.dumps(PARTIAL), "partial-answer", {"key": "StatusCode"}),
        (HISTOGRAMS, "histograms", {"series": 1}),
        ("vm,host\na,x\n\nb\n", "fields", {"line": 4}),
        ('vm,host\na,"x\nb,y\n', "quoting", {"line": 2}),
        ("title\n1,2\n3,4\n", "no-header", {"line": 2}),
        (b"\xfd7zXZ\x00", "not-text", {}),
    ],
    ids=lambda value: str(value)[:24],
)
def test_refusals(tmp_path, content, code, fields):
    assert refused(tmp_path, content) == (code, fields)


def test_the_answer_to_an_instant_query_holds_no_loads(tmp_path):
    content = '{"data": {"resultType": "vector", "result": [{"metric": {"vm": "a"}, "value": [1, "2"]}]}}'
    assert "range query" in refusal(tmp_path, content)


@pytest.mark.parametrize("above", ['"Report, March\n', "sep=,\r\r\n", "\n" * 2000], ids=lambda text: text[:8])
def test_what_stands_above_the_header_hides_no_row(tmp_path, above):
    content = above + "vm,host\na,x\nb,y\n"
    assert columns(tmp_path, content) == {"vm": ["a", "b"], "host": ["x", "y"]}
    assert opened(tmp_path, content).where(1).endswith(f"line {content.count(chr(10))}")


def test_a_servers_remarks_are_quoted(tmp_path):
    content = answer(
        [({"vm": "a"}, [2, 3]), ({"vm": "b"}, [])], warnings=["PromQL info: a"], infos=["no counter"]
    )
    first, second, empty = read(tmp_path, content).warnings
    assert ("'PromQL info: a'" in first, "'no counter'" in second) == (True, True)
    assert empty == "Some series have no samples ('b')."


def test_huge_json_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    path = write(tmp_path, '[{"vm": "a"}' + " " * text.CHUNK)
    with open(path, "r+b") as file:
        file.truncate(documents.MAX_JSON + 1)
    assert refused(tmp_path, path) == ("too-large", {"limit": 2**30})
    monkeypatch.setattr(documents, "MAX_VALUES", 1000)
    assert refused(tmp_path, zipped(b"[" + b"[]," * 2000)) == ("too-large", {"limit": 1000})


@pytest.mark.parametrize("chunk", [64, 101])
@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16"])
def test_where_the_stream_is_cut_changes_nothing(tmp_path, monkeypatch, chunk, codec):
    monkeypatch.setattr(text, "CHUNK", chunk)
    rows = long_text(header=("vm", "time", "load", "remark")).splitlines()
    remarks = ["", '"two\r\nlines, ""quoted"""', "é", "x\r\n"]
    content = rows[0] + "\r\n" + "".join(f"{row},{remarks[k % 7 % 4]}\r\n" for k, row in enumerate(rows[1:]))
    assert values(read(tmp_path, content.encode(codec))) == LOADS
    last = content.count("\n") + 1
    assert f"line {last}: the load 'x'" in refusal(tmp_path, (content + "a,0,x,\r\n").encode(codec))


def test_a_large_table_whose_values_repeat(tmp_path):
    rows = [f'"v{row % 3}",{row // 3},{row % 11 + 1}m\n' for row in range(18000)]
    fleet = read(tmp_path, "vm,time,load\n" + "".join(rows), capacity=1, where="vm!=v0")
    assert (fleet.loads[:, :2] / 2**44).round(9).tolist() == [[0.002, 0.005], [0.003, 0.006]]
    rows[17000] = '"v2"x,5666,1\n'
    assert refused(tmp_path, "vm,time,load\n" + "".join(rows)) == ("quoting", {"line": 17002})


HUGE = "9" * 400


@pytest.mark.parametrize(
    "content",
    [
        '[{"vm": "a", "time": 0, "load": HUGE}]',
        '[{"vm": "a", "time": HUGE, "load": 1}]',
        '[{"vm": HUGE, "time": 0, "load": 1}]',
        '[{"vm": "a", "values": [[HUGE, 1], [1700000000, 2]]}]',
        '[{"vm": "a", "values": [[1700000000, HUGE], [1700000300, 0.5]]}]',
        '[{"item_id": "a", "start": 0, "target": [HUGE, 0.5]}]',
        '{"time": [0, 1], "a": [-HUGE, 1], "b": [1, 1]}',
        "[[HUGE, 1], [2, 3]]",
    ],
)
def test_a_huge_integer_is_refused_like_any_bad_value(tmp_path, content):
    assert refusal(tmp_path, content.replace("HUGE", HUGE)).startswith("loads.csv")


@pytest.mark.parametrize("hosts", [1, 2])
@pytest.mark.parametrize("members", ["servers", "workloads", "runningMachines"])
@pytest.mark.parametrize(
    ("wrapper", "name"), [(None, "host"), ("hypervisors", "hypervisor_hostname"), ("hosts", "name")]
)
def test_a_hosts_list_of_vms_may_have_any_name(tmp_path, hosts, members, wrapper, name):
    records = [
        {
            name: f"h{k}",
            "id": k,
            "tags": [{"name": "rack", "value": "r"}],
            members: [{"name": f"a{k}"}, {"name": f"b{k}"}],
        }
        for k in range(hosts)
    ]
    found = list(columns(tmp_path, json.dumps({wrapper: records} if wrapper else records)).values())
    assert [f"{vm}{k}" for k in range(hosts) for vm in "ab"] in found
    assert [f"h{k}" for k in range(hosts) for _ in "ab"] in found


def test_a_vms_own_lists_give_no_rows(tmp_path):
    disks = [{"name": "sda"}, {"name": "sdb"}]
    records = [{"name": vm, "host": host, "disks": disks, "servers": ["dns"]} for vm, host in ("ax", "by")]
    assert columns(tmp_path, json.dumps({"servers": records}))["name"] == ["a", "b"]
