"""Fills in the templates. The page is one file, with no script and nothing to fetch."""

import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup
from msgspec.structs import asdict

from cara_audit.account import grounds, terms
from cara_audit.account.glossary import TERMS
from cara_audit.account.phrases import duration, moment, percent
from cara_audit.account.warnings import warnings_on
from cara_audit.facts.ledger import Facts
from cara_audit.facts.study import Study
from cara_audit.report.drawing import WIDTH, Axis
from cara_audit.report.formats import LONG, Exact, Growth, Source, Table, Value
from cara_audit.report.stamp import Stamp
from cara_audit.version import VERSION
from cara_audit.words import counted, inert, quoted, some

_NAME = 40  # the characters of one that a figure has room for
Panel = tuple[int, str]  # its height and its shapes


def _shortened(name: str) -> str:
    text, half = inert(name), _NAME // 2
    return text if len(text) <= _NAME else f"{text[:half]}…{text[1 - half :]}"


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("cara_audit.report"),
    autoescape=True,
    finalize=lambda value: value if isinstance(value, Markup) else inert(value),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
    extensions=["jinja2.ext.do"],
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
_TEMPLATES.globals.update(Axis=Axis, WIDTH=WIDTH, LONG=LONG, TERMS=TERMS, duration=duration, moment=moment)
_TEMPLATES.filters.update(
    {function.__name__: function for function in (asdict, counted, quoted, some)},
    growth=lambda room: str(Growth.of(room.growth)),
    number=lambda value: str(Exact.at(Decimal(value))),
    percent=lambda share, digits=3: percent(round(share, 9), digits),
    shortened=_shortened,
)
_CAPTIONS = _TEMPLATES.overlay(autoescape=False, finalize=None)  # each format escapes a table's words itself


def data(name: str) -> dict[str, Any]:
    return tomllib.loads(resources.files("cara_audit.report").joinpath(name).read_text("utf-8"))


LAYOUTS = data("tables.toml")


def table(
    name: str,
    rows: Sequence[Sequence[Value]],
    columns: Mapping[str, str | None] | None = None,
    **values: Any,
) -> Table:
    """As tables.toml words it with `values`."""
    layout = LAYOUTS[name]
    title, caption = (_CAPTIONS.from_string(layout[key]).render(values) for key in ("title", "caption"))
    return Table(name, title, caption.replace("\n", " ").strip(), columns or layout["columns"], rows)


@dataclass(frozen=True)
class Figure:
    """Its panels stand side by side where there is room, below any `key` to their colours."""

    name: str
    title: str
    caption: str
    key: Panel | None
    panels: list[Panel]


def draw(name: str, study: Study, **values: Any) -> Figure:
    """Its template sets `title`, `caption` and perhaps `key`, and calls `panel` with each one's shapes."""
    panels: list[Panel] = []

    def panel(height: int, caller: Callable[[], str]) -> str:
        panels.append((height, caller()))
        return ""

    template = _TEMPLATES.get_template(f"figures/{name}.svg")
    drawn = vars(template.make_module(values | {"study": study, "panel": panel}))
    key = (24, drawn["key"]) if "key" in drawn else None
    return Figure(name, drawn["title"], drawn["caption"], key, panels)


class Content:
    """What a page shows, less what is absent or empty. `values` are for its template."""

    def __init__(
        self, template: str, tables: Iterable[Table | None], figures: Iterable[Figure], **values: Any
    ) -> None:
        self.template = template
        self.tables = {one.name: one for one in tables if one and one.rows}
        self.figures = {one.name: one for one in figures}
        self.values = values


def svg(figure: Figure, source: Source) -> str:
    return _TEMPLATES.get_template("figure.svg").render(figure=figure, source=source)


def page(facts: Facts, content: Content, source: Source, stamp: Stamp) -> str:
    return _TEMPLATES.get_template(content.template).render(
        content.values,
        tables=content.tables,
        figures=content.figures,
        study=facts.study,
        fleet=facts.fleet,
        accepted_title=terms.ACCEPTED,
        accepted=list(map(terms.doubt, facts.study.accepted)),
        warnings=list(warnings_on(facts)),
        departures=list(terms.departures(facts.study)),
        grounds=list(grounds.of_ledger(facts)),
        source=source,
        stamp=stamp,
        version=VERSION,
        contents=[],  # the titles of the sections, as they are rendered
    )
