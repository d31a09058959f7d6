"""The catalogue of named forgeries, and the edits that they share. Each room's `forgeries.py` fills it.

A forgery is signed by the real key with its digests repaired, and must fail its own check.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass

from cara_audit.verify.checks import LADDER_CHECKS

ROOMS = ("record", "decision", "consolidation", "doubts", "search")
TIME = "2026-01-01T00:00:00Z"
OF_A_FLEET = {
    "inventory",
    "doubts",
    "data",
    "evacuation",
    "rules",
    "moves",
    "failover",
    "newest",
    "claims",
    "blocks",
    "worsening",
}
OF_A_LADDER = set(LADDER_CHECKS)
_CASES = []


@dataclass(frozen=True)
class Case:
    edit: Callable  # changes a `Forgery` in place
    ledger: str  # the honest ledger that it starts from, by its name in `ledgers`
    checks: frozenset  # these must fail
    only: bool  # and no others
    says: str  # words in what one of them found

    @property
    def name(self):
        return self.edit.__name__


def forgery(*checks, on="synthetic", only=False, says=""):
    def register(edit):
        _CASES.append(Case(edit, on, frozenset(checks), only, says))
        return edit

    return register


def cases(ledgers=None):
    """Every forgery, or those that start from one of these ledgers."""
    for room in ROOMS:
        importlib.import_module(f"tests.verify.{room}.forgeries")
    chosen = [case for case in _CASES if ledgers is None or case.ledger in ledgers]
    return sorted(chosen, key=lambda case: (case.ledger, case.name))


def released(f, kind):
    return f.find(kind, f.cell_where("released"))


def proposal(f, policy="cara"):
    return released(f, "search").body["policies"][policy]


def renumbered(action):
    hosts = list(dict.fromkeys(action))
    return [hosts.index(host) for host in action]


def keep_the_incumbent(f, cell, outcomes):
    """Rewrite a cell's decision and Evaluation as if nothing had been tested."""
    decision = f.find("decision", cell)
    decision.rows, decision.body["rows"] = None, None
    decision.body["policies"] = {p: {"outcome": o, "action": 0, "test": None} for p, o in outcomes.items()}
    for item in [item for item in f.items if item.cell == cell and item.kind in ("evaluation", "shifted")]:
        item.rows = item.rows[:1]
        item.body.update(actions=item.body["actions"][:1], totals=item.body["totals"][:1])
        item.body["policies"] = dict.fromkeys(outcomes, 0)


def recover(f, cell):
    keep_the_incumbent(f, cell, dict.fromkeys(f.settings["policies"], "recovered"))
    f.find("decision", cell).body["recovered"] = True
    f.repair_analysis()
