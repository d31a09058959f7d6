"""A table as Markdown, CSV, LaTeX and HTML. Whatever a name holds, it stays text."""

import html
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from cara_audit.account.figures import Real
from cara_audit.report.content import Table, Term, Value
from cara_audit.words import counted, inert

LONG = 40  # rows, past which a table needs several pages
_LATEX_WRAPS = 44  # characters, past which a cell wraps
_HTML_WRAPS = 36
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


def escape_html(text: str) -> str:
    return html.escape(inert(text))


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


def _latex_column(number: bool, cells: list[str]) -> str:
    if number:
        return "r"
    return r"p{0.3\linewidth}" if max(map(len, cells)) > _LATEX_WRAPS else "l"


def as_latex(table: Table, source: Source) -> str:
    titles, numeric, rows = table.for_readers()
    header, *body = (" & ".join(map(_escape_latex, row)) + r" \\" for row in (titles, *rows))
    layout = "".join(_latex_column(number, [row[k] for row in rows]) for k, number in enumerate(numeric))
    words = _escape_latex(f"{table.title} ({table.label}). {table.caption}")
    caption = rf"\caption{{{words}}}\label{{tab:cara-{table.name.replace('_', '-')}}}"
    size = (r"\scriptsize" if len(titles) > 7 else r"\small") + r"\setlength{\tabcolsep}{3pt}"
    origin = [
        rf"\par\smallskip{{\centering\tiny Results digest \texttt{{{source.results_digest}}}\par",
        rf"Study \texttt{{{source.study}}}\par}}",
    ]
    if len(rows) > LONG:
        top = [r"% Needs \usepackage{longtable}.", r"\begingroup" + size, rf"\begin{{longtable}}{{{layout}}}"]
        heads = [caption + r"\\", r"\hline", header, r"\hline\endfirsthead"]
        heads += [r"\hline " + header + r"\hline\endhead"]
        return _lines([*top, *heads, *body, r"\hline", r"\end{longtable}", *origin, r"\endgroup"])
    top = [
        r"\begin{table}[htbp]",
        r"\centering" + size,
        caption + r"\smallskip",
        rf"\begin{{tabular}}{{{layout}}}",
    ]
    end = [r"\hline", r"\end{tabular}", *origin, r"\end{table}"]
    return _lines([*top, r"\hline", header, r"\hline", *body, *end])


def as_html(table: Table, source: Source, labelled: bool = True) -> str:
    titles, numeric, rows = table.for_readers()

    def line(tag: str, row: list[str]) -> str:
        cells = []
        for text, number in zip(row, numeric, strict=True):
            wraps = ' class="w"' if len(text) > _HTML_WRAPS else ""
            kind = ' class="n"' if number else wraps
            cells.append(f"<{tag}{kind}>{escape_html(text)}</{tag}>")
        return f"<tr>{''.join(cells)}</tr>"

    label = f' <span class="{table.label}">{table.label}</span>' if labelled else ""
    long = " long" if len(rows) > LONG and table.name != "paper" else ""
    return _lines(
        [
            f'<section class="table" id="{table.name}">',
            f"<h3>{table.title}{label}</h3>",
            f"<p>{escape_html(table.caption)}</p>",
            f'<div class="scroll{long}" tabindex="0"><table>',
            f"<thead>{line('th', titles)}</thead><tbody>",
            *(line("td", row) for row in rows),
            "</tbody></table></div>",
            f'<p class="source">tables/{table.name}.csv, {counted(len(rows), "row")}. '
            f"Results digest {source.results_digest[:16]}, study {source.study[:16]}.</p>",
            "</section>",
        ]
    )


WRITERS: dict[str, Callable[[Table, Source], str]] = {
    ".csv": as_csv,
    ".md": as_markdown,
    ".tex": as_latex,
}
