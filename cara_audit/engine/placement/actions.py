"""Actions: a host for each VM, and the moves between two of them.

With an inventory a host is its position there. Without one, hosts are alike and numbered by first appearance.
"""

from collections import Counter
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


def greedy_labels(action: Action, placement: Action) -> list[int]:
    """For each host of `action`, the host of `placement` that it stands for: largest overlaps first."""
    labels = [-1] * host_count(action)
    unused = set(range(host_count(placement)))
    shared = Counter(zip(action, placement, strict=True))
    for host, label in sorted(shared, key=lambda pair: (-shared[pair], pair)):
        if labels[host] < 0 and label in unused:
            labels[host] = label
            unused.remove(label)
    spare = iter(sorted(unused))
    return [label if label >= 0 else next(spare) for label in labels]


def best_labels(action: Action, placement: Action, hosts: int = 0) -> list[int]:
    """As `greedy_labels`, with the fewest moves possible, and at least `hosts` hosts to choose from."""
    from scipy.optimize import linear_sum_assignment

    size = max(host_count(action), host_count(placement), hosts)
    shared = np.zeros((host_count(action), size), np.int64)
    np.add.at(shared, (list(action), list(placement)), 1)
    return list(linear_sum_assignment(shared, maximize=True)[1].tolist())


def moves(action: Action, placement: Action, labels: list[int]) -> int:
    return sum(labels[host] != home for host, home in zip(action, placement, strict=True))
