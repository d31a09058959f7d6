"""`python -m benchmarks.false_rung [--trials N]` counts releases of a rung that is truly over its budget.

Identically distributed VMs run for 28 days of five-minute steps, and the rung has five to a host. The hosts'
size makes the true overload 1.05 %, against a budget of 1 %: either with all hosts up, and no loss tested, or
after any loss, whose VMs restart on five hosts. Each trial takes the engine's own tests on the second half.
"""

import argparse
from dataclasses import dataclass
from decimal import Decimal
from statistics import NormalDist

import numpy as np
from scipy.optimize import brentq
from scipy.signal import lfilter

from cara_audit.engine.ladder.cluster import clusters_of
from cara_audit.engine.ladder.conditions import Conditions, Loads, Terms
from cara_audit.engine.ladder.entries import Ladder, Rung, Stop
from cara_audit.engine.ladder.testing import decided, fitted_stake
from cara_audit.engine.placement.failover import Restarts
from cara_audit.protocol.fleet import GRID, Inventory
from cara_audit.protocol.settings import Settings

STEPS = 28 * 288
HOSTS = (18, 6)  # of the rung
ON_A_HOST = 5
SETTINGS = Settings(budget=Decimal("0.01"))
TRUE_OVERLOAD = 0.0105
SPREAD = 0.2  # of a VM's load, whose mean is 1
ROOMY = 1.25  # hosts this much larger make the rung safe


@dataclass(frozen=True)
class Steady:
    """Each VM's load is 1 + 0.2 x AR(1)."""

    name: str
    history: bool
    memory: float

    def loads(self, rng, vms):
        shocks = rng.normal(size=(vms, STEPS))
        shocks[:, 1:] *= np.sqrt(1 - self.memory**2)
        return np.maximum(1 + SPREAD * lfilter([1], [1, -self.memory], shocks), 0)

    def capacity(self, counts):
        """At which hosts with these numbers of VMs have the true overload."""
        laws = [NormalDist(count, SPREAD * count**0.5) for count in counts]
        return brentq(lambda size: np.mean([1 - law.cdf(size) for law in laws]) - TRUE_OVERLOAD, 1, 20)


@dataclass(frozen=True)
class Bursts:
    """The fleet is calm or in a burst, which overloads every host. Both end at random."""

    name: str
    history: bool
    mean_steps: int

    def loads(self, rng, vms):
        calm_steps = self.mean_steps * (1 - TRUE_OVERLOAD) / TRUE_OVERLOAD
        bursting = rng.random() < TRUE_OVERLOAD
        levels = []
        while len(levels) < STEPS:
            length = rng.geometric(1 / (self.mean_steps if bursting else calm_steps))
            levels += [1.2 if bursting else 0.7] * min(length, STEPS)
            bursting = not bursting
        return np.array(levels[:STEPS]) * rng.uniform(0.95, 1.05, (vms, STEPS))

    def capacity(self, counts):
        return min(counts)


LAWS = (
    Steady("Independent scenes", False, 0),
    Steady("AR(1) at 0.9", True, 0.9),
    Steady("AR(1) at 0.99", True, 0.99),
    Steady("AR(1) at 0.998", True, 0.998),
    Bursts("Bursts of an hour, every 4 days", True, 12),
    Bursts("Bursts of a day, every 95 days", True, 288),
)


def the_rung(hosts, losing):
    """Today the VMs stand one to a host. The rung's restarts go to the next five hosts."""
    vms = hosts * ON_A_HOST
    moves = tuple((vm, vm % hosts) for vm in range(hosts, vms))
    takers = [tuple((lost + 1 + k) % hosts for k in range(ON_A_HOST)) for lost in range(hosts)]
    losses = [Restarts((lost,), takers[lost]) for lost in range(hosts)] if losing else []
    return Rung(moves, tuple(range(hosts, vms)), losses, stake=0)


def passes(law, loads, hosts, losing):
    """`loads` are shares of a host."""
    [cluster] = clusters_of(Inventory.alike(len(loads)), tuple(range(len(loads))), 0)
    terms = Terms(SETTINGS, law.history, losing)
    grid = (loads * 2.0**GRID).astype(np.int64)[:, None]
    learnt, tested = (Loads(np.ascontiguousarray(half), None) for half in np.split(grid, 2, axis=2))
    rung = the_rung(hosts, losing)
    stake = fitted_stake(Conditions(cluster, terms, learnt), cluster.plan_of(rung), [])
    ladder = Ladder("", (), [Rung(rung.moves, rung.freed, rung.losses, stake)], Stop("candidate"))
    return decided(cluster, terms, ladder, learnt, tested).released is not None


def releases(law, trials, hosts, losing, room=1):
    rng = np.random.default_rng([2026, LAWS.index(law)])
    after_loss = [ON_A_HOST + 1] * ON_A_HOST + [ON_A_HOST] * (hosts - 1 - ON_A_HOST)
    capacity = room * law.capacity(after_loss if losing else [ON_A_HOST])
    return sum(
        passes(law, law.loads(rng, hosts * ON_A_HOST) / capacity, hosts, losing) for _ in range(trials)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    trials = parser.parse_args().trials
    safe_trials = max(trials // 10, 1)
    print(
        f"| Load | False releases in {trials:,}: all of 18 hosts up | All of 6 | One of 18 lost | One of 6 lost "
        f"| Releases on 6 hosts a quarter larger, in {safe_trials:,} |"
    )
    print("|---|---|---|---|---|---|")
    for law in LAWS:
        shares = [
            releases(law, trials, hosts, losing) / trials for losing in (False, True) for hosts in HOSTS
        ]
        shares.append(releases(law, safe_trials, HOSTS[-1], True, ROOMY) / safe_trials)
        print(f"| {law.name} | " + " | ".join(f"{100 * share:.1f} %" for share in shares) + " |", flush=True)


if __name__ == "__main__":
    main()
