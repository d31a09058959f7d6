"""`python -m benchmarks.large_fleet FOLDER VMS STEPS [VMS_A_HOST [HOSTS_A_CLUSTER]]` writes a made-up fleet.

It has unlike hosts in clusters, memory and rules. With ten VMs to a host it is crowded, and with five roomy.
It prints the options that name its files.
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def write(folder, vms, steps, vms_a_host=10, hosts_a_cluster=50):
    """Teams of 20 VMs surge together, and share their hosts."""
    folder.mkdir()
    rng = np.random.default_rng(1)
    hosts = vms // vms_a_host
    surge = rng.normal(0, 0.14, (-(-vms // 20), steps)).repeat(20, axis=0)[:vms]
    loads = rng.uniform(2.5, 7, (vms, 1)) * np.maximum(1 + surge + rng.normal(0, 0.2, (vms, steps)), 0)
    names = [f"vm-{k}" for k in range(vms)]
    times = 1_767_225_600 + 300 * np.arange(steps)
    table = pa.table({"time": times, **dict(zip(names, loads, strict=True))})
    pq.write_table(table, folder / "loads.parquet")
    rows = []
    for k, name in enumerate(names):
        pinned = "yes" if k % 25 == 0 else ""
        apart = f"pair-{k // 20}" if k % 10 == 1 and vms >= 20 else ""
        together = f"app-{k // 10}" if k % 30 in (2, 3) else ""
        rows.append(f"{name},host-{k // vms_a_host},{rng.choice([8, 16, 32])},{pinned},{apart},{together}\n")
    (folder / "placement.csv").write_text("vm,host,memory,pinned,apart,together\n" + "".join(rows))
    rows = [
        f"host-{k},{(56, 64, 64, 80)[k % 4]},{(256, 384)[k % 2]},c{k // hosts_a_cluster}\n"
        for k in range(hosts)
    ]
    (folder / "hosts.csv").write_text("host,capacity,memory,cluster\n" + "".join(rows))
    files = {"loads": "loads.parquet", "placement": "placement.csv", "hosts": "hosts.csv"}
    return [f"--{option}={folder / name}" for option, name in files.items()]


if __name__ == "__main__":
    print(*write(Path(sys.argv[1]), *map(int, sys.argv[2:])), sep="\n")
