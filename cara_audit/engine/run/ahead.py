"""Certifying ahead: which later steps are owed, and their entry once they come."""

import dataclasses
from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np

from cara_audit.engine.run.entries import LaterLoads, Start
from cara_audit.engine.run.journal import Index, Journal, LedgerJournal
from cara_audit.engine.run.study import Study
from cara_audit.engine.run.witnessing import recorded_cosignature
from cara_audit.engine.stages.entries import Promise, record
from cara_audit.errors import InputError
from cara_audit.ledger.entries import array_digest
from cara_audit.protocol import doubts
from cara_audit.protocol.design import Design
from cara_audit.protocol.fleet import Fleet, Later, Stamps, Supplied, Supply
from cara_audit.protocol.limits import MAX_LOADS
from cara_audit.protocol.records import parse
from cara_audit.protocol.registration import clipped, registered_design
from cara_audit.results import Span
from cara_audit.words import plain

# Takes the registered fleet, the first step that is owed, and how many are.
LaterReader = Callable[[Fleet, int, int], Later]
MILLION = 10**6


def recorded_study(index: Index, secret: bytes) -> Study:
    """The study that a ledger registers, with any later loads that it has taken."""
    later = index.body("later", LaterLoads)
    design, loads = registered_design(index.registration, index.ledger, later.steps if later else 0)
    return Study(design, secret, loads if later else None)


def _promises(study: Study, journal: Journal) -> bool:
    """Whether the commitment names a Certification bank of later loads."""
    return study.design.ahead and bool(parse(Promise, journal.texts(["commit"], "fleet")["commit"]).bank)


def awaits_loads(study: Study, journal: Journal) -> bool:
    return study.later is None and _promises(study, journal)


def step_after(stamps: Stamps, seconds: int) -> int:
    """The first step that starts after this time."""
    return (seconds * MILLION - stamps.origin) // stamps.length + 1


def first_step(design: Design, index: Index) -> int:
    """Past the history's end, the stamped start and the cosignature, so that nobody picks the span."""
    stamps = design.data.stamps
    bounds = [int(design.data.loads.shape[1])]
    if start := index.body("start", Start):
        bounds.append(start.first)
    cosignature = recorded_cosignature(index)
    if cosignature is not None and stamps is not None and stamps.dated:
        bounds.append(step_after(stamps, int.from_bytes(cosignature[:8], "big")))
    return max(bounds)


def shown(stamps: Stamps, step: int) -> str:
    time = stamps.origin + step * stamps.length
    if not stamps.dated:
        return plain(time / MILLION)
    zone = "Z" if stamps.kind == "instant" else ""
    return (datetime(1970, 1, 1) + timedelta(microseconds=time)).isoformat() + zone


def span(study: Study, index: LedgerJournal) -> Span | None:
    """The steps that Certification takes, once they are known."""
    design = study.design
    stamps = design.data.stamps if _promises(study, index) else None
    if stamps is None or (index.registration.witness and not index.has("witness")):
        return None
    first = first_step(design, index)
    steps = design.settings.certification_scenes * design.data.horizon
    return Span(shown(stamps, first), shown(stamps, first + steps - 1), steps)


def _supplied(later: Later, stored: int, tested: slice) -> Supplied:
    """The file may go on past the steps that are stored."""
    supplied = later.supply.over(tested)
    stand_ins = tuple(
        dataclasses.replace(one, first=min(one.first, stored), end=min(one.end, stored))
        for one in supplied.stand_ins
        if one.first or one.end < stored
    )
    return dataclasses.replace(supplied, stand_ins=stand_ins)


def take_later(study: Study, journal: LedgerJournal, read: LaterReader, accepted: frozenset[str]) -> Study:
    """Store the later loads. Nothing is written if they are refused."""
    design, fleet, settings = study.design, study.design.data, study.design.settings
    first = first_step(design, journal)
    tested = slice(0, settings.certification_scenes * fleet.horizon)
    later = read(dataclasses.replace(fleet, supply=Supply(design.supplied.stand_ins)), first, tested.stop)
    room = MAX_LOADS // len(fleet.loads) - fleet.loads.shape[1]
    windows = min(
        min(later.loads.shape[1], room) // fleet.horizon,
        settings.certification_scenes + settings.evaluation_scenes,
    )
    loads = np.ascontiguousarray(later.loads[:, : windows * fleet.horizon])
    if study.later is not None:
        if not np.array_equal(loads[:, : study.later.shape[1]], study.later):
            raise InputError("this ledger already holds other later loads: resume without --later")
        return study
    supplied = _supplied(later, loads.shape[1], tested)
    found = doubts.in_order((*later.doubts, *doubts.of_stand_ins(fleet, loads, supplied, tested)))
    doubts.settle(found, accepted)
    body = LaterLoads(first, loads.shape[1], array_digest(loads), clipped(later.notes), found, supplied)
    journal.append([dataclasses.replace(record("later", body), loads=loads)])
    return Study(design, later=loads)
