"""Write loads.csv, placement.csv and hosts.csv: a made-up fleet whose teams each have hosts of their own.

A team's VMs surge together, so its hosts overload although the fleet as a whole has room.
"""

import csv
import math
import random
from datetime import datetime, timedelta
from pathlib import Path

TEAMS = ("web", "search", "batch", "db")
VMS_A_TEAM, VMS_A_HOST, DAYS, STEPS_A_DAY = 8, 4, 14, 96
MEMORY = {"web": 8, "search": 24, "batch": 16, "db": 32}  # GiB for each VM
# VM: pinned, apart, together
RULES = {
    "web-1": ",front,",
    "web-5": ",front,",
    "search-1": ",,index",
    "search-2": ",,index",
    "db-1": "yes,replicas,",
    "db-5": ",replicas,",
}
# Host: cores, GiB. The last one is new, and empty.
HOSTS = {f"rack-{k}": (16, 128) for k in range(1, 9)} | {
    "rack-2": (16, 64),
    "rack-7": (20, 192),
    "spare": (8, 64),
}


def main(folder):
    rng = random.Random(1)
    vms = [(team, f"{team}-{k + 1}", rng.uniform(2.4, 3.8)) for team in TEAMS for k in range(VMS_A_TEAM)]
    with open(folder / "loads.csv", "w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["time", *(name for _, name, _ in vms)])
        for step in range(DAYS * STEPS_A_DAY):
            day = step / STEPS_A_DAY
            surge = {
                team: 0.12 * math.sin(math.tau * (day + k / len(TEAMS))) + rng.gauss(0, 0.14)
                for k, team in enumerate(TEAMS)
            }
            cores = [max(usual * (1 + surge[team] + rng.gauss(0, 0.1)), 0) for team, _, usual in vms]
            time = datetime(2026, 3, 2) + timedelta(days=day)
            table.writerow([time.strftime("%Y-%m-%dT%H:%MZ"), *(f"{x:.1f}" for x in cores)])
    placement = [
        f"{name},rack-{k // VMS_A_HOST + 1},{MEMORY[team]},{RULES.get(name, ',,')}\n"
        for k, (team, name, _) in enumerate(vms)
    ]
    (folder / "placement.csv").write_text("vm,host,memory,pinned,apart,together\n" + "".join(placement))
    hosts = [f"{name},{cores},{memory}\n" for name, (cores, memory) in HOSTS.items()]
    (folder / "hosts.csv").write_text("host,capacity,memory\n" + "".join(hosts))


if __name__ == "__main__":
    main(Path(__file__).parent)
