"""`python -m benchmarks.reading [FORM ...]` prints what it costs to read each form of loads.

Each form of two weeks at five minutes is read in a fresh process, for 1,000 VMs and for 10,000.
Times are CPU times, and include the imports.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

FLEETS = (1000, 10000)
STEPS = 4032
STEP = 300
START = 1772409600
FORMS = ("long", "flawed", "wide", "parquet", "prometheus")
_WRITE = "import sys, benchmarks.reading as r; r.write(*sys.argv[1:3], int(sys.argv[3]))"
_OURS = """
import json, sys
from cara_audit.inputs.fleet import fleet_of
from cara_audit.inputs.intake import take_in
from cara_audit.inputs.options import FleetOptions, ReadOptions
reading = ReadOptions(**json.loads(sys.argv[2]))
options = FleetOptions(loads=sys.argv[1], capacity=64, reading=reading)
fleet = fleet_of(take_in(options), options)
print(*fleet.loads.shape)
"""
_RULES = {"flawed": {"gaps": "previous", "partial": "zero", "repeats": "mean"}}


def write(form, path, vms):
    """Runs in a process of its own: a child's peak memory counts what its parent held."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv
    import pyarrow.parquet

    rng = np.random.default_rng(1)
    loads = rng.gamma(4, 0.5, (vms, STEPS)).round(8)
    names = [f"vm-{k:04}" for k in range(vms)]
    seconds = START + STEP * np.arange(STEPS)
    dates = pc.strftime(pa.array(seconds, pa.timestamp("s")), "%Y-%m-%dT%H:%M:%SZ")
    if form == "prometheus":
        with open(path, "w") as file:
            file.write('{"status":"success","data":{"resultType":"matrix","result":[')
            for name, row in zip(names, loads, strict=True):
                pairs = ",".join(f'[{t},"{x}"]' for t, x in zip(seconds.tolist(), row.tolist(), strict=True))
                file.write(f'{"," * (name != names[0])}{{"metric":{{"vm":"{name}"}},"values":[{pairs}]}}')
            file.write("]}}")
        return
    vm, step = np.divmod(np.arange(vms * STEPS), STEPS)
    if form == "wide":
        table = pa.table({"time": dates, **dict(zip(names, loads, strict=True))})
    elif form == "flawed":  # Jitter, gaps, repeats, and VMs that come late.
        kept = (rng.random(len(vm)) > 0.001) & ((vm % 50 > 0) | (step > STEPS // 2))
        rows = np.sort(np.concatenate([np.flatnonzero(kept), rng.integers(0, len(vm), 999)]))
        time = seconds[step[rows]] + rng.integers(0, 10, len(rows))
        table = pa.table({"vm": pa.array(names).take(vm[rows]), "time": time, "load": loads.ravel()[rows]})
    else:
        table = pa.table({"vm": pa.array(names).take(vm), "time": dates.take(step), "load": loads.ravel()})
    if form == "parquet":
        pyarrow.parquet.write_table(table, path)
    else:
        pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))


def cost(*arguments):
    """What the Python process prints, its CPU seconds, and its peak in MiB."""
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True
    ) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("a measured process failed")
    return (
        printed,
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forms", nargs="*", metavar="FORM", help=f"of {', '.join(FORMS)}; default: all")
    forms = parser.parse_args().forms or FORMS
    if not set(forms) <= set(FORMS):
        parser.error(f"the forms are {', '.join(FORMS)}")
    print("| Form | VMs | File | CPU time | Peak memory |\n|---|---|---|---|---|")
    for form, vms in itertools.product(forms, FLEETS):
        if form == "prometheus" and vms > FLEETS[0]:  # One answer so large is past the limit for JSON.
            continue
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / form
            cost("-c", _WRITE, form, path, vms)
            shape, cpu, peak = cost("-c", _OURS, path, json.dumps(_RULES.get(form, {})))
            size = path.stat().st_size / 1e6
        if shape.split() != [str(vms), str(STEPS)]:
            raise SystemExit(f"{form} was read as {shape}")
        print(f"| {form} | {vms:,} | {size:,.0f} MB | {cpu:.1f} s | {peak:,.0f} MiB |", flush=True)


if __name__ == "__main__":
    main()
