"""Cutting published text into rows of cells. This only says where two texts differ: their bytes decide."""

import csv
import html
import io
import re

Grid = list[list[str]]  # the header, then the rows


def _csv(text: str) -> Grid:
    try:
        return list(csv.reader(io.StringIO(text, newline="")))
    except csv.Error:
        return []


def _markdown(text: str) -> Grid:
    return [line[2:-2].split(" | ") for line in text.split("\n") if line.startswith("| ")]


def _latex(text: str) -> Grid:
    return [line[:-3].split(" & ") for line in text.split("\n") if line.endswith(r" \\")]


READERS = {".csv": _csv, ".md": _markdown, ".tex": _latex}
_TABLE = re.compile(r'<section class="table" id="(\w{1,64})">')
_CELL = re.compile(r"<t[dh](?: [^<>]*)?>([^<]*)")


def page_grids(text: str) -> dict[str, Grid]:
    """The page's tables by name, from the lines as this program writes them."""
    grids: dict[str, Grid] = {}
    rows: Grid = []
    for line in text.split("\n"):
        if start := _TABLE.match(line):
            rows = grids.setdefault(start[1], [])
        elif line.startswith(("<tr", "<thead>")):
            rows.append(list(map(html.unescape, _CELL.findall(line))))
    return grids
