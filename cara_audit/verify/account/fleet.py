"""One fleet's placements and moves by name, and their comparison with an auditor's own files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cara_audit.results import Move
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.decision.rules import rules_of
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.record.study import Study
from cara_audit.words import quoted

Hosts = dict[str, str]  # each VM's host


@dataclass(frozen=True)
class Plan:
    """A placement, and the moves to it from today's. They are in a safe order if there is an inventory."""

    placement: Hosts
    moves: tuple[Move, ...]

    @property
    def vms_moved(self) -> int:
        """A VM that stops on the way has two moves."""
        return len({move.vm for move in self.moves})


@dataclass(frozen=True)
class Fleet:
    hosts: tuple[str, ...]
    drained: tuple[str, ...]
    alike: bool  # there is no inventory, so an action does not say which host is which
    today: Hosts | None  # the registered placement
    incumbent: Plan
    committed: Plan | None  # CARA's routed action
    terminal: Plan | None  # None until the decision
    already_broken: tuple[str, ...]

    @property
    def baseline(self) -> str:
        """What the incumbent is: today's `placement`, its `evacuation`, or one that the run `built`."""
        return "built" if self.today is None else "evacuation" if self.incumbent.moves else "placement"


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


def fleet_of(study: Study, source: Data, cell: CellOutcome) -> Fleet:
    rules, given = rules_of(study.settings, source), source.placement
    hosts = given.hosts if given else _numbered(cell.incumbent)

    def plan(action: Action) -> Plan:
        if given is None:
            outside = source.candidate
            names = outside.hosts if outside and outside.action == action else _numbered(action)
            return Plan({vm: names[host] for vm, host in zip(source.vms, action, strict=True)}, ())
        if cell.commit.moves is None:
            labels = best_labels(action, given.action)
            steps = [(vm, labels[host]) for vm, host in enumerate(action) if labels[host] != given.action[vm]]
        else:
            steps = [(vm, host) for vm, host in cell.commit.moves[cell.commit.actions.index(action)]]
        at, moves = [hosts[host] for host in given.action], []
        for vm, host in steps:
            moves.append(Move(source.vms[vm], at[vm], hosts[host]))
            at[vm] = hosts[host]
        return Plan(dict(zip(source.vms, at, strict=True)), tuple(moves))

    committed = cell.committed()
    return Fleet(
        hosts=hosts,
        drained=tuple(hosts[host] for host in source.inventory.drained) if source.inventory else (),
        alike=rules is None,
        today={vm: hosts[host] for vm, host in zip(source.vms, given.action, strict=True)} if given else None,
        incumbent=plan(cell.incumbent),
        committed=plan(committed) if committed else None,
        terminal=plan(cell.terminal) if cell.terminal else None,
        already_broken=tuple(rules.already_broken()) if rules else (),
    )


def _renamed(ledger: Hosts, own: Mapping[str, str]) -> Hosts:
    """The ledger's placement, with its hosts named after the auditor's that they most resemble."""
    vms = [vm for vm in ledger if vm in own]
    if not vms:
        return ledger
    ours, theirs = ({host: k for k, host in enumerate(dict.fromkeys(map(x.get, vms)))} for x in (ledger, own))
    labels = best_labels([ours[ledger[vm]] for vm in vms], [theirs[own[vm]] for vm in vms])
    names = dict(enumerate(theirs))
    return ledger | {vm: names.get(labels[ours[ledger[vm]]]) or f"a host other than {own[vm]}" for vm in vms}


def differing_vms(ledger: Hosts, own: Mapping[str, str], alike: bool) -> list[tuple[str, str, str]]:
    """What, expected and found for each VM that differs. With `alike` hosts only the grouping counts."""
    ledger = _renamed(ledger, own) if alike else ledger
    return [
        (
            f"host of VM {quoted(vm)}",
            f"{own[vm]}, as in your file" if vm in own else "no such VM, as in your file",
            f"{ledger[vm]} in the ledger" if vm in ledger else "no such VM in the ledger",
        )
        for vm in {**ledger, **own}
        if ledger.get(vm) != own.get(vm)
    ]
