"""Seeded random fleets, small enough for the naive search. Coarse loads and twin VMs make ties."""

import random
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
from msgspec import structs

from cara_audit.verify.decision.banks import replay
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.record.registration import Group, Limit
from cara_audit.verify.search.bank import SearchBank
from cara_audit.verify.search.headroom import HeadroomKey, Tariff
from cara_audit.verify.search.leaves import Judge
from cara_audit.verify.search.margins import MarginKey
from cara_audit.verify.search.neighbourhood import Geometry, Neighbourhood
from cara_audit.verify.search.pressure import Model
from cara_audit.verify.search.ranking import Ranked
from cara_audit.verify.search.tree import Goal
from cara_audit.verify.search.validity import Validity
from tests.verify.literal import Page, equal_hosts, random_rules
from tests.verify.search import naive


@dataclass(frozen=True)
class Case:
    world: naive.World
    bank: SearchBank
    validity: Validity
    geometry: Geometry
    seeds: list
    goal: Goal  # which excludes the incumbent
    tariff: Tariff

    def judge(self):
        return Judge(Neighbourhood(self.validity, self.geometry, self.seeds))

    def keys(self, name):
        """The verifier's key and the naive one."""
        world, incumbent = self.world, self.goal.excluded
        if name == "headroom":
            key = HeadroomKey(self.bank.loads, world.scale, incumbent, self.tariff, self.validity.rules)
            return key, world.headroom_key(incumbent, self.tariff)
        anchor, ratio = (world.reference, None) if name == "directional" else (incumbent, world.ratio)
        return MarginKey(self.bank, anchor, ratio), world.margin_key(anchor, ratio is None, self.goal.bound)

    def ranked(self, key, action):
        moves = self.validity.moves(action)
        return Ranked.of(key, action, key.of_actions([action]).profiles[0], moves)


def _pick(rng, *values):
    return values[rng.integers(len(values))]


def alike_hosts(number, grids=(20, 44)):
    rng = np.random.default_rng([7, number])

    def pick(*values):
        return _pick(rng, *values)

    vms, hosts, horizon, scenes = pick(7, 9, 11), pick(2, 3, 4, 5), pick(1, 2, 3), pick(1, 6, 10)
    grid = pick(*grids)
    mean = rng.uniform(0.5, 1.5, (vms, horizon)) * hosts / vms * pick(0.2, 0.6, 0.8, 0.8, 1.0, 1.6)
    loads = np.maximum(mean + rng.normal(0, pick(0.03, 0.15), (scenes, vms, horizon)), 0)
    steps = pick(8, 2**20)
    loads = (loads * steps).astype(np.int64) * (2**grid // steps)
    if pick(True, False):
        loads[:, 1], mean[1] = loads[:, 0], mean[0]
    factors = rng.integers(-(2**15), 2**15, (2, vms))
    covariance = factors.T @ factors - pick(0, 0, 2**28)
    model = Model((mean * pick(0.7, 1) * 2**20).astype(np.int64), covariance, 1.25, pick(vms, vms, 4))

    def action():
        labels = rng.permutation([*range(hosts), *rng.integers(hosts, size=vms - hosts)])
        return naive.canonical(labels.tolist())

    reference, max_moves = action(), pick(None, None, 2, 4)
    seeds = [reference, action(), action()]
    tolerance, level = pick(0, 2**grid // 128), pick(Fraction(1, 20), Fraction(1, 7))
    scale = Scale(2**grid, tolerance, hosts, horizon, pick(0.01, 0.3, 50.0), level)
    geometry = Geometry(pick(3, 4, 5), pick(0, 1, 3), pick(0, 0, 4))
    world = naive.World(loads.tolist(), scale, pick(1, 4, 32), model, reference, max_moves)
    bank = loads.transpose(1, 2, 0).astype(np.int32 if grid == 20 else np.int64, order="C")
    incumbent, size = pick(*seeds), pick(1, 3, 8)
    goal = Goal(size, incumbent, pick("tight", "tight", "paper", "none"))
    tariff = Tariff(Fraction(pick(0, 60, 75, 95), 100), pick(0, 2, 16), Fraction(pick(0, 4, 4, 150), 100))
    validity = Validity(model, reference, hosts, max_moves)
    return Case(
        world,
        SearchBank(bank, scale, replay, [reference, incumbent]),
        validity,
        geometry,
        seeds,
        goal,
        tariff,
    )


def _inventory(rng, home):
    """Two more hosts, which are empty and of which one may be drained. The placement may break any rule."""
    vms, hosts = len(home), max(home) + 3

    def groups():
        chosen = (rng.choice(vms, rng.integers(2, 5), replace=False) for _ in range(rng.integers(3)))
        return tuple(Group(f"g{i}", tuple(sorted(group.tolist()))) for i, group in enumerate(chosen))

    def limit(name):
        sizes = rng.integers(0, 5, vms)
        room = np.bincount(home, sizes, hosts).astype(int) + rng.integers(-1, 8, hosts)
        return Limit(name, "", 0, tuple(room.clip(0).tolist()), tuple(sizes.tolist()))

    return equal_hosts(
        hosts,
        capacities=(2**44, *(_pick(rng, 2**44, 2**43, 2**44 * 5 // 7) for _ in range(hosts - 1))),
        ceiling=Decimal(_pick(rng, "1", "0.9")),
        clusters=tuple(_pick(rng, "", "", "", "", "dmz") for _ in range(hosts)),
        drained=_pick(rng, (), (hosts - 1,)),
        limits=tuple(map(limit, "ab"[: rng.integers(3)])),
        apart=groups(),
        together=groups(),
        **random_rules(random.Random(int(rng.integers(2**32))), home, hosts),
    )


def _mended(inventory, home):
    """The same with `mend`, less whatever the placement breaks, since the placement is a seed."""
    bare = structs.replace(inventory, mend=True, limits=(), apart=(), together=(), rules=())

    def unbroken(kind):
        items = getattr(inventory, kind)
        return tuple(
            x for x in items if not Page(structs.replace(bare, **{kind: (x,)}), home).has_breach(home)
        )

    return structs.replace(
        bare, **{kind: unbroken(kind) for kind in ("limits", "apart", "together", "rules")}
    )


def unlike_hosts(number, by_model):
    case, rng = alike_hosts(1000 + number, grids=(44,)), np.random.default_rng([8, number])
    home, max_moves, model = case.world.reference, case.world.max_moves, case.validity.model
    inventory = _inventory(rng, home)
    if number % 3 == 0 and np.bincount(home).max() <= model.most_vms:
        inventory = _mended(inventory, home)
    hosts = len(inventory.capacities)
    capacities = inventory.usable_capacities
    tolerances = tuple(capacity * case.world.scale.tolerance >> 44 for capacity in capacities)
    scale = replace(
        case.world.scale, hosts=inventory.usable_hosts, capacities=capacities, tolerances=tolerances
    )
    plain = case.world.loads, scale, case.world.ratio, model, home, max_moves
    world = naive.NamedWorld(plain, inventory, home, by_model)
    seeds, action = [home], home
    for attempt in range(1, 41):  # a random walk, of one or two VMs at a time
        moved, host = rng.integers(len(home), size=2).tolist(), int(rng.integers(hosts))
        step = tuple(host if vm in moved[: attempt % 2 + 1] else old for vm, old in enumerate(action))
        action = step if world.valid(step) else action
        seeds += [action] * (attempt % 20 == 0)
    rules = Page(inventory, home, model.most_vms, max_moves).rulebook()
    model = replace(model, tightness=2**44 / rules.capacities)
    validity = Validity(model, home, hosts, max_moves, rules, by_model)
    bank, goal = SearchBank(case.bank.loads, scale, replay, [home]), replace(case.goal, excluded=home)
    return replace(case, world=world, bank=bank, validity=validity, seeds=seeds, goal=goal)
