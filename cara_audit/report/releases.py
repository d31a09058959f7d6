"""How the tables of earlier versions differ from ours, so that theirs too can be compared byte for byte.

A change to a published table needs a line here. tests/report/earlier/ holds what each version wrote.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from cara_audit.account.figures import figure
from cara_audit.account.glossary import OUTCOMES
from cara_audit.ledger.entries import canonical
from cara_audit.report.reading import VerifiedReading
from cara_audit.report.table import ReportTable, Share, Value
from cara_audit.verify.record.entries import Register
from cara_audit.verify.record.study import sha256
from cara_audit.version import VERSION


@dataclass(frozen=True)
class Release:
    """`mark` is in each of its pages. `settings` and `tables` name those that were added after it."""

    commit: str
    format: int
    mark: str
    settings: frozenset[str]
    tables: frozenset[str]


_SECOND = Release(
    commit="386ef89",
    format=2,
    mark='<meta name="generator" content="cara-audit, report layout 2">',
    settings=frozenset({"budget"}),
    tables=frozenset({"rules"}),
)
_FIRST = Release(
    commit="59678a3",
    format=1,
    mark="data-checked>",
    settings=_SECOND.settings
    | {"learning_scenes", "claims", "claim_margin", "ranking", "knee", "overload_cost", "move_price"}
    | {"interrupted"},
    tables=_SECOND.tables | {"overload", "periods"},
)
RELEASES = {"0.2.0": _SECOND, "0.1.0": _FIRST}

_COLUMNS_ADDED = {"overload": {"test_today", "later_today"}, "periods": {"held_out"}}
# By table, and by a column or the title, caption or headings: a pattern of ours, and what stood in its place.
_REWORDED = {
    ("overload", "caption"): {
        "Today is .*? baseline": "Before is the plain evacuation",
        "today's placement": "your placement",
    },
    ("overload", "headings"): {"necessary moves": "before"},
    ("overload", "standing"): {"only observed: .*": "only observed", "claimed: .*": "claimed, not certified"},
    ("moves", "title"): {".*, in order": "Moves, in order"},
    ("moves", "caption"): {
        r"(?s)^Make them .*(?= Only the final)": (
            "Make them in this order, one at a time: each keeps the limits and rules, and VMs that belong "
            "together are so again after the last."
        )
    },
    ("periods", "caption"): {
        "The stages before the test .*? held out": "The first five stages share the scenes before the test"
    },
    ("empty_searches", "reason"): {
        OUTCOMES["unresolved"]: "a margin could not be resolved at the highest precision",
        OUTCOMES["structural"]: "no generator found a valid placement on fewer hosts than first fit",
    },
}
_GENERATOR = re.compile(r'<meta name="generator" content="cara-audit ([\w.+-]{1,32})">')


class _RoundedShare(Share):
    """Three digits, even where they make 100 % of a share that is not."""

    def __str__(self) -> str:
        return f"{figure(100 * float(self.text))} %"


def other_version(page: str) -> str | None:
    """The version that a page says wrote it, unless that is this one."""
    if found := _GENERATOR.search(page):
        return None if found[1] == VERSION else found[1]
    return next((version for version, release in RELEASES.items() if release.mark in page), None)


def named(version: str) -> str:
    if release := RELEASES.get(version):
        return f"cara-audit {version} (commit {release.commit})"
    return f"cara-audit {version}"


def study_ids(reading: VerifiedReading) -> dict[str, str]:
    """A synthetic study keeps its results in a later format, but its id covers the settings added since."""
    study = reading.study
    # A recovery shows in the results, so the setting that allows one does not make another study.
    departures = reading.facts.departures.keys() - {"interrupted"}
    ids = {}
    for version, release in RELEASES.items():
        if study.format <= release.format:
            ids[version] = study.id
        elif study.synthetic and release.settings.isdisjoint(departures):
            body = reading.body(Register)
            settings = {key: value for key, value in body.settings.items() if key not in release.settings}
            ids[version] = sha256(canonical({"settings": settings, "source": body.source}))
    return ids


def _reworded(table: str, place: str, text: str) -> str:
    if place == "caption":
        text = text.replace(" %", "%")  # as in "95% upper ends"
    for pattern, earlier in _REWORDED.get((table, place), {}).items():
        text = re.sub(pattern, earlier, text)
    return text


def _earlier_value(table: str, column: str, value: Value) -> Value:
    if isinstance(value, Share):
        return _RoundedShare(value.text)
    return _reworded(table, column, value) if isinstance(value, str) else value


def _earlier_table(table: ReportTable) -> ReportTable:
    added = _COLUMNS_ADDED.get(table.name, set())
    kept = {k: column for k, column in enumerate(table.columns) if column.key not in added}
    rows = tuple(
        tuple(_earlier_value(table.name, column.key, row[k]) for k, column in kept.items())
        for row in table.rows
    )
    columns = tuple(
        replace(column, title=column.title and _reworded(table.name, "headings", column.title))
        for column in kept.values()
    )
    title = _reworded(table.name, "title", table.title)
    caption = _reworded(table.name, "caption", table.caption)
    return replace(table, title=title, caption=caption, columns=columns, rows=rows)


def as_written_by(version: str, tables: Iterable[ReportTable]) -> list[ReportTable]:
    return [_earlier_table(table) for table in tables if table.name not in RELEASES[version].tables]


def added_since(version: str, tables: Iterable[ReportTable]) -> list[str]:
    """The tables and columns of ours that this version lacked."""
    added = []
    for table in tables:
        if table.name in RELEASES[version].tables:
            added.append(table.name)
            continue
        keys = _COLUMNS_ADDED.get(table.name, set())
        added += [f"{table.name}, column {column.key}" for column in table.columns if column.key in keys]
    return added
