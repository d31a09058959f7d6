"""The operator's half of a time stamp: name the first step of the test, and have that stamped before it."""

import base64

from cara_audit import clock
from cara_audit.engine.run import ahead
from cara_audit.engine.run.entries import Start, Timestamp
from cara_audit.engine.run.journal import LedgerJournal
from cara_audit.engine.run.witnessing import commitment_checkpoint
from cara_audit.engine.stages.entries import record
from cara_audit.errors import InputError, UndecidedError
from cara_audit.protocol.design import Design
from cara_audit.protocol.fleet import Stamps

LEAD_SECONDS = 600  # time for the authority to answer, for another try, and for clocks to differ


def _dated_stamps(design: Design) -> Stamps:
    if not design.ahead:
        raise InputError(
            "--timestamp shows that a plan is older than the load that tests it: give --ahead too"
        )
    stamps = design.data.stamps
    if stamps is None or not stamps.dated:
        raise InputError("--timestamp needs loads with dates and times, and these have only numbers")
    return stamps


def check_authority(url: str, design: Design) -> None:
    from cara_audit.ledger import timestamps  # slow to load, and few runs need it

    _dated_stamps(design)
    timestamps.check_url(url)


def stamp(journal: LedgerJournal, design: Design, url: str) -> None:
    """Write `start` and `timestamp`. After a failure, calling again asks again for the same start."""
    from cara_audit.ledger import timestamps

    stamps = _dated_stamps(design)
    start = journal.body("start", Start)
    if start is None:
        soonest = ahead.step_after(stamps, clock.seconds() + LEAD_SECONDS)
        start = Start(max(soonest, int(design.data.loads.shape[1])))
        journal.append([record("start", start)])
    begins = stamps.origin + start.first * stamps.length
    when = ahead.shown(stamps, start.first)
    if clock.seconds() * ahead.MILLION >= begins:
        raise UndecidedError(
            f"the test period began at {when} with no time stamp, and a later one would show nothing. "
            "Nothing was tested: start again with another --ledger"
        )
    retry = f"The commitment is safe: run --resume asks again, until the test period begins at {when}"
    try:
        token = timestamps.request_token(url, commitment_checkpoint(journal).text.encode())
    except UndecidedError as error:
        raise UndecidedError(f"{error}. {retry}") from None
    if timestamps.latest_time(token) * ahead.MILLION > begins:
        raise UndecidedError(
            f"the authority's time is past the start of the test: check both clocks. {retry}"
        )
    journal.append([record("timestamp", Timestamp(base64.b64encode(token).decode()))])
