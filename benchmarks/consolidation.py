"""`python -m benchmarks.consolidation TRACES` holds `cara-audit run --consolidate` against packing by hand.

Each gets the first 45 %, 60 % and 75 % of a trace, a balanced placement on roomy hosts, and a budget of 1 %.
Each is scored on the next quarter of the trace, by the share of host-time that the hosts in use spend
overloaded: with all of them, and after the worst loss of one. The lost host's VMs restart by one rule for
all, so not where our ledger says. TRACES is the folder of Parquet traces.
"""

import argparse
import functools
import math
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.traces import Trace, largest_first, run_command

BUDGET = 0.01
# Trace and capacity.
SETTINGS = {
    "standard": [
        ("google2011_5min", 1.5),
        ("google2011_5min", 2.6),
        ("google2011_5min", 4),
        ("azure2017_5min", 1.5),
        ("azure2017_5min", 2.4),
        ("bitbrains_rnd_5min_mhz", 45000),
        ("bitbrains_rnd_5min_mhz", 90000),
    ],
    "other": [
        ("google2011_5min", 2),
        ("google2011_5min", 3.2),
        ("azure2017_5min", 1.2),
        ("azure2017_5min", 1.9),
        ("azure2017_5min", 3),
        ("bitbrains_rnd_5min_mhz", 35000),
        ("bitbrains_rnd_5min_mhz", 60000),
    ],
}
SHARES_GIVEN = (0.45, 0.6, 0.75)
MEAN_FILL, PEAK_FILL = 0.3, 0.6  # of the starting hosts, at most
# The percentile that each rival takes a VM's size to be, and its spare hosts.
RIVALS = {
    "95th percentiles, and one spare host": (95, 1),
    "95th percentiles, and two spare hosts": (95, 2),
    "99th percentiles, and one spare host": (99, 1),
    "99th percentiles, and two spare hosts": (99, 2),
}
OURS = {"cara-audit": (), "cara-audit --no-failover": ("--no-failover",)}


@dataclass(frozen=True)
class Case:
    name: str
    capacity: float
    vms: tuple
    given: Path
    past: np.ndarray  # [vm, step], as shares of a host
    future: np.ndarray
    start: np.ndarray
    hosts: int


@dataclass(frozen=True)
class Score:
    hosts: int
    share_left: float
    overload: float
    after_loss: float
    share_moved: float


def cases(traces, setting, folder):
    name, capacity = setting
    trace = Trace(traces, name)
    for share in SHARES_GIVEN:
        given, past, future = trace.cut(share, capacity, folder)
        total = past.sum(axis=0)
        hosts = math.ceil(max(total.mean() / MEAN_FILL, total.max() / PEAK_FILL))
        start = largest_first(past.mean(axis=1), hosts)
        label = f"{name}, capacity {capacity}, {share:.0%} given"
        yield Case(label, capacity, trace.vms, given, past, future, start, hosts)


def first_fit_hosts(sizes):
    used = []
    for size in sorted(sizes, reverse=True):
        host = next((k for k, held in enumerate(used) if held + size <= 1), len(used))
        if host == len(used):
            used.append(0)
        used[host] += size
    return len(used)


def fewest_moves(case, placement):
    """A rival's hosts have no names, so give each the name that moves the fewest VMs."""
    from scipy.optimize import linear_sum_assignment

    shared = np.zeros((placement.max() + 1, case.hosts), int)
    np.add.at(shared, (placement, case.start), 1)
    return len(placement) - int(shared[linear_sum_assignment(shared, maximize=True)].sum())


def by_host(placement, loads):
    sums = np.zeros((placement.max() + 1, loads.shape[1]))
    np.add.at(sums, placement, loads)
    return sums


def overload(loads):
    return float((loads > 1 + 1e-12).mean())


def after_loss(case, placement, lost):
    """The busiest VM restarts first, each on the host whose 99th percentile then ends lowest."""
    past, future = (np.delete(by_host(placement, loads), lost, 0) for loads in (case.past, case.future))
    vms = np.flatnonzero(placement == lost)
    for vm in vms[np.argsort(-np.percentile(case.past[vms], 99, axis=1), kind="stable")]:
        host = np.percentile(past + case.past[vm], 99, axis=1).argmin()
        past[host] += case.past[vm]
        future[host] += case.future[vm]
    return overload(future)


def score(case, placement, moved):
    used, placement = np.unique(placement, return_inverse=True)
    worst = max(after_loss(case, placement, lost) for lost in range(len(used)))
    shares = overload(by_host(placement, case.future)), worst, moved / len(placement)
    return Score(len(used), len(used) / case.hosts, *shares)


def scores(case, run):
    found = {}
    for name, options in OURS.items():
        result = run(case, "--consolidate", "--budget", "1%", *options)
        ours = np.array([int(result["placement"][vm]) for vm in case.vms])
        found[name] = score(case, ours, np.count_nonzero(ours != case.start))
        if found[name].hosts + len(result["freed"]) != case.hosts:
            raise SystemExit(f"{case.name}: an empty host stays on, and the score would not count it")
    for name, (percentile, spares) in RIVALS.items():
        sizes = np.percentile(case.past, percentile, axis=1)
        theirs = largest_first(sizes, min(first_fit_hosts(sizes) + spares, case.hosts))
        found[name] = score(case, theirs, fewest_moves(case, theirs))
    return found


def summary(name, found):
    left = np.exp(np.mean([np.log(item.share_left) for item in found]))
    over = sum(item.overload > BUDGET for item in found)
    after = sum(item.after_loss > BUDGET for item in found)
    moved = 100 * np.mean([item.share_moved for item in found])
    return f"| {name} | {left:.3f} | {over} | {after} | {moved:.0f} % |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", type=Path)
    parser.add_argument("--settings", choices=SETTINGS, default="standard")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(options.workers) as pool:
        folder = Path(name)
        every = [case for item in SETTINGS[options.settings] for case in cases(options.traces, item, folder)]
        found = list(pool.map(functools.partial(scores, run=run_command(folder)), every))
    print(f"| Method | Share of hosts left | Over budget, of {len(found)} | Over after a loss | VMs moved |")
    print("|---|---|---|---|---|")
    for method in found[0]:
        print(summary(method, [item[method] for item in found]))
    print("\n| Our run | Hosts before | After | Overload later | After the worst loss | VMs moved |")
    print("|---|---|---|---|---|---|")
    for case, item in zip(every, found, strict=True):
        ours = item["cara-audit"]
        shares = (
            f"{100 * ours.overload:.2f} % | {100 * ours.after_loss:.2f} % | {100 * ours.share_moved:.0f} %"
        )
        print(f"| {case.name} | {case.hosts} | {ours.hosts} | {shares} |")


if __name__ == "__main__":
    main()
