"""`python -m benchmarks.balancer TRACES` holds `cara-audit run` against a greedy load balancer.

Both get the first 55 % and the first 75 % of each trace, two starting placements and two move limits. Each is
scored by V on the next quarter of the trace, which neither has seen. TRACES is the folder of Parquet traces.
"""

import argparse
import functools
import itertools
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.traces import Trace, largest_first, run_command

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


def cases(traces, setting, folder):
    name, hosts, capacity, horizon = setting
    trace = Trace(traces, name)
    for share in (0.55, 0.75):
        given, past, future = trace.cut(share, capacity, folder)
        round_robin = np.arange(len(trace.vms)) % hosts
        balanced = largest_first(past[:, : past.shape[1] // 4].mean(axis=1), hosts)
        for start, limit in itertools.product((round_robin, balanced), (10, 40)):
            yield Case(name, hosts, capacity, horizon, trace.vms, given, past, future, start, limit)


def score(case, run, study):
    result = run(case, "--horizon", case.horizon, "--max-moves", case.limit, *study)
    ours = np.array([int(result["placement"][vm]) for vm in case.vms])
    theirs = balance(case)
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
    options = parser.parse_args()
    scores = []
    print(
        "| Trace | Our V over the balancer's | Released | Mean moves: ours, its | Harmful runs: ours, its |"
    )
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(options.workers) as pool:
        study = [options.study] if options.study else []
        scored = functools.partial(score, run=run_command(Path(name)), study=study)
        for setting in SETTINGS[options.settings]:
            found = list(pool.map(scored, cases(options.traces, setting, Path(name))))
            scores += found
            print(line("{}, {} hosts of {}, horizon {}".format(*setting), found), flush=True)
    print(line("All", scores))


if __name__ == "__main__":
    main()
