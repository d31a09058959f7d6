"""`python -m benchmarks.large_fleet FOLDER VMS STEPS` writes a made-up fleet, and prints its `run` options.

It has ten VMs to a host, unlike hosts in clusters, memory and rules.
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def write(folder, vms, steps):
    """Teams of 20 VMs surge together, and share two hosts."""
    folder.mkdir()
    rng, hosts = np.random.default_rng(1), vms // 10
    surge = rng.normal(0, 0.14, (vms // 20, steps)).repeat(20, axis=0)
    loads = rng.uniform(2.5, 7, (vms, 1)) * np.maximum(1 + surge + rng.normal(0, 0.2, (vms, steps)), 0)
    names, times = [f"vm-{k}" for k in range(vms)], 1_767_225_600 + 300 * np.arange(steps)
    pq.write_table(
        pa.table({"time": times, **dict(zip(names, loads, strict=True))}), folder / "loads.parquet"
    )
    rows = [
        f"{name},host-{k // 10},{rng.choice([8, 16, 32])},{'yes' * (k % 25 == 0)},"
        f"{f'pair-{k // 20}' * (k % 10 == 1)},{f'app-{k // 10}' * (k % 30 in (2, 3))}\n"
        for k, name in enumerate(names)
    ]
    (folder / "placement.csv").write_text("vm,host,memory,pinned,apart,together\n" + "".join(rows))
    rows = [f"host-{k},{(56, 64, 64, 80)[k % 4]},{(256, 384)[k % 2]},c{k // 50}\n" for k in range(hosts)]
    (folder / "hosts.csv").write_text("host,capacity,memory,cluster\n" + "".join(rows))
    files = {"loads": "loads.parquet", "placement": "placement.csv", "hosts": "hosts.csv"}
    return [f"--{option}={folder / name}" for option, name in files.items()]


if __name__ == "__main__":
    print(*write(Path(sys.argv[1]), *map(int, sys.argv[2:])), sep="\n")
