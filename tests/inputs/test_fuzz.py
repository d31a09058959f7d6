"""Damaged files give a valid fleet or an InputError, and nothing else."""

import random

import pytest

from cara_audit.errors import InputError
from tests.inputs.fleets import read, series, write
from tests.inputs.series.test_layouts import SAME, prometheus
from tests.inputs.series.test_scenes import SCENES

PIECES = [
    *(bytes([mark]) for mark in b',;\t"\n .-:0179eT%{}[]\0\xff'),
    *(
        b"",
        b"NaN",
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
    "scenes": [SCENES, "scene,vm,time,load,capacity\n0,a,0,1,2\n0,a,1,1,2\n1,a,0,1,4\n1,a,1,1,4\n"],
    "placement": ["vm,host\na,x\n", "a,x\n", '{"a": "x"}'],
    "capacity": ["time,capacity\n0,1\n1,2\n"],
}
OPTIONS = {
    "gaps": ["previous", "zero", "drop"],
    "partial": ["trim", "zero", "drop"],
    "repeats": ["mean"],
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


def read_damaged(folder, role, draw):
    seed = draw.choice(SEEDS[role])
    data = bytearray(seed.encode() if isinstance(seed, str) else seed)
    for _ in range(draw.randrange(3)):
        start = draw.randrange(len(data) + 1)
        data[start : start + draw.choice([0, 1, 1, 4])] = draw.choice(PIECES)
    options = {name: draw.choice(OPTIONS[name]) for name in draw.sample(sorted(OPTIONS), draw.randrange(4))}
    if role in ("loads", "scenes"):
        return read(folder, bytes(data), kind=role, capacity=None if b"capacity" in data else 4, **options)
    return read(folder, series([0, 1]), **{role: write(folder, bytes(data), "side")}, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("role", "rounds"), [("loads", 900), ("scenes", 300), ("placement", 200), ("capacity", 200)]
)
def test_damaged_files(tmp_path, role, rounds):
    accepted = 0
    for seed in range(rounds):
        try:
            fleet = read_damaged(tmp_path, role, random.Random(seed))
        except InputError:
            continue
        accepted += 1
        assert len(fleet.loads) == len(fleet.vms)
        assert fleet.loads.min() >= 0
    assert 0.1 * rounds < accepted < 0.9 * rounds
