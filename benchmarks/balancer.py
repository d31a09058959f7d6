"""`python -m benchmarks.balancer TRACES` holds `cara-audit run` against a greedy load balancer.

Both get the first 55 % and the first 75 % of each trace, two starting placements and two move limits. Each is
scored by V on the next quarter of the trace, which neither has seen. TRACES is the folder of Parquet traces.
"""

import argparse
import itertools
import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cara_audit.inputs.names import natural

# Trace, hosts, capacity, horizon.
SETTINGS = {
    "standard": [
        ("google2011_5min", 20, 1.5, 2),
        ("azure2017_5min", 8, 2, 4),
        ("bitbrains_rnd_5min_mhz", 12, 45000, 4),
        ("bitbrains_rnd_hourly_mhz", 50, 25000, 2),
        ("planetlab_5min", 75, 2.5, 2),
    ],
    "other": [
        ("azure2017_5min", 10, 1.5, 6),
        ("azure2017_5min", 16, 1.1, 2),
        ("azure2017_hourly", 6, 2.4, 1),
        ("azure2017_hourly", 12, 1.3, 1),
        ("bitbrains_rnd_5min_mhz", 16, 35000, 3),
        ("bitbrains_rnd_5min_mhz", 20, 25000, 2),
        ("bitbrains_rnd_hourly_mhz", 20, 55000, 2),
        ("bitbrains_rnd_hourly_mhz", 25, 50000, 1),
        ("bitbrains_rnd_hourly_mhz", 35, 30000, 1),
        ("google2011_5min", 10, 2.6, 3),
        ("google2011_5min", 12, 2.3, 4),
        ("google2011_5min", 16, 1.7, 2),
        ("google2011_5min", 25, 1.1, 1),
        ("planetlab_5min", 30, 5.2, 2),
        ("planetlab_5min", 40, 4, 1),
        ("planetlab_5min", 60, 3, 1),
        ("planetlab_5min", 100, 2, 2),
        ("planetlab_5min", 120, 1.8, 1),
    ],
}


@dataclass(frozen=True)
class Case:
    trace: str
    hosts: int
    capacity: float
    horizon: int
    vms: tuple
    given: Path
    past: np.ndarray  # [vm, step], as shares of a host
    future: np.ndarray
    start: np.ndarray
    limit: int


@dataclass(frozen=True)
class Score:
    trace: str
    start: float
    ours: float
    theirs: float
    our_moves: int
    their_moves: int
    released: bool


def overloaded_share(case, placement):
    """V on the unseen quarter."""
    windows = case.future.shape[1] // case.horizon
    loads = np.zeros((case.hosts, windows * case.horizon))
    np.add.at(loads, placement, case.future[:, : loads.shape[1]])
    return (loads > 1 + 1e-12).reshape(case.hosts, windows, -1).any(axis=2).mean()


def balance(case):
    """Move the VM that best evens the busiest and the idlest host, by mean load, while that helps."""
    means, placement = case.past.mean(axis=1), case.start.copy()
    for _ in range(case.limit):
        loads = np.bincount(placement, means, case.hosts)
        gap, vms = np.ptp(loads), np.flatnonzero(placement == loads.argmax())
        after = np.abs(gap - 2 * means[vms])
        if gap <= 0.01 or after.min() >= gap:
            break
        placement[vms[after.argmin()]] = loads.argmin()
    return placement


def largest_first(means, hosts):
    placement, loads = np.zeros(len(means), int), np.zeros(hosts)
    for vm in np.argsort(-means, kind="stable"):
        placement[vm] = loads.argmin()
        loads[placement[vm]] += means[vm]
    return placement


def cases(traces, setting, folder):
    trace, hosts, capacity, horizon = setting
    table = pq.read_table(traces / f"{trace}.parquet")
    names = table["vm"].cast("string").to_pylist()
    vms, (times, step) = natural(names), np.unique(table["time"].to_numpy(), return_inverse=True)
    row = {vm: k for k, vm in enumerate(vms)}
    loads = np.zeros((len(vms), len(times)))
    loads[[row[name] for name in names], step] = table["load"].to_numpy().astype(float) / capacity
    for share in (0.55, 0.75):
        steps, given = int(share * len(times)), folder / f"{trace}-{share}.parquet"
        pq.write_table(table.filter(pc.less(step, steps)), given)
        past, future = loads[:, :steps], loads[:, steps : steps + len(times) // 4]
        starts = np.arange(len(vms)) % hosts, largest_first(past[:, : steps // 4].mean(axis=1), hosts)
        for start, limit in itertools.product(starts, (10, 40)):
            yield Case(trace, hosts, capacity, horizon, vms, given, past, future, start, limit)


def score(case, command):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = "".join(f"{vm},{host}\n" for vm, host in zip(case.vms, case.start, strict=True))
        (folder / "placement.csv").write_text("vm,host\n" + rows)
        arguments = [
            "--loads",
            case.given,
            "--placement",
            folder / "placement.csv",
            "--capacity",
            case.capacity,
        ]
        arguments += ["--horizon", case.horizon, "--max-moves", case.limit, "--ledger", folder / "ledger.db"]
        done = subprocess.run([*command, *map(str, arguments), "--json"], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{case.trace}: {done.stdout}")
    result = json.loads(done.stdout)
    ours, theirs = np.array([int(result["placement"][vm]) for vm in case.vms]), balance(case)
    shares = (overloaded_share(case, placement) for placement in (case.start, ours, theirs))
    moves = (int((placement != case.start).sum()) for placement in (ours, theirs))
    return Score(case.trace, *shares, *moves, bool(result["released"]))


def line(name, scores):
    ratio = np.exp(np.mean([np.log((s.ours + 0.005) / (s.theirs + 0.005)) for s in scores]))
    harm = [sum(getattr(s, who) > 1.1 * s.start + 0.001 for s in scores) for who in ("ours", "theirs")]
    moves = np.mean([(s.our_moves, s.their_moves) for s in scores], axis=0)
    released = f"{sum(s.released for s in scores)} of {len(scores)}"
    return f"| {name} | {ratio:.3f} | {released} | {moves[0]:.1f}, {moves[1]:.1f} | {harm[0]}, {harm[1]} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", type=Path)
    parser.add_argument("--settings", choices=SETTINGS, default="standard")
    parser.add_argument("--study", help="a study file for every run")
    parser.add_argument("--workers", type=int, default=2)
    options, scores = parser.parse_args(), []
    print(
        "| Trace | Our V over the balancer's | Released | Mean moves: ours, its | Harmful runs: ours, its |"
    )
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(options.workers) as pool:
        program, key = [sys.executable, "-m", "cara_audit"], str(Path(name) / "signer.key")
        subprocess.run([*program, "keygen", "--out", key], capture_output=True, check=True)
        command = [*program, "run", *filter(None, [options.study]), "--key", key]
        for setting in SETTINGS[options.settings]:
            found = list(
                pool.map(score, cases(options.traces, setting, Path(name)), itertools.repeat(command))
            )
            scores += found
            print(line("{}, {} hosts of {}, horizon {}".format(*setting), found), flush=True)
    print(line("All", scores))


if __name__ == "__main__":
    main()
