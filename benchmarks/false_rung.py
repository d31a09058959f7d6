"""`python -m benchmarks.false_rung [--trials N]` counts releases of a rung that is truly over its budget.

Identically distributed VMs stand two to a host, for 28 days of five-minute steps. The ladder has rungs of
three, five and six to a host. The hosts' size makes the true overload of the second rung 1.05 %, against a
budget of 1 %. Each trial fits the bets to the first half, and takes the engine's own tests on the second.
"""

import argparse
from dataclasses import dataclass
from decimal import Decimal
from statistics import NormalDist

import numpy as np
from scipy.signal import lfilter

from cara_audit.engine.ladder.climb import Level
from cara_audit.engine.run.study import Study
from cara_audit.engine.stages.ladder import as_rung
from cara_audit.engine.stages.rung_tests import tested_in_order
from cara_audit.protocol.design import design
from cara_audit.protocol.fleet import GRID, Fleet, Inventory, Placement

STEPS = 28 * 288
FLEETS = (90, 30)  # VMs, so 18 and 6 hosts in the second rung
RUNGS = (3, 5, 6)  # VMs on a host
ON_A_HOST = RUNGS[1]
BUDGET, TRUE_OVERLOAD = Decimal("0.01"), 0.0105
SPREAD = 0.2  # of a VM's load, whose mean is 1


@dataclass(frozen=True)
class Steady:
    """Each VM's load is 1 + 0.2 x AR(1)."""

    name: str
    kind: str
    memory: float

    def loads(self, rng, vms, steps):
        shocks = rng.normal(size=(vms, steps))
        shocks[:, 1:] *= np.sqrt(1 - self.memory**2)
        capacity = NormalDist(ON_A_HOST, SPREAD * ON_A_HOST**0.5).inv_cdf(1 - TRUE_OVERLOAD)
        return np.maximum(1 + SPREAD * lfilter([1], [1, -self.memory], shocks), 0) / capacity


@dataclass(frozen=True)
class Bursts:
    """The fleet is calm or in a burst, which overloads every host of the second rung. Both end at random."""

    name: str
    kind: str
    mean_steps: int

    def loads(self, rng, vms, steps):
        calm_steps = self.mean_steps * (1 - TRUE_OVERLOAD) / TRUE_OVERLOAD
        bursting = rng.random() < TRUE_OVERLOAD
        levels = []
        while len(levels) < steps:
            length = rng.geometric(1 / (self.mean_steps if bursting else calm_steps))
            levels += [1.2 if bursting else 0.7] * min(length, steps)
            bursting = not bursting
        return np.array(levels[:steps]) * rng.uniform(0.95, 1.05, (vms, steps)) / ON_A_HOST


LAWS = (
    Steady("Independent scenes", "scenes", 0),
    Steady("AR(1) at 0.9", "history", 0.9),
    Steady("AR(1) at 0.99", "history", 0.99),
    Steady("AR(1) at 0.998", "history", 0.998),
    Bursts("Bursts of an hour, every 4 days", "history", 12),
    Bursts("Bursts of a day, every 95 days", "history", 288),
)


def rungs_passed(law, rng, vms):
    hosts = vms // 2
    today = Placement(tuple(f"host-{k}" for k in range(hosts)), tuple(vm % hosts for vm in range(vms)))
    names = tuple(f"vm-{k}" for k in range(vms))
    grid = (law.loads(rng, vms, STEPS) * 2.0**GRID).astype(np.int64)
    fleet = Fleet(law.kind, names, grid, 1, today, None, (), inventory=Inventory.alike(hosts))
    study = Study(design("fleet", {"budget": BUDGET}, fleet))
    cell = study.cells[0]
    learnt = study.data_bank(cell, "search").whole()
    levels = [Level(np.arange(vms) % (vms // size), None) for size in RUNGS]
    rungs = [as_rung(cell, cell.rules, level, learnt, None) for level in levels]
    tests = tested_in_order(cell, rungs, study.data_bank(cell, "certification").whole())
    return sum(test.passes for test in tests)


def releases(law, trials, vms=FLEETS[0]):
    """How many trials release the second rung or the third; and how many release any, the safe first too."""
    rng = np.random.default_rng([2026, LAWS.index(law)])
    passed = np.array([rungs_passed(law, rng, vms) for _ in range(trials)])
    return int((passed >= 2).sum()), int((passed >= 1).sum())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    trials = parser.parse_args().trials
    print(f"| Load | False releases in {trials:,}, on 18 hosts | On 6 hosts | The safe rung passes |")
    print("|---|---|---|---|")
    for law in LAWS:
        (large, safe), (small, also_safe) = (releases(law, trials, vms) for vms in FLEETS)
        shares = [100 * count / trials for count in (large, small, min(safe, also_safe))]
        print(f"| {law.name} | " + " | ".join(f"{share:.1f} %" for share in shares) + " |", flush=True)


if __name__ == "__main__":
    main()
