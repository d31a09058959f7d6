"""The time stamp: an authority signed the commitment's checkpoint before the tested span began."""

from dataclasses import dataclass

from cara_audit.errors import MalformedError, UndecidedError
from cara_audit.ledger import merkle
from cara_audit.ledger.notes import Checkpoint, from_base64
from cara_audit.verify.record.entries import Start, Timestamp
from cara_audit.verify.record.history import History
from cara_audit.verify.record.registration import Data
from cara_audit.verify.tally import Tally

MILLION = 10**6


@dataclass(frozen=True)
class Stamp:
    time: int  # the token's, in whole seconds since 1970
    authority: str  # the subject of the signer's certificate: the signer's word, unless pinned
    pinned: bool  # whether that certificate leads to the auditor's root


def _stamped(history: History) -> tuple[bytes, int] | None:
    """What the token must stamp, and the millionths since 1970 at which the span starts."""
    study = history.study
    started = history.single(Start)
    if not (study and started and isinstance(study.source, Data)):
        return None
    stamps = study.source.stamps
    if not (stamps and stamps.dated):
        return None
    seq, start = started
    checkpoint = Checkpoint(study.origin, seq + 1, merkle.root(history.hashes[: seq + 1]))
    return checkpoint.text.encode(), stamps.origin + start.first * stamps.length


def check_timestamp(history: History, root: bytes | None, tally: Tally) -> Stamp | None:
    """The stamp, if the ledger has one and it holds. `root` is the auditor's file of certificates."""
    entry = history.single(Timestamp)
    if entry is None and root is None:
        return None
    from cara_audit.ledger import tokens  # slow to load, and few ledgers need it

    roots = () if root is None else tokens.read_roots(root)
    if entry is None:
        # `order` fails any ledger that names an authority and goes past a stamp that is due.
        if history.study and history.study.authority:
            return None
        tally.fail("timestamp", "time stamp", "one that leads to your root", "none")
        return None
    seq, body = entry
    stamped = _stamped(history)
    if stamped is None:
        tally.fail("timestamp", "time stamp", "a start entry before it, on a dated history", "none", seq)
        return None
    message, begins = stamped
    try:
        token = tokens.read_token(from_base64(body.token, "the time stamp"))
        what = "what is stamped"
        tally.require("timestamp", token.stamps(message), what, "the checkpoint at `start`", "another", seq)
        what = "latest time of the stamp, in seconds since 1970"
        expected = f"no later than the span's start, {begins // MILLION}"
        tally.require("timestamp", token.latest * MILLION <= begins, what, expected, token.latest, seq)
        if not (roots or token.certificates):
            text = "the time stamp holds no certificate, so it needs the authority's own"
            raise UndecidedError(text, code="stamp-signer")
        authority = tokens.check_signature(token, roots)
    except MalformedError as error:
        expected = "one that leads to your root" if roots else "a signed one"
        tally.fail("timestamp", "time stamp", expected, error, seq)
        return None
    except UndecidedError as error:
        tally.leave_undecided("timestamp", error)
        return None
    return None if tally.failed["timestamp"] else Stamp(token.time, authority, pinned=bool(roots))
