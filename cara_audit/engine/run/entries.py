"""The bodies of the entries that are about the run, not about one cell."""

from cara_audit.errors import Doubt
from cara_audit.protocol.fleet import Supplied
from cara_audit.protocol.records import Frozen


class Open(Frozen, frozen=True):
    bank: str
    seed: str


class Witness(Frozen, frozen=True):
    note: str


class Start(Frozen, frozen=True):
    first: int


class Timestamp(Frozen, frozen=True):
    token: str


class LaterLoads(Frozen, frozen=True):
    first: int
    steps: int
    digest: str
    notes: tuple[str, ...]
    accepted: tuple[Doubt, ...]
    supplied: Supplied


class Resume(Frozen, frozen=True):
    time: str


class Close(Frozen, frozen=True):
    time: str
    secret: str | None
    seed: str | None
    results_digest: str
