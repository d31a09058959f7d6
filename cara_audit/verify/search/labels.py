"""Hosts that have no names: how they are numbered, and how they are matched to count moves."""

from collections import Counter

import numpy as np

from cara_audit.verify.decision.audit import host_count
from cara_audit.verify.record.shapes import Action


def renumbered(labels: np.ndarray) -> np.ndarray:
    """`numbered`, for each row."""
    rows = np.arange(len(labels))[:, None]
    vms = np.arange(labels.shape[1])
    first = np.full((len(labels), int(labels.max(initial=0)) + 1), len(vms))
    np.minimum.at(first, (rows, labels), vms)
    founder = first[rows, labels]  # the first VM on each VM's host
    return (np.cumsum(founder == vms, axis=1) - 1)[rows, founder]


def greedy_labels(action: Action, placement: Action) -> list[int]:
    """The placement's host for each host of an action that has no more hosts than it."""
    shared = Counter(zip(action, placement, strict=True))
    labels: dict[int, int] = {}
    unused = set(placement)
    for host, label in sorted(shared, key=lambda pair: (-shared[pair], pair)):
        if host not in labels and label in unused:
            labels[host] = label
            unused.remove(label)
    spare = iter(sorted(unused))
    return [labels[host] if host in labels else next(spare) for host in range(host_count(action))]


def greedy_moves(action: Action, placement: Action) -> int:
    labels = greedy_labels(action, placement)
    return sum(labels[host] != home for host, home in zip(action, placement, strict=True))


def fewest_moves(action: Action, placement: Action) -> int:
    """Moves under the best relabelling. The solver adds only small integers, so it is exact."""
    from scipy.optimize import linear_sum_assignment

    shared = np.zeros((host_count(action), host_count(placement)), np.int64)
    np.add.at(shared, (np.array(action), np.array(placement)), 1)
    return len(action) - int(shared[linear_sum_assignment(shared, maximize=True)].sum())
