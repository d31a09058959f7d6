"""The public functions. They import the engine and the verifier only when called."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cara_audit.errors import InputError
from cara_audit.inputs.options import ReadOptions

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

    from cara_audit.inputs.series.simulator import SceneSource
    from cara_audit.results import Replication, RunResult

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


def _each(given: Any) -> list[Any]:
    """The values of an option that can be repeated. One may stand alone."""
    if isinstance(given, set | frozenset):
        return sorted(given, key=str)
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _names(given: str | Sequence[str] | Mapping[str, Any] | None) -> tuple[str, ...] | None:
    """A mapping stands for its COLUMN=VALUE pairs."""
    if isinstance(given, Mapping):
        given = [f"{column}={value}" for column, values in given.items() for value in _each(values)]
    return tuple(map(str, _each(given))) or None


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
    pin: str | Sequence[str] | Mapping[str, Any] = (),
    close: str | Sequence[str] | Mapping[str, Any] = (),
    within: str | Sequence[str] = (),
    apart_by: str | None = None,
    overcommit: str | Sequence[str] | Mapping[str, Any] = (),
    mend: bool = False,
    failover: bool | None = None,
    consolidate: bool = False,
    budget: str | float | None = None,
    candidate: StrPath | Mapping[str, str] | None = None,
    max_moves: int | None = None,
    ahead: str | int | None = None,
    timestamp: str | None = None,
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
    `progress` gets (phase, cells done, cells). A run on your own data ends by verifying its ledger, and
    raises `MalformedError` if that fails.
    """
    from cara_audit.inputs.later import read_later
    from cara_audit.ledger import files, keys, notes
    from cara_audit.request import Request
    from cara_audit.workers import check_workers, executor

    path = Path(ledger)
    notify = notify or _ignore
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
    data |= _given(pin=_names(pin), close=_names(close), within=_names(within), apart_by=apart_by)
    data |= _given(overcommit=_names(overcommit), mend=mend or None, failover=failover)
    request = Request(study, options, data, reading, ahead, consolidate, budget)
    design = None if resume else request.design()
    if resume and reading not in (None, ReadOptions()) and later is None and not request:
        notify("Options for reading files were not used: this call reads no file of loads.")

    from cara_audit.engine.run import lifecycle
    from cara_audit.engine.run.result import recorded_result
    from cara_audit.engine.run.scheduling import Workers

    identity = lifecycle.Identity(path, _signing_key(key, resume, notify), seed, witness_key, timestamp)
    if design is not None and design.fleet and not design.trace and scheduler is None:
        workers = 1  # one cell keeps one core busy
    again = request.design if request else None
    with (
        executor(workers, scheduler) as (pool, width),
        lifecycle.start(identity, design) if design else lifecycle.resume(identity, again) as current,
    ):
        fleet = current.study.design.fleet
        told = fleet.notes if fleet else ()
        for note in told:
            notify(note)
        read = None if later is None else functools.partial(read_later, later, reading)
        instructions = lifecycle.Instructions(cosigned, read, pause, notify)
        lifecycle.advance(current, Workers(pool, width, progress or _ignore), instructions)
        result = recorded_result(current)
    if fleet is None:
        return result
    del design, fleet, current, instructions  # the verifier reads the loads again, and needs their memory

    from cara_audit.account.result import verified_result

    result = verified_result(result, keys.public_bytes(identity.key), workers)
    for note in result.notes:
        if note not in (*told, *result.warnings):
            notify(note)
    return result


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
