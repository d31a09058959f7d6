"""A made-up fleet of 1,000 VMs on 100 hosts, with two weeks of five-minute loads."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

VMS, HOSTS, STEPS, TEAMS = 1000, 100, 4032, 50


def write(folder):
    """The arguments of `run` for it."""
    rng = np.random.default_rng(1)
    surge = rng.normal(0, 0.14, (TEAMS, STEPS)).repeat(VMS // TEAMS, axis=0)
    loads = rng.uniform(0.04, 0.11, (VMS, 1)) * np.maximum(1 + surge + rng.normal(0, 0.2, (VMS, STEPS)), 0)
    names = [f"vm-{k}" for k in range(VMS)]
    pq.write_table(
        pa.table({"time": np.arange(STEPS), **dict(zip(names, loads, strict=True))}), folder / "loads.parquet"
    )
    rows = "".join(f"{name},host-{k * HOSTS // VMS}\n" for k, name in enumerate(names))
    (folder / "placement.csv").write_text("vm,host\n" + rows)
    return "--loads", folder / "loads.parquet", "--placement", folder / "placement.csv", "--capacity", 1
