"""Small random consolidations, which between them use every kind of condition and rule."""

import numpy as np

from cara_audit import ReadOptions
from tests import studies

STEPS = 400
HOSTS = [f"host-{k}" for k in range(10)]
VMS = [f"vm-{k}" for k in range(20)]


def history(rng):
    """Loads [vm, step], which rise after learning and again at the end."""
    levels = rng.uniform(0.03, 0.2, (len(VMS), 1))
    rise = np.repeat([1, rng.choice([1, 1.15, 1.4]), rng.choice([1.1, 1.9])], [200, 160, 40])
    return (levels * rise * rng.uniform(0.7, 1.3, (len(VMS), STEPS))).round(4)


def varied(folder, seed):
    """Two clusters. The seed chooses the rules, the losses, and whether memory and Evaluation are tested."""
    rng = np.random.default_rng(seed)

    def sometimes():
        return rng.random() < 0.35

    loads = history(rng)
    memory = 50 * history(rng)
    if sometimes():
        loads[0] += 1  # no host could carry it
    lines = [
        f"{vm},{studies.START + 300 * step},{loads[k, step]:.4f},{memory[k, step]:.2f}\n"
        for k, vm in enumerate(VMS)
        for step in range(STEPS)
    ]
    (folder / "loads.csv").write_text("vm,time,load,used (GiB)\n" + "".join(lines))
    hosts = {
        host: {
            "capacity": rng.choice([0.8, 1]),
            "memory": "64 GiB",
            "cluster": "ab"[k // 6],
            "room": f"r{k % 3}",
        }
        for k, host in enumerate(HOSTS)
    }
    plain = {"memory": "8 GiB", "pinned": "", "apart": "", "together": "", "allowed": ""}
    placement = {vm: {"host": HOSTS[k // 2], **plain} for k, vm in enumerate(VMS)}
    for vms, rule in [
        (["vm-1"], {"pinned": "yes"}),
        (["vm-2", "vm-4", "vm-12"], {"apart": "db"}),
        (["vm-6", "vm-7"], {"together": "team"}),
        (["vm-8"], {"allowed": "host-4"}),
    ]:
        for vm in vms if sometimes() else []:
            placement[vm] |= rule
    choices = {
        "growth": "10%",
        "ceiling": "95%",
        "drain": "host-5",
        "close": "host=host-9",
        "apart_by": "room",
        "max_moves": 6,
    }
    arguments = {name: value for name, value in choices.items() if sometimes()}
    arguments |= [{}, {"survive": "2"}, {"survive": "room"}, {"failover": False}][seed % 4]
    memory_column = "used (GiB)" if sometimes() else None
    reading = ReadOptions(absolute=True, load_column="load", memory_column=memory_column)
    study = {"certification_scenes": 160, "evaluation_scenes": 40} if sometimes() else None
    files = {"loads": folder / "loads.csv", "placement": placement, "hosts": hosts, "reading": reading}
    return studies.run_in(folder, study, consolidate=True, budget="5%", horizon=1, **files, **arguments)
