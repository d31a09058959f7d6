"""The public functions. They import the engine and the verifier only when called."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cara_audit.errors import InputError, MalformedError

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

    from cara_audit.inputs.options import ReadOptions
    from cara_audit.inputs.series.simulator import SceneSource
    from cara_audit.results import Replication, RunResult
    from cara_audit.verify.verdict import Verdict

StrPath = str | os.PathLike[str]
Progress = Callable[[str, int, int], None]


def _ignore(*_: object) -> None:
    """Takes the place of a callback that was not given."""


def _signing_key(path: StrPath | None, resume: bool, notify: Callable[[str], None]) -> Ed25519PrivateKey:
    from cara_audit.ledger import keys

    if path is not None or resume:
        return keys.load_private(keys.default_key_path() if path is None else path)
    key, where, made = keys.default_key()
    if made:
        notify(f"Made a signing key at {where}, fingerprint {keys.fingerprint(keys.public_bytes(key))}.")
    return key


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _names(given: str | Sequence[str] | None) -> tuple[str, ...] | None:
    return (given,) if isinstance(given, str) else tuple(given or ()) or None


def run(
    study: StrPath | Mapping[str, Any] | None = None,
    *,
    preset: str | None = None,
    environments: int | None = None,
    seed: str | None = None,
    loads: StrPath | None = None,
    scenes: StrPath | SceneSource | None = None,
    capacity: float | Sequence[float] | StrPath | None = None,
    horizon: int | None = None,
    placement: StrPath | Mapping[str, str] | None = None,
    hosts: StrPath | Mapping[str, Any] | None = None,
    limit: str | Sequence[str] = (),
    drain: str | Sequence[str] = (),
    candidate: StrPath | Mapping[str, str] | None = None,
    max_moves: int | None = None,
    ahead: str | int | None = None,
    later: StrPath | None = None,
    reading: ReadOptions | None = None,
    ledger: StrPath = "ledger.db",
    key: StrPath | None = None,
    witness: StrPath | None = None,
    cosignature: StrPath | None = None,
    resume: bool = False,
    pause: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    notify: Callable[[str], None] | None = None,
    progress: Progress | None = None,
) -> RunResult:
    """Run the protocol into a new ledger, or continue one. Arguments are those of `cara-audit run`.

    `study` is a TOML file or a mapping of its keys. `notify` gets each message as it arises, and
    `progress` gets (phase, cells done, cells).
    """
    from cara_audit.inputs.later import read_later
    from cara_audit.ledger import files, keys, notes
    from cara_audit.request import Request
    from cara_audit.workers import check_workers, executor

    path, notify = Path(ledger), notify or _ignore
    check_workers(workers)
    if not resume:
        if cosignature is not None:
            raise InputError("--cosignature continues a witnessed run: give --resume too")
        if later is not None:
            raise InputError("--later continues a run that was started with --ahead: give --resume too")
        if os.path.lexists(path):
            raise InputError(f"{path} exists and is never overwritten: name another --ledger, or --resume it")
        files.require_free(path)
    witness_key = None if witness is None else keys.load_public(witness)
    cosigned = None if cosignature is None else notes.read_note(cosignature)
    options = _given(preset=preset, environments=environments, max_moves=max_moves)
    data = _given(loads=loads, scenes=scenes, capacity=capacity, horizon=horizon, candidate=candidate)
    data |= _given(placement=placement, hosts=hosts, limits=_names(limit), drain=_names(drain))
    request = Request(study, options, data, reading, ahead)
    design = None if resume else request.design()

    from cara_audit.engine.account import findings, summary
    from cara_audit.engine.run import lifecycle
    from cara_audit.engine.run.scheduling import Workers

    identity = lifecycle.Identity(path, _signing_key(key, resume, notify), seed, witness_key)
    if design is not None and design.fleet and not design.trace and scheduler is None:
        workers = 1  # one cell keeps one core busy
    again = request.design if request else None
    with (
        executor(workers, scheduler) as (pool, width),
        lifecycle.start(identity, design) if design else lifecycle.resume(identity, again) as current,
    ):

        def tell(lines: Sequence[str]) -> None:
            for line in lines:
                notify(line)

        tell(findings.notes_on(current.study))
        read = None if later is None else functools.partial(read_later, later)
        instructions = lifecycle.Instructions(
            cosigned, read, pause, notify, lambda: tell(summary.last_advice(current))
        )
        lifecycle.advance(current, Workers(pool, width, progress or _ignore), instructions)
        return summary.result_of(current)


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


def replicate(
    ledger: StrPath,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Replication:
    """Run a finished ledger's study again and compare. It checks no signature: `verify` does."""
    from cara_audit.ledger.reader import open_ledger
    from cara_audit.workers import executor

    with open_ledger(ledger) as recorded, executor(workers, scheduler) as (pool, width):
        from cara_audit.engine.run.replication import replicate_ledger
        from cara_audit.engine.run.scheduling import Workers

        return replicate_ledger(recorded, Workers(pool, width, progress or _ignore))
