"""Write loads.csv, placement.csv and hosts.csv: a made-up fleet whose teams each have hosts of their own.

A team's VMs surge together, so its hosts overload although the fleet as a whole has room.
"""

import argparse
import csv
import math
import random
from datetime import UTC, datetime, timedelta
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


def write_loads(path, start, skipped_days=0):
    """Two weeks from `start`. The same VMs each time, with other noise for each `skipped_days`."""
    rng = random.Random(1)
    vms = [(team, f"{team}-{k + 1}", rng.uniform(2.4, 3.8)) for team in TEAMS for k in range(VMS_A_TEAM)]
    if skipped_days:
        rng.seed(1000 + skipped_days)
    with open(path, "w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["time", *(name for _, name, _ in vms)])
        for step in range(DAYS * STEPS_A_DAY):
            day = step / STEPS_A_DAY
            surge = {
                team: 0.12 * math.sin(math.tau * (day + k / len(TEAMS))) + rng.gauss(0, 0.14)
                for k, team in enumerate(TEAMS)
            }
            cores = [max(usual * (1 + surge[team] + rng.gauss(0, 0.1)), 0) for team, _, usual in vms]
            time = start + timedelta(days=skipped_days + day)
            table.writerow([time.strftime("%Y-%m-%dT%H:%MZ"), *(f"{x:.1f}" for x in cores)])
    return vms


def write_fleet(folder):
    vms = write_loads(folder / "loads.csv", datetime(2026, 3, 2))
    placement = [
        f"{name},rack-{k // VMS_A_HOST + 1},{MEMORY[team]},{RULES.get(name, ',,')}\n"
        for k, (team, name, _) in enumerate(vms)
    ]
    (folder / "placement.csv").write_text("vm,host,memory,pinned,apart,together\n" + "".join(placement))
    hosts = [f"{name},{cores},{memory}\n" for name, (cores, memory) in HOSTS.items()]
    (folder / "hosts.csv").write_text("host,capacity,memory\n" + "".join(hosts))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="write only loads, to this file, stamped around today")
    parser.add_argument(
        "--from-today", type=int, default=0, metavar="DAYS", help="the day on which they start"
    )
    parser.add_argument("--today", type=datetime.fromisoformat, default=datetime.now(UTC).date().isoformat())
    options = parser.parse_args()
    if options.out:
        write_loads(options.out, options.today, options.from_today)
    else:
        write_fleet(Path(__file__).parent)
