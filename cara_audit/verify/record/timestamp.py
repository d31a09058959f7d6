"""The time stamp on a commitment."""

from cara_audit.errors import UndecidedError
from cara_audit.verify.record.entries import Timestamp
from cara_audit.verify.record.history import History
from cara_audit.verify.tally import Tally


def check_timestamp(history: History, root: bytes | None, tally: Tally) -> None:
    if root is not None or history.single(Timestamp):
        raise UndecidedError("this version cannot check a time stamp")
