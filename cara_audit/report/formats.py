"""A table as Markdown, CSV and LaTeX. Whatever a name holds, it stays text."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import jinja2

from cara_audit.account.phrases import Real
from cara_audit.report.content import Table, Term, Value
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


@dataclass(frozen=True)
class Source:
    """Names a ledger's results, whoever signed them."""

    results_digest: str
    study: str


def _escape_markdown(text: str) -> str:
    return _MARKDOWN.sub(lambda match: "\\" + match[0], inert(text))


def _escape_latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", inert(text).translate(_LATEX))


def _lines(lines: Iterable[str]) -> str:
    return "".join(line + "\n" for line in lines)


def as_markdown(table: Table, source: Source) -> str:
    titles, numeric, rows = table.for_readers()
    header, *body = ("| " + " | ".join(map(_escape_markdown, row)) + " |" for row in (titles, *rows))
    rule = "|" + "|".join("---:" if number else ":---" for number in numeric) + "|"
    caption = f"**{table.title}** ({table.label}). {_escape_markdown(table.caption)}"
    origin = f"Results digest `{source.results_digest}`, study `{source.study}`."
    return _lines([caption, "", header, rule, *body, "", origin])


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
    return _lines([header, *(",".join(map(_csv_field, (*row, *origin))) for row in table.rows)])


# LaTeX has its own use for Jinja's braces.
_LATEX_TEMPLATES = jinja2.Environment(
    "<%", "%>", "<<", ">>", loader=jinja2.PackageLoader("cara_audit.report"), trim_blocks=True
)
_LATEX_TEMPLATES.filters["tex"] = _escape_latex


def as_latex(table: Table, source: Source) -> str:
    return _LATEX_TEMPLATES.get_template("table.tex").render(table=table, source=source, LONG=LONG)


WRITERS = {".csv": as_csv, ".md": as_markdown, ".tex": as_latex}
