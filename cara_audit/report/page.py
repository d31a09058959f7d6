"""The HTML page: one file, with no script and nothing to fetch."""

import base64
from collections.abc import Iterable, Iterator, Mapping

from cara_audit.report.content import Content, Figure, Statements
from cara_audit.report.formats import as_html, escape_html
from cara_audit.report.style import CSS
from cara_audit.report.table import Source, Table
from cara_audit.report.words import BURDENS
from cara_audit.verify.verdict import Verdict

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
DEPTHS = {
    "full": "The scenes were replayed, and the decisions and the analysis recomputed, with the limits below.",
    "quick": "No scene was replayed and no search repeated. The recorded rows and models were taken "
    "as they stand.",
}
_TERMS = {
    **BURDENS,
    "scene": "one draw, or one window, of every VM's load over the horizon",
    "cell": "one decision to keep a placement, the incumbent, or to release a repair of it",
    "confirmatory": "part of the one rule that was registered to decide the study",
    "descriptive": "for reading only: it supports no claim beyond these data",
}
_CONTRAST_TERMS = {
    "gamma": "how strongly the VMs' loads move together in a context",
    "better, worse": "the environments in which CARA's mean is the lower, or the higher",
}


def _items(sentences: Iterable[str]) -> str:
    return "<ul>\n" + "".join(f"<li>{escape_html(sentence)}</li>\n" for sentence in sentences) + "</ul>"


def _terms(terms: Mapping[str, str]) -> str:
    pairs = (f"<dt>{escape_html(term)}</dt><dd>{escape_html(text)}</dd>\n" for term, text in terms.items())
    return f"<dl>\n{''.join(pairs)}</dl>"


def not_recomputed(verdict: Verdict) -> list[str]:
    claims = [f"{claim[0].upper()}{claim[1:]}: {n:,}." for claim, n in verdict.not_recomputed.items()]
    if skipped := [check.id for check in verdict.checks if check.status == "not_checked"]:
        claims.append(f"Checks that were skipped or had nothing to check: {', '.join(skipped)}.")
    return claims


def _verdict(verdict: Verdict, source: Source) -> Iterator[str]:
    yield f'<section id="verdict" class="{verdict.depth}">'
    yield f"<h2>Ledger verified: {verdict.depth} check</h2>"
    yield f"<p>{DEPTHS[verdict.depth]} This page is not signed: to be sure, verify the ledger yourself.</p>"
    yield f"<h3>The verdict rests on</h3>{_items(verdict.rests_on)}"
    if claims := not_recomputed(verdict):
        yield f"<h3>Not recomputed</h3>{_items(claims)}"
    yield _terms(
        {
            "Results digest": source.results_digest,
            "Study": source.study,
            "Last entry": verdict.head or "",
            "Signer": f"{verdict.signer} ({'pinned' if verdict.pinned else 'not pinned'})",
        }
    )
    yield "</section>"


def checked_part(part: Table | Statements, source: Source) -> str:
    """The HTML of a part that `report --check` compares."""
    if isinstance(part, Table):
        return as_html(part, source)
    heading = f"<h3>{escape_html(part.title)}</h3>" if part.title else ""
    return f'<section id="{part.name}" data-checked>{heading}{_items(part.sentences)}</section>'


def _figure(figure: Figure, svg: str) -> str:
    # As an image, the drawing cannot share ids or styles with the page.
    data, caption = base64.b64encode(svg.encode()).decode(), escape_html(figure.caption)
    return (
        f"<figure><figcaption><h3>{figure.title}</h3><p>{caption}</p></figcaption>\n"
        f'<img alt="{figure.title}" src="data:image/svg+xml;base64,{data}"></figure>'
    )


def page(content: Content, verdict: Verdict, drawings: Mapping[str, str]) -> str:
    sections = [section for section in content.sections if section.parts]
    links = "".join(f'<a href="#part-{k}">{section.title}</a>' for k, section in enumerate(sections))
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{content.title}</title>\n<style>{CSS}</style>\n</head>\n<body>",
        f"<header><h1>{content.title}</h1><p>{escape_html(content.subtitle)}</p></header>\n<main>",
        *_verdict(verdict, content.source),
        f'<nav>{links}<a href="#terms">Terms</a></nav>',
    ]
    for k, section in enumerate(sections):
        lines.append(f'<h2 id="part-{k}">{section.title}</h2>')
        lines += (
            _figure(part, drawings[part.name])
            if isinstance(part, Figure)
            else checked_part(part, content.source)
            for part in section.parts
        )
    terms = _TERMS | (_CONTRAST_TERMS if "forest" in drawings else {})
    return "\n".join([*lines, '<h2 id="terms">Terms</h2>', _terms(terms), "</main>\n</body>\n</html>\n"])
