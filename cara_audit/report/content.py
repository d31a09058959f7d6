"""What a report says. It depends on the results alone: not on the key, the clock or the depth of a check."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import Literal, Self

from cara_audit.account import grounds, terms
from cara_audit.account.figures import Real, percent
from cara_audit.account.warnings import warnings_on
from cara_audit.facts.ledger import Facts
from cara_audit.report.drawing import Canvas

_UNCHECKED = "in the signer's own words, which nothing checks"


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

    def for_readers(self) -> tuple[list[str], list[bool], list[list[str]]]:
        """The titles, whether each column holds numbers, and the rows as readers see them."""
        titles = {k: title for k, title in enumerate(self.columns.values()) if title}
        numeric = [not any(isinstance(row[k], str | Term) for row in self.rows) for k in titles]
        return list(titles.values()), numeric, [[_shown(row[k]) for k in titles] for row in self.rows]


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    caption: str
    canvas: Canvas


@dataclass(frozen=True)
class Statements:
    name: str
    title: str
    sentences: Sequence[str]
    tone: Literal["plain", "lead", "warning", "quoted"] = "plain"


Part = Table | Figure | Statements
Sections = Mapping[str, Iterable[Part | None]]  # by title


def _holds_anything(part: Part) -> bool:
    return isinstance(part, Figure) or bool(part.rows if isinstance(part, Table) else part.sentences)


class Content:
    """It leaves out what is absent or empty. The first section is shown above all else, without its title."""

    def __init__(
        self,
        title: str,
        subtitle: str,
        sections: Sections,
        terms: Mapping[str, str],
    ) -> None:
        self.title = title
        self.subtitle = subtitle
        self.terms = terms
        self.sections: dict[str, list[Part]] = {}
        for name, parts in sections.items():
            if kept := [part for part in parts if part and _holds_anything(part)]:
                self.sections[name] = kept
        every = [part for parts in self.sections.values() for part in parts]
        self.tables = [part for part in every if isinstance(part, Table)]
        self.figures = [part for part in every if isinstance(part, Figure)]


def opening(facts: Facts, findings: Iterable[str]) -> list[Part]:
    return [
        Statements("findings", "", list(findings), "lead"),
        Statements("accepted", terms.ACCEPTED, list(map(terms.doubt, facts.study.accepted)), "warning"),
        Statements("warnings", "Warnings", list(warnings_on(facts)), "warning"),
        Statements("doubts", f"Warnings about the input, {_UNCHECKED}", facts.study.warnings, "quoted"),
    ]


def trust(facts: Facts) -> list[Part]:
    return [
        Statements("departures", "Settings", list(terms.departures(facts.study))),
        Statements("grounds", "What the result rests on", list(grounds.of_ledger(facts))),
        Statements("notes", f"Notes on the input, {_UNCHECKED}", facts.study.all_notes, "quoted"),
    ]
