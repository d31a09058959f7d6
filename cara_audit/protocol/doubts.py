"""The doubts that follow from what a study would test. docs/format.md has the rules."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from cara_audit.errors import DOUBTS, Doubt, DoubtError, InputError
from cara_audit.protocol.fleet import Fleet, Stamps, Supplied
from cara_audit.protocol.settings import Settings
from cara_audit.words import listed, some

_MINUTE = 60 * 10**6  # in the unit of stamps
_HOUR = 60 * _MINUTE
_SHORTEST_TEST = 156 * _HOUR
_LONGEST_STEP = 30 * _MINUTE
_MOST_SUPPLIED = Fraction(1, 10)


def accepted_codes(given: Iterable[str]) -> frozenset[str]:
    codes = frozenset(code.strip().lower() for text in given for code in text.split(",") if code.strip())
    if unknown := sorted(codes.difference(DOUBTS)):
        message = f"--accept knows no doubt {some(unknown)}; there are {listed(DOUBTS)}"
        raise InputError(message, code="bad-option", option="--accept")
    return codes


def in_order(doubts: Iterable[Doubt]) -> tuple[Doubt, ...]:
    """As a ledger holds them. Each code keeps its first few, so that none is crowded out."""
    found = list(dict.fromkeys(doubts))
    kept = (doubt for code in DOUBTS for doubt in [one for one in found if one.code == code][:28])
    return tuple(Doubt(doubt.code, doubt.message[:2048]) for doubt in kept)


def settle(doubts: Iterable[Doubt], accepted: frozenset[str]) -> None:
    if left := [doubt for doubt in doubts if doubt.code not in accepted]:
        raise DoubtError(left)


def _total(loads: np.ndarray) -> int:
    return sum(loads.sum(axis=0).tolist())  # one step's sum fits in 64 bits


def of_stand_ins(fleet: Fleet, loads: np.ndarray, supplied: Supplied, tested: slice) -> Iterator[Doubt]:
    """`supplied` counts its steps as `loads` does."""
    steps = np.arange(loads.shape[1])[tested]
    vms = fleet.vms
    loads = loads[: len(vms), tested]
    if not loads.size:
        return
    stood = {
        vms[one.vm]: sum(loads[one.vm, (steps < one.first) | (steps >= one.end)].tolist())
        for one in supplied.stand_ins
        if one.vm not in fleet.to_be_made
    }
    standing = sorted((vm for vm in stood if stood[vm]), key=lambda vm: -stood[vm])
    total = _total(loads) - _total(loads[sorted(fleet.to_be_made)]) or 1
    idle = int(np.count_nonzero(~loads.any(axis=0))) * len(vms)
    shares = {
        f"stands in for {some(standing)}, whose own is missing": Fraction(sum(stood.values()), total),
        f"is spread from {some(supplied.strays)}, which the placement lacks": Fraction(
            supplied.spread, total
        ),
        "fills gaps": Fraction(max(supplied.filled, idle), loads.size),
    }
    if sum(shares.values()) > _MOST_SUPPLIED:
        parts = "; ".join(f"{float(share) * 100:.0f} % {what}" for what, share in shares.items() if share)
        cause = f"More than a tenth of the tested load was not measured on these VMs: {parts}."
        yield Doubt("stand-ins", f"{cause} Export a period in which the placement's VMs all have loads.")


def _of_clock(stamps: Stamps, steps: int, ahead: bool) -> Iterator[Doubt]:
    if stamps.kind == "step":
        cause = "The loads have step numbers and no times, so the test may not cover a week."
        yield Doubt("short-history", f"{cause} Export them with their times.")
        return
    if (span := steps * stamps.length) < _SHORTEST_TEST:
        length = f"{span / _HOUR:.3g} hours" if span < 48 * _HOUR else f"{span / _HOUR / 24:.2f} days"
        remedy = "Give --ahead 7d." if ahead else "Give two weeks of loads: the second half is the test."
        yield Doubt("short-history", f"The test covers {length}, and so misses part of a week. {remedy}")
    if stamps.length > _LONGEST_STEP:
        cause = f"A step is {stamps.length / _MINUTE:g} minutes long, and its mean hides the peaks within it."
        yield Doubt("coarse-steps", f"{cause} Export steps of 30 minutes or less.")


def _of_saturation(fleet: Fleet) -> Iterator[Doubt]:
    """Load that often reaches a host's size, and hardly passes it, was cut off there."""
    assert fleet.placement and fleet.inventory
    steps = fleet.loads.shape[1]
    sums = np.zeros((len(fleet.placement.hosts), steps), np.int64)
    for vm, host in enumerate(fleet.placement.action):
        sums[host] += fleet.loads[vm]
    sums[list(fleet.inventory.nowhere)] = 0
    sizes = np.array(fleet.inventory.capacities)[:, None]
    above = (sums > 102 * sizes // 100).sum(axis=1)
    at = (sums >= -(-95 * sizes // 100)).sum(axis=1) - above
    if len(full := np.flatnonzero((50 * at > steps) & (10 * above <= at))):
        names = some([fleet.placement.hosts[host] for host in full])
        share = 100 * at[full].max() / steps
        yield Doubt(
            "saturated",
            f"The load on {names} stands at the host's full size for up to {share:.0f} % "
            "of the time, so its VMs may have wanted more than was measured. Relieve it first, by a run "
            "without --consolidate, and measure again.",
        )


def _of_memory(fleet: Fleet, consolidating: bool) -> Iterator[Doubt]:
    inventory = fleet.inventory
    if inventory is None or not (consolidating or inventory.drained) or inventory.memory_use:
        return
    known = [*(limit.name for limit in inventory.limits if any(limit.vms)), *inventory.lifted]
    if "memory" not in known and not any(doubt.code == "no-memory" for doubt in fleet.doubts):
        yield Doubt(
            "no-memory",
            "Hosts are to be emptied, and nothing says how much memory the VMs take or the hosts have, so "
            "the VMs may not fit. Give the placement and --hosts a column memory.",
        )


def of_study(
    fleet: Fleet, settings: Settings, supplied: Supplied, tested: slice, ahead: bool
) -> Iterator[Doubt]:
    consolidating = settings.budget is not None
    yield from _of_memory(fleet, consolidating)
    if fleet.stamps is None:
        return
    yield from of_stand_ins(fleet, fleet.loads, supplied, tested)
    if consolidating and fleet.inventory:
        yield from _of_clock(fleet.stamps, settings.certification_scenes * fleet.horizon, ahead)
        yield from _of_saturation(fleet)
