"""Write loads.csv, placement.csv and hosts.csv: a made-up fleet that has far more hosts than it needs.

with-new-vms.csv adds VMs to be made, and with-new-hosts.csv hosts to be bought.
Offices are busy by day and batch jobs by night, so the two share a host well.
"""

import csv
import math
import random
from datetime import datetime, timedelta
from pathlib import Path

DAYS, STEPS_A_DAY = 14, 96
# Team: VMs, GiB for each, the hour of its peak.
TEAMS = {"web": (10, 8, 14), "app": (8, 16, 11), "batch": (8, 8, 2), "db": (4, 32, 15)}
# VM: pinned, apart, together, allowed
RULES = {
    "web-1": ",front,,",
    "web-2": ",front,,",
    "app-1": ",,billing,",
    "batch-3": ",,billing,",
    "db-1": "yes,replicas,,",
    "db-2": ",replicas,,",
    "db-3": ",,,fast-disks",
    "db-4": ",,,fast-disks",
}
# Host: cores, GiB, group
HOSTS = {f"node-{k:02}": (16, 128, "") for k in range(1, 7)} | {
    "node-07": (12, 96, ""),
    "node-08": (24, 192, "fast-disks"),
    "node-09": (24, 192, "fast-disks"),
    "node-10": (16, 128, "fast-disks"),
}
NEW_HOSTS = {f"large-{k}": (32, 256, "") for k in range(1, 5)}
NEW_VMS = {f"shop-{k}": "web-3" for k in range(1, 7)}  # each with the VM that it is like


def write_loads(path, vms):
    rng = random.Random(2)
    usual = [rng.uniform(0.9, 2.3) for _ in vms]
    with open(path, "w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["time", *(name for _, name in vms)])
        for step in range(DAYS * STEPS_A_DAY):
            day = step / STEPS_A_DAY
            level = {
                team: 1 + 0.5 * math.cos(math.tau * (day - peak / 24)) + rng.gauss(0, 0.12)
                for team, (_, _, peak) in TEAMS.items()
            }
            cores = [
                size * (level[team] + rng.gauss(0, 0.2)) for (team, _), size in zip(vms, usual, strict=True)
            ]
            time = datetime(2026, 3, 2) + timedelta(days=day)
            table.writerow([time.strftime("%Y-%m-%dT%H:%MZ"), *(f"{max(x, 0):.1f}" for x in cores)])


def write_hosts(path, hosts):
    rows = (f"{name},{cores},{memory},{group},{cores}\n" for name, (cores, memory, group) in hosts.items())
    path.write_text("host,capacity,memory,group,cores\n" + "".join(rows))


def write_fleet(folder):
    vms = [(team, f"{team}-{k + 1}") for team, (count, _, _) in TEAMS.items() for k in range(count)]
    write_loads(folder / "loads.csv", vms)
    names = list(HOSTS)
    header = "vm,host,memory,pinned,apart,together,allowed"
    placement = [
        f"{name},{names[k % len(names)]},{TEAMS[team][1]},{RULES.get(name, ',,,')}"
        for k, (team, name) in enumerate(vms)
    ]
    (folder / "placement.csv").write_text("\n".join([header, *placement, ""]))
    new = [f"{name},,8,,,,,{like}" for name, like in NEW_VMS.items()]
    rows = [f"{header},like", *(f"{row}," for row in placement), *new, ""]
    (folder / "with-new-vms.csv").write_text("\n".join(rows))
    write_hosts(folder / "hosts.csv", HOSTS)
    write_hosts(folder / "with-new-hosts.csv", HOSTS | NEW_HOSTS)


if __name__ == "__main__":
    write_fleet(Path(__file__).parent)
