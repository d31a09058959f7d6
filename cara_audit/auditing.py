"""The public `verify`: an auditor's keys and own files, read and handed to the verifier.

Imports stand in the functions, since `--help` should not wait for NumPy.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from cara_audit.arguments import VerifyOptions
from cara_audit.errors import InputError, MalformedError
from cara_audit.inputs.options import READING_OPTIONS, ReadOptions
from cara_audit.options import StrPath, flag_of, taking

if TYPE_CHECKING:
    from cara_audit.inputs.standing import Standing
    from cara_audit.verify.own.files import Measured, Stated
    from cara_audit.verify.record.registration import Data
    from cara_audit.verify.verdict import Verdict

MOST_ROOT_BYTES = 2**22
_OPTIONS = ("--loads", "--placement", "--hosts", "--overcommit", *READING_OPTIONS)
_FOR_ANY_FILE = ("vm_column", "encoding", "decimal")  # the other reading options describe one kind


@dataclass(frozen=True)
class OwnReader:
    """The auditor's files, read for the verifier, which opens none itself."""

    files: Mapping[str, Any]  # by the name of each one's option
    reading: ReadOptions
    overcommit: Sequence[str]

    @property
    def given(self) -> list[str]:
        return [name for name, file in self.files.items() if file is not None]

    @property
    def drops_strangers(self) -> bool:
        return self.reading.unplaced == "drop"

    def check_arguments(self) -> None:
        """What can be refused before the ledger is verified, which may take minutes."""
        for name in self.given:
            file = self.files[name]
            if isinstance(file, str | os.PathLike):
                if not os.path.exists(file):
                    raise InputError(f"--{name} {file}: no such file")
            elif name == "loads" or not isinstance(file, Mapping):
                raise InputError(f"{name} must be a path, not a {type(file).__name__}")
        for field in fields(self.reading):
            if getattr(self.reading, field.name) == field.default:
                continue
            if field.name in _FOR_ANY_FILE:
                self._need(flag_of(field.name), *self.files)
            elif field.name == "host_column":
                self._need(flag_of(field.name), "placement", "released", "hosts")
            elif field.name == "unplaced":
                self._need(flag_of(field.name), "placement", "released")
            else:
                self._need(flag_of(field.name), "loads")
        if self.overcommit:
            self._need("--overcommit", "hosts", "placement")

    def _need(self, option: str, *files: str) -> None:
        if not set(files).intersection(self.given):
            wanted = " or ".join(f"--{name}" for name in files)
            raise InputError(f"{option} describes a file of your own, so it needs {wanted}")

    def _standing(self, source: Data, **files: Any) -> Standing:
        from cara_audit.inputs.flaws import offering
        from cara_audit.inputs.inventory.sources import Sources
        from cara_audit.inputs.standing import Known, read_standing

        known = Known.of(source)
        with offering(*_OPTIONS):
            sources = Sources(**files, alone=True)
            standing = read_standing(sources, known, self.reading)
        for name, ratio in sources.ratios().items():
            if ratio is not None and name not in standing.host_sizes:
                raise InputError(f"--overcommit: your files do not give the hosts' {name}")
        return standing.as_run(known)

    def stated(self, source: Data) -> Stated:
        from cara_audit.verify.own.files import Stated

        placement = self.files["placement"]
        standing = self._standing(
            source, placement=placement, hosts=self.files["hosts"], overcommit=self.overcommit
        )
        return Stated(**{field.name: getattr(standing, field.name) for field in fields(Stated)})

    def released(self, source: Data) -> Mapping[str, str]:
        return self._standing(source, placement=self.files["released"]).host_of

    def measured(self, source: Data, first: int, mean: float) -> Measured:
        from cara_audit.inputs.audited import Recorded, read_own
        from cara_audit.protocol.fleet import Stamps
        from cara_audit.verify.own.files import Measured

        stamps = source.stamps and Stamps(source.stamps.kind, source.stamps.origin, source.stamps.length)
        hosts = source.placement.hosts if source.placement else ()
        capacity = float(source.full_load or 0)
        recorded = Recorded(source.vms, hosts, stamps, source.horizon, capacity, source.reading, mean)
        return Measured(
            **vars(read_own(self.files["loads"], self.reading, recorded, first, self.files["placement"]))
        )


def _checkpoint(path: StrPath) -> str:
    from cara_audit.ledger import notes

    try:
        note = notes.read_note(path)
        notes.read_checkpoint(note)
    except MalformedError as error:
        # The wrong file says nothing about the ledger.
        raise InputError(f"--checkpoint {path}: {error}") from None
    return note


def _root(path: StrPath) -> bytes:
    try:
        with open(path, "rb") as file:
            text = file.read(MOST_ROOT_BYTES + 1)
    except OSError as error:
        raise InputError(f"--timestamp-root {path}: {error.strerror}") from None
    if len(text) > MOST_ROOT_BYTES:
        raise InputError(f"--timestamp-root {path}: too large to be a file of certificates")
    return text


@taking(VerifyOptions)
def verify(options: VerifyOptions) -> Verdict:
    """Check a ledger. A failed check is a verdict, not an exception: read `.verdict`.

    `placement`, `hosts` and `loads` are your own files, of any shape that `run` reads, and `overcommit` and
    `reading` mean what they do there. `released` is your record of each VM's host after the moves.
    `timestamp_root` is a file of the certificates that a time stamp must lead to.
    """
    from cara_audit.account.verdict import explained
    from cara_audit.ledger import keys
    from cara_audit.verify.verifier import verify_ledger
    from cara_audit.workers import executor

    files = {name: getattr(options, name) for name in ("placement", "released", "hosts", "loads")}
    own = OwnReader(files, options.reading, options.overcommit)
    own.check_arguments()
    expected = {
        "key": None if options.key is None else keys.load_public(options.key),
        "witness": None if options.witness is None else keys.load_public(options.witness),
        "checkpoint": None if options.checkpoint is None else _checkpoint(options.checkpoint),
        "timestamp_root": None if options.timestamp_root is None else _root(options.timestamp_root),
    }
    workers = options.workers
    running = executor(workers, options.scheduler) if options.scheduler else nullcontext((None, workers))
    with running as (pool, width):
        verdict = verify_ledger(
            options.ledger,
            **expected,
            own=own if own.given else None,
            quick=options.quick,
            workers=width,
            executor=pool,
            progress=options.progress and functools.partial(options.progress, "Checking cells"),
        )
    return explained(verdict)
