"""`python -m benchmarks.fleets [--against CHECKOUT]` prints what fleets cost, small and large.

CHECKOUT is a clone at another commit, whose dependencies are installed too. It runs the same jobs, in turn.
"""

import argparse
import itertools
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import cost_of, growth, print_table, shown

TWO_WEEKS = 14 * 288


def measurements(folder, against):
    names, key = (folder / f"{k}" for k in itertools.count()), folder / "signer.key"
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "compiled")
    cost_of("keygen", "--out", key)

    def fleet(vms, *shape):
        # In a process of its own: a child's peak memory counts what its parent held when it started.
        sizes = map(str, (next(names), vms, TWO_WEEKS, *shape))
        command = [sys.executable, "-m", "benchmarks.large_fleet", *sizes]
        return subprocess.check_output(command, text=True).splitlines()

    def both(*arguments, checkout=None):
        run = cost_of("run", *arguments, "--key", key, "--ledger", next(names), checkout=checkout)
        return run, cost_of("verify", run.output["ledger"], checkout=checkout)

    def compared(what, before, after):
        for command, one, other in zip(("run", "verify"), before, after, strict=True):
            yield f"{what}: `{command}`", *growth(one, other)

    crowded, roomy = fleet(100, 10), (*fleet(100, 5), "--consolidate")
    first, later = both(*crowded), both(*crowded)
    yield from compared("Repair of 100 VMs, later use then first", later, first)
    both(*roomy)  # compiles the kernels that only this job needs

    jobs = {
        "Consolidation of 4 VMs": (*fleet(4, 1), "--consolidate"),
        "Consolidation of 2,000 VMs": (*fleet(2000, 5), "--consolidate"),
        "Repair of 1,000 VMs": fleet(1000, 10),
    }
    if against:
        for arguments in (crowded, roomy, jobs["Consolidation of 4 VMs"]):
            both(*arguments, checkout=against)
    for what, arguments in jobs.items():
        ours = both(*arguments)
        if against:
            yield from compared(f"{what}, the other then this", both(*arguments, checkout=against), ours)
        else:
            yield what, "; ".join(map(shown, ours)), ""

    for what, small, large in (
        ("Consolidation, 1,000 VMs then 10,000", fleet(1000, 5), fleet(10_000, 5)),
        ("Consolidation, 100 clusters of 4 hosts and 8 VMs then 1,000", fleet(800, 2, 4), fleet(8000, 2, 4)),
    ):
        yield from compared(what, both(*small, "--consolidate"), both(*large, "--consolidate"))
    yield from compared("Repair, 1,000 VMs then 10,000", both(*fleet(1000, 10)), both(*fleet(10_000, 10)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    print_table(measurements, parser.parse_args().against)


if __name__ == "__main__":
    main()
