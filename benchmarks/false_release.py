"""`python -m benchmarks.false_release [--trials N]` counts releases of a repair that is only lucky.

80 identically distributed VMs stand on 20 hosts of capacity 5.2, with load 1 + 0.25 x AR(1), for 28 days of
five-minute steps. Every placement of four VMs a host is then equally good, so every release is false. The
candidate is fitted to the noise just before Certification. Each trial takes the engine's own Search, Guard,
claims and Certification under the `fleet` preset, once as a history and once as independent scenes, which
have no block test.
"""

import argparse
import dataclasses

import numpy as np
from scipy.signal import lfilter

from cara_audit.engine.run.study import Study
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.certification import decide
from cara_audit.engine.stages.commitment import commit
from cara_audit.engine.stages.cover import cover
from cara_audit.engine.stages.incumbent import establish
from cara_audit.engine.stages.route import route
from cara_audit.engine.stages.search import search
from cara_audit.protocol.design import design
from cara_audit.protocol.fleet import GRID, Fleet, Inventory, Placement

VMS, HOSTS, CAPACITY, STEPS, HORIZON = 80, 20, 5.2, 28 * 288, 4
_HOSTS = tuple(f"host-{k}" for k in range(HOSTS))


def history(rng, memory, steps):
    shocks = rng.normal(size=(VMS, steps))
    shocks[:, 1:] *= np.sqrt(1 - memory**2)
    return np.maximum(1 + 0.25 * lfilter([1], [1, -memory], shocks), 0) / CAPACITY


def lucky(loads):
    """Four VMs a host, dealt to even out the mean loads that were seen."""
    means, totals, action = loads.mean(axis=1), np.zeros(HOSTS), np.zeros(VMS, int)
    for vms in np.argsort(-means).reshape(-1, HOSTS):
        action[vms] = np.argsort(totals)
        totals[action[vms]] += means[vms]
    return tuple(action.tolist())


def trial(rng, memory, preset, steps=STEPS):
    """Whether the lucky candidate is released with the block test, and without it."""
    loads = history(rng, memory, steps)
    today = Placement(_HOSTS, tuple(vm * HOSTS // VMS for vm in range(VMS)))
    names, grid = tuple(f"vm-{k}" for k in range(VMS)), (loads * 2.0**GRID).astype(np.int64)
    fleet = Fleet("history", names, grid, HORIZON, today, today, (), inventory=Inventory.alike(HOSTS))
    seen = design(preset, {}, fleet).settings.first_scene("certification") * HORIZON
    fleet = dataclasses.replace(fleet, candidate=Placement(_HOSTS, lucky(loads[:, :seen])))
    study = Study(design(preset, {}, fleet))
    cell = study.cells[0]
    recorded, bank = CellRecord(cell, {}), lambda role: study.data_bank(cell, role)
    recorded.add(establish(recorded, (), bank("fit"), bank("search")))
    for stage in (search, cover, route):
        recorded.add(stage(recorded, bank(stage.__name__)))

    def released(block_test):
        ending = CellRecord(dataclasses.replace(cell, block_test=block_test), recorded.texts)
        ending.add(commit(ending, bank("guard")))
        ending.add(decide(ending, bank("certification") if ending.commit.bank else None))
        return ending.decision.policies["cara"].outcome == "released"

    return released(True), released(False)


def releases(memory, trials, preset="fleet", steps=STEPS):
    rng = np.random.default_rng([2026, round(1000 * memory)])
    return np.sum([trial(rng, memory, preset, steps) for _ in range(trials)], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--preset", choices=("fleet", "strong"), default="fleet")
    options = parser.parse_args()
    print(f"| AR(1) | False releases in {options.trials:,} | Without the block test |\n|---|---|---|")
    for memory in (0, 0.9, 0.99, 0.998, 0.999):
        shares = 100 * releases(memory, options.trials, options.preset) / options.trials
        print(f"| {memory} | {shares[0]:.1f} % | {shares[1]:.1f} % |", flush=True)


if __name__ == "__main__":
    main()
