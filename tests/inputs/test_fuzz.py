"""Damaged files give a valid fleet or an InputError, and nothing else."""

import json
import random

import pytest

from cara_audit.errors import InputError
from cara_audit.inputs.later import read_later
from tests.inputs.fleets import ROWS, read, series, write
from tests.inputs.series.test_layouts import SAME, prometheus
from tests.inputs.series.test_scenes import SCENES
from tests.inputs.shapes import JSON, TEXT, answer, repacked, workbook

PIECES = [
    *(bytes([mark]) for mark in b',;\t"\n .-:0179eT%{}[]\0\xff'),
    *(
        b"",
        *(b"NaN", b"null", b"true", b"[]", b"{}", b" GHz", b"m", b"   ", b"---"),
        b"1e308",
        b"9" * 19,
        b"time",
        b"vm",
        b"capacity",
        b"0001-01-01",
        b"9999-12-31T23:59-23:59",
    ),
]
SEEDS = {
    "loads": [
        *SAME.values(),
        prometheus(lambda vm: {"vm": vm}),
        series(["2024-10-27 01:30", "2024-10-27 02:00", "2024-10-27 02:30"]),
        series(["3/13/2024 1:00 PM", "3/13/2024 2:00 PM"]),
        series([1700000000, 1700000301, 1700000599]),
        "vm,date,time,load\na,2024-01-01,10:00,1\na,2024-01-01,11:00,1\n",
    ],
    "shapes": [
        *JSON.values(),
        *TEXT.values(),
        answer([({"vm": "a", "container": name}, range(5000, 9000, 300)) for name in "pq"]),
        answer([({"vm": vm, "__name__": name}, [0.5, 1]) for vm in "ab" for name in ("cpu", "size")]),
        "vm,time,cpu,size,unit\na,0,50,2,%\na,1,70,2,%\nb,0,1,8,%\nb,1,2,8,%\n",
        "time,a,b\n0,1.5 GHz,900 MHz\n1,2 GHz,undefined\n2,0,1 GHz\n",
    ],
    "later": [series(range(1, 6)), "time,a,b\n2,1,1\n3,2,1\n4,1,1\n"],
    "share_of": ["vm,size\na,2\n", "a,2\n", '{"a": "2000m"}', '[{"name": "a", "maxcpu": 2, "mem": 1}]'],
    "scenes": [SCENES, "scene,vm,time,load,capacity\n0,a,0,1,2\n0,a,1,1,2\n1,a,0,1,4\n1,a,1,1,4\n"],
    "placement": ["vm,host\na,x\n", "a,x\n", '{"a": "x"}'],
    "capacity": ["time,capacity\n0,1\n1,2\n"],
}
OPTIONS = {
    "gaps": ["previous", "zero", "drop"],
    "partial": ["trim", "zero", "drop"],
    "repeats": ["mean", "sum"],
    "counter": [True, False],
    "share_of": ["size", "3"],
    "where": ["vm!=7", "__name__=cpu", "1=*"],
    "missing": ["1", "x"],
    "percent": [True],
    "vm_column": ["1", "vm"],
    "vm_pattern": ["(.).*"],
    "negatives": ["gap"],
    "timezone": ["Europe/Berlin"],
    "time_unit": ["s", "ns", "excel", "step"],
    "step": ["1", "1h"],
    "layout": ["wide", "long"],
    "header": [False],
    "time_column": ["row", "1"],
    "decimal": ["comma"],
    "unplaced": ["drop"],
}


VALUES = [
    None,
    True,
    0,
    -1.5,
    1e308,
    10**30,
    "",
    "x",
    "2024-01-01",
    [],
    {},
    [[]],
    [None],
    [1, "2"],
    {"": {}},
    [1] * 70,
]
KEYS = ["vm", "time", "load", "values", "value", "data", "metric", "columns", "key", "", "0", "1700000000"]


def damaged(data, draw):
    data = bytearray(data.encode() if isinstance(data, str) else data)
    for _ in range(draw.randrange(3)):
        start = draw.randrange(len(data) + 1)
        data[start : start + draw.choice([0, 1, 1, 4])] = draw.choice(PIECES)
    return bytes(data)


def reshaped(value, draw):
    """Sound JSON, with one part replaced, renamed, wrapped or repeated."""
    if isinstance(value, dict | list) and value and draw.random() < 0.8:
        key = draw.choice(list(value) if isinstance(value, dict) else range(len(value)))
        changed = value.copy()
        changed[key] = reshaped(value[key], draw)
        if isinstance(value, dict) and draw.random() < 0.15:
            changed[draw.choice(KEYS)] = changed.pop(key)
        return changed
    return draw.choice(
        [draw.choice(VALUES), draw.choice(VALUES), [value], [value] * 70, {draw.choice(KEYS): value}]
    )


def content_for(role, draw):
    if role == "documents":
        document = json.loads(draw.choice([text for text in JSON.values() if "\n" not in text]))
        for _ in range(draw.randint(1, 2)):
            document = reshaped(document, draw)
        return json.dumps(document).encode()
    if role == "workbooks":
        book = workbook(Loads=[("vm", "time", "load"), *ROWS])
        return damaged(book, draw) if draw.random() < 0.3 else repacked(book, lambda xml: damaged(xml, draw))
    return damaged(draw.choice(SEEDS[role]), draw)


def read_damaged(folder, role, draw):
    data = content_for(role, draw)
    options = {name: draw.choice(OPTIONS[name]) for name in draw.sample(sorted(OPTIONS), draw.randrange(3))}
    if role == "later":
        return read_later(write(folder, data, "side"), None, read(folder, series([0, 1]), **options), 2, 2)
    if role in ("placement", "capacity", "share_of"):
        return read(folder, series([0, 1]), **(options | {role: write(folder, data, "side")}))
    kind = "scenes" if role == "scenes" else "loads"
    return read(folder, data, kind=kind, capacity=None if b"capacity" in data else 4, **options)


ROUNDS = {"loads": 400, "shapes": 200, "documents": 150, "workbooks": 8, "scenes": 150, "later": 100}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("role", [*ROUNDS, "placement", "capacity", "share_of"])
def test_damaged_files(tmp_path, role):
    accepted, rounds = 0, ROUNDS.get(role, 100)
    for seed in range(rounds):
        try:
            fleet = read_damaged(tmp_path, role, random.Random(seed))
        except InputError:
            continue
        accepted += 1
        assert fleet.loads.ndim == 2
        assert fleet.loads.min() >= 0
    assert 0.05 * rounds < accepted < 0.9 * rounds
