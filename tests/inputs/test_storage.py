"""A real fleet, consolidated on CPU and memory in use together, and replayed with NumPy alone."""

import csv

import numpy as np
import pyarrow.parquet as pq
import pytest

import cara_audit
from cara_audit.moves.plan import plan_of, restarts_after
from tests.shared import SHARED
from tests.studies import run_in

FOLDER = SHARED / "data" / "storage"


def rows(name, key):
    with (FOLDER / name).open() as file:
        return {row[key]: row for row in csv.DictReader(file)}


@pytest.mark.skipif(not FOLDER.is_dir(), reason="the public traces are not here")
def test_the_plan_holds_with_all_hosts_and_after_each_loss(tmp_path):
    files = {name: FOLDER / f"{name}.csv" for name in ("placement", "hosts")}
    reading = cara_audit.ReadOptions(load_column="cpu_mhz", memory_column="memory_mib")
    result = run_in(tmp_path, loads=FOLDER / "loads.parquet", **files, consolidate=True, reading=reading)
    assert result.freed and set(result.freed).isdisjoint(result.placement.values())

    hosts, vms = rows("hosts.csv", "host"), rows("placement.csv", "vm")
    table = pq.read_table(FOLDER / "loads.parquet").sort_by([("vm", "ascending"), ("time", "ascending")])
    names = sorted(vms)
    cpu, memory = (table[name].to_numpy().reshape(len(names), -1) for name in ("cpu_mhz", "memory_mib"))
    allocated = np.array([float(vms[vm]["memory (GiB)"]) for vm in names])

    def overloaded(host_of):
        """The share of the hosts' time, over the whole history. Memory may never be over."""
        shares = []
        for name in set(host_of.values()):
            host = hosts[name]
            here = np.array([host_of[vm] == name for vm in names])
            assert allocated[here].sum() <= float(host["memory (GiB)"])
            assert memory[here].sum(axis=0).max() <= float(host["memory (GiB)"]) * 1024
            shares.append(
                np.mean(cpu[here].sum(axis=0) > 0.9 * int(host["cores"]) * int(host["speed (MHz)"]))
            )
        return np.mean(shares)

    assert overloaded(result.placement) <= 0.01
    plan = plan_of(cara_audit.verify(result.ledger, quick=True).records)
    for lost in set(result.placement.values()):
        after = result.placement | {one.vm: one.target for one in restarts_after(plan, [lost])}
        assert set(after.values()).isdisjoint([lost, *result.freed])
        assert overloaded(after) <= 0.01
