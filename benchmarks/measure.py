"""Timing a command and the yardstick in the same minutes, so that a machine's moods cancel."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cara_audit.protocol.settings import DATA_ROLES, Law, Settings

_SLICE = 10**6


@dataclass(frozen=True)
class Cost:
    cpu: float  # seconds, of the command and its workers
    wall: float
    mebibytes: float  # the peak of its largest process
    per_normal: float  # the yardstick's CPU seconds for one normal, just before and just after
    output: dict


def shown(cost):
    return f"{cost.cpu:.1f} s CPU, {cost.wall:.1f} s, {cost.mebibytes:.0f} MiB"


def growth(small, large):
    ratios = f"{large.cpu / small.cpu:.1f} x CPU, {large.mebibytes / small.mebibytes:.2f} x memory"
    return f"{shown(small)}; then {shown(large)}", ratios


def print_table(measurements, *arguments):
    """`measurements` takes a scratch folder and the arguments, and yields the rows."""
    print("| What | Measured | Ratio |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for row in measurements(Path(folder), *arguments):
            print(f"| {' | '.join(row)} |", flush=True)


def normals_in(environments):
    """How many normals the paper preset uses."""
    law, settings = Law(), Settings()
    scenes = sum(map(settings.scenes, (*DATA_ROLES, "shifted")))
    return environments * scenes * sum(horizon * (1 + horizon + law.vms) for horizon, _ in law.contexts)


def _per_normal(slices=100):
    generator, start = np.random.default_rng(), time.process_time()
    for _ in range(slices):
        generator.standard_normal(_SLICE)
    return (time.process_time() - start) / (slices * _SLICE)


def cost_of(*arguments, checkout=None, yardstick=False):
    """With a `checkout`, the command is that one's."""
    before = _per_normal() if yardstick else 0
    start = time.perf_counter()
    command = [sys.executable, "-m", "cara_audit", *map(str, arguments), "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=checkout
    ) as process:
        output = json.load(process.stdout)
        _, status, usage = os.wait4(process.pid, 0)
    wall = time.perf_counter() - start
    if status:
        raise SystemExit(f"{' '.join(command[3:])} failed: {output}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"  {wall:6.1f} s  {' '.join(command[3:])}", file=sys.stderr)
    return Cost(usage.ru_utime + usage.ru_stime, wall, peak, before and (before + _per_normal()) / 2, output)
