"""The little that the tables need of each cell, and the check that no cell or policy is missing."""

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from cara_audit.verify.record.registration import Cell, Study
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
    work: dict[str, dict[str, int]] = field(default_factory=dict)
    rerouted: set[str] = field(default_factory=set)
    outcomes: dict[str, str] = field(default_factory=dict)
    terminals: dict[str, int] = field(default_factory=dict)
    hosts: dict[str, int] = field(default_factory=dict)
    totals: dict[str, dict[str, dict[str, int]]] = field(default_factory=dict)  # by bank, then policy

    def add(self, kind: str, body: dict[str, Any]) -> None:
        if kind in self.kinds:
            return
        self.kinds.add(kind)
        policies = body.get("policies", {})
        match kind:
            case "model":
                self.reference_hosts = max(body["reference"]) + 1
            case "direct":
                self.eligible = [generator for generator, action in body["actions"].items() if action]
            case "incumbent":
                sizes = sorted(Counter(body["action"]).values())
                pair = sum(sizes[:2]) if len(sizes) > 1 else None
                self.incumbent = {"generator": body["generator"], "hosts": len(sizes), "smallest_pair": pair}
            case "search":
                self.candidates = {name: len(proposal["prefix"]) for name, proposal in policies.items()}
                self.work = {
                    name: proposal["work"] for name, proposal in policies.items() if proposal["work"]
                }
            case "route":
                self.rerouted = {name for name, route in policies.items() if route and route["choice"]}
            case "decision":
                for name, terminal in policies.items():
                    if 0 <= (position := terminal["action"]) < len(body["actions"]):
                        self.outcomes[name], self.terminals[name] = terminal["outcome"], position
                        self.hosts[name] = max(body["actions"][position]) + 1
            case "evaluation" | "shifted":
                used = {p for p in policies.values() if 0 <= p < len(body["totals"])}
                totals = {p: {key: int(big) for key, big in body["totals"][p].items()} for p in used}
                self.totals[kind] = {name: totals[p] for name, p in policies.items() if p in used}

    def mean(self, study: Study, bank: str, policy: str, endpoint: str) -> Fraction:
        host_steps = self.reference_hosts * self.cell.horizon
        key, unit = {
            "J": ("J", 1),
            "V": ("D", self.reference_hosts),
            "R": ("L", host_steps),
            "S": ("S", 2**53),
            "raw": ("E", host_steps << (20 if study.synthetic else 44)),
        }[endpoint]
        return Fraction(self.totals[bank][policy][key], study.scenes(bank) * unit)


def check_roster(study: Study, summary: Summary, tally: Tally) -> bool:
    """Whether a cell that should be finished has its entries, and a result for each policy."""
    cell = summary.cell
    banks = [role for role in ("evaluation", "shifted") if role in cell.roles]
    kinds = ["model", *(["direct"] if cell.development else ["incumbent", "commit", "decision"]), *banks]
    missing = [kind for kind in kinds if kind not in summary.kinds]
    if not tally.require("roster", not missing, "entries", kinds, f"none of {missing}", None, cell.name):
        return False
    expected = sorted(summary.eligible if cell.development else study.settings["policies"])
    found: dict[str, list[str]] = {bank: sorted(summary.totals[bank]) for bank in banks}
    if not cell.development:
        found["decision"] = sorted(summary.outcomes)
    for kind, names in found.items():
        if names != expected:
            tally.fail("roster", f"policies with a result in {kind}", expected, names, None, cell.name)
    return all(names == expected for names in found.values())
