"""Loads that were not measured, and the doubts whose cause shows in a registration and its loads."""

from fractions import Fraction

import numpy as np

from cara_audit.verify.record.entries import Later
from cara_audit.verify.record.grouping import members
from cara_audit.verify.record.registration import Data, Inventory, Placement, Supplied
from cara_audit.verify.record.spans import spans
from cara_audit.verify.record.study import Study
from cara_audit.verify.tally import Tally
from cara_audit.words import quoted

SHORTEST_TEST = 561_600 * 10**6  # six and a half days, in the unit of stamps
LONGEST_STEP = 1800 * 10**6
MOST_SUPPLIED = Fraction(1, 10)


class _Part:
    """The registered loads or the later ones, with what their entry says of them."""

    def __init__(self, study: Study, source: Data, seq: int, entry: Data | Later, table: np.ndarray) -> None:
        first = source.steps if isinstance(entry, Later) else 0
        self.check = "later" if isinstance(entry, Later) else "data"
        self.source = source
        self.seq = seq
        self.supplied: Supplied = entry.supplied
        self.accepted = sorted({doubt.code for doubt in entry.accepted})
        self.loads = table[:, first : first + entry.steps]
        banks = [spans(study, cell).get("certification") for cell in study.cells.values()]
        self.start = max(min((bank.start for bank in banks if bank), default=0) - first, 0)
        stop = max((bank.stop for bank in banks if bank), default=0) - first
        self.tested = self.loads[: len(source.vms), self.start : stop]
        self.total = sum(self.tested.sum(axis=0).tolist())  # the sum of one step is below 2^62

    def check_supplied(self, tally: Tally) -> bool:
        def require(holds: bool, what: str, expected: str, found: object) -> bool:
            return tally.require(self.check, holds, f"supplied.{what}", expected, found, self.seq)

        before = tally.failed.total()
        supplied = self.supplied
        names = self.source.vms
        require(0 <= supplied.spread <= self.total, "spread", f"0 to {self.total}", supplied.spread)
        require(
            0 <= supplied.filled <= self.tested.size, "filled", f"0 to {self.tested.size}", supplied.filled
        )
        registered = sorted(set(supplied.strays).intersection(names))
        require(not registered, "strays", "no VM that is registered", registered)
        if not (self.source.kind == "history" and self.source.placement):
            require(not supplied.stand_ins, "stand_ins", "none but in a history with a placement", "some")
        for one in supplied.stand_ins:
            real = one.vm != one.like and all(0 <= vm < len(names) for vm in (one.vm, one.like))
            real &= 0 <= one.first <= one.end <= self.loads.shape[1]
            if require(real, "stand_ins", "two VMs, and some of these steps", one):
                below = self.loads[one.vm :: len(names)] < self.loads[one.like :: len(names)]
                below[:, one.first : one.end] = False
                expected = f"{quoted(names[one.vm])} at no less than {quoted(names[one.like])}"
                require(not below.any(), "stand_ins", expected, f"less at step {below.any(axis=0).argmax()}")
        made = set(self.source.to_be_made)
        likes = {one.vm: one.like for one in supplied.stand_ins if one.first == one.end}
        registered_likes = {one.vm: one.like for one in self.source.supplied.stand_ins}
        wrong = [
            names[vm]
            for vm in sorted(made)
            if vm not in likes or likes[vm] in made or likes[vm] != registered_likes.get(vm)
        ]
        require(not wrong, "stand_ins", "each VM to be made like its one real VM, at every step", wrong)
        return tally.failed.total() == before

    def unmeasured(self) -> Fraction:
        """The share of the tested load that was stood in for, spread or filled in."""
        if not self.tested.size:
            return Fraction(0)
        steps = self.start + np.arange(self.tested.shape[1])
        stood = self.supplied.spread
        total = self.total
        made = set(self.source.to_be_made)
        for one in self.supplied.stand_ins:
            load = sum(self.tested[one.vm, (steps < one.first) | (steps >= one.end)].tolist())
            if one.vm in made:  # it was asked for
                total -= load
            else:
                stood += load
        idle = len(self.tested) * int(np.count_nonzero(~self.tested.any(axis=0)))
        share = Fraction(stood, total) if total else 0
        return share + Fraction(max(self.supplied.filled, idle), self.tested.size)

    def require(self, code: str, raised: bool, tally: Tally) -> None:
        holds = not raised or code in self.accepted
        tally.require("doubts", holds, "accepted", f"the doubt {code}", self.accepted, self.seq)


def _is_saturated(placement: Placement, inventory: Inventory, loads: np.ndarray) -> bool:
    for host, vms in members(placement.action).items():
        total = np.minimum(loads[list(vms)], 2**45).sum(axis=0)  # over any host's size, and no sum wraps
        percent = 100 * np.minimum(total, 2**45)
        beyond = np.count_nonzero(percent > 102 * inventory.capacities[host])
        full = np.count_nonzero(percent >= 95 * inventory.capacities[host]) - beyond
        if 50 * full > len(total) and 10 * beyond <= full and host not in inventory.nowhere:
            return True
    return False


def _raised(study: Study, source: Data, loads: np.ndarray) -> dict[str, bool]:
    """By code, of the doubts that the registration settles alone."""
    inventory = source.inventory
    if not (inventory and source.placement):
        return {}
    consolidates = study.settings.consolidates
    limited = any(limit.name == "memory" and any(limit.vms) for limit in inventory.limits)
    known = limited or inventory.memory_use or "memory" in inventory.lifted
    raised = {"no-memory": bool(consolidates or inventory.drained) and not known}
    if consolidates and (stamps := source.stamps):
        length = study.settings.certification_scenes * source.horizon * stamps.length
        raised["short-history"] = stamps.kind == "step" or length < SHORTEST_TEST
        raised["coarse-steps"] = stamps.kind != "step" and stamps.length > LONGEST_STEP
        raised["saturated"] = _is_saturated(source.placement, inventory, loads)
    return raised


def check_doubts(
    study: Study, source: Data, later: tuple[int, Later] | None, table: np.ndarray, tally: Tally
) -> None:
    """`table` holds all stored loads, which are fit to compute with. `overload` is the decision layer's."""
    due = study.conventions.records_doubts
    for seq, entry in ((0, source), later) if later else ((0, source),):
        part = _Part(study, source, seq, entry, table)
        if not part.check_supplied(tally):
            tally.partial.add("doubts")
        elif due:
            part.require("stand-ins", source.kind == "history" and part.unmeasured() > MOST_SUPPLIED, tally)
        if due and entry is source:
            for code, raised in _raised(study, source, part.loads).items():
                part.require(code, raised, tally)
