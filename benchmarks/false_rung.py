"""`python -m benchmarks.false_rung [--trials N]` counts releases of a rung that is truly over its budget.

Identically distributed VMs run for 28 days of five-minute steps, and the rung has five to a host. The hosts'
size makes the true overload 1.05 %, against a budget of 1 %: either with all hosts up, and no loss tested, or
after any loss, whose VMs restart on five hosts. In the last case one host's VMs are 15 % larger, so that
nearly all of the overload is that host's. Each trial takes the engine's own tests on the second half.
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
ON_A_HOST = 5
SETTINGS = Settings(budget=Decimal("0.01"))
TRUE_OVERLOAD = 0.0105
SPREAD = 0.2  # of a VM's load, whose mean is 1
CASES = {
    "18 hosts": {"hosts": 18, "losing": False},
    "6 hosts": {"hosts": 6, "losing": False},
    "18, one lost": {"hosts": 18, "losing": True},
    "6, one lost": {"hosts": 6, "losing": True},
    "6, one lost and one fuller": {"hosts": 6, "losing": True, "tilt": 1.15},
    "A safe rung: hosts a quarter larger": {"hosts": 6, "losing": True, "room": 1.25},
}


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

    def capacity(self, hosts):
        """At which hosts that hold VMs of these sizes have the true overload."""
        laws = [NormalDist(sum(sizes), SPREAD * np.linalg.norm(sizes)) for sizes in hosts]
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

    def capacity(self, hosts):
        return max(map(sum, hosts))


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
    ladder = Ladder("", (), [Rung(rung.moves, rung.freed, rung.losses, stake)], Stop("candidate"), 0, None)
    return decided(cluster, terms, ladder, learnt, tested).released is not None


def releases(law, trials, hosts, losing, tilt=1, room=1):
    rng = np.random.default_rng([2026, LAWS.index(law)])
    sizes = np.where(np.arange(hosts * ON_A_HOST) % hosts, 1, tilt)
    held = [sizes[host::hosts].tolist() for host in range(hosts)]
    if losing:  # the last host, whose loss is as bad as any
        held = [vms + [1] * (host < ON_A_HOST) for host, vms in enumerate(held[:-1])]
    shares = sizes[:, None] / (room * law.capacity(held))
    return sum(passes(law, law.loads(rng, len(sizes)) * shares, hosts, losing) for _ in range(trials))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    trials = parser.parse_args().trials
    print("| Load | " + " | ".join(CASES) + " |")
    print("|---" * (len(CASES) + 1) + "|")
    for law in LAWS:
        shares = (100 * releases(law, trials, **case) / trials for case in CASES.values())
        print(f"| {law.name} | " + " | ".join(f"{share:.1f} %" for share in shares) + " |", flush=True)


if __name__ == "__main__":
    main()
