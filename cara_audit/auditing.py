"""The public `verify`: an auditor's keys and own files, read and handed to the verifier."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING

from cara_audit.errors import InputError, MalformedError

if TYPE_CHECKING:
    from cara_audit.verify.verdict import Verdict

StrPath = str | os.PathLike[str]
Progress = Callable[[str, int, int], None]


def _own_placement(source: StrPath | Mapping[str, str] | None, ledger: StrPath) -> dict[str, str] | None:
    """An auditor's file as each running VM's host, in the ledger's spelling wherever that is unambiguous."""
    if source is None:
        return None
    from cara_audit.inputs.inventory.matching import HOST_LIKENESSES, match
    from cara_audit.inputs.inventory.placement import read_assignment
    from cara_audit.inputs.inventory.sheets import open_sheets
    from cara_audit.inputs.notes import Notes
    from cara_audit.inputs.options import ReadOptions
    from cara_audit.verify.verifier import registered_names

    vms, hosts = registered_names(ledger)
    sheets = list(open_sheets(source, "placement", ("vm", "host"), ReadOptions(), Notes()))
    guests = [g for g in read_assignment(sheets, "placement", vms).guests if g.has_loads or g.state == "on"]
    twins = match((guest.host for guest in guests), hosts, HOST_LIKENESSES)
    return {guest.name: twins.get(guest.host, (guest.host,))[0] for guest in guests}


def verify(
    ledger: StrPath,
    *,
    key: StrPath | None = None,
    checkpoint: StrPath | None = None,
    witness: StrPath | None = None,
    placement: StrPath | Mapping[str, str] | None = None,
    released: StrPath | Mapping[str, str] | None = None,
    quick: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Verdict:
    """Check a ledger. A failed check is a verdict, not an exception: read `.verdict`.

    `placement` and `released` are your own record of each VM's host, before the run and after its moves.
    """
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
    before, after = _own_placement(placement, ledger), _own_placement(released, ledger)
    with nullcontext((None, workers)) if scheduler is None else executor(workers, scheduler) as (pool, width):
        return verify_ledger(
            ledger,
            key=signer,
            checkpoint=note,
            witness=cosigner,
            placement=before,
            released=after,
            quick=quick,
            workers=width,
            executor=pool,
            progress=progress and functools.partial(progress, "Checking cells"),
        )
