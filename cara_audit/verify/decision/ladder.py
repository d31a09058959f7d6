"""A consolidation: its committed ladder, and the tests of its rungs."""

from cara_audit.errors import UndecidedError
from cara_audit.verify.decision.audit import Audit
from cara_audit.verify.record.entries import Commit, Decision


def check_commit(audit: Audit, body: Commit) -> None:
    raise UndecidedError("this version cannot check a consolidation")


def check_decision(audit: Audit, body: Decision) -> None:
    raise UndecidedError("this version cannot check a consolidation")


def check_scenes(audit: Audit) -> None:
    raise UndecidedError("this version cannot check a consolidation")
