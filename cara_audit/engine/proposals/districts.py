"""A large fleet is cut into districts, so that no table of a descent holds every VM against every host."""

import math

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.strain import Strain

_WHOLE = 2**19  # VMs x hosts of the largest fleet that is not cut
_PART = 2**13  # and about those of a district


def _dealt(rules: Rules, action: Array, strain: Strain, hosts: Array, count: int) -> list[Array]:
    """The hosts, dealt in pairs: the hottest that is left, and the coolest that most of its VMs may enter."""
    shares = [strain.share(host, strain.total(action == host)) for host in hosts.tolist()]
    left = hosts[sorted(range(len(hosts)), key=shares.__getitem__)]
    pairs = []
    while len(left) > 1:
        entrants = rules.may_enter(np.flatnonzero(action == left[-1])[:, None], left[:-1]).sum(axis=0)
        pair = [entrants.argmax(), len(left) - 1]
        pairs.append(left[pair])
        left = np.delete(left, pair)
    pairs.append(left)
    return [np.sort(np.concatenate(pairs[first::count])) for first in range(min(count, len(pairs)))]


def districts(rules: Rules, action: Array, strain: Strain, hosts: Array) -> list[Array]:
    """Some of `hosts` in each, in increasing order. Each has hot hosts and cool ones of one domain."""
    if len(action) * len(hosts) <= _WHOLE:
        return [hosts]
    parts: list[Array] = []
    for domain in np.unique(rules.domains[hosts]).tolist():
        own = hosts[(rules.domains[hosts] == domain) & ~rules.drained[hosts]]
        count = math.isqrt(np.count_nonzero(np.isin(action, own)) * len(own) // _PART)
        parts += _dealt(rules, action, strain, own, count) if count > 1 else [own]
    return [part for part in parts if len(part) > 1]
