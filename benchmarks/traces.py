"""What the benchmarks on public traces share: a trace cut into past and future, and our command run on it."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cara_audit.inputs.names import natural


class Trace:
    def __init__(self, traces, name):
        self._name = name
        self._table = pq.read_table(traces / f"{name}.parquet")
        names = self._table["vm"].cast("string").to_pylist()
        self.vms = natural(names)
        times, self._step = np.unique(self._table["time"].to_numpy(), return_inverse=True)
        row = {vm: k for k, vm in enumerate(self.vms)}
        self.loads = np.zeros((len(self.vms), len(times)))
        self.loads[[row[vm] for vm in names], self._step] = self._table["load"].to_numpy().astype(float)

    def cut(self, share, capacity, folder):
        """A file of the trace's first `share`; its loads, as shares of a host; and the next quarter's."""
        total = self.loads.shape[1]
        steps = int(share * total)
        given = folder / f"{self._name}-{share}.parquet"
        if not given.exists():
            pq.write_table(self._table.filter(pc.less(self._step, steps)), given)
        loads = self.loads / capacity
        return given, loads[:, :steps], loads[:, steps : steps + total // 4]


def largest_first(means, hosts):
    """A balanced placement: each VM in turn goes to the least loaded host."""
    placement = np.zeros(len(means), int)
    loads = np.zeros(hosts)
    for vm in np.argsort(-means, kind="stable"):
        placement[vm] = loads.argmin()
        loads[placement[vm]] += means[vm]
    return placement


def run_command(folder):
    """A function that runs `cara-audit run` on a case, with further arguments, and returns its JSON."""
    program = [sys.executable, "-m", "cara_audit"]
    key = folder / "signer.key"
    subprocess.run([*program, "keygen", "--out", key], capture_output=True, check=True)

    def run(case, *more):
        with tempfile.TemporaryDirectory() as name:
            placement = Path(name) / "placement.csv"
            rows = "".join(f"{vm},{host}\n" for vm, host in zip(case.vms, case.start, strict=True))
            placement.write_text("vm,host\n" + rows)
            arguments = ["--loads", case.given, "--placement", placement, "--capacity", case.capacity, *more]
            arguments += ["--key", key, "--ledger", Path(name) / "ledger.db", "--json"]
            # The traces have no memory, and some are short or coarse. A VM's share counts as a whole core.
            arguments += ["--absolute", "--accept", "no-memory,short-history,coarse-steps,saturated"]
            done = subprocess.run([*program, "run", *map(str, arguments)], capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"{case.given.name}: {done.stdout}")
        return json.loads(done.stdout)

    return run
