"""A cell: one placement decision, with all that its stages may know before any bank opens."""

import functools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cara_audit.engine.exact.student import block_bar, block_edges
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.burdens import Scale
from cara_audit.engine.placement.feasibility import Demand, Problem
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.strain import Strain
from cara_audit.engine.stages.entries import Blocks
from cara_audit.protocol.fleet import Inventory
from cara_audit.protocol.settings import CONSOLIDATION_ROLES, DATA_ROLES, Settings


@dataclass(frozen=True)
class Cell:
    name: str
    settings: Settings
    grid: int
    horizon: int
    environment: str | None = None
    context: int = 0
    development: bool = False
    start: int = 0
    placement: Action | None = None
    candidate: Action | None = None
    inventory: Inventory | None = None
    block_test: bool = False
    ahead: bool = False

    @property
    def on_data(self) -> bool:
        """Whether the scenes are a user's, whose entries say more than a synthetic study's."""
        return self.environment is None

    @property
    def roles(self) -> tuple[str, ...]:
        if self.on_data:
            roles = DATA_ROLES if self.settings.budget is None else CONSOLIDATION_ROLES
            return roles if self.settings.evaluation_scenes else roles[:-1]
        return ("fit", "search", "evaluation") if self.development else (*DATA_ROLES, "shifted")

    @functools.cached_property
    def rules(self) -> Rules | None:
        if self.inventory is None or self.placement is None:
            return None
        return Rules(self.inventory, self.placement, self.settings.max_vms_per_host)

    @property
    def blocks(self) -> Blocks | None:
        if not self.block_test:
            return None
        return Blocks(block_edges(self.settings.certification_scenes), block_bar(self.settings.exact_level))

    def scale(self, hosts: int) -> Scale:
        capacity = 1 << self.grid
        capacities = self.rules.capacities if self.rules else np.full(hosts, capacity)
        numerator, denominator = self.settings.tolerance.as_integer_ratio()
        tolerances = as_array(numerator * size // denominator for size in capacities.tolist())
        return Scale(capacity, hosts, self.horizon, float(self.settings.kappa), capacities, tolerances)

    def strain(self, rules: Rules, loads: Array) -> Strain:
        return Strain(loads, rules.capacities, Fraction(self.settings.knee), self.settings.overload_cost)

    def problem(self, demand: Demand, reference: Action, hosts: int) -> Problem:
        target = self.rules.hosts if self.rules else hosts - 1
        by_model = self.settings.ranking != "headroom"
        return Problem(demand, reference, target, self.settings.max_moves, self.rules, by_model)
