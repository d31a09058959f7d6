"""Tables as command-line tools print them: aligned with spaces, underlined, or in a frame."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.headers import key_of
from cara_audit.inputs.tables.rows import lines_of

# A line that only draws, or that counts the rows as psql does.
_RULE = re.compile(
    r"^(?:(?=[^\n]*?[-=\u2500\u2550]{3})[-=+|: \u2500-\u257f]+|\([0-9]+ rows?\))$", re.MULTILINE
)
_MAX_WIDTH = 2**17
_MAX_AREA = 2**26  # characters, of the lines that show the columns
_TITLE_LINES = 20


def without_frame(text: str) -> str:
    """The text with its rules made blank, so that lines keep their numbers, and its bars made plain."""
    return re.sub("[\u2502\u2503\u2551]", "|", _RULE.sub("", text))


@dataclass(frozen=True)
class Alignment:
    """The header is on line `start`, from 0. Each cut is a position between columns, blank in every line."""

    name: str
    start: int
    headers: tuple[str, ...]
    cuts: tuple[int, ...]

    def tabbed(self, blocks: Iterator[str]) -> Iterator[str]:
        """The same lines, with a tab between cells."""
        number = 0
        for block in blocks:
            rows = []
            for line in block.split("\n")[:-1]:
                number += 1
                if number > self.start and any(line[cut : cut + 1].strip() for cut in self.cuts):
                    raise InputError(f"{self.name}, line {number}: not aligned with the lines above it")
                cells = (cell.replace('"', '""') for cell in _cut(line, self.cuts))
                rows.append("\t".join(f'"{cell}"' for cell in cells) + "\n")
            yield "".join(rows)


def find_alignment(text: str, name: str, known: frozenset[str]) -> Alignment | None:
    """The columns of a table that splitting at spaces would get wrong, since cells are empty or hold some."""
    written = list(islice(lines_of(text), _TITLE_LINES + 1))
    head = list(map(without_frame, written[:_TITLE_LINES]))
    if not head:
        return None
    merits = [(len(set(map(key_of, line.split()[:32])) & known), bool(line.strip())) for line in head]
    start = merits.index(max(merits))
    rule = next((line.rstrip() for line in written[start + 1 : start + 2] if _RULE.match(line)), "")
    if re.search("[\t;|,]", head[start]) or not (rule or "  " in head[start].strip()):
        return None
    text = without_frame(text)
    header, *rows = [line.rstrip() for line in text.split("\n")[start:] if line.strip()]
    if not rows or max(map(len, (header, *rows))) * len(rows) > _MAX_AREA or len(header) > _MAX_WIDTH:
        return None
    words = len(header.split())
    if all(len(row.split()) == words for row in rows) and not re.search("[0-9] [0-9]{1,2}:[0-9]", rows[0]):
        return None
    cuts = _cuts([header, rule] if " " in rule.strip() else [header], rows)
    headers = tuple(_cut(header, cuts))
    if not cuts or any("  " in cell for cell in headers):
        return None
    return Alignment(name, start, headers, cuts)


def _cut(line: str, cuts: tuple[int, ...]) -> list[str]:
    return [line[start:end].strip() for start, end in pairwise((0, *cuts, None))]


def _cuts(header: list[str], rows: list[str]) -> tuple[int, ...]:
    """`header` has its underline with it, if that shows which words belong together."""
    width = max(map(len, (*header, *rows))) + 1

    def inked(lines: list[str]) -> np.ndarray:
        found = np.zeros(width, bool)
        for line in lines:
            found[: len(line)] |= np.frombuffer(line.encode("utf-32-le", "replace"), np.uint32) != 32
        return found

    named = inked(header)
    filled = inked(rows)
    edges = np.flatnonzero(np.diff(named | filled, prepend=False)).tolist()
    spans = list(zip(edges[::2], edges[1::2], strict=True))
    cuts = []
    has_name, has_data = (bool(ink[slice(*spans[0])].any()) for ink in (named, filled))
    for index, ((_, before), (start, end)) in enumerate(pairwise(spans), 2):
        name = bool(named[start:end].any())
        data = bool(filled[start:end].any())
        # Words with no header above them go with the nearer column.
        leads = index < len(spans) and spans[index][0] - end < start - before
        # So does a word of a header with nothing below it, as in NOMINATED NODE.
        one_header = start - before == 1 and named[before - 1] and named[start] and len(header) == 1
        one_header = one_header and not (data and has_data)
        if has_name and (name or leads) and not one_header:
            cuts.append(start - 1)
            has_name = has_data = False
        has_name |= name
        has_data |= data
    return tuple(cuts)
