"""Small search instances, and a search written the slow and obvious way to hold the engine against."""

import itertools
import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cara_audit.engine.placement import model
from cara_audit.engine.placement.actions import canonical
from cara_audit.engine.placement.burdens import Scale
from cara_audit.engine.placement.feasibility import Problem, demand_of
from cara_audit.engine.search.blocks import list_blocks
from cara_audit.engine.search.certificate import Scorer
from cara_audit.engine.search.orders import CertificateRanking, DirectionalRanking
from cara_audit.engine.search.top import top_actions
from cara_audit.protocol.settings import Settings

VECTORS = json.loads((Path(__file__).parents[1] / "vectors" / "exact.json").read_text())


def alike(hosts, horizon, kappa, capacity=2**20, tolerance=0):
    return Scale(capacity, hosts, horizon, kappa, np.full(hosts, capacity), np.full(hosts, tolerance))


@dataclass
class Instance:
    problem: Problem
    loads: np.ndarray
    scale: Scale
    seeds: list
    incumbent: tuple
    settings: Settings

    def scorer(self):
        ratio = self.settings.ratio(self.loads.shape[2])
        return Scorer(self.loads, self.scale, self.incumbent, ratio, self.settings.exact_level)

    def order(self, name, bound="tight"):
        block_list = list_blocks(self.seeds, self.problem, self.settings)
        if name == "certificate":
            return CertificateRanking(block_list, self.scorer(), bound)
        return DirectionalRanking(block_list, self.loads, self.scale, self.settings.exact_level)

    def search(self, name="certificate", **changes):
        settings = replace(self.settings, **changes)
        return top_actions(self.order(name, settings.bound), self.incumbent, settings)

    def whole_host_leaves(self):
        """Every valid action that splits two hosts of a seed anew, by trying all the splits."""
        found = set()
        for seed in self.seeds:
            for pair in itertools.combinations(range(max(seed) + 1), 2):
                freed = [vm for vm, host in enumerate(seed) if host in pair]
                for hosts in (
                    itertools.product(pair, repeat=len(freed))
                    if len(freed) <= self.settings.block_size
                    else ()
                ):
                    moved = dict(zip(freed, hosts, strict=True))
                    found.add(canonical(moved.get(vm, host) for vm, host in enumerate(seed)))
        return {action for action in found if self.problem.valid(action)} - {self.incumbent}


def random_instance(seed, **settings):
    """Fourteen VMs on four hosts, some of them too full for the model; every third instance has twins."""
    rng = np.random.default_rng(seed)
    vms, hosts, horizon, scenes = 14, 4, 2, 24
    loads = rng.uniform(0.17, 0.3, (vms, 1, 1)) + 0.06 * rng.normal(size=(vms, horizon, scenes))
    loads = (np.maximum(loads, 0) * 2**20).astype(np.int32)
    if seed % 3 == 0:
        loads[1::2] = loads[::2]
    chosen = Settings(
        **{"search_scenes": scenes, "certification_scenes": 8 * scenes, "prefix_size": 6} | settings
    )
    placements = [canonical(rng.permutation(np.arange(vms) % hosts).tolist()) for _ in range(6)]
    problem = Problem(demand_of(model.fit(loads, 20, chosen), chosen), placements[0], hosts)
    seeds = sorted(set(filter(problem.valid, placements)))
    return Instance(problem, loads, alike(hosts, horizon, 0.01), seeds, placements[0], chosen)
