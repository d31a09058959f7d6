"""A data source: the stored loads against the registration, and each cell's scenes."""

import hashlib

import numpy as np

from cara_audit.ledger.entries import array_digest
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.study import ROLES, Cell, Study
from cara_audit.verify.tally import Tally

COHORT_STEPS = 24
_WINDOWS = (
    "Windows of one history are dependent: the false-release guarantee rests on an independence that such "
    "data does not establish."
)
CAVEATS = {
    "history": _WINDOWS,
    "trace": _WINDOWS,
    "scenes": "The false-release guarantee rests on the scenes being independent draws, which the ledger "
    "cannot establish.",
}


def _span(study: Study, cell: Cell) -> tuple[int, int]:
    """The first step of a cell's scenes, and the step after its last."""
    length = cell.horizon * sum(map(study.settings.scenes, ROLES))
    start = (
        0
        if cell.origin is None
        else cell.origin + cell.horizon * study.settings.scenes("evaluation") - length
    )
    return start, start + length


def banks_of(study: Study, cell: Cell, table: np.ndarray) -> dict[str, np.ndarray]:
    """Each role's loads as [scene, vm, time]."""
    start, end = _span(study, cell)
    steps = table[:, start:end]
    if cell.origin is not None:
        totals = [sum(loads) for loads in table[:, start - COHORT_STEPS : start].tolist()]
        busiest = sorted(range(len(totals)), key=lambda vm: (-totals[vm], vm))
        steps = steps[sorted(busiest[: study.source.cell_vms])]
    scenes = np.ascontiguousarray(steps.reshape(len(steps), -1, cell.horizon).transpose(1, 0, 2))
    cuts = np.cumsum([study.settings.scenes(role) for role in ROLES[:-1]])
    return dict(zip(ROLES, np.split(scenes, cuts), strict=True))


def _overflows(scenes: np.ndarray) -> bool:
    """Whether a scene's loads sum to 2^62 or more. Halves are added apart, so that no sum wraps."""
    high, low = (scenes >> 32).sum(axis=(1, 2)), (scenes & 0xFFFFFFFF).sum(axis=(1, 2))
    return bool((high + (low >> 32) >= 2**30).any())


def _repeats(banks: dict[str, np.ndarray]) -> int:
    earlier: set[bytes] = set()
    count = 0
    for scenes in banks.values():
        digests = [hashlib.sha256(scene.tobytes()).digest() for scene in scenes]
        count += sum(digest in earlier for digest in digests)
        earlier.update(digests)
    return count


def _placements_fit(source: Data, tally: Tally) -> bool:
    fits = True
    for name in ("placement", "candidate"):
        if given := getattr(source, name):
            fits &= tally.equal("data", f"VMs of the {name}", len(source.vms), len(given.action), 0)
            fits &= tally.equal("data", f"hosts of the {name}", max(given.action) + 1, len(given.hosts), 0)
    return fits


def check_data(study: Study, source: Data, table: np.ndarray, tally: Tally) -> bool:
    """Check loads [vm, step]. False if they are unfit to compute with."""
    tally.equal("data", "digest of the loads", array_digest(table), source.digest, 0)
    tally.equal("data", "caveat", CAVEATS[source.kind], source.caveat, 0)
    usable, least, repeats = _placements_fit(source, tally), int(table.min()), 0
    if not tally.require("data", least >= 0, "the least load", "0 or more", least, 0):
        return False
    for cell in study.cells.values():
        start, end = _span(study, cell)
        start -= 0 if cell.origin is None else COHORT_STEPS
        inside, expected = start >= 0 and end <= source.steps, f"within 0 to {source.steps}"
        if not tally.require("data", inside, "steps used", expected, f"{start} to {end}", 0, cell.name):
            return False
        banks = banks_of(study, cell, table)
        repeats += _repeats(banks)
        for role, scenes in banks.items():
            bank = f"{cell.name}/{role}"
            commitment = study.commitment(bank, array_digest(scenes))
            tally.equal(
                "data", f"commitment to {bank}", commitment, study.commitments.get(bank), 0, cell.name
            )
            what = f"total load of a scene of {bank}"
            usable &= tally.require("data", not _overflows(scenes), what, "below 2^62", "more", 0, cell.name)
    tally.equal("data", "repeats", repeats, source.repeats, 0)
    return usable
