"""Hosts that have no names: how they are numbered, and how format 1 matches them to count moves."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from cara_audit.verify.decision.audit import host_count
from cara_audit.verify.record.shapes import Action


def canonical(labels: Iterable[int]) -> Action:
    numbers: dict[int, int] = {}
    return tuple(numbers.setdefault(label, len(numbers)) for label in labels)


def renumbered(labels: np.ndarray) -> np.ndarray:
    """`canonical`, for each row."""
    rows = np.arange(len(labels))[:, None]
    vms = np.arange(labels.shape[1])
    first = np.full((len(labels), int(labels.max(initial=0)) + 1), len(vms))
    np.minimum.at(first, (rows, labels), vms)
    founder = first[rows, labels]  # the first VM on each VM's host
    return (np.cumsum(founder == vms, axis=1) - 1)[rows, founder]


def greedy_labels(action: Action, placement: Action) -> list[int]:
    """The placement's host for each host of an action that has no more hosts than it.

    Both sides rank pairs alike, so the greedy matching is the only stable one, and proposals find it.
    """
    overlaps: list[Counter[int]] = [Counter() for _ in range(host_count(action))]
    for host, home in zip(action, placement, strict=True):
        overlaps[host][home] += 1
    wishes = [sorted((vms, -label) for label, vms in own.items()) for own in overlaps]  # best last
    holder: dict[int, int] = {}
    waiting = list(range(len(overlaps)))
    while waiting:
        host = waiting.pop()
        if wishes[host]:
            label = -wishes[host].pop()[1]
            rivals = sorted({host, holder.get(label, host)}, key=lambda h: (-overlaps[h][label], h))
            holder[label] = rivals[0]
            waiting += rivals[1:]
    labels = {host: label for label, host in holder.items()}
    spare = (label for label in range(host_count(placement)) if label not in holder)
    return [labels[host] if host in labels else next(spare) for host in range(len(overlaps))]


def greedy_moves(action: Action, placement: Action) -> int:
    labels = greedy_labels(action, placement)
    return sum(labels[host] != home for host, home in zip(action, placement, strict=True))


def fewest_moves(action: Action, placement: Action) -> int:
    """Moves under the best relabelling. The solver adds only small integers, so it is exact."""
    from scipy.optimize import linear_sum_assignment

    shared = np.zeros((host_count(action), host_count(placement)), np.int64)
    np.add.at(shared, (np.array(action), np.array(placement)), 1)
    return len(action) - int(shared[linear_sum_assignment(shared, maximize=True)].sum())
