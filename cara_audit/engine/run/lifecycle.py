"""The life of a ledger: start it or take it up again, go as far as allowed, and close it when done."""

import json
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit.engine.run import witnessing
from cara_audit.engine.run.driver import Driver, Progress
from cara_audit.engine.run.journal import LedgerJournal, now
from cara_audit.engine.run.replication import first_difference
from cara_audit.engine.run.secret import Secret, secret_path
from cara_audit.engine.run.study import Study
from cara_audit.engine.stages.dossier import Record
from cara_audit.errors import InputError
from cara_audit.ledger import files, keys
from cara_audit.ledger.entries import canonical
from cara_audit.ledger.writer import Draft, Writer
from cara_audit.protocol.design import Design, registered_design
from cara_audit.version import VERSION


@dataclass(frozen=True)
class Run:
    """A study and its open ledger."""

    study: Study
    journal: LedgerJournal
    registration: dict[str, Any]
    secret: Secret | None
    key: Ed25519PrivateKey
    path: Path


@contextmanager
def start(
    path: Path, key: Ed25519PrivateKey, design: Design, seed: str | None, witness: bytes | None
) -> Iterator[Run]:
    if witness == keys.public_bytes(key):
        raise InputError("the witness's key is your own: a witness must be someone else")
    secret = Secret.of(seed) if design.law else None
    study = Study(design, secret.value if secret else b"")
    who = {"signer": keys.public_bytes(key).hex(), "witness": witness.hex() if witness else None}
    registration = {"format": 1, "software": VERSION, "time": now(), **who, **study.registered()}
    kept = secret is not None and secret.keep(secret_path(path, registration))
    try:
        writer = Writer.create(
            path, key, Draft("register", registration), design.fleet.loads if design.fleet else None
        )
    except BaseException:
        if kept and not path.exists():
            secret_path(path, registration).unlink()
        raise
    with writer:
        yield Run(study, LedgerJournal(writer, resumed=False), registration, secret, key, path)


@contextmanager
def resume(
    path: Path, key: Ed25519PrivateKey, design: Design | None, seed: str | None, witness: bytes | None
) -> Iterator[Run]:
    """Whatever is given again must be what was registered; the rest is read from the ledger."""
    with Writer.resume(path, key) as writer:
        journal = LedgerJournal(writer, resumed=True)
        ends = {kind: json.loads(text) for kind, text in journal.texts(["register", "close"]).items()}
        registration, secret = ends["register"], None
        design = design or registered_design(registration, writer.reader)
        if registration["source"]["kind"] == "synthetic":
            if seed is not None:
                secret = Secret.of(seed)
            elif "close" in ends:
                secret = Secret(bytes.fromhex(ends["close"]["secret"]), ends["close"]["seed"])
            else:
                secret = Secret.read(secret_path(path, registration))
        study = Study(design, secret.value if secret else b"")
        expected = study.registered() | ({"witness": witness.hex()} if witness else {})
        for part in expected:
            if found := first_difference(registration[part], expected[part], part):
                what = (
                    "the seed is not the registered one"
                    if part == "banks"
                    else "{} is registered as {}, not {}"
                )
                raise InputError(f"cannot resume a changed study: {what.format(*found)}")
        yield Run(study, journal, registration, secret, key, path)


@contextmanager
def _gentle_interrupt(notify: Callable[[str], None]) -> Iterator[Callable[[], bool]]:
    """The first Ctrl-C only asks to stop, so that no opened Certification bank is lost."""
    asked = threading.Event()
    previous = signal.getsignal(signal.SIGINT)
    ours = threading.current_thread() is threading.main_thread() and callable(previous)

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, previous)
        asked.set()

    told = False

    def stopping() -> bool:
        nonlocal told
        if asked.is_set() and not told:
            told = True
            notify("Finishing the cells already started. A second Ctrl-C stops at once.")
        return asked.is_set()

    if ours:
        signal.signal(signal.SIGINT, handle)
    try:
        yield stopping
    finally:
        if ours:
            signal.signal(signal.SIGINT, previous)


def _send_checkpoint(run: Run, note: str) -> Path:
    path = run.path.with_name(run.path.name + ".checkpoint")
    if not files.write_once(path, note.encode()) and path.read_bytes() != note.encode():
        raise InputError(f"{path} holds something else and is never overwritten; move it away, then --resume")
    return path


def advance(
    run: Run, pool: tuple[Executor, int], cosigned: str | None, pause: bool,
    committed: Callable[[], None], notify: Callable[[str], None], progress: Progress,
) -> Path | None:  # fmt: skip
    """Run until the ledger closes or pauses. Returns the checkpoint's file if a witness is awaited."""
    journal, witness = run.journal, run.registration["witness"]
    if cosigned is not None and witness is None:
        raise InputError("this ledger registered no witness, so it takes no --cosignature")
    if pause and any(kind == "decision" or name.endswith("/certification") for kind, name in journal.seqs):
        raise InputError("Certification has already begun: resume without --pause")
    if not journal.has("close"):
        with _gentle_interrupt(notify) as stopping:
            driver = Driver(run.study, journal, pool, stopping, progress)
            driver.commit_all()
            committed()
            if witness and not journal.has("witness"):
                note = witnessing.commitment_note(journal, run.registration["origin"], run.key)
                if cosigned is None:
                    return _send_checkpoint(run, note)
                witnessing.accept(journal, note, cosigned, bytes.fromhex(witness))
            if pause:
                return None
            driver.cosignature = witnessing.recorded_cosignature(journal, witness)
            driver.conclude()
            revealed = run.secret.to_json() if run.secret else {"secret": None, "seed": None}
            body = {"time": now(), "results_digest": journal.results_digest(), **revealed}
            journal.append([Record("close", canonical(body))])
    secret_path(run.path, run.registration).unlink(missing_ok=True)
    return None
