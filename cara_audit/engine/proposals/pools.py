"""Each generator's pool of valid actions, made when it is first asked for."""

import dataclasses
import hashlib

import numpy as np

from cara_audit.engine.exact.lattice import UnresolvedError
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, best_labels, canonical, host_count
from cara_audit.engine.placement.burdens import Scale
from cara_audit.engine.placement.feasibility import Problem
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.proposals.alns import alns
from cara_audit.engine.proposals.evacuation import donors, emptied, evacuation
from cara_audit.engine.proposals.global96 import global96
from cara_audit.engine.proposals.ils import ils
from cara_audit.engine.proposals.packing import best_found
from cara_audit.engine.proposals.recomposition import recomposition
from cara_audit.engine.search.blocks import list_blocks
from cara_audit.engine.search.orders import DirectionalRanking
from cara_audit.engine.search.top import top_actions
from cara_audit.protocol.settings import Settings


def _onto_inventory(action: Action, reference: Action, rules: Rules) -> Action:
    """A packing of alike hosts, put on the hosts of an inventory that are not drained."""
    usable = [host for host in range(rules.hosts) if not rules.drained[host]]
    position = {host: k for k, host in enumerate(usable)}
    labels = best_labels(action, tuple(position[host] for host in reference), len(usable))
    return tuple(usable[labels[host]] for host in action)


class Pools:
    def __init__(self, problem: Problem, settings: Settings, scale: Scale, search: Array) -> None:
        self._problem, self._settings, self._scale, self._search = problem, settings, scale, search
        # Seeded by the model, so that a user's data needs no secret to be replicated.
        self._key = hashlib.sha256(problem.demand.mean.astype("<i8").tobytes()).digest()
        self._seed = int.from_bytes(self._key[:7], "little")
        self.made: dict[str, tuple[Action, ...]] = {}

    def of(self, generator: str) -> tuple[Action, ...]:
        if generator not in self.made:
            self._keep(generator, self._packed(generator))
        return self.made[generator]

    def recompose(self, incumbent: Action, fit: Array) -> None:
        grid, settings = self._scale.capacity.bit_length() - 1, self._settings
        # Roles that share their scenes would count each twice.
        loads = self._search if settings.learning_scenes else np.concatenate([fit, self._search], axis=2)
        self._keep(
            "recomposition", recomposition(self._problem, incumbent, loads, grid, settings, self._seed)
        )

    def _keep(self, name: str, outputs: list[Action]) -> None:
        self.made[name] = tuple(sorted(filter(self._problem.valid, set(outputs))))

    def _packed(self, generator: str) -> list[Action]:
        """The paper's generators pack alike hosts. Of an inventory they keep only what obeys its rules."""
        problem, rules = self._problem, self._problem.rules
        if rules is None:
            return self._generate(generator, problem) if problem.target else []
        alike = canonical(problem.reference)
        outputs = self._generate(generator, Problem(problem.demand, alike, host_count(alike)))
        return [_onto_inventory(action, problem.reference, rules) for action in outputs]

    def _generate(self, generator: str, problem: Problem) -> list[Action]:
        settings = self._settings
        if generator == "global96":
            return global96(problem, settings.global96_orders, self._key)
        if generator == "evacuation":
            return evacuation(problem, settings.evacuation_budget)
        if generator == "projblind":
            return self._directional()
        search, budget = (ils, settings.ils_budget) if generator == "ils" else (alns, settings.alns_budget)
        start = emptied(problem, donors(problem)[0])
        return best_found(search, problem.demand, start, budget, self._seed, settings.prefix_size)

    def _directional(self) -> list[Action]:
        if not (seeds := self.of("global96")):
            return []
        problem, loads, scale = self._problem, self._search, self._scale
        uncapped = dataclasses.replace(self._settings, node_cap=2**62, bound_cap=2**62, bound="tight")
        order = DirectionalRanking(list_blocks(seeds, problem, uncapped), loads, scale, uncapped.exact_level)
        outcome = top_actions(order, None, uncapped)
        if outcome.status != "complete":
            raise UnresolvedError
        return list(outcome.prefix)
