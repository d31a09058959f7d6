"""A data source: the stored loads against the registration, and later loads against their entry."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from cara_audit.ledger.entries import array_digest
from cara_audit.ledger.limits import within
from cara_audit.ledger.notes import signed_at
from cara_audit.ledger.reader import Ledger
from cara_audit.verify.record import spans
from cara_audit.verify.record.doubts import check_doubts
from cara_audit.verify.record.entries import Later, Start
from cara_audit.verify.record.history import History
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.study import Cell, Study
from cara_audit.verify.tally import Tally
from cara_audit.words import quoted

CAVEATS = {
    "history": "Windows of one history are dependent: the false-release rate holds only roughly, and only if "
    "load is stationary and forgets its past well within an eighth of the Certification period.",
    "trace": "Windows of one history are dependent: the false-release guarantee rests on an independence "
    "that such data does not establish.",
    "scenes": "The false-release guarantee rests on the scenes being independent draws, which the ledger "
    "cannot establish.",
}


@dataclass(frozen=True)
class Loads:
    table: np.ndarray  # int64 [series, step], the later loads included
    repeats: Counter[str]  # the scenes that repeat an earlier one, by role


def check_start(study: Study, seq: int, start: Start, tally: Tally) -> None:
    least = study.source.steps if isinstance(study.source, Data) else 0
    tally.require("start", least <= start.first < 2**53, "first step", f"{least} or later", start.first, seq)


def _first_later_step(study: Study, source: Data, cosignature: bytes | None) -> int:
    """Nobody picks the span: it starts as soon as the history, `start` and the cosignature let it."""
    bounds = [source.steps]
    if study.start:
        bounds.append(study.start.first)
    if cosignature and source.stamps and source.stamps.dated:
        bounds.append((10**6 * signed_at(cosignature) - source.stamps.origin) // source.stamps.length + 1)
    return max(bounds)


def _check_span(
    study: Study, source: Data, seq: int, later: Later, cosignature: bytes | None, tally: Tally
) -> bool:
    first = _first_later_step(study, source, cosignature)
    tally.equal("later", "first step of the later loads", first, later.first, seq)
    fewest = study.settings.certification_scenes
    most = fewest + study.settings.evaluation_scenes
    windows, rest = divmod(later.steps, source.horizon)
    expected = f"{fewest} to {most} windows of {source.horizon} steps"
    return tally.require("later", fewest <= windows <= most and not rest, "steps", expected, later.steps, seq)


def _check_later(source: Data, seq: int, later: Later, loads: np.ndarray, tally: Tally) -> None:
    """The digest, and what format 3 says of VMs that came and went, as far as the loads can bear it out."""
    tally.equal("later", "digest", array_digest(loads), later.digest, seq)
    for gone in later.gone:
        if not (0 <= gone.vm < len(source.vms) and 0 <= gone.step < later.steps):
            tally.fail("later", "an item of gone", "a VM, and one of the later steps", gone, seq)
        elif loads[gone.vm, gone.step :].any():
            what = f"loads of {quoted(source.vms[gone.vm])}, which has gone"
            tally.fail("later", what, f"0 from step {gone.step} on", "more", seq)
    registered = set(source.vms)
    for added in later.added:
        if added.name in registered:
            tally.fail("later", "name of an added VM", "one that is not registered", quoted(added.name), seq)
        if added.load < 0:
            tally.fail("later", "load of an added VM", "0 or more", added.load, seq)
    if later.filled is not None and not 0 <= later.filled <= loads.size:
        tally.fail("later", "filled", f"0 to {loads.size}", later.filled, seq)


def _overflows(scenes: np.ndarray) -> bool:
    """Whether a scene's loads sum to 2^62 or more. Halves are added apart, so that no sum wraps."""
    if int(scenes.max()) * scenes[0].size < 2**62:
        return False
    high = (scenes >> 32).sum(axis=(1, 2))
    low = (scenes & 0xFFFFFFFF).sum(axis=(1, 2))
    return bool((high + (low >> 32) >= 2**30).any())


def _inside(study: Study, source: Data, cell: Cell, tally: Tally) -> bool:
    start = spans.start_of(study, cell) - (0 if cell.origin is None else spans.COHORT_STEPS)
    end = max(span.stop for role, span in spans.spans(study, cell).items() if study.sealed(role))
    holds = start >= 0 and end <= source.steps
    expected = f"within 0 to {source.steps}"
    return tally.require("data", holds, "steps used", expected, f"{start} to {end}", 0, cell.name)


def _check_banks(study: Study, cell: Cell, table: np.ndarray, history: History, tally: Tally) -> bool:
    usable = True
    digests = {}
    where = spans.spans(study, cell)
    for role, scenes in spans.banks_of(study, cell, table).items():
        bank = f"{cell.name}/{role}"
        span = where[role]
        if span not in digests:  # the learning roles often have the same scenes
            digests[span] = array_digest(scenes)
            what = f"total load of a scene of {bank}"
            usable &= tally.require("data", not _overflows(scenes), what, "below 2^62", "more", 0, cell.name)
        if study.sealed(role):
            commitment = study.commitment(bank, digests[span])
            tally.equal(
                "data", f"commitment to {bank}", commitment, study.commitments.get(bank), 0, cell.name
            )
        elif bank in history.seeds:
            tally.equal("later", f"seed of {bank}", digests[span], history.seeds[bank].hex(), None, cell.name)
    return usable


def check_loads(ledger: Ledger, history: History, cosignature: bytes | None, tally: Tally) -> Loads | None:
    """The stored loads, or None if they are unfit to compute with."""
    study = history.study
    entry = history.single(Later)
    if study is None or not isinstance(source := study.source, Data):
        return None
    as_trace = study.conventions.history_is_a_trace
    caveat = CAVEATS["trace" if as_trace and source.kind == "history" else source.kind]
    tally.equal("data", "caveat", caveat, source.caveat, 0)
    if entry and not (study.later and _check_span(study, source, *entry, cosignature, tally)):
        return None
    stored = source.steps + (study.later.steps if study.later else 0)
    if not all(_inside(study, source, cell, tally) for cell in study.cells.values()):
        return None
    if not tally.affords(source.series * stored):
        return None
    within(source.series * stored, study.conventions.most_loads, "stored loads")
    table = ledger.loads(source.series, stored)
    tally.equal("data", "digest of the loads", array_digest(table[:, : source.steps]), source.digest, 0)
    if entry:
        _check_later(source, *entry, table[:, source.steps :], tally)
    if not tally.require("data", (least := int(table.min())) >= 0, "the least load", "0 or more", least, 0):
        return None
    for cell in study.cells.values():
        effort = source.cell_vms * max(map(len, spans.spans(study, cell).values()))
        if not (tally.affords(effort) and _check_banks(study, cell, table, history, tally)):
            return None
    check_doubts(study, source, entry, table, tally)
    repeats, between_roles = spans.count_repeats(study, table)
    registered = repeats["learning"] if source.ahead else repeats.total()
    tally.equal("data", "repeats", between_roles if as_trace else registered, source.repeats, 0)
    return Loads(table, repeats)
