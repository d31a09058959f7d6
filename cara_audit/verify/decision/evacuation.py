"""The evacuation of drained hosts, which is the incumbent that a repair must beat."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from cara_audit.verify.decision.rules import Layout, Rulebook
from cara_audit.verify.record.shapes import Action

SPARE_TRIES = 1000


def weights_of(search: np.ndarray) -> np.ndarray:
    """Each VM's coarse loads, summed over the Search bank [scene, vm, time]."""
    return np.minimum(search >> 28, 2**18).sum(axis=(0, 2))


def evacuate(rules: Rulebook, weights: np.ndarray) -> Action | None:
    """The first way, depth first, to place every VM of the drained hosts. None if none is found in time."""
    layout, weight, hosts = Layout(rules, rules.placement), weights.tolist(), range(len(rules.host_names))
    bundles: dict[int, list[int]] = {}  # by their lowest VM
    for vm in np.flatnonzero(rules.drained[rules.home]).tolist():
        bundles.setdefault(int(rules.bundle[vm]), []).append(vm)
    heft = {lowest: sum(weight[vm] for vm in vms) for lowest, vms in bundles.items()}
    open_to = {lowest: {h for h in hosts if layout.admits(h, *vms)} for lowest, vms in bundles.items()}
    tries = len(bundles) + SPARE_TRIES

    def fullness(host: int) -> tuple[Fraction, int]:
        return Fraction(
            sum(weight[vm] for vm in layout.members[host]), rules.inventory.capacities[host]
        ), host

    def ways() -> Iterator[bool]:
        """Put the next bundle on each of its hosts in turn, and take it off again when asked for more."""
        lowest = min(open_to, key=lambda lowest: (len(open_to[lowest]), -heft[lowest], lowest))
        choices = open_to.pop(lowest)
        for host in sorted(choices, key=fullness):
            for vm in bundles[lowest]:
                layout.move(vm, host)
            closed = [k for k in open_to if host in open_to[k] and not layout.admits(host, *bundles[k])]
            for other in closed:
                open_to[other].remove(host)
            yield True
            for other in closed:
                open_to[other].add(host)
            for vm in bundles[lowest]:
                layout.move(vm, rules.placement[vm])
        open_to[lowest] = choices

    path: list[Iterator[bool]] = []
    while open_to:
        path.append(ways())
        while path and not next(path[-1], False):
            path.pop()
        if not path or not tries:
            return None
        tries -= 1
    return tuple(layout.host)
