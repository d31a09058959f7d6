"""A small consolidation that the engine makes from files."""

from pathlib import Path

import numpy as np

from cara_audit import ReadOptions
from tests import studies

VMS = [f"vm-{k}" for k in range(24)]
HOSTS = {f"host-{k}": {"capacity": 1, "memory": 64} for k in range(8)}
RULES = {"vm-0": "yes,", "vm-1": ",pair", "vm-4": ",pair"}
STEPS = 400


def history(steps=STEPS, early=0.1, late=0.14, seed=1):
    """Loads [vm, step] that grow after the learning scenes. A host then holds four VMs, and not five."""
    level = np.where(np.arange(steps) < STEPS // 2, early, late)
    return (level + np.random.default_rng(seed).uniform(-0.04, 0.04, (len(VMS), steps))).round(4)


def write_loads(path, loads, first=0, vms=VMS):
    lines = [
        f"{studies.START + 300 * (first + k)},{','.join(map(str, step))}\n" for k, step in enumerate(loads.T)
    ]
    Path(path).write_text(f"time,{','.join(vms)}\n" + "".join(lines))
    return path


def consolidated(folder, study=None, loads=None, **arguments):
    """Eight hosts, with failover. The rungs on seven and six pass, that on five fails, and one is left."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    rows = [f"{vm},host-{k // 3},8,{RULES.get(vm, ',')}\n" for k, vm in enumerate(VMS)]
    (folder / "placement.csv").write_text("vm,host,memory,pinned,apart\n" + "".join(rows))
    files = {
        "loads": write_loads(folder / "loads.csv", history() if loads is None else loads),
        "placement": folder / "placement.csv",
        "hosts": HOSTS,
    }
    asked = {"consolidate": True, "budget": "5%", "reading": ReadOptions(absolute=True)}
    return studies.run_in(folder, study, **files | asked | arguments)


def register_again(f, **settings):
    """Before format 4, Cover, Route and Guard are never opened, but have the scenes of Search."""
    f.settings.update(settings)
    f.repair_study()
    for role in ("cover", "route", "guard") if "fleet/search" in f.registration["banks"] else ():
        f.commit_to(f"fleet/{role}", f.opening("fleet/search").body["seed"])
