"""The HTML page: one file, with no script and nothing to fetch."""

import base64
from collections.abc import Mapping

from cara_audit.report.content import Content, Figure, Part, Statements
from cara_audit.report.formats import Source, as_html, escape_html
from cara_audit.report.stamp import Stamp
from cara_audit.report.style import CSS
from cara_audit.version import VERSION

_HEADLINE = 200  # characters, past which it is set smaller
_SENTENCES = 20  # past which a list scrolls
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
GENERATOR = '<meta name="generator" content="cara-audit'


def _terms(terms: Mapping[str, str]) -> str:
    pairs = (f"<dt>{escape_html(term)}</dt><dd>{escape_html(text)}</dd>\n" for term, text in terms.items())
    return f"<dl>\n{''.join(pairs)}</dl>"


def _statements(part: Statements) -> str:
    heading = f"<h3>{escape_html(part.title)}</h3>\n" if part.title else ""
    items = "".join(f"<li>{escape_html(sentence)}</li>\n" for sentence in part.sentences)
    if part.tone == "lead":
        long = " wordy" if len(part.sentences[0]) > _HEADLINE else ""
    else:
        long = " many" if len(part.sentences) > _SENTENCES else ""
    return f'<section id="{part.name}" class="{part.tone}{long}">\n{heading}<ul>\n{items}</ul>\n</section>'


def _figure(figure: Figure, svg: str) -> str:
    # As an image, the drawing cannot share ids or styles with the page.
    data = base64.b64encode(svg.encode()).decode()
    caption = escape_html(figure.caption)
    return (
        f"<figure><figcaption><h3>{figure.title}</h3><p>{caption}</p></figcaption>\n"
        f'<img alt="{figure.title}" src="data:image/svg+xml;base64,{data}"></figure>'
    )


def page(content: Content, source: Source, stamp: Stamp, drawings: Mapping[str, str]) -> str:
    def shown(part: Part) -> str:
        if isinstance(part, Figure):
            return _figure(part, drawings[part.name])
        if isinstance(part, Statements):
            return _statements(part)
        # A fleet's page has no labels, and says instead what was certified.
        return as_html(part, source, labelled="confirmatory" in content.terms)

    (_, lead), *sections = content.sections.items()
    links = "".join(f'<a href="#part-{k}">{title}</a>' for k, (title, _) in enumerate(sections, 1))
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'{GENERATOR} {VERSION}">',
        f"<title>{content.title}</title>\n<style>{CSS}</style>\n</head>\n<body>",
        f"<header><h1>{content.title}</h1><p>{escape_html(content.subtitle)}</p></header>\n<main>",
        *map(shown, lead),
        *stamp.html(),
        f'<nav>{links}<a href="#terms">Terms</a></nav>',
    ]
    for k, (title, parts) in enumerate(sections, 1):
        lines += [f'<h2 id="part-{k}">{title}</h2>', *map(shown, parts)]
    lines += ['<h2 id="terms">Terms</h2>', _terms(content.terms), "</main>\n<footer>"]
    lines += [_terms({"Results digest": source.results_digest, "Study": source.study})]
    return "\n".join([*lines, "</footer>\n</body>\n</html>\n"])
