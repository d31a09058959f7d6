"""Cosigning a verified commitment, unless that would give the operator a second chance at one test."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit import clock
from cara_audit.account.witness import overlapped
from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.facts.cosigning import Cosigning, Overlap, Repeat
from cara_audit.witness.commitment import Commitment
from cara_audit.witness.marks import Marks
from cara_audit.witness.records import Record, Witnessed, keeping, recall, store, witness
from cara_audit.witness.span import Span, may_overlap, refuse_chosen_start, shared

_LOCK_SECONDS = 600
_AGAIN = "If you know how that one ended and accept another try, give --again"


@contextmanager
def _alone(memory: Path) -> Iterator[None]:
    """Two commitments must not each miss the other. SQLite's lock works everywhere, and ends with us."""
    try:
        with closing(sqlite3.connect(memory / "lock", timeout=_LOCK_SECONDS, isolation_level=None)) as lock:
            lock.execute("BEGIN EXCLUSIVE")
            yield
    except sqlite3.Error as error:
        raise UndecidedError(f"cannot lock the witness's memory in {memory}: {error}") from None


def _repeat(tests: tuple[Marks, ...], earlier: Record) -> Repeat | None:
    """Of the tests that an earlier commitment had too, the one whose history has grown least."""
    old_tests = earlier.tests()
    holders: dict[int, list[int]] = {}  # a study can have thousands of tests, so they are found by mark
    for position, old in enumerate(old_tests):
        for value in old.values.tolist():
            holders.setdefault(value, []).append(position)
    if not holders:
        return None
    known = np.array(sorted(holders), np.uint64)
    origin = earlier.checkpoint.origin
    found = []
    for test in tests:
        nearest = known[np.searchsorted(known, test.values).clip(max=len(known) - 1)]
        met = test.values[nearest == test.values].tolist()
        for position in {position for value in met for position in holders[value]}:
            growth = test.growth_since(old_tests[position])
            if growth is not None:
                found.append(Repeat(earlier.id, origin, earlier.has("span"), test.cell, growth))
    return min(found, key=lambda repeat: repeat.growth, default=None)


def _overlaps(span: Span, cosigned_at: int, others: list[Record]) -> Iterator[Overlap]:
    for record in others:
        earlier = record.span()
        sign = earlier and shared(span, earlier)
        if earlier and sign and may_overlap(span, cosigned_at, earlier, record.cosigned_at):
            yield Overlap(record.id, earlier.window(record.cosigned_at), sign)


def _refuse_repeats(commitment: Commitment, repeats: list[Repeat]) -> None:
    study = commitment.facts.study
    for repeat in repeats:
        if commitment.span and repeat.growth > 0:
            continue
        where = "in the same environment" if study.synthetic else "on these loads"
        if study.synthetic:
            remedy = "A new study needs a new seed"
        elif commitment.span:
            remedy = _AGAIN
        elif study.kind == "history":
            remedy = "It can be tested again on later loads, if it is committed ahead on a longer history"
        else:
            remedy = "It can be tested again only on other loads"
        raise MalformedError(
            f"refused: the same committed action (cell {repeat.cell}) was cosigned before {where}, as "
            f"commitment {repeat.earlier} of {repeat.origin}. A second cosignature "
            f"would be a second chance at one test. {remedy}",
            code="repeat",
            earlier=repeat.earlier,
        )


def cosign(
    commitment: Commitment, key: Ed25519PrivateKey, memory: Path, again: bool = False
) -> tuple[Witnessed, Cosigning]:
    """With `again`, a commitment to later loads is cosigned though it is not the fleet's first try."""
    checkpoint = commitment.checkpoint
    span = commitment.span
    if again and span is None:
        raise InputError("--again is for a commitment that will be tested on later loads, and this is none")
    with keeping(memory), _alone(memory):
        records = {record.checkpoint.origin: record for record in recall(memory)}
        before = records.pop(checkpoint.origin, None)
        others = list(records.values())
        time = before.cosigned_at if before else clock.seconds()
        repeats = [repeat for record in others if (repeat := _repeat(commitment.tests, record))]
        overlaps = list(_overlaps(span, time, others)) if span else []
        if before is None:
            if commitment.facts.cosigned_at is not None:
                raise InputError(
                    f"the ledger has your cosignature already, but {memory} has no record of it. Give "
                    "--memory the folder that you used then: a second cosignature would void the first"
                )
            if span:
                refuse_chosen_start(span, time)
            if not again:
                _refuse_repeats(commitment, repeats)
            if overlaps and not again:
                raise MalformedError(
                    f"refused: the span overlaps that of {overlapped(overlaps[-1])}. The operator could show "
                    f"whichever of the two passes. {_AGAIN}",
                    code="overlap",
                    earlier=overlaps[-1].earlier,
                )
        if before is None or before.checkpoint == checkpoint:
            store(memory, checkpoint, commitment.tests, span)
        witnessed = witness(commitment.note, commitment.signer, key, memory)
    return witnessed, Cosigning(
        span.window(witnessed.record.cosigned_at) if span else None,
        tuple(repeats),
        tuple(overlaps),
        unknown_tests=sum(not record.has("tests") for record in others),
        unknown_spans=sum(not record.has("span") for record in others),
    )
