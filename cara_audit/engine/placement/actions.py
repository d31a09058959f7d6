"""Actions: a host for each VM.

With an inventory a host is its position there. Without one, hosts are alike and numbered by first appearance.
"""

from collections.abc import Hashable, Iterable

import numpy as np

from cara_audit.engine.kernel import Array

Action = tuple[int, ...]


def canonical(hosts: Iterable[Hashable]) -> Action:
    numbers: dict[Hashable, int] = {}
    return tuple([numbers.setdefault(host, len(numbers)) for host in hosts])


def host_count(action: Action) -> int:
    return max(action) + 1


def as_array(actions: Iterable[Action] | Iterable[int]) -> Array:
    return np.array(list(actions), np.int64)


def best_labels(action: Action, placement: Action, hosts: int) -> list[int]:
    """For each host of `action`, one of `hosts` hosts, such that the fewest VMs leave `placement`."""
    from scipy.optimize import linear_sum_assignment

    size = max(host_count(action), host_count(placement), hosts)
    shared = np.zeros((host_count(action), size), np.int64)
    np.add.at(shared, (list(action), list(placement)), 1)
    return list(linear_sum_assignment(shared, maximize=True)[1].tolist())
