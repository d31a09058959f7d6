"""`python -m benchmarks.fleets [DATA]` prints what fleets cost: at first use, and at ten times the size.

DATA is the folder of public traces and their placements. Without it, first use is timed on the example fleet.
"""

import argparse
import itertools
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import cost_of, growth, print_table, shown

TWO_WEEKS = 14 * 288
MONTH = 30 * 288
_EXAMPLE = Path(__file__).parents[1] / "examples" / "fleet"


def first_fleet(data):
    if data is None:
        return "the example fleet", [
            f"--{name}={_EXAMPLE / name}.csv" for name in ("loads", "placement", "hosts")
        ]
    files = f"--loads={data}/traces/google2011_5min.parquet", f"--placement={data}/placements/google2011.csv"
    return "the Google fleet", [*files, "--capacity=1.5", "--horizon=2"]


def measurements(folder, data):
    names, key = (folder / f"{k}" for k in itertools.count()), folder / "signer.key"
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "compiled")
    cost_of("keygen", "--out", key)

    def both(arguments):
        run = cost_of("run", *arguments, "--key", key, "--ledger", next(names))
        return run, cost_of("verify", run.output["ledger"])

    def made_up(vms, steps, vms_a_host, *options):
        # In a process of its own: a child's peak memory counts what its parent held when it started.
        sizes = map(str, (next(names), vms, steps, vms_a_host))
        command = [sys.executable, "-m", "benchmarks.large_fleet", *sizes]
        return both([*subprocess.check_output(command, text=True).splitlines(), *options])

    name, arguments = first_fleet(data)
    first, later = both(arguments), both(arguments)
    for command, cold, warm in zip(("run", "verify"), first, later, strict=True):
        yield f"`{command}` on {name}, later use then first", *growth(warm, cold)
    cold, warm = (sum(cost.cpu for cost in pair) for pair in (first, later))
    yield "Both together", f"{warm:.1f} s CPU, then {cold:.1f} s", f"{cold / warm:.1f} x CPU"

    for job, shape in (("Repair", (10,)), ("Consolidation", (5, "--consolidate"))):
        made_up(100, TWO_WEEKS, *shape)  # compiles the kernels that only this job needs
        small = made_up(1000, TWO_WEEKS, *shape)
        large = made_up(10_000, TWO_WEEKS, *shape)
        for command, before, after in zip(("run", "verify"), small, large, strict=True):
            yield f"{job}, `{command}`: 1,000 VMs, then 10,000", *growth(before, after)
    for command, cost in zip(("run", "verify"), made_up(4000, MONTH, 10), strict=True):
        yield f"Repair, `{command}`: 4,000 VMs over a month", shown(cost), ""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    print_table(measurements, parser.parse_args().data)


if __name__ == "__main__":
    main()
