"""The facts of a whole ledger."""

from datetime import datetime
from typing import Any

import msgspec

from cara_audit.errors import Doubt
from cara_audit.facts.consolidation import Consolidation
from cara_audit.facts.fleet import Cell, Repair
from cara_audit.facts.ledger import Facts, Table
from cara_audit.facts.study import ID_DIGITS, Later, Law, Settings, Stamps, Study
from cara_audit.gathering.case import Case
from cara_audit.gathering.consolidation import consolidation_of, way_of
from cara_audit.gathering.pictures import pictures_of
from cara_audit.gathering.presets import nearest_preset
from cara_audit.gathering.repair import repair_of, way_to
from cara_audit.ledger import merkle
from cara_audit.ledger.keys import fingerprint
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.own.recorded import certification_period
from cara_audit.verify.record import spans
from cara_audit.verify.record import study as registered
from cara_audit.verify.record.entries import Analysis, Close, Freeze
from cara_audit.verify.record.registration import Data
from cara_audit.verify.records import Records

_AS_REGISTERED = ("steps", "ahead", "full_load", "unit", "reading", "caveat", "warnings", "notes")


def _of_loads(study: registered.Study, source: Data) -> dict[str, Any]:
    banks = {name: spans.spans(study, cell) for name, cell in study.cells.items()}
    accepted = (*source.accepted, *(study.later.accepted if study.later else ()))
    nowhere = source.inventory.nowhere if source.inventory else ()
    return {
        **{name: getattr(source, name) for name in _AS_REGISTERED},
        "all_vms": len(source.vms),
        "hosts": len(source.placement.hosts) - len(nowhere) if source.placement else 0,
        "steps_used": spans.steps_used(study),
        "steps_reached": max(span.stop for cell in banks.values() for span in cell.values()),
        "banks": {role: (span.start, span.stop) for role, span in banks.get("fleet", {}).items()},
        "stamps": msgspec.convert(source.stamps, Stamps | None, from_attributes=True),
        "certification_period": certification_period(study),
        "later": msgspec.convert(study.later, Later | None, from_attributes=True),
        "candidate": source.candidate is not None,
        "accepted": tuple(dict.fromkeys(Doubt(one.code, one.message) for one in accepted)),
    }


def study_of(study: registered.Study) -> Study:
    source = study.source
    formal = [cell for cell in study.cells.values() if not cell.development]
    preset, departures = nearest_preset(study)
    if isinstance(source, Data):
        of_source = _of_loads(study, source)
    else:
        of_source = {"law": msgspec.convert(source, Law, from_attributes=True)}
    return Study(
        id=study.id,
        format=study.format,
        kind=source.kind,
        preset=preset,
        departures=departures,
        settings=msgspec.convert(study.settings, Settings, from_attributes=True),
        cells=len(formal),
        vms=source.cell_vms,
        horizons=tuple(sorted({cell.horizon for cell in formal})),
        scenes={role: study.scenes(role) for role in formal[0].roles},
        witness=fingerprint(study.witness) if study.witness else None,
        **of_source,
    )


def _cell(cell: CellOutcome) -> Cell:
    return Cell(
        name=cell.name,
        committed=cell.commit.policies["cara"].outcome,
        outcome=cell.outcome,
        decided=cell.decision is not None,
        tests=cell.commit.bank is not None,
        claims=cell.claims,
        incumbent=cell.incumbent,
        action=cell.committed(),
        worse_in_test=cell.certification.worse if cell.certification else (),
        worse_later=cell.evaluation.worse if cell.evaluation else (),
        uneven=cell.uneven,
        withheld=cell.withheld,
    )


def _fleet(records: Records) -> tuple[Case, Repair | Consolidation] | None:
    study = records.study
    source = study.source
    if not isinstance(source, Data) or records.table is None:
        return None
    if decision := records.consolidation:
        fallback = way_of([cluster.fallback for cluster in decision.clusters])
        tests = any(cluster.rungs for cluster in decision.clusters)
        cell = Cell(
            name="fleet",
            committed="forwarded" if tests else "empty",
            outcome=decision.outcome,
            decided=decision.decided,
            tests=tests,
            incumbent=fallback.action,
            uneven=("R",) if decision.uneven else (),
            withheld={"cara": decision.withheld} if decision.withheld else {},
        )
        chosen = decision.cell is not None and decision.cell.chosen
        case = Case(study, source, records.table, decision.scale, cell, fallback, chosen)
        return case, consolidation_of(case, decision)
    if (checked := records.fleet) is None:
        return None
    incumbent = way_to(source, checked.commit, checked.incumbent)
    case = Case(study, source, records.table, checked.scale, _cell(checked), incumbent, checked.chosen)
    return case, repair_of(case, checked)


def gather(records: Records, pictures: bool = False) -> Facts:
    history = records.history
    study = study_of(records.study)
    case, fleet = _fleet(records) or (None, None)
    cells = (case.cell,) if case else tuple(map(_cell, records.cells))
    root = merkle.root(history.hashes[: records.committed]) if len(cells) == study.cells else None
    closed = history.single(Close)
    analysis = history.single(Analysis)
    frozen = history.single(Freeze)
    return Facts(
        study=study,
        cells=cells,
        fleet=fleet,
        repeats=dict(records.repeats),
        commitment=root.hex()[:ID_DIGITS] if root else None,
        cosigned_at=records.cosigned_at,
        stamped_at=records.stamped_at,
        closed_at=int(datetime.fromisoformat(closed[1].time).timestamp()) if closed else None,
        tables=msgspec.convert(analysis[1].tables, dict[str, Table]) if analysis else {},
        generators={name: frozen[1].eligible[name] for name in frozen[1].order} if frozen else {},
        pictures=pictures_of(case, study, fleet) if case and fleet and pictures else None,
    )
