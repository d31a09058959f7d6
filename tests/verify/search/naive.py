"""docs/mathematics.md read line by line, in plain Python: slow, and with no filter."""

import math
from fractions import Fraction
from functools import cache
from itertools import combinations, product, zip_longest

import mpmath

M = 2**53
mp = mpmath.mp.clone()
mp.prec = 200


def rounded(x):
    return math.floor(Fraction(x) + Fraction(1, 2))


@cache
def c53(x):
    return rounded(Fraction(x) * M)


def log(x):
    return mp.log(mp.mpf(x.numerator) / x.denominator)


def cell(x):
    return int(mp.floor(x * 2**40))


def tail(a, b):
    return Fraction(sum(math.comb(a + b, k) for k in range(a + 1)), 2 ** (a + b))


def wealth(gains, plan):
    stake = 256 * (M + 1)
    return Fraction(math.prod(stake + plan * gain for gain in gains), stake ** len(gains))


@cache
def best_plan(gains):
    products = [math.prod(256 * (M + 1) + plan * gain for gain in gains) for plan in range(256)]
    return products.index(max(products))


@cache
def beta_cell(a, b, level):
    if b == 0:
        return cell(log(level))
    shapes = (mp.mpf(x.numerator) / x.denominator for x in (b, a + 1))
    return cell(log(level) - mp.log(mp.betainc(*shapes, 0, 0.5, regularized=True)))


def canonical(labels):
    hosts = list(dict.fromkeys(labels))
    return tuple(hosts.index(label) for label in labels)


def members(action):
    return [[vm for vm, host in enumerate(action) if host == h] for h in range(max(action) + 1)]


class World:
    """Loads are [scene][vm][time]. The reference is the placement if there is a move limit."""

    def __init__(self, loads, scale, ratio, model, reference, max_moves):
        self.loads, self.scale, self.ratio = loads, scale, ratio
        self.mean, self.covariance = model.mean.tolist(), model.covariance.tolist()
        self.z, self.most = model.z, model.most_vms
        self.reference, self.max_moves = reference, max_moves
        self.host = cache(self._host)

    def pressure(self, vms):
        if len(vms) > self.most:
            return math.inf
        peak = max(sum(self.mean[vm][t] for vm in vms) for t in range(self.scale.horizon))
        return peak + self.z * math.sqrt(max(sum(self.covariance[i][j] for i in vms for j in vms), 0))

    def infeasible(self, hosts):
        return sorted((p for p in map(self.pressure, hosts) if p > 2**20), reverse=True)

    def first_fit(self):
        hosts, labels = [], {}
        for vm in sorted(range(len(self.mean)), key=lambda vm: -self.pressure([vm])):
            fits = [h for h, vms in enumerate(hosts) if self.pressure([*vms, vm]) <= 2**20]
            labels[vm] = fits[0] if fits else len(hosts)
            hosts += [] if fits else [[]]
            hosts[labels[vm]].append(vm)
        return canonical([labels[vm] for vm in sorted(labels)])

    def labels(self, action):
        ours, theirs, labels = members(action), members(self.reference), {}
        while len(labels) < len(ours):
            pairs = [(h, p) for h in range(len(ours)) for p in range(len(theirs))]
            pairs = [(h, p) for h, p in pairs if h not in labels and p not in labels.values()]
            host, label = max(pairs, key=lambda pair: len(set(ours[pair[0]]) & set(theirs[pair[1]])))
            labels[host] = label
        return [labels[host] for host in range(len(ours))]

    def _host(self, vms):
        rows = []
        for scene in self.loads:
            over = [sum(scene[vm][t] for vm in vms) - self.scale.capacity for t in range(self.scale.horizon)]
            steps = sum(x > self.scale.tolerance for x in over)
            rows.append((int(steps > 0), steps, sum(max(x, 0) for x in over)))
        return rows

    def rows(self, hosts):
        scenes = zip(*(self.host(tuple(vms)) for vms in hosts), strict=True)
        return [tuple(map(sum, zip(*scene, strict=True))) for scene in scenes]

    def burdens(self, row):
        scale, steps = self.scale, self.scale.hosts * self.scale.horizon
        u = float(row[2]) / scale.capacity / steps
        return int(row[0] > 0), row[0] / scale.hosts, row[1] / steps, min(u / scale.kappa, 1.0)

    def masses(self, anchor, rows):
        pairs = list(zip(anchor, rows, strict=True))
        falls = [
            [(a[0] > 0) - (c[0] > 0) for a, c in pairs],
            [Fraction(a[0] - c[0], self.scale.hosts) for a, c in pairs],
            [Fraction(a[1] - c[1], self.scale.hosts * self.scale.horizon) for a, c in pairs],
            [],
        ]
        for a, c in pairs:
            d = c53(self.burdens(a)[3]) - c53(self.burdens(c)[3])
            falls[3].append(Fraction(-(-d // 2**13) if d < 0 else math.ceil(Fraction(d, 2**13)), 2**40))
        return [(-sum(x for x in fall if x < 0), sum(x for x in fall if x > 0)) for fall in falls]

    def j_cell(self, a, b):
        return cell(log(self.scale.level / tail(self.ratio * a, self.ratio * b)))

    def certificate(self, anchor, rows):
        """Plans and cells."""
        plans, cells = [], [self.j_cell(*self.masses(anchor, rows)[0])]
        for e in (1, 2, 3):
            pairs = zip(anchor, rows, strict=True)
            gains = tuple(sorted(c53(self.burdens(a)[e]) - c53(self.burdens(c)[e]) - 1 for a, c in pairs))
            plans.append(best_plan(gains))
            cells.append(cell(self.ratio * log(wealth(gains, plans[-1])) + log(self.scale.level)))
        return plans, cells

    def first_row(self, anchor, rows, directional):
        if not directional:
            return sorted(self.certificate(anchor, rows)[1])
        return sorted(beta_cell(a, b, self.scale.level) for a, b in self.masses(anchor, rows))

    def order(self, anchor, action, directional):
        rows = self.rows(members(action))
        first = [-x for x in self.first_row(anchor, rows, directional)]
        if not directional:
            return first, action
        masses = self.masses(anchor, rows)
        tails = sorted((tail(math.ceil(a), math.floor(b)) for a, b in masses), reverse=True)
        return first, tails, [-x for x in sorted(math.floor((b - a) * 2**40) for a, b in masses)], action

    def blocks(self, seed, geometry):
        hosts, m, found = members(seed), geometry.block_size, []
        ranked = sorted(range(len(hosts)), key=lambda h: -self.pressure(hosts[h]))
        for a, b in combinations(range(len(hosts)), 2):
            p, q = sorted((ranked.index(a), ranked.index(b)))
            lists = [sorted(hosts[h], key=lambda vm: -self.pressure([vm])) for h in (a, b)]
            merged = [vm for pair in zip_longest(*lists) for vm in pair if vm is not None]
            n = len(merged)
            for k in [0] if n <= m else [k for k in range(geometry.subsets) if k * m < n]:
                freed = merged if n <= m else merged[min(k * m, n - m) :][:m]
                found.append(((k, p + len(hosts) - 1 - q, p), a, b, freed))
        return [block[1:] for block in sorted(found)][: geometry.blocks_per_seed or None]

    def leaves(self, seed, a, b, freed):
        """A block's valid leaves, and the size of its tree."""
        pinned = any(host in (a, b) and vm not in freed for vm, host in enumerate(seed))
        allowed, valid = self.infeasible(members(self.reference)), []
        labels = self.labels(seed) if self.max_moves is not None else None
        for way in product((a, b), repeat=len(freed)):
            leaf = [way[freed.index(vm)] if vm in freed else host for vm, host in enumerate(seed)]
            if a not in leaf or b not in leaf or (not pinned and way[0] == b):
                continue
            over = self.infeasible(members(leaf))
            if len(over) > len(allowed) or any(x > y for x, y in zip(over, allowed, strict=False)):
                continue
            if labels is not None:
                swapped = list(labels)
                swapped[a], swapped[b] = labels[b], labels[a]
                pairs = list(zip(leaf, self.reference, strict=True))
                if min(sum(names[h] != p for h, p in pairs) for names in (labels, swapped)) > self.max_moves:
                    continue
            valid.append(canonical(leaf))
        return valid, 2 ** (len(freed) + pinned) - 1

    def bound(self, anchor, rows, directional, kind):
        if directional:
            return self.first_row(anchor, rows, True)
        masses, c0 = self.masses(anchor, rows), cell(log(self.scale.level))
        bounds = [self.j_cell(*masses[0])]
        for a, b in masses[1:]:
            gain = Fraction(float(b - a if kind == "tight" else b))
            t = 0 if b == 0 else self.ratio * max(math.ceil(2**40 * gain) + len(rows), 0)
            bounds.append(c0 + t - (t >> 8))
        return sorted(bounds)

    def search(self, seeds, geometry, anchor, excluded, size, directional, kind):
        """The prefix and the work."""
        anchor = self.rows(members(anchor))
        blocks = [(seed, *block) for seed in set(seeds) for block in self.blocks(seed, geometry)]
        trees = [self.leaves(*block) for block in blocks]
        actions = {action for valid, _ in trees for action in valid} - {excluded}
        prefix = sorted(actions, key=lambda action: self.order(anchor, action, directional))[:size]
        last = len(prefix) == size and self.first_row(anchor, self.rows(members(prefix[-1])), directional)
        work = {"blocks": len(blocks), "inventory": 0, "opened": 0, "nodes": 0, "bounds": len(blocks)}
        for (seed, _, _, freed), (valid, nodes) in zip(blocks, trees, strict=True):
            root = self.rows([[vm for vm in vms if vm not in freed] for vms in members(seed)])
            opened = kind == "none" or not last or self.bound(anchor, root, directional, kind) >= last
            work["inventory"] += nodes
            work["opened"] += opened
            work["nodes"] += nodes if opened else 1
            work["bounds"] += len(valid) * opened
        return prefix, work
