"""What is refused or doubted of a fleet's request before there is a ledger."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.breaches import Breaches
from cara_audit.engine.placement.burdens import Scale, replay
from cara_audit.engine.placement.necessary import moves_are_necessary
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.run.study import Study
from cara_audit.errors import Doubt, InputError
from cara_audit.protocol.design import Design

_USUAL_BUDGET = 100  # one time in this many


def _of_overload(loads: Array, rules: Rules, reference: Action, scale: Scale) -> Iterator[Doubt]:
    exists = ~np.isin(rules.homes, rules.inventory.nowhere)
    today = rules.homes[exists]
    before = int(replay(loads[exists], today, scale, rules.hosts)[1].sum())
    after = int(replay(loads, reference, scale)[1].sum())
    times = loads[0].size
    if after > before and _USUAL_BUDGET * after > scale.hosts * times:
        then, now = 100 * after / (scale.hosts * times), 100 * before / (len(np.unique(today)) * times)
        cause = f"After the necessary moves, hosts would be overloaded {then:.3g} % of the time"
        yield Doubt("overload", f"{cause}, against {now:.3g} % today. Add a host.")


def examined(design: Design) -> Design:
    """With any doubt about its necessary moves. The impossible raises InputError."""
    fleet = design.fleet
    if not (fleet and fleet.placement and fleet.inventory):
        return design
    study = Study(design)
    cell = study.cells[0]
    settings = design.settings
    consolidating = settings.budget is not None
    # A consolidation's losses are tested cluster by cluster, so that none holds up another.
    inventory = dataclasses.replace(fleet.inventory, failover="none") if consolidating else fleet.inventory
    rules = Rules(inventory, fleet.placement.action, settings.max_vms_per_host)
    breaches = Breaches(rules, fleet.vms, fleet.placement.hosts)
    if moves_are_necessary(rules):
        loads = study.data_bank(cell, "search").whole()[: len(fleet.vms)]
        reference = breaches.check_necessary(cell.strain(rules, loads), settings.max_moves, consolidating)
        if not consolidating:
            scale = cell.scale(inventory.usable_hosts)
            design = design.doubting(_of_overload(loads, rules, reference, scale))
    if cell.candidate is None:
        return design
    breaches.check_candidate(cell.candidate)
    moves = rules.moves(cell.candidate)
    if consolidating and moves > (settings.max_moves or moves):
        message = f"the candidate moves {moves:,} VMs, and --max-moves is {settings.max_moves}"
        raise InputError(message, code="candidate-moves", moves=moves)
    if consolidating and not rules.can_go(np.array(cell.candidate)).any():
        message = "the candidate leaves no host empty, so --consolidate has nothing to test"
        raise InputError(message, code="candidate-frees-none")
    return design
