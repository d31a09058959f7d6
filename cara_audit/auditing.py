"""The public `verify`: an auditor's keys and own files, read and handed to the verifier."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cara_audit.errors import InputError, MalformedError

if TYPE_CHECKING:
    from cara_audit.verify.own.files import Stated
    from cara_audit.verify.record.registration import Data
    from cara_audit.verify.verdict import Verdict

StrPath = str | os.PathLike[str]
Progress = Callable[[str, int, int], None]
MOST_ROOT_BYTES = 2**22


@dataclass(frozen=True)
class OwnReader:
    """The auditor's files, read for the verifier, which opens none itself."""

    placement: StrPath | Mapping[str, str] | None
    after: StrPath | Mapping[str, str] | None

    @property
    def given(self) -> list[str]:
        files = {"placement": self.placement, "released": self.after}
        return [name for name, file in files.items() if file is not None]

    def _host_of(self, file: StrPath | Mapping[str, str] | None, source: Data) -> dict[str, str]:
        from cara_audit.inputs.inventory.matching import HOST_LIKENESSES, match
        from cara_audit.inputs.inventory.placement import read_assignment
        from cara_audit.inputs.inventory.sheets import open_sheets
        from cara_audit.inputs.notes import Notes
        from cara_audit.inputs.options import ReadOptions

        hosts = source.placement.hosts if source.placement else ()
        sheets = list(open_sheets(file or {}, "placement", ("vm", "host"), ReadOptions(), Notes()))
        guests = read_assignment(sheets, "placement", source.vms).guests
        running = [guest for guest in guests if guest.has_loads or guest.state == "on"]
        twins = match((guest.host for guest in running), hosts, HOST_LIKENESSES)
        return {guest.name: twins.get(guest.host, (guest.host,))[0] for guest in running}

    def stated(self, source: Data) -> Stated:
        from cara_audit.verify.own.files import Stated

        return Stated(self._host_of(self.placement, source))

    def released(self, source: Data) -> Mapping[str, str]:
        return self._host_of(self.after, source)


def _root(path: StrPath) -> bytes:
    try:
        with open(path, "rb") as file:
            text = file.read(MOST_ROOT_BYTES + 1)
    except OSError as error:
        raise InputError(f"--timestamp-root {path}: {error.strerror}") from None
    if len(text) > MOST_ROOT_BYTES:
        raise InputError(f"--timestamp-root {path}: too large to be a file of certificates")
    return text


def verify(
    ledger: StrPath,
    *,
    key: StrPath | None = None,
    checkpoint: StrPath | None = None,
    witness: StrPath | None = None,
    placement: StrPath | Mapping[str, str] | None = None,
    released: StrPath | Mapping[str, str] | None = None,
    timestamp_root: StrPath | None = None,
    quick: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Verdict:
    """Check a ledger. A failed check is a verdict, not an exception: read `.verdict`.

    `placement` and `released` are your own record of each VM's host, before the run and after its moves.
    """
    from cara_audit.account.verdict import explained
    from cara_audit.ledger import keys, notes
    from cara_audit.verify.verifier import verify_ledger
    from cara_audit.workers import executor

    signer, cosigner = (None if given is None else keys.load_public(given) for given in (key, witness))
    try:
        note = None if checkpoint is None else notes.read_note(checkpoint)
        if note is not None:
            notes.read_checkpoint(note)
    except MalformedError as error:
        # The wrong file says nothing about the ledger.
        raise InputError(f"--checkpoint {checkpoint}: {error}") from None
    own = OwnReader(placement, released)
    with nullcontext((None, workers)) if scheduler is None else executor(workers, scheduler) as (pool, width):
        verdict = verify_ledger(
            ledger,
            key=signer,
            checkpoint=note,
            witness=cosigner,
            timestamp_root=None if timestamp_root is None else _root(timestamp_root),
            own=own if own.given else None,
            quick=quick,
            workers=width,
            executor=pool,
            progress=progress and functools.partial(progress, "Checking cells"),
        )
    return explained(verdict)
