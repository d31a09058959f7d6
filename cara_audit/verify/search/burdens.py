"""The burdens of roots and leaves, exactly. A study replays millions, so these two loops are compiled.

They are the search layer's only compiled code, and the headroom key needs neither.
"""

import numpy as np

from cara_audit.compiling import lean


@lean
def of_hosts(
    bank: np.ndarray,
    vms: np.ndarray,
    capacities: np.ndarray,
    tolerances: np.ndarray,
    load: np.ndarray,
    out: np.ndarray,
) -> None:
    """[D, L, E][scene] of each of some hosts, from flags [host, vm] for the VMs that it has.

    `bank` is [vm, time and scene]. `load` starts at 0, and is carried from each host to the next, as most
    differ in few VMs.
    """
    for i in range(len(vms)):
        for vm in range(len(bank)):
            had = i > 0 and vms[i - 1, vm]
            if vms[i, vm] and not had:
                for x in range(len(load)):
                    load[x] += bank[vm, x]
            elif had and not vms[i, vm]:
                for x in range(len(load)):
                    load[x] -= bank[vm, x]
        capacity = capacities[i]
        tolerance = tolerances[i]
        hosts = out[i, 0]
        steps = out[i, 1]
        excess = out[i, 2]
        for s in range(len(steps)):
            steps[s] = excess[s] = 0
        for t in range(len(load) // len(steps)):
            now = load[t * len(steps) :]
            for s in range(len(steps)):
                over = now[s] - capacity
                steps[s] += over > tolerance
                excess[s] += over if over > 0 else 0
        for s in range(len(steps)):
            hosts[s] = steps[s] > 0


@lean
def of_leaves(
    old: np.ndarray,
    new: np.ndarray,
    rows: np.ndarray,
    divisors: tuple[float, float, float],
    anchors: np.ndarray,
    out: tuple[np.ndarray, np.ndarray],
) -> None:
    """Each leaf's profile and masses, as `Scale.profile` and `endpoints.masses` define them.

    A leaf's burdens are its seed's, the last row of `old`, less two rows of `old` and plus two of `new`.
    With room for one profile, each overwrites the last.
    """
    profiles, masses = out
    scenes = old.shape[2]
    capacity, host_steps, kappa = divisors
    for i in range(len(masses)):
        a = rows[0, i]
        b = rows[1, i]
        c = rows[2, i]
        d = rows[3, i]
        profile = profiles[i % len(profiles)]
        for e in range(3):
            for s in range(scenes):
                profile[e + 1, s] = old[-1, e, s] - old[a, e, s] - old[b, e, s] + new[c, e, s] + new[d, e, s]
        for s in range(scenes):
            severity = profile[3, s] * (1 / capacity) / host_steps / kappa  # 1 / 2^g is exact
            scaled = (severity if severity < 1 else 1.0) * 2.0**53
            whole = np.floor(scaled)
            profile[0, s] = profile[1, s] > 0
            profile[3, s] = np.int64(whole) + (scaled - whole >= 0.5)
        for k in range(len(anchors)):
            for e in range(4):
                shift = 13 * (e == 3)
                harmful = 0
                net = 0
                for s in range(scenes):
                    rise = (profile[e, s] - anchors[k, e, s]) >> shift
                    harmful += rise if rise > 0 else 0
                    net += rise
                masses[i, k, e, 0] = harmful
                masses[i, k, e, 1] = harmful - net
