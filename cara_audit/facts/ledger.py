"""The facts of a whole ledger. They depend on the ledger alone, not on how it was verified."""

from collections import Counter
from typing import Any

from msgspec import Struct

from cara_audit.facts.consolidation import Consolidation
from cara_audit.facts.fleet import Cell, Repair
from cara_audit.facts.pictures import Pictures
from cara_audit.facts.study import Study

Row = dict[str, Any]  # of an analysis table, as docs/mathematics.md has it


class Table(Struct, frozen=True):
    label: str
    rows: tuple[Row, ...]


class Facts(Struct, frozen=True):
    study: Study
    cells: tuple[Cell, ...]  # the formal cells that have a commitment, in roster order
    fleet: Repair | Consolidation | None  # for a history or a set of scenes, once it has a commitment
    repeats: dict[str, int]  # the scenes that repeat an earlier one, by role
    commitment: str | None  # the id by which a witness lists it
    cosigned_at: int | None  # the witness's clock, in seconds since 1970
    stamped_at: int | None  # the time-stamp authority's
    closed_at: int | None  # the signer's
    tables: dict[str, Table]  # of the analysis entry
    generators: dict[str, int]  # in the order that Development-B froze, each with its eligible cells
    pictures: Pictures | None = None  # costly, so gathered only for a page

    @property
    def outcomes(self) -> dict[str, int]:
        """How many of the decided cells ended in each of CARA's outcomes."""
        return dict(Counter(cell.outcome for cell in self.cells if cell.decided))

    @property
    def stamped_after_cosignature(self) -> bool | None:
        """Whether later loads are stamped after the witness signed. None with no such loads."""
        if self.study.later is None:
            return None
        # The `later` check holds their first step to this, whenever both times are dates.
        return bool(self.cosigned_at is not None and self.study.stamps and self.study.stamps.dated)

    def rows(self, table: str) -> tuple[Row, ...]:
        """The rows of an analysis table, or none if the ledger has no such table."""
        return self.tables[table].rows if table in self.tables else ()


class Grounds(Struct, frozen=True):
    """What the auditor brought, and how far the check went."""

    signer: bool = False  # pinned by --key
    own_key: bool = False  # that key is the user's own
    witness: bool = False  # pinned by --witness
    authority: bool = False  # pinned by --timestamp-root
    stamped_by: str = ""  # the name in the time stamp's certificate
    covered: int | None = None  # entries under --checkpoint
    own: frozenset[str] = frozenset()  # the checks against the auditor's own files that passed
    quick: bool = False
