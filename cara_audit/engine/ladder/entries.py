"""What kept the next host from going."""

from cara_audit.protocol.records import Frozen


class Stop(Frozen, frozen=True):
    """`reason` is one of docs/ladder.md. `limit` is a position in the inventory's limits."""

    reason: str
    host: int | None = None
    limit: int | None = None
