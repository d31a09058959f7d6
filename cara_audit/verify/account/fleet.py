"""One fleet's placements and moves, by name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cara_audit.results import Move
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.decision.rules import Rulebook, rules_of
from cara_audit.verify.record.entries import Commit, Moves, Rung
from cara_audit.verify.record.registration import Data, Placement
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.record.study import Study

Hosts = dict[str, str]  # each VM's host
Baseline = Literal["placement", "evacuation", "chosen", "built"]


@dataclass(frozen=True)
class Plan:
    """A placement, and the moves to it from today's. They are in a safe order if there is an inventory."""

    placement: Hosts
    moves: tuple[Move, ...]
    action: Action  # with a placement to start from, its hosts are positions in the fleet's
    restarts: Action | None = None  # with failover: where each VM would go if its host were lost

    @property
    def vms_moved(self) -> int:
        """A VM that stops on the way has two moves."""
        return len({move.vm for move in self.moves})

    @property
    def hosts(self) -> int:
        """How many are in use."""
        return len(set(self.action))


@dataclass(frozen=True)
class Fleet:
    """`baseline` says what the incumbent is.

    That is today's `placement`, its plain `evacuation`, necessary moves `chosen` by the signer, or a
    placement that the run `built`.
    """

    hosts: tuple[str, ...]
    drained: tuple[str, ...]
    alike: bool  # there is no inventory, so an action does not say which host is which
    today: Hosts | None  # the registered placement
    baseline: Baseline
    incumbent: Plan
    committed: Plan | None  # CARA's routed action
    terminal: Plan | None  # None until the decision
    freed: tuple[str, ...]  # by the decision: a released rung's hosts, or else the drained ones
    already_broken: tuple[str, ...]
    rules: Rulebook | None = field(compare=False, repr=False)

    @property
    def standing(self) -> Plan:
        """What the decision leaves or, before it, what is left if nothing is released."""
        return self.terminal or self.incumbent

    def names(self, hosts: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.hosts[host] for host in hosts)


def best_labels(action: Sequence[int], other: Sequence[int]) -> list[int]:
    """For each host of an action, a host of another or a new one, so that the fewest VMs differ."""
    from scipy.optimize import linear_sum_assignment  # it adds only small integers, so it is exact

    shared = np.zeros((max(action) + 1, max(*action, *other) + 1), np.int64)
    np.add.at(shared, (np.array(action), np.array(other)), 1)
    return list(linear_sum_assignment(shared, maximize=True)[1].tolist())


def _numbered(action: Action) -> tuple[str, ...]:
    """Names for the hosts of a fleet that came with no placement."""
    count = max(action) + 1
    return tuple(f"host-{k:0{len(str(count))}}" for k in range(1, count + 1))


def _unplaced(source: Data, action: Action) -> Plan:
    outside = source.candidate
    names = outside.hosts if outside and outside.action == action else _numbered(action)
    return Plan({vm: names[host] for vm, host in zip(source.vms, action, strict=True)}, (), action)


def _followed(source: Data, given: Placement, steps: Moves, restarts: Action | None) -> Plan:
    at = list(given.action)
    moves = []
    for vm, host in steps:
        moves.append(Move(source.vms[vm], given.hosts[at[vm]], given.hosts[host]))
        at[vm] = host
    placement = {vm: given.hosts[host] for vm, host in zip(source.vms, at, strict=True)}
    return Plan(placement, tuple(moves), tuple(at), restarts)


def _plan(source: Data, commit: Commit, action: Action) -> Plan:
    """To one of the commitment's actions."""
    given = source.placement
    if given is None:
        return _unplaced(source, action)
    if commit.moves is None:
        labels = best_labels(action, given.action)
        steps = ((vm, labels[host]) for vm, host in enumerate(action) if labels[host] != given.action[vm])
        return _followed(source, given, tuple(steps), None)
    position = commit.actions.index(action)
    restarts = commit.restarts[position] if commit.restarts else None
    return _followed(source, given, commit.moves[position], restarts)


def _released_rung(cell: CellOutcome) -> Rung | None:
    if cell.commit.ladder is None or cell.outcome != "released":
        return None
    return next(rung for rung in cell.commit.ladder.rungs if rung.action == cell.terminal)


def _baseline(source: Data, cell: CellOutcome, incumbent: Plan) -> Baseline:
    if source.placement is None:
        return "built"
    if not incumbent.moves:
        return "placement"
    return "chosen" if cell.chosen else "evacuation"


def fleet_of(study: Study, source: Data, cell: CellOutcome) -> Fleet:
    rules = rules_of(study.settings, source)
    given = source.placement
    hosts = given.hosts if given else _numbered(cell.incumbent)
    drained = source.inventory.drained if source.inventory else ()
    incumbent = _plan(source, cell.commit, cell.incumbent)
    committed = cell.committed()
    terminal = None
    freed: tuple[int, ...] = ()
    if given and (rung := _released_rung(cell)):
        terminal = _followed(source, given, rung.moves, rung.restarts)
        freed = rung.freed
    elif cell.terminal:
        terminal = _plan(source, cell.commit, cell.terminal)
        freed = drained
    return Fleet(
        hosts=hosts,
        drained=tuple(hosts[host] for host in drained),
        alike=rules is None,
        today=_followed(source, given, (), None).placement if given else None,
        baseline=_baseline(source, cell, incumbent),
        incumbent=incumbent,
        committed=_plan(source, cell.commit, committed) if committed else None,
        terminal=terminal,
        freed=tuple(hosts[host] for host in freed),
        already_broken=tuple(rules.already_broken()) if rules else (),
        rules=rules,
    )
