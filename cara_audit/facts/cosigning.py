"""What a witness's cosignature starts, and what its memory holds against it."""

from msgspec import Struct

from cara_audit.facts.study import Stamps


class Window(Struct, frozen=True):
    """When Certification starts and ends, in millionths on the fleet's own clock."""

    stamps: Stamps
    start: int
    end: int
    steps: int


class Repeat(Struct, frozen=True):
    """A test of this commitment that an earlier one had too."""

    earlier: str  # its id
    origin: str
    span_recorded: bool
    cell: str
    growth: int  # the steps by which the history now reaches further


class Overlap(Struct, frozen=True):
    """An earlier commitment for the same fleet, whose span meets this one's."""

    earlier: str
    window: Window
    shared: str  # what shows it to be the same fleet


class Cosigning(Struct, frozen=True):
    window: Window | None  # if later loads are to be tested
    repeats: tuple[Repeat, ...]  # at most one for each earlier commitment
    overlaps: tuple[Overlap, ...]
    unknown_tests: int  # earlier commitments that were cosigned without their ledger
    unknown_spans: int  # the same, and those that an earlier version cosigned
