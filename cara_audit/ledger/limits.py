"""The sizes past which a ledger is refused. All lie well above real use."""

from cara_audit.errors import UndecidedError

MAX_ENTRIES = 2_000_000
MAX_BODY_BYTES = 64 << 20
MAX_BODY_DEPTH = 32
# Parsed JSON takes many times the memory of its text, so the number of values is bounded too.
MAX_BODY_BRACKETS = 1 << 20
MAX_BODY_COMMAS = 1 << 23
MAX_FIELD_BYTES = 1024
MAX_ENTRY_BURDENS = 1 << 23
MAX_BURDENS = 1 << 31
MAX_LOADS = 1 << 27
MAX_ROW_GROUP = 1 << 20
MAX_NOTE_BYTES = 1 << 17
MAX_NOTE_SIGNATURES = 100


def within(found: int, limit: int, what: str) -> None:
    if found > limit:
        raise UndecidedError(f"{found:,} {what} are past the limit of {limit:,}")


def check_entry(body: int, field: int) -> None:
    """The bytes in its body, and in the longest of its other fields."""
    within(body, MAX_BODY_BYTES, "bytes in a body")
    within(field, MAX_FIELD_BYTES, "bytes in a kind, hash or signature")
