"""Replay: the overload counts D, L, E of an action in each scene, and the burdens made from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cara_audit.engine.exact.lattice import M
from cara_audit.engine.kernel import Array, helper, kernel, word
from cara_audit.engine.placement.actions import Action, as_array, host_count
from cara_audit.engine.placement.feasibility import grouped
from cara_audit.engine.scenes.banks import Bank

ENDPOINTS = ("J", "V", "R", "S")


class Scale(NamedTuple):
    """What turns a cell's loads into burdens."""

    capacity: int  # the grid's unit: the largest host, before any ceiling
    hosts: int  # H0
    horizon: int
    kappa: float
    capacities: Array  # of each host
    tolerances: Array


@helper
def add_loads(loads: Array, members: Array, host: int, count: int, sums: Array, row: int) -> None:
    """sums[row] = the load of members[host, :count]."""
    _, horizon, scenes = loads.shape
    for t in range(horizon):
        for s in range(scenes):
            sums[row, t, s] = 0
        for k in range(count):
            vm = members[host, k]
            for s in range(scenes):
                sums[row, t, s] += loads[vm, t, s]


class Tally(NamedTuple):
    """Working space for replaying hosts on one bank."""

    loads: Array
    base: Array  # [row, time, scene]: load that a host carries besides its members
    scratch: Array  # [1, 1, scene]
    scale: Scale
    out: Array  # [slot, (L, E), scene]


@helper
def host_overload(
    tally: Tally, row: int, members: Array, listed: int, count: int, host: int, slot: int
) -> None:
    """out[slot] of `host`, when it carries base[row] and members[listed, :count]."""
    loads, base, scratch, out = tally.loads, tally.base, tally.scratch, tally.out
    _, horizon, scenes = loads.shape
    narrow = loads.dtype.type
    capacity, tolerance = narrow(tally.scale.capacities[host]), narrow(tally.scale.tolerances[host])
    # Four VMs, the usual host, are added in the pass that counts; masks blank the absent ones.
    a, mask_a = (members[listed, 0], narrow(-1)) if count > 0 else (0, narrow(0))
    b, mask_b = (members[listed, 1], narrow(-1)) if count > 1 else (0, narrow(0))
    c, mask_c = (members[listed, 2], narrow(-1)) if count > 2 else (0, narrow(0))
    d, mask_d = (members[listed, 3], narrow(-1)) if count > 3 else (0, narrow(0))
    for s in range(scenes):
        out[slot, 0, s] = out[slot, 1, s] = 0
    for t in range(horizon):
        for s in range(scenes if count > 4 else 0):
            scratch[0, 0, s] = base[row, t, s]
        for k in range(4, count):
            vm = members[listed, k]
            for s in range(scenes):
                scratch[0, 0, s] += loads[vm, t, s]
        others, i, j = (scratch, 0, 0) if count > 4 else (base, row, t)
        for s in range(scenes):
            first = (loads[a, t, s] & mask_a) + (loads[b, t, s] & mask_b)
            second = (loads[c, t, s] & mask_c) + (loads[d, t, s] & mask_d)
            over = narrow(others[i, j, s] + first + second - capacity)
            out[slot, 0, s] += over > tolerance
            out[slot, 1, s] += max(over, narrow(0))


@kernel
def replay_hosts(loads: Array, action: Array, scale: Scale, hosts: Array, rows: Array) -> None:
    """Fill hosts[host, (L, E), scene] and their totals rows[(D, L, E), scene]."""
    _, horizon, scenes = loads.shape
    members, counts = grouped(action, len(hosts))
    nothing, scratch = np.zeros((1, horizon, scenes), loads.dtype), np.empty((1, 1, scenes), loads.dtype)
    tally = Tally(loads, nothing, scratch, scale, hosts)
    for s in range(scenes):
        rows[0, s] = rows[1, s] = rows[2, s] = 0
    for host in range(len(hosts)):
        host_overload(tally, word(0), members, host, counts[host], host, host)
        for s in range(scenes):
            rows[0, s] += hosts[host, 0, s] > 0
            rows[1, s] += hosts[host, 0, s]
            rows[2, s] += hosts[host, 1, s]


def replay(loads: Array, action: Action | Array, scale: Scale, hosts: int | None = None) -> Array:
    """rows[(D, L, E), scene]."""
    scenes = loads.shape[2]
    rows = np.empty((3, scenes), np.int64)
    by_host = np.empty((hosts or max(action) + 1, 2, scenes), loads.dtype)
    replay_hosts(loads, np.asarray(action, np.int64), scale, by_host, rows)
    return rows


def replay_bank(bank: Bank, actions: Sequence[Action], scale: Scale) -> Array:
    """rows[action, (D, L, E), scene], generating the bank once for all the actions."""
    prepared = [(as_array(action), host_count(action)) for action in actions]
    parts = [[replay(loads, action, scale, hosts) for action, hosts in prepared] for loads in bank.chunks()]
    return np.concatenate(parts, axis=2)


@kernel
def c53(z: float) -> int:
    """floor(2^53 z + 1/2) for z in [0, 1]. The sum itself would round, so compare the fraction instead."""
    scaled = z * M
    whole = np.floor(scaled)
    return word(whole) + (scaled - whole >= 0.5)


@helper
def raw_severity(excess: int, scale: Scale) -> float:
    return np.float64(excess) / scale.capacity / (scale.hosts * scale.horizon)


@helper
def severity_count(excess: int, scale: Scale) -> int:
    return c53(min(raw_severity(excess, scale) / scale.kappa, 1.0))


@kernel
def counts_of(rows: Array, scale: Scale) -> Array:
    """[(J, C53 of V, of R, of S, of rho), scene]."""
    counts = np.empty((5, rows.shape[1]), np.int64)
    for s in range(rows.shape[1]):
        raw = raw_severity(rows[2, s], scale)
        counts[0, s] = rows[0, s] > 0
        counts[1, s] = c53(rows[0, s] / scale.hosts)
        counts[2, s] = c53(rows[1, s] / (scale.hosts * scale.horizon))
        counts[3, s] = severity_count(rows[2, s], scale)
        counts[4, s] = c53(raw / (raw + scale.kappa))
    return counts


def gains(incumbent: Array, candidate: Array, scale: Scale) -> list[list[int]]:
    """By scene, the incumbent's J, D, L, C53 of S and E, less the candidate's."""
    counts, rows = counts_of(incumbent, scale) - counts_of(candidate, scale), incumbent - candidate
    return [row.tolist() for row in (counts[0], rows[0], rows[1], counts[3], rows[2])]


def raw_counts(rows: Array, scale: Scale) -> list[int]:
    """C53 of the raw severity u, which has no upper limit."""
    raw = rows[2].astype(np.float64) / scale.capacity / (scale.hosts * scale.horizon)
    scaled = raw * M
    whole = np.floor(scaled)  # a float with a fraction is below 2^52, so adding 1 to it is exact
    return list(map(int, (whole + (scaled - whole >= 0.5)).tolist()))
