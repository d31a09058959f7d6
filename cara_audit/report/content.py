"""A report's tables. They depend on the results alone: not on the key, the clock or the depth of a check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from typing import Self

from cara_audit.account.phrases import Real, percent


class Share(Real):
    """Readers see it in percent, without what rounding the loads to the grid left in it."""

    def __str__(self) -> str:
        return percent(round(float(self.text), 9))


class Growth(Real):
    """Readers see it in whole percent, with its sign."""

    def __str__(self) -> str:
        return f"{growth:+.0%}".replace("%", " %") if (growth := float(self.text)) else "0 %"


class Exact(Real):
    """Readers see every digit, and never an exponent."""

    @classmethod
    def at(cls, value: Decimal) -> Self:
        return cls(f"{value.normalize(Context(prec=40)):f}")

    def __str__(self) -> str:
        return f"{Decimal(self.text):,f}"


class Bounded(Real):
    """A wealth or p-value. Far past any threshold, readers see only that it is."""

    def __str__(self) -> str:
        value = Decimal(self.text)
        if value > 10**7:
            return "over 10,000,000"
        return "under 0.0000001" if value * 10**7 < 1 else f"{Decimal(super().__str__()):,f}"


@dataclass(frozen=True)
class Term:
    """A word as the ledger and the CSV have it, and as readers see it."""

    key: str
    name: str

    def __str__(self) -> str:
        return self.name


Value = str | int | bool | Real | Term | None


def _shown(value: Value) -> str:
    if value is None:
        return "n/a"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else str(value)


@dataclass(frozen=True)
class Table:
    """`columns` has the CSV's keys, each with its title. A column with no title is only in the CSV."""

    name: str
    title: str
    caption: str
    columns: Mapping[str, str | None]
    rows: Sequence[Sequence[Value]]
    label: str = "descriptive"

    def without_blanks(self) -> "Table":
        """Readers are not shown a column that has nothing in it."""
        columns = {
            key: title if any(row[k] not in (None, "") for row in self.rows) else None
            for k, (key, title) in enumerate(self.columns.items())
        }
        return replace(self, columns=columns)

    def for_readers(self) -> tuple[list[str], list[bool], list[list[str]]]:
        """The titles, whether each column holds numbers, and the rows as readers see them."""
        titles = {k: title for k, title in enumerate(self.columns.values()) if title}
        numeric = [not any(isinstance(row[k], str | Term) for row in self.rows) for k in titles]
        return list(titles.values()), numeric, [[_shown(row[k]) for k in titles] for row in self.rows]
