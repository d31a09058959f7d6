"""Reading published tables back into rows of cells, to say where two of them differ."""

import csv
import io
from dataclasses import dataclass, field
from html.parser import HTMLParser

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


@dataclass
class Block:
    """A part of the page: its cells, and every tag and piece of text in order."""

    name: str
    grid: Grid = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)


class _Page(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.blocks: list[Block] = []
        self._block: Block | None = None
        self._in_cell = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = dict(attrs)
        if tag == "section" and "data-checked" in attributes:
            self._block = Block(attributes.get("id") or "")
            self.blocks.append(self._block)
        if self._block is None:
            if tag == "table":
                self.blocks.append(Block("(unnamed)"))
            return
        self._block.pieces.append(self.get_starttag_text() or "")
        if tag == "tr":
            self._block.grid.append([])
        self._in_cell = tag in ("td", "th") and bool(self._block.grid)
        if self._in_cell:
            self._block.grid[-1].append("")

    def handle_endtag(self, tag: str) -> None:
        self._in_cell = False
        if tag == "section":
            self._block = None

    def handle_data(self, data: str) -> None:
        if self._block and self._in_cell:
            self._block.grid[-1][-1] += data
        if self._block and data.strip():
            self._block.pieces.append(data)


def page_blocks(text: str) -> list[Block]:
    parser = _Page()
    try:
        parser.feed(text)
        parser.close()
    except AssertionError:  # how older Pythons refuse a bad declaration; the blocks after it are missing
        pass
    return parser.blocks
