"""The bodies of the entries that are about the run, not about one cell."""

from cara_audit.protocol.fleet import Gone
from cara_audit.protocol.records import Big, Frozen


class Open(Frozen, frozen=True):
    bank: str
    seed: str


class Witness(Frozen, frozen=True):
    note: str


class Start(Frozen, frozen=True):
    first: int


class Timestamp(Frozen, frozen=True):
    token: str


class LeftOut(Frozen, frozen=True):
    name: str
    load: Big


class LaterLoads(Frozen, frozen=True):
    first: int
    steps: int
    digest: str
    notes: tuple[str, ...]
    gone: tuple[Gone, ...]
    added: tuple[LeftOut, ...]
    filled: int


class Resume(Frozen, frozen=True):
    time: str


class Close(Frozen, frozen=True):
    time: str
    secret: str | None
    seed: str | None
    results_digest: str
