"""The decision layer's checks of one cell: given the committed action, is the outcome right?"""

import numpy as np

from cara_audit.verify.decision import plan, release
from cara_audit.verify.decision.audit import Audit, need
from cara_audit.verify.decision.commitment import check_commit
from cara_audit.verify.record.entries import Commit, Decision, Evaluation, Model, WithRows


def check_recorded(audit: Audit) -> None:
    """The checks that take the rows as recorded."""
    consolidates = audit.settings.consolidates
    for _, body in audit.record.entries.values():
        match body:
            case Model() if audit.rules:
                plan.check_reference(audit, audit.rules, body)
                if audit.record.conventions.records_doubts:
                    plan.check_overload(audit, audit.rules)
            case Commit():
                if not consolidates:
                    check_commit(audit, body)
                if audit.rules:
                    plan.check_moves(audit, audit.rules, body)
            case Decision() if not consolidates:
                release.check_decision(audit, body)
            case Evaluation():
                release.check_evaluation(audit, body)


def _check_rows(audit: Audit, body: WithRows, found: np.ndarray) -> None:
    with audit.checking("replay", body.kind):
        rows = audit.banks(body.role).rows(body.role, audit.actions(body), audit.scale)
        need(rows.shape == found.shape, f"shape of {body.kind}'s rows", str(rows.shape), found.shape)
        if not np.array_equal(rows, found):
            action, scene, _ = np.argwhere(rows != found)[0]
            what = f"{body.kind}'s row of action {action}, scene {scene}"
            audit.fail(what, rows[action, scene].tolist(), found[action, scene].tolist())


def check_scenes(audit: Audit) -> None:
    """Every recorded row, against the bank's own scenes."""
    for kind, (_, body) in audit.record.entries.items():
        if isinstance(body, WithRows) and kind in audit.record.rows:
            _check_rows(audit, body, audit.record.rows[kind])
