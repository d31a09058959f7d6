"""A planner's questions about a real fleet. Each is one command, whose answer NumPy alone replays."""

import csv
import functools
import json

import numpy as np
import pyarrow.parquet as pq
import pytest

from cara_audit.cli.main import dispatch
from tests.shared import SHARED
from tests.studies import key_in

FOLDER = SHARED / "data" / "storage"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the public traces are not here")


def rows(name):
    with (FOLDER / name).open() as file:
        return list(csv.DictReader(file))


@functools.cache
def loads():
    """By VM: its CPU, and its memory in use in GiB."""
    table = pq.read_table(FOLDER / "loads.parquet").sort_by([("vm", "ascending"), ("time", "ascending")])
    names = sorted(set(table["vm"].to_pylist()))
    cpu, memory = (table[name].to_numpy().reshape(len(names), -1) for name in ("cpu_mhz", "memory_mib"))
    return dict(zip(names, zip(cpu.astype(float), memory / 1024, strict=True), strict=True))


class Question:
    def __init__(self, folder, capsys, *options, vms=(), hosts=()):
        self._folder, self._capsys = folder, capsys
        self.vms = {row["vm"]: {"like": ""} | row for row in (*rows("placement.csv"), *vms)}
        self.hosts = {row["host"]: row for row in (*rows("hosts.csv"), *hosts)}
        for name, listed in (("placement", self.vms), ("hosts", self.hosts)):
            with (folder / f"{name}.csv").open("w", newline="") as file:
                writer = csv.DictWriter(file, list(next(iter(listed.values()))))
                writer.writeheader()
                writer.writerows(listed.values())
            options += (f"--{name}", folder / f"{name}.csv")
        options += ("--loads", FOLDER / "loads.parquet", "--load-column", "cpu_mhz", "--key", key_in(folder))
        self.answer = self._json("run", "--consolidate", "--accept", "host-columns", *options, "--ledger")

    def _json(self, *arguments):
        self._capsys.readouterr()
        assert dispatch([*map(str, arguments), str(self._folder / "ledger.db"), "--json"]) == 0
        return json.loads(self._capsys.readouterr().out)

    @functools.cached_property
    def conditions(self):
        """Where each VM is with all hosts up, and after each loss."""
        placement = self.answer["placement"]
        assert placement.keys() == self.vms.keys()
        found = [placement]
        for lost in sorted(set(placement.values())):
            restarts = self._json("moves", "--key", self._folder / "signer.pub", "--lost", lost)["restarts"]
            found.append(placement | {move["vm"]: move["target"] for move in restarts})
            assert lost not in found[-1].values()
        assert {host for where in found for host in where.values()}.isdisjoint(self.answer["freed"])
        return found

    def worst(self, growth=0, memory_in_use=False):
        """The greatest share of host-time that is overloaded in the test, in any condition."""
        shares = []
        for where in self.conditions:
            over = []
            for name in set(where.values()):
                host = self.hosts[name]
                here = [self.vms[vm] for vm in where if where[vm] == name]
                cpu, memory = sum(np.array(loads()[vm["like"] or vm["vm"]]) for vm in here)
                assert sum(float(vm["memory (GiB)"]) for vm in here) <= float(host["memory (GiB)"])
                assert not memory_in_use or memory.max() <= float(host["memory (GiB)"])
                bar = 0.9 * int(host["cores"]) * int(host["speed (MHz)"])
                over.append(np.mean((1 + growth) * cpu[len(cpu) // 2 :] > bar))
            shares.append(np.mean(over))
        return max(shares)

    def total(self, column, hosts):
        return sum(int(self.hosts[host][column]) for host in hosts)


def test_cpu_and_memory_in_use_together(tmp_path, capsys):
    asked = Question(tmp_path, capsys, "--memory-column", "memory_mib")
    assert asked.answer["freed"] and asked.worst(memory_in_use=True) <= 0.01


@pytest.mark.parametrize("growth", [0, 40])
def test_the_fewest_cores_that_survive_a_loss(tmp_path, capsys, growth):
    asked = Question(tmp_path, capsys, "--cost", "cores", "--growth", f"{growth}%")
    answer = asked.answer
    assert answer["enough"] and answer["saved"]["cores"] == asked.total("cores", answer["freed"]) > 0
    assert answer["saved"]["memory"] == asked.total("memory (GiB)", answer["freed"])
    room = answer["clusters"][0]["room_for_growth"]
    assert room >= growth / 100 and asked.worst(room) <= 0.01 < asked.worst(room + 0.01)


def test_thirty_more_vms_like_existing_ones(tmp_path, capsys):
    steady = [row for row in rows("placement.csv") if loads()[row["vm"]][0][:288].any()]
    new = [row | {"vm": f"new{k}", "host": "", "like": row["vm"]} for k, row in enumerate(steady[::4][:30])]
    asked = Question(tmp_path, capsys, vms=new)
    made = [move["vm"] for move in asked.answer["moves"] if move["source"] is None]
    assert asked.answer["enough"] and sorted(made) == sorted(row["vm"] for row in new) and len(made) == 30
    assert asked.worst() <= 0.01


@pytest.mark.parametrize(("count", "enough"), [(0, False), (4, True)])
def test_the_small_hosts_replaced_by_large_ones(tmp_path, capsys, count, enough):
    large = rows("hosts.csv")[0]
    small = [f"--drain={row['host']}" for row in rows("hosts.csv") if row["cores"] != large["cores"]]
    new = [large | {"host": f"new{k}"} for k in range(count)]
    asked = Question(tmp_path, capsys, *small, "--growth", "40%", hosts=new)
    assert asked.answer["enough"] == enough == bool(asked.answer["moves"])
    if enough:
        assert {asked.hosts[host]["cores"] for host in asked.answer["placement"].values()} == {large["cores"]}
        assert asked.worst(0.4) <= 0.01
