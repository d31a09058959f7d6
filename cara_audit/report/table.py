"""A table of typed values, apart from any format."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Context, Decimal
from fractions import Fraction
from typing import Self

from cara_audit.account.figures import percent


@dataclass(frozen=True)
class Real:
    """A number at full precision, and the significant digits that readers see; None shows it as it is."""

    text: str
    digits: int | None = 4

    @classmethod
    def of(cls, value: Fraction | float) -> Self:
        return cls(f"{float(value):.16e}")

    def __str__(self) -> str:
        value = Decimal(self.text)
        if self.digits is None:
            return self.text
        if not value:
            return "0"
        rounded = Decimal(f"{value:.{self.digits - 1}e}")
        if -4 <= rounded.adjusted() <= 5:
            return f"{value:.{max(self.digits - 1 - rounded.adjusted(), 0)}f}"
        return f"{rounded:e}"


class Share(Real):
    """Readers see it in percent."""

    def __str__(self) -> str:
        return percent(float(self.text))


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


@dataclass(frozen=True)
class Column:
    """`key` heads the CSV, and `title` the other formats. A column with no title is only in the CSV."""

    key: str
    title: str | None


@dataclass(frozen=True)
class Source:
    """Names a ledger's results, whoever signed them.

    Only the page's stamp shows the `witness`. `earlier_studies` has each earlier version that could have
    reported these results, with the id that it gave the study.
    """

    results_digest: str
    study: str
    witness: str | None = None
    earlier_studies: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class ReportTable:
    name: str
    title: str
    caption: str
    columns: tuple[Column, ...]
    rows: tuple[tuple[Value, ...], ...]
    label: str = "descriptive"

    def for_readers(self) -> tuple[list[str], list[bool], list[list[str]]]:
        """The titles, whether each column holds numbers, and the rows as readers see them."""
        kept = [k for k, column in enumerate(self.columns) if column.title]
        numeric = [not any(isinstance(row[k], str | Term) for row in self.rows) for k in kept]
        titles = [column.title for column in self.columns if column.title]
        return titles, numeric, [[shown(row[k]) for k in kept] for row in self.rows]


def tabulate(
    name: str,
    title: str,
    caption: str,
    columns: Mapping[str, str | None],
    rows: Iterable[Sequence[Value]],
    label: str = "descriptive",
) -> ReportTable:
    headings = tuple(Column(key, heading) for key, heading in columns.items())
    return ReportTable(name, title, caption, headings, tuple(map(tuple, rows)), label)


def shown(value: Value) -> str:
    if value is None:
        return "n/a"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else str(value)
