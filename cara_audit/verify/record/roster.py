"""The little that the tables need of each cell, and the check that no cell or policy is missing."""

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from cara_audit.verify.record import entries
from cara_audit.verify.record.study import Cell, Study
from cara_audit.verify.tally import Tally

ENDPOINTS = ("J", "V", "R", "S", "raw")


@dataclass
class Summary:
    """Recorded values. The cell checks recompute each of them."""

    cell: Cell
    kinds: set[str] = field(default_factory=set)
    reference_hosts: int = 0
    eligible: list[str] = field(default_factory=list)
    incumbent: dict[str, Any] = field(default_factory=dict)
    candidates: dict[str, int] = field(default_factory=dict)
    work: dict[str, entries.Work] = field(default_factory=dict)
    rerouted: set[str] = field(default_factory=set)
    outcomes: dict[str, str] = field(default_factory=dict)
    terminals: dict[str, int] = field(default_factory=dict)
    hosts: dict[str, int] = field(default_factory=dict)
    totals: dict[str, dict[str, entries.Totals]] = field(default_factory=dict)  # by bank, then policy

    def add(self, body: entries.OfCell) -> None:
        if body.kind in self.kinds:
            return
        self.kinds.add(body.kind)
        match body:
            case entries.Model():
                self.reference_hosts = len(set(body.reference))
            case entries.Direct():
                self.eligible = [generator for generator, action in body.actions.items() if action]
            case entries.Incumbent():
                sizes = sorted(Counter(body.action).values())
                pair = sum(sizes[:2]) if len(sizes) > 1 else None
                self.incumbent = {"generator": body.generator, "hosts": len(sizes), "smallest_pair": pair}
            case entries.Search():
                self.candidates = {name: len(proposal.prefix) for name, proposal in body.policies.items()}
                self.work = {name: proposal.work for name, proposal in body.policies.items() if proposal.work}
            case entries.Route():
                self.rerouted = {name for name, route in body.policies.items() if route and route.choice}
            case entries.Decision():
                for name, terminal in body.policies.items():
                    if 0 <= terminal.action < len(body.actions):
                        self.outcomes[name] = terminal.outcome
                        self.terminals[name] = terminal.action
                        self.hosts[name] = len(set(body.actions[terminal.action]))
            case entries.Evaluation():
                self.totals[body.kind] = {
                    name: body.totals[p] for name, p in body.policies.items() if 0 <= p < len(body.totals)
                }

    def mean(self, study: Study, bank: str, policy: str, endpoint: str) -> Fraction:
        inventory = study.source.inventory
        hosts = inventory.usable_hosts if inventory else self.reference_hosts
        totals = self.totals[bank][policy]
        host_steps = hosts * self.cell.horizon
        total, unit = {
            "J": (totals.J, 1),
            "V": (totals.D, hosts),
            "R": (totals.L, host_steps),
            "S": (totals.S, 2**53),
            "raw": (totals.E, host_steps << study.source.grid),
        }[endpoint]
        return Fraction(total, study.scenes(bank) * unit)


def check_roster(study: Study, summary: Summary, tally: Tally) -> bool:
    """Whether a cell that should be finished has its entries, and a result for each policy."""
    cell = summary.cell
    banks = [role for role in ("evaluation", "shifted") if role in cell.roles and study.scenes(role)]
    kinds = ["model", *(["direct"] if cell.development else ["incumbent", "commit", "decision"]), *banks]
    if study.conventions.by_cluster:
        kinds = ["commit", "decision"]
    missing = [kind for kind in kinds if kind not in summary.kinds]
    if not tally.require("roster", not missing, "entries", kinds, f"none of {missing}", None, cell.name):
        return False
    if study.conventions.by_cluster:
        return True  # it has no policies
    expected = sorted(summary.eligible if cell.development else study.settings.policies)
    found: dict[str, list[str]] = {bank: sorted(summary.totals[bank]) for bank in banks}
    if not cell.development:
        found["decision"] = sorted(summary.outcomes)
    for kind, names in found.items():
        if names != expected:
            tally.fail("roster", f"policies with a result in {kind}", expected, names, None, cell.name)
    return all(names == expected for names in found.values())
