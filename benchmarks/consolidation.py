"""`python -m benchmarks.consolidation TRACES` holds `cara-audit run --consolidate` against packing by hand.

Each gets the first 45 %, 60 % and 75 % of a trace, a balanced placement on roomy hosts, and a budget of 1 %.
Each is scored on the next quarter of the trace, by the share of host-time that the hosts in use spend
overloaded. TRACES is the folder of Parquet traces.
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
# What each rival takes a VM's size to be, and how far it fills a host.
RIVALS = {
    "First fit by means, to 80 %": (lambda past: past.mean(axis=1), 0.8),
    "First fit by 95th percentiles": (lambda past: np.percentile(past, 95, axis=1), 1),
    "First fit by 99th percentiles": (lambda past: np.percentile(past, 99, axis=1), 1),
    "First fit by peaks": (lambda past: past.max(axis=1), 1),
}
OURS = "cara-audit"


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
    moves: int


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


def first_fit(sizes, fill):
    placement = np.zeros(len(sizes), int)
    used = []
    for vm in np.argsort(-sizes, kind="stable"):
        host = next((k for k, held in enumerate(used) if held + sizes[vm] <= fill), len(used))
        if host == len(used):
            used.append(0)
        used[host] += sizes[vm]
        placement[vm] = host
    return placement


def fewest_moves(case, placement):
    """A rival's hosts have no names, so give each the name that moves the fewest VMs."""
    from scipy.optimize import linear_sum_assignment

    shared = np.zeros((placement.max() + 1, case.hosts), int)
    np.add.at(shared, (placement, case.start), 1)
    return len(placement) - int(shared[linear_sum_assignment(shared, maximize=True)].sum())


def score(case, placement, moves):
    used, position = np.unique(placement, return_inverse=True)
    loads = np.zeros((len(used), case.future.shape[1]))
    np.add.at(loads, position, case.future)
    return Score(len(used), len(used) / case.hosts, float((loads > 1 + 1e-12).mean()), moves)


def scores(case, run):
    result = run(case, "--consolidate", "--budget", "1%")
    ours = np.array([int(result["placement"][vm]) for vm in case.vms])
    found = {OURS: score(case, ours, len(result["moves"]))}
    for name, (size, fill) in RIVALS.items():
        theirs = first_fit(size(case.past), fill)
        found[name] = score(case, theirs, fewest_moves(case, theirs))
    return found


def summary(name, found):
    left = np.exp(np.mean([np.log(item.share_left) for item in found]))
    over = [sum(item.overload > times * BUDGET for item in found) for times in (1, 2)]
    return f"| {name} | {left:.3f} | {over[0]} | {over[1]} | {np.mean([item.moves for item in found]):.0f} |"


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
    print(f"| Method | Share of hosts left | Over budget, of {len(found)} | Over twice | Mean moves |")
    print("|---|---|---|---|---|")
    for method in (OURS, *RIVALS):
        print(summary(method, [item[method] for item in found]))
    print("\n| Our run | Hosts before | After | Overload later | Moves |\n|---|---|---|---|---|")
    for case, item in zip(every, found, strict=True):
        ours = item[OURS]
        print(f"| {case.name} | {case.hosts} | {ours.hosts} | {100 * ours.overload:.2f} % | {ours.moves} |")


if __name__ == "__main__":
    main()
