"""Random fleets with every kind of guest. The moves are replayed here, by name, with none of our code."""

import csv
from collections import Counter

import numpy as np
import pytest

from cara_audit import ReadOptions
from tests import studies

STEPS = 672
KINDS = ["running"] * 6 + ["stopped", "template", "unmonitored", "new", "silent", "container"]


def write(path, rows):
    with open(path, "w", newline="") as lines:
        writer = csv.DictWriter(lines, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def random_fleet(rng):
    hosts = [
        {
            "host": f"h{k}",
            "cores": 16,
            "memory": int(rng.choice([96, 128])),
            "max_vms": int(rng.integers(9, 14)),
        }
        for k in range(rng.integers(5, 9))
    ]
    guests = []
    for host in hosts:
        kinds = ["running", *rng.choice(KINDS, 2).tolist(), *["agent"] * int(rng.integers(2))]
        for kind in kinds:
            guests.append(
                {
                    "vm": f"{kind}{len(guests)}",
                    "host": host["host"],
                    "memory": int(rng.choice([2, 8, 16, 24])),
                    "status": "stopped" if kind in ("stopped", "template") else "running",
                    "template": int(kind == "template"),
                    "type": "lxc" if kind == "container" else "qemu",
                    "role": kind,
                    "apart": "pair" if kind == "running" and len(guests) < 6 and kinds[0] is kind else "",
                }
            )
    spans = {"running": (0, STEPS), "agent": (0, STEPS), "container": (0, STEPS)}
    spans |= {"new": (STEPS - 90, STEPS), "silent": (0, 200), "departed": (0, 400)}
    named = [(guest["vm"], guest["role"]) for guest in guests] + [("gone", "departed")]
    loads = [
        {"vm": vm, "time": studies.START + 1800 * (step - STEPS), "load": round(rng.uniform(0.3, 1.2), 3)}
        for vm, kind in named
        for step in range(*spans.get(kind, (0, 0)))
    ]
    return hosts, guests, loads


@pytest.mark.parametrize("seed", range(12))
def test_no_freed_host_holds_more_than_its_agents_and_every_limit_holds(seed, tmp_path):
    hosts, guests, loads = random_fleet(np.random.default_rng(seed))
    ignore_stopped = seed % 3 == 1
    move_containers = seed % 4 == 2
    agents = any(guest["role"] == "agent" for guest in guests)
    result = studies.run_in(
        tmp_path,
        loads=write(tmp_path / "loads.csv", loads),
        placement=write(tmp_path / "placement.csv", guests),
        hosts=write(tmp_path / "hosts.csv", hosts),
        consolidate=True,
        agent=["role=agent"] * agents,
        ignore_stopped=ignore_stopped,
        move_containers=move_containers,
        reading=ReadOptions(absolute=True, unplaced="drop" if seed % 2 else ReadOptions().unplaced),
    )
    guest = {row["vm"]: row for row in guests}
    where = {vm: row["host"] for vm, row in guest.items()}
    weightless = ("template", "stopped") if ignore_stopped else ("template",)
    for move in result.moves:
        role = guest[move.vm]["role"]
        assert role != "agent" and (move_containers or role != "container")
        assert move.offline == (role in ("stopped", "template"))
        assert where[move.vm] == move.source
        where[move.vm] = move.target
        [target] = (host for host in hosts if host["host"] == move.target)
        there = [
            row for vm, row in guest.items() if where[vm] == move.target and row["role"] not in weightless
        ]
        assert sum(row["memory"] for row in there) <= target["memory"]
        assert len(there) <= target["max_vms"]
        assert not guest[move.vm]["apart"] or Counter(row["apart"] for row in there)["pair"] == 1
    assert result.freed and where == result.placement
    assert {guest[vm]["role"] for vm, host in where.items() if host in result.freed} <= {"agent"}
