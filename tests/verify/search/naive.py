"""docs/mathematics.md read line by line, in plain Python: slow, and with no filter."""

import math
from fractions import Fraction
from functools import cache
from itertools import combinations, product, zip_longest

import mpmath
import numpy as np

from tests.verify.literal import Page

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


def random_gains(rng, scenes):
    x = rng.normal(rng.normal(0, 0.1), rng.choice([1e-9, 0.01, 0.3, 2]), scenes) * (rng.random(scenes) < 0.7)
    return (np.clip(x, -1, 1) * M).astype(np.int64) - 1


def canonical(labels):
    hosts = list(dict.fromkeys(labels))
    return tuple(hosts.index(label) for label in labels)


def members(action, hosts=None):
    return [[vm for vm, host in enumerate(action) if host == h] for h in range(hosts or max(action) + 1)]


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

    def members(self, action):
        return members(action)

    def capacity(self, host):
        return self.scale.capacity

    def moves(self, action):
        return 0

    def pressures(self, hosts):
        return [self.pressure(vms) * (self.scale.capacity / self.capacity(h)) for h, vms in enumerate(hosts)]

    def no_more_infeasible(self, action):
        over, allowed = (self.infeasible(self.members(x)) for x in (action, self.reference))
        return len(over) <= len(allowed) and all(x <= y for x, y in zip(over, allowed, strict=False))

    def infeasible(self, hosts):
        return sorted((p for p in self.pressures(hosts) if p > 2**20), reverse=True)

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

    def _host(self, vms, capacity):
        rows = []
        for scene in self.loads:
            over = [sum(scene[vm][t] for vm in vms) - capacity for t in range(self.scale.horizon)]
            steps = sum(x > capacity * self.scale.tolerance // self.scale.capacity for x in over)
            rows.append((int(steps > 0), steps, sum(max(x, 0) for x in over)))
        return rows

    def rows(self, hosts):
        scenes = zip(*(self.host(tuple(vms), self.capacity(h)) for h, vms in enumerate(hosts)), strict=True)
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
        rows = self.rows(self.members(action))
        first = [-x for x in self.first_row(anchor, rows, directional)]
        if not directional:
            return first, self.moves(action), action
        masses = self.masses(anchor, rows)
        tails = sorted((tail(math.ceil(a), math.floor(b)) for a, b in masses), reverse=True)
        nets = [-x for x in sorted(math.floor((b - a) * 2**40) for a, b in masses)]
        return first, tails, nets, self.moves(action), action

    def pairs(self, hosts):
        return combinations(range(len(hosts)), 2)

    def blocks(self, seed, geometry):
        hosts, m, found = self.members(seed), geometry.block_size, []
        ranked = sorted(range(len(hosts)), key=lambda h: -self.pressures(hosts)[h])
        for a, b in self.pairs(hosts):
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
        valid = []
        labels = self.labels(seed) if self.max_moves is not None else None
        for way in product((a, b), repeat=len(freed)):
            leaf = [way[freed.index(vm)] if vm in freed else host for vm, host in enumerate(seed)]
            if a not in leaf or b not in leaf or (not pinned and way[0] == b):
                continue
            if not self.no_more_infeasible(leaf):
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

    def margin_key(self, anchor, directional, kind):
        """An action's place, its first row, and the bound of a root, which has None for each freed VM."""
        anchor = self.rows(self.members(anchor))
        return (
            lambda action: self.order(anchor, action, directional),
            lambda action: self.first_row(anchor, self.rows(self.members(action)), directional),
            lambda root: self.bound(anchor, self.rows(self.members_of_root(root)), directional, kind),
        )

    def members_of_root(self, root):
        return members(root, self.scale.hosts)

    def search(self, seeds, geometry, key, excluded, size, kind):
        """The top of the neighbourhood, and the work."""
        order, first_row, bound = key
        blocks = [(seed, *block) for seed in set(seeds) for block in self.blocks(seed, geometry)]
        trees = [self.leaves(*block) for block in blocks]
        top = sorted({action for valid, _ in trees for action in valid} - {excluded}, key=order)[:size]
        last = len(top) == size and first_row(top[-1])
        work = {"blocks": len(blocks), "inventory": 0, "opened": 0, "nodes": 0, "bounds": len(blocks)}
        for (seed, _, _, freed), (valid, nodes) in zip(blocks, trees, strict=True):
            root = [None if vm in freed else host for vm, host in enumerate(seed)]
            opened = kind == "none" or not last or bound(root) >= last
            work["inventory"] += nodes
            work["opened"] += opened
            work["nodes"] += nodes if opened else 1
            work["bounds"] += len(valid) * opened
        return top, work


class NamedWorld(World):
    """With an inventory. `by_model` is false under the headroom key."""

    def __init__(self, world, inventory, home, by_model):
        super().__init__(*world)
        self.inventory, self.home, self.by_model = inventory, home, by_model
        self.page = Page(inventory, home, self.most)
        self.strain = cache(self._strain)

    def members(self, action):
        return members(action, len(self.inventory.capacities))

    members_of_root = members

    def capacity(self, host):
        return int(Fraction(self.inventory.ceiling) * self.inventory.capacities[host])

    def moves(self, action):
        return sum(host not in (home, None) for host, home in zip(action, self.home, strict=True))

    def valid(self, action):
        within = self.max_moves is None or self.moves(action) <= self.max_moves
        return within and self.page.keeps(action) and (not self.by_model or self.no_more_infeasible(action))

    def pairs(self, hosts):
        clusters, drained = self.inventory.clusters, self.inventory.drained
        for a, b in combinations(range(len(hosts)), 2):
            if clusters[a] == clusters[b] and a not in drained and b not in drained and hosts[a] + hosts[b]:
                yield a, b

    def leaves(self, seed, a, b, freed):
        ways = (dict(zip(freed, way, strict=True)) for way in product((a, b), repeat=len(freed)))
        leaves = (tuple(way.get(vm, host) for vm, host in enumerate(seed)) for way in ways)
        return list(filter(self.valid, leaves)), 2 ** (len(freed) + 1) - 1

    def width(self, host, tariff):
        c = self.capacity(host) >> 28
        return c, c - math.floor(tariff.knee * c)

    def _strain(self, host, vms, tariff):
        (c, w), total = self.width(host, tariff), 0
        for scene, t in product(self.loads, range(self.scale.horizon)):
            x = max(sum(min(scene[vm][t] >> 28, 2**18) for vm in vms) - (c - w), 0)
            total += x * x if x <= w else w * (2 * x - w) + tariff.overload_cost * w * w
        return total // c

    def headroom_key(self, incumbent, tariff):
        def strains(action):
            return [self.strain(host, tuple(vms), tariff) for host, vms in enumerate(self.members(action))]

        def cost(action):
            away = [vm for vm, host in enumerate(action) if host not in (self.home[vm], None)]
            return sum(strains(action)) + sum(map(price_of, away))

        def price_of(vm):
            memory = self.inventory.memory
            if memory is None:
                return price
            return max(1, price * (sum(memory) + len(memory) * memory[vm]) // (2 * sum(memory)))

        base = 0
        for host, strain in enumerate(strains(incumbent)):
            c, w = self.width(host, tariff)
            base += min(strain, len(self.loads) * self.scale.horizon * w * w // c)
        price = max(1, math.floor(tariff.move_price * base / self.scale.hosts))
        return lambda x: (cost(x), self.moves(x), x), lambda x: [-cost(x)], lambda x: [-cost(x)]
