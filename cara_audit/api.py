"""The public `run` and `replicate`. They import the engine and the verifier only when called."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from cara_audit.arguments import LedgerOptions, RunOptions
from cara_audit.errors import InputError
from cara_audit.options import StrPath, chosen, flag_of, taking

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

    from cara_audit.results import Replication, RunResult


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


def _check_new(options: RunOptions, path: Path) -> None:
    from cara_audit.ledger import files

    for name, waiting in (("cosignature", "--witness"), ("later", "--ahead")):
        if getattr(options, name) is not None:
            flag = flag_of(name)
            message = f"{flag} continues a run that was started with {waiting}: give --resume too"
            raise InputError(message, code="needs-option", option=flag, needs="--resume")
    if os.path.lexists(path):
        message = f"{path} exists and is never overwritten: name another --ledger, or --resume it"
        raise InputError(message, code="exists", path=path)
    files.require_free(path)


@taking(RunOptions)
def run(options: RunOptions) -> RunResult:
    """Run the protocol into a new ledger, or continue one. Arguments are those of `cara-audit run`.

    `study` is a TOML file or a mapping of its keys. `notify` gets each message as it arises, and
    `progress` gets (phase, cells done, cells). A run on your own data ends by verifying its ledger, and
    raises `MalformedError` if that fails.
    """
    from cara_audit.inputs.later import read_later
    from cara_audit.ledger import keys, notes
    from cara_audit.protocol.doubts import accepted_codes
    from cara_audit.request import describes_study, design_of, settled
    from cara_audit.workers import check_workers, executor

    path = Path(options.ledger)
    notify = options.notify or _ignore
    workers = options.workers
    check_workers(workers)
    if not options.resume:
        _check_new(options, path)
    witness = None if options.witness is None else keys.load_public(options.witness)
    cosigned = None if options.cosignature is None else notes.read_note(options.cosignature)
    accepted = accepted_codes(options.accept)
    design = None if options.resume else settled(design_of(options), accepted)
    again = functools.partial(design_of, options, resumed=True) if describes_study(options) else None
    if options.resume and chosen(options.reading) and options.later is None and not again:
        notify("Options for reading files were not used: this call reads no file of loads.")

    from cara_audit.engine.run import lifecycle
    from cara_audit.engine.run.result import recorded_result
    from cara_audit.engine.run.scheduling import Workers

    key = _signing_key(options.key, options.resume, notify)
    identity = lifecycle.Identity(path, key, options.seed, witness, options.timestamp)
    if design is not None and not design.is_worth_spreading and options.scheduler is None:
        workers = 1
    with (
        executor(workers, options.scheduler) as (pool, width),
        lifecycle.start(identity, design) if design else lifecycle.resume(identity, again) as current,
    ):
        fleet = current.study.design.fleet
        read = (
            None if options.later is None else functools.partial(read_later, options.later, options.reading)
        )
        instructions = lifecycle.Instructions(cosigned, read, accepted, options.pause, notify)
        lifecycle.advance(current, Workers(pool, width, options.progress or _ignore), instructions)
        result = recorded_result(current)
    if fleet is None:
        return result
    del design, fleet, current, instructions  # the verifier reads the loads again, and needs their memory

    from cara_audit.gathering.verdict import verified_result

    return verified_result(result, keys.public_bytes(key), workers if result.cells > 1 else 1)


@taking(LedgerOptions)
def replicate(options: LedgerOptions) -> Replication:
    """Run a finished ledger's study again and compare. It checks no signature: `verify` does."""
    from cara_audit.ledger.reader import open_ledger
    from cara_audit.workers import executor

    with (
        open_ledger(options.ledger) as recorded,
        executor(options.workers, options.scheduler) as (pool, width),
    ):
        from cara_audit.engine.run.replication import replicate_ledger
        from cara_audit.engine.run.scheduling import Workers

        return replicate_ledger(recorded, Workers(pool, width, options.progress or _ignore))
