"""`python -m benchmarks.packing DATA` holds `run --consolidate` against proven optima, where memory binds.

DATA is the folder with packing.json and traces/. For each of its fleets CP-SAT proved the fewest hosts with
room to restart any one host's VMs, and the fewest moves at that count.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import cara_audit
from benchmarks.traces import Trace
from cara_audit.ledger import keys

TWO_WEEKS = 14 * 288


def consolidated(fleet, trace, folder):
    """Hosts have so much CPU that memory alone decides."""
    memory, rooms = fleet["memory"], fleet["host_memory"]
    loads = trace[: len(memory), :TWO_WEEKS] + 1
    scale = max(4 * loads.sum(axis=0).max() / sum(memory), 2 * loads.max() / min(rooms))
    columns = {f"vm{k}": row for k, row in enumerate(loads)}
    table = pa.table({"time": 1_767_225_600 + 300 * np.arange(TWO_WEEKS), **columns})
    pq.write_table(table, folder / "loads.parquet")
    keys.generate(folder / "signer.key")
    placement = {
        f"vm{k}": {"host": f"h{host}", "memory": size, "apart": label or ""}
        for k, (host, size, label) in enumerate(zip(fleet["host"], memory, fleet["apart"], strict=True))
    }
    return cara_audit.run(
        loads=folder / "loads.parquet",
        placement=placement,
        hosts={f"h{k}": {"capacity": scale * room, "memory": room} for k, room in enumerate(rooms)},
        consolidate=True,
        ledger=folder / "ledger.db",
        key=folder / "signer.key",
    )


def scores(fleet, trace):
    """Hosts left, `least`, VMs moved and memory moved."""
    with tempfile.TemporaryDirectory() as folder:
        result = consolidated(fleet, trace, Path(folder))
    moved = [int(vm.removeprefix("vm")) for vm in {move.vm for move in result.moves}]
    left = len(fleet["host_memory"]) - len(result.freed)
    return left, result.clusters[0]["least"], len(moved), sum(fleet["memory"][vm] for vm in moved)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    trace = Trace(data / "traces", "bitbrains_rnd_5min_mhz").loads
    fleets = json.loads((data / "packing.json").read_text())
    ours = np.array([scores(fleet, trace) for fleet in fleets])
    names = ("fewest_hosts", "fewest_hosts", "fewest_moves", "memory_moved")
    best = np.array([[fleet[key] for key in names] for fleet in fleets])
    fewest, least, _, _ = (ours == best).sum(axis=0)
    _, _, moves, memory = np.exp(np.log(ours / best).mean(axis=0))
    print("| Fleets | On the fewest hosts | `least` is that number | Moves | At worst | Memory moved |")
    print("|---|---|---|---|---|---|")
    worst = (ours / best)[:, 2].max()
    print(f"| {len(fleets)} | {fewest} | {least} | {moves:.3f} | {worst:.2f} | {memory:.3f} |")
    print("\n| VMs | Hosts left | Fewest | VMs moved | Fewest | Memory moved | CP-SAT's |")
    print("|---|---|---|---|---|---|---|")
    for fleet, found, proven in zip(fleets, ours, best, strict=True):
        pairs = " | ".join(f"{found[k]} | {proven[k]}" for k in (0, 2, 3))
        print(f"| {len(fleet['memory'])} | {pairs} |")


if __name__ == "__main__":
    main()
