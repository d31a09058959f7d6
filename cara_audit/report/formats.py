"""A report's tables, and each as Markdown, CSV and LaTeX. Whatever a name holds, it stays text.

They depend on the results alone: not on the key, the clock or the depth of a check.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from typing import Self

import jinja2

from cara_audit.account.phrases import Real, percent
from cara_audit.words import inert

LONG = 40  # rows, past which a table needs several pages
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~$@]|:(?! )|(?<=www)\.", re.IGNORECASE)
_LATEX_WORDS = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}
_LATEX = str.maketrans(
    {c: "\\" + c for c in "{}$&#%_"}
    | {c: "{" + c + "}" for c in "[]*`'"}  # these would extend a row's \\, or form ligatures
    | _LATEX_WORDS
)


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


@dataclass(frozen=True)
class Source:
    """Names a ledger's results, whoever signed them."""

    results_digest: str
    study: str


def _escape_markdown(text: str) -> str:
    return _MARKDOWN.sub(lambda match: "\\" + match[0], inert(text))


def _escape_latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", inert(text).translate(_LATEX))


def as_markdown(table: Table, source: Source) -> str:
    titles, numeric, rows = table.for_readers()
    header, *body = ("| " + " | ".join(map(_escape_markdown, row)) + " |" for row in (titles, *rows))
    rule = "|" + "|".join("---:" if number else ":---" for number in numeric) + "|"
    caption = f"**{table.title}** ({table.label}). {_escape_markdown(table.caption)}"
    origin = f"Results digest `{source.results_digest}`, study `{source.study}`."
    return "\n".join([caption, "", header, rule, *body, "", origin, ""])


def _csv_field(value: Value) -> str:
    if isinstance(value, Term):
        value = value.key
    if isinstance(value, str):
        # A spreadsheet runs a formula even in quotes, but not after an apostrophe.
        text = re.sub(r"^(?=[' ]*[-=+@])", "'", inert(value))
        return '"' + text.replace('"', '""') + '"'
    if isinstance(value, Real):
        return value.text
    return "" if value is None else str(value).lower()


def as_csv(table: Table, source: Source) -> str:
    """The label and the source are columns, because CSV has no comments."""
    keys = (key if re.fullmatch(r"\w+", key) else _csv_field(key) for key in table.columns)
    header = ",".join([*keys, "label", "results_digest", "study"])
    origin = (table.label, source.results_digest, source.study)
    return "\n".join([header, *(",".join(map(_csv_field, (*row, *origin))) for row in table.rows), ""])


# LaTeX has its own use for Jinja's braces.
_LATEX_TEMPLATES = jinja2.Environment(
    "<%", "%>", "<<", ">>", loader=jinja2.PackageLoader("cara_audit.report"), trim_blocks=True
)
_LATEX_TEMPLATES.filters["tex"] = _escape_latex


def as_latex(table: Table, source: Source) -> str:
    return _LATEX_TEMPLATES.get_template("table.tex").render(table=table, source=source, LONG=LONG)


WRITERS = {".csv": as_csv, ".md": as_markdown, ".tex": as_latex}
