"""What a ledger that passes its checks says. It depends on the ledger alone, not on how it was verified."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from cara_audit.ledger import merkle
from cara_audit.verify.account.fleet import Fleet, fleet_of
from cara_audit.verify.account.observed import Observed
from cara_audit.verify.account.presets import Departure, nearest_preset
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.record import spans
from cara_audit.verify.record.data import signed_at
from cara_audit.verify.record.entries import Close, Start
from cara_audit.verify.record.history import History
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.study import Study

ID_DIGITS = 16


@dataclass(frozen=True)
class Facts:
    study: Study
    preset: str  # the nearest
    departures: dict[str, Departure]
    cells: tuple[CellOutcome, ...]  # the formal cells that have a commitment, in roster order
    fleet: Fleet | None  # for a history or a set of scenes, once it has a commitment
    repeats: Mapping[str, int]  # the scenes that repeat an earlier one, by role
    cosigned_at: int | None  # the witness's clock, in seconds since 1970
    stamped_at: int | None = None  # the time-stamp authority's
    closed_at: int | None = None  # the signer's
    commitment: str | None = None  # the id by which a witness lists it
    observed: Observed | None = field(default=None, compare=False, repr=False)  # of a fleet

    @property
    def data(self) -> Data | None:
        return self.study.source if isinstance(self.study.source, Data) else None

    @property
    def roster(self) -> list[str]:
        """The formal cells, committed or not."""
        return [cell.name for cell in self.study.cells.values() if not cell.development]

    @property
    def outcomes(self) -> dict[str, int]:
        """How many of the decided cells ended in each of CARA's outcomes."""
        return dict(Counter(cell.outcome for cell in self.cells if cell.decision))

    @property
    def scenes(self) -> dict[str, int]:
        """The size of each bank of a formal cell."""
        return {role: self.study.scenes(role) for role in self.study.cells[self.roster[0]].roles}

    @property
    def horizons(self) -> list[int]:
        """The steps in a scene."""
        return sorted({cell.horizon for cell in self.study.cells.values()})

    @property
    def steps(self) -> tuple[int, int] | None:
        """The steps that lie in some bank, and all that are stored."""
        later = self.study.later.steps if self.study.later else 0
        return (spans.steps_used(self.study), self.data.steps + later) if self.data else None

    @property
    def stamped_after_cosignature(self) -> bool | None:
        """Whether later loads are stamped after the witness signed. None with no such loads."""
        if self.study.later is None:
            return None
        # The `later` check holds their first step to this, whenever both times are dates.
        return bool(
            self.cosigned_at is not None and self.data and self.data.stamps and self.data.stamps.dated
        )

    @property
    def certification_period(self) -> tuple[str, str] | None:
        """When a history's Certification scenes start and end, by the signer's stamps, if those are dates."""
        stamps = self.data.stamps if self.data else None
        if not (stamps and stamps.dated and "fleet" in self.study.cells):
            return None
        if (span := spans.spans(self.study, self.study.cells["fleet"]).get("certification")) is None:
            return None
        first = self.study.later.first if self.study.later else span.start
        zone = " UTC" if stamps.kind == "instant" else ""
        start, end = (_date(stamps.origin + step * stamps.length) for step in (first, first + len(span)))
        return start + zone, end + zone

    @property
    def signers_words(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The signer's own warnings and notes, which nothing checks."""
        later = self.study.later.notes if self.study.later else ()
        return (self.data.warnings, self.data.notes + later) if self.data else ((), ())

    def study_json(self) -> dict[str, Any]:
        study = self.study
        used, stored = self.steps or (None, None)
        period = self.certification_period
        return {
            "id": study.id,
            "format": study.format,
            "kind": study.source.kind,
            "preset": self.preset,
            "cells": len(self.roster),
            "vms": study.source.cell_vms,
            "horizons": self.horizons,
            "scenes": self.scenes,
            "steps_used": used,
            "steps_stored": stored,
            "repeats": sum(self.repeats.values()),
            "certification_period": period and list(period),
            "stamped_after_cosignature": self.stamped_after_cosignature,
            "signers_warnings": list(self.signers_words[0]),
            "signers_notes": list(self.signers_words[1]),
        }

    def withheld_json(self) -> list[dict[str, str]]:
        return [
            {"cell": cell.name, "policy": policy, "outcome": test.outcome}
            for cell in self.cells
            for policy, test in cell.withheld.items()
        ]


def _date(microseconds: int) -> str:
    try:
        return (datetime(1970, 1, 1) + timedelta(microseconds=microseconds)).isoformat(" ", "seconds")
    except OverflowError:
        return "a date off the calendar"


def _closed_at(history: History) -> int | None:
    closed = history.single(Close)
    return int(datetime.fromisoformat(closed[1].time).timestamp()) if closed else None


def _commitment(history: History) -> str:
    """From the root of the checkpoint that a witness signs."""
    started = history.single(Start)
    last = started[0] if started else history.last_commit
    return merkle.root(history.hashes[: last + 1]).hex()[:ID_DIGITS]


def gather(
    study: Study,
    outcomes: Iterable[CellOutcome],
    repeats: Mapping[str, int],
    cosignature: bytes | None,
    table: np.ndarray | None = None,
    history: History | None = None,
    stamped_at: int | None = None,
) -> Facts:
    """`table` holds the stored loads, [vm, step]. A fleet has no account without it."""
    by_name = {outcome.name: outcome for outcome in outcomes}
    cells = tuple(by_name[name] for name in study.cells if name in by_name)
    cosigned_at = signed_at(cosignature) if cosignature else None
    preset, departures = nearest_preset(study)
    facts = Facts(study, preset, departures, cells, None, repeats, cosigned_at, stamped_at)
    if history:
        facts = replace(facts, closed_at=_closed_at(history))
    if history and len(cells) == len(facts.roster):
        facts = replace(facts, commitment=_commitment(history))
    if isinstance(study.source, Data) and (cell := by_name.get("fleet")):
        observed = None if table is None else Observed(table, cell.scale)
        facts = replace(facts, fleet=fleet_of(study, study.source, cell), observed=observed)
    return facts
