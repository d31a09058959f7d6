"""The bodies of the entries that are about the run, not about one cell."""

from cara_audit.protocol.records import Frozen


class Open(Frozen, frozen=True):
    bank: str
    seed: str


class Witness(Frozen, frozen=True):
    note: str


class LaterLoads(Frozen, frozen=True):
    first: int
    steps: int
    digest: str
    notes: tuple[str, ...]


class Resume(Frozen, frozen=True):
    time: str


class Close(Frozen, frozen=True):
    time: str
    secret: str | None
    seed: str | None
    results_digest: str
