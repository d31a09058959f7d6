"""The life of a ledger: start it or take it up again, go as far as allowed, and close it when done."""

import dataclasses
import functools
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit.engine.run import ahead, stamping, witnessing
from cara_audit.engine.run.driver import Driver
from cara_audit.engine.run.entries import Close
from cara_audit.engine.run.journal import LedgerJournal, now
from cara_audit.engine.run.replication import first_difference
from cara_audit.engine.run.scheduling import Workers
from cara_audit.engine.run.secret import Secret, secret_path
from cara_audit.engine.run.study import Study
from cara_audit.engine.stages.entries import record
from cara_audit.errors import InputError
from cara_audit.ledger import files, keys, notes
from cara_audit.ledger.entries import FORMAT
from cara_audit.ledger.writer import Draft, Writer
from cara_audit.protocol.design import Design
from cara_audit.version import VERSION

# How a file was read may be worded anew by a later release. What was read may not differ.
_ACCOUNTS = ("notes", "warnings", "reading", "accepted")


@dataclass(frozen=True)
class Identity:
    """Where a ledger lies, who signs and witnesses it, and the text that its secret comes from."""

    path: Path
    key: Ed25519PrivateKey
    seed: str | None
    witness: bytes | None
    authority: str | None = None


@dataclass
class Run:
    """A study and its open ledger."""

    study: Study
    journal: LedgerJournal
    secret: Secret | None
    identity: Identity
    checkpoint: Path | None = None  # the file for the witness, while one is awaited


@dataclass(frozen=True)
class Instructions:
    """What one call brings to a run, how far it may go, and whom it tells."""

    cosigned: str | None
    later: ahead.LaterReader | None
    accepted: frozenset[str]
    pause: bool
    notify: Callable[[str], None]


@contextmanager
def start(identity: Identity, design: Design) -> Iterator[Run]:
    path, signer, witness = identity.path, keys.public_bytes(identity.key), identity.witness
    if witness == signer:
        raise InputError("the witness's key is your own: a witness must be someone else")
    if identity.authority is not None:
        stamping.check_authority(identity.authority, design)
    secret = Secret.of(identity.seed) if design.law else None
    study = Study(design, secret.value if secret else b"")
    registration = {
        "format": FORMAT,
        "software": VERSION,
        "time": now(),
        "signer": signer.hex(),
        "witness": witness.hex() if witness else None,
        "authority": identity.authority,
        **study.registered(),
    }
    kept = secret is not None and secret.keep(secret_path(path, registration["banks"]))
    try:
        loads = design.fleet.loads if design.fleet else None
        writer = Writer.create(path, identity.key, Draft("register", registration, loads=loads))
    except BaseException:
        if kept and not path.exists():
            secret_path(path, registration["banks"]).unlink()
        raise
    with writer:
        yield Run(study, LedgerJournal(writer, resumed=False), secret, identity)


def _refuse_changes(recorded: object, given: object, part: str) -> None:
    if found := first_difference(recorded, given, part):
        field, registered, now_given = found
        message = f"cannot resume a changed study: {field} is registered as {registered}, not {now_given}"
        raise InputError(message, code="changed-study", field=field)


def _same_design(study: Study, given: Design) -> None:
    _refuse_changes(study.design.settings.to_json(), given.settings.to_json(), "settings")
    sources = ({k: v for k, v in s.source.items() if k not in _ACCOUNTS} for s in (study, Study(given)))
    _refuse_changes(next(sources), next(sources), "source")


def _secret_of(journal: LedgerJournal, identity: Identity) -> Secret | None:
    if journal.registration.source.get("kind") != "synthetic":
        return None
    if identity.seed is not None:
        return Secret.of(identity.seed)
    if close := journal.body("close", Close):
        return Secret(bytes.fromhex(close.secret or ""), close.seed)
    return Secret.read(secret_path(identity.path, journal.registration.banks))


@contextmanager
def resume(identity: Identity, again: Callable[[], Design] | None) -> Iterator[Run]:
    """The study is read from the ledger. `again()` is what was given again, and must be the same."""
    with Writer.resume(identity.path, identity.key) as writer:
        journal = LedgerJournal(writer, resumed=True)
        registration = journal.registration
        registration.require_newest("resume it")
        secret = _secret_of(journal, identity)
        study = ahead.recorded_study(journal, secret.value if secret else b"")
        if again is not None:
            _same_design(study, again())
        if identity.witness:
            _refuse_changes(registration.witness, identity.witness.hex(), "witness")
        if identity.authority is not None:
            _refuse_changes(registration.authority, identity.authority, "timestamp")
        expected = study.registered()
        _refuse_changes(registration.source, expected["source"], "source")
        if registration.banks != expected["banks"]:
            message = "cannot resume a changed study: the seed is not the registered one"
            raise InputError(message, code="changed-study", field="seed")
        yield Run(study, journal, secret, identity)


@contextmanager
def _gentle_interrupt(notify: Callable[[str], None]) -> Iterator[Callable[[], bool]]:
    """The first Ctrl-C only asks to stop, so that no cell is left half done."""
    asked = threading.Event()
    previous = signal.getsignal(signal.SIGINT)
    ours = threading.current_thread() is threading.main_thread() and callable(previous)
    tell_once = functools.cache(notify)

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, previous)
        asked.set()

    def stopping() -> bool:
        if asked.is_set():
            tell_once("Finishing the cells already started. A second Ctrl-C stops at once.")
        return asked.is_set()

    if ours:
        signal.signal(signal.SIGINT, handle)
    try:
        yield stopping
    finally:
        if ours:
            signal.signal(signal.SIGINT, previous)


def _send_checkpoint(run: Run, note: str) -> Path:
    path = run.identity.path.with_name(run.identity.path.name + ".checkpoint")
    if not files.write_once(path, note.encode()) and path.read_bytes() != note.encode():
        raise InputError(f"{path} holds something else and is never overwritten; move it away, then --resume")
    return path


def _check(run: Run, instructions: Instructions) -> None:
    journal, witness = run.journal, run.journal.registration.witness
    if instructions.cosigned is not None and witness is None:
        raise InputError("this ledger registered no witness, so it takes no --cosignature")
    if instructions.later and not run.study.design.ahead:
        raise InputError("this ledger was not started with --ahead, so it takes no --later")
    if instructions.later and witness and instructions.cosigned is None and not journal.has("witness"):
        raise InputError("later loads count from the witness's cosignature: give --cosignature first")
    if instructions.pause and any(
        kind == "decision" or name.endswith("/certification") for kind, name in journal.seqs
    ):
        raise InputError("Certification has already begun: resume without --pause")


def _name_unused_options(run: Run, instructions: Instructions) -> None:
    if run.identity.seed is not None and run.study.design.law is None:
        instructions.notify("--seed was not used: a run on your own data draws nothing at random.")
    if instructions.cosigned is not None and run.journal.has("witness"):
        instructions.notify("The ledger already holds a cosignature, so --cosignature was not used.")
    if instructions.later and run.journal.has("close"):
        instructions.notify("The ledger is already closed, so --later was not read.")


def _proceed(run: Run, workers: Workers, instructions: Instructions) -> None:
    journal, registration = run.journal, run.journal.registration
    driver = Driver(run.study, journal, workers)
    driver.commit_all()
    if registration.authority and not journal.has("timestamp") and ahead.awaits_loads(run.study, journal):
        stamping.stamp(journal, run.study.design, registration.authority)
    if registration.witness and not journal.has("witness"):
        note = notes.sign_checkpoint(witnessing.commitment_checkpoint(journal), run.identity.key)
        if instructions.cosigned is None:
            run.checkpoint = _send_checkpoint(run, note)
            return
        witnessing.accept(journal, note, instructions.cosigned, bytes.fromhex(registration.witness))
    if instructions.later and (run.study.later is not None or ahead.awaits_loads(run.study, journal)):
        driver.study = run.study = ahead.take_later(
            run.study, journal, instructions.later, instructions.accepted
        )
    elif instructions.later:
        instructions.notify("Nothing was committed for a test, so --later was not read.")
    if instructions.pause or ahead.awaits_loads(run.study, journal):
        return
    driver.cosignature = witnessing.recorded_cosignature(journal)
    driver.conclude()
    secret, seed = (run.secret.value.hex(), run.secret.seed) if run.secret else (None, None)
    journal.append([record("close", Close(now(), secret, seed, journal.results_digest()))])


def advance(run: Run, workers: Workers, instructions: Instructions) -> None:
    """Run until the ledger closes, pauses, or must wait for a witness or for later loads."""
    _check(run, instructions)
    _name_unused_options(run, instructions)
    if not run.journal.has("close"):
        with _gentle_interrupt(instructions.notify) as stopping:
            _proceed(run, dataclasses.replace(workers, stopping=stopping), instructions)
    if run.journal.has("close"):
        secret_path(run.identity.path, run.journal.registration.banks).unlink(missing_ok=True)
