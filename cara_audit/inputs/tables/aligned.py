"""Tables as command-line tools print them: aligned with spaces, underlined, or in a frame."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.headers import key_of

# A line that only draws, or that counts the rows as psql does.
_RULE = re.compile(r"^(?:(?=.*?[-=\u2500\u2550]{3})[-=+|: \u2500-\u257f]+|\([0-9]+ rows?\))$", re.MULTILINE)
_MAX_AREA = 2**26  # characters, of the lines that show the columns
_TITLE_LINES = 20


def without_frame(text: str) -> str:
    """The text with its rules made blank, so that lines keep their numbers, and its bars made plain."""
    return re.sub("[\u2502\u2503\u2551]", "|", _RULE.sub("", text))


def tabbed(text: str, rest: Iterator[str], name: str, known: frozenset[str]) -> Iterator[str] | None:
    """The blocks with tabs between cells, if splitting at spaces would go wrong. `text` is the first."""
    written = [*text.split("\n", _TITLE_LINES + 1), ""]
    head = [without_frame(line).strip() for line in written[:-2]] or [""]
    merits = [(len(known.intersection(map(key_of, line.split()[:32]))), bool(line)) for line in head]
    start = merits.index(max(merits))
    rule = written[start + 1] if _RULE.match(written[start + 1]) else ""
    if re.search("[\t;|,]", head[start]) or not (rule or "  " in head[start]):
        return None
    header, *rows = [line for line in without_frame(text).split("\n")[start:] if line.strip()] or [""]
    if not rows or max(map(len, (header, rule, *rows))) * len(rows) > _MAX_AREA:
        return None
    words = len(header.split())
    if all(len(row.split()) == words for row in rows) and not re.search("[0-9] [0-9]{1,2}:[0-9]", rows[0]):
        return None
    cuts = _cuts(header, rule if " " in rule.strip() else "", rows)
    if not cuts or any("  " in cell for cell in _cells(header, cuts)):
        return None
    return _cut(map(without_frame, chain([text], rest)), cuts, start, name)


def _cuts(header: str, rule: str, rows: list[str]) -> list[int]:
    """Between two words of the header, the end of the widest gap that runs down the whole table."""
    letters = np.array([header, rule, *rows])[:, None].view(np.uint32) > ord(" ")
    ink = letters.any(axis=0).tobytes()
    data = letters[2:].any(axis=0).tobytes()
    cuts = [0]
    for left, right in pairwise(re.finditer(r"\S+", header)):
        gaps = [(len(gap[0]), gap.end() - 1) for gap in re.finditer(b"\0+", ink[left.end() : right.start()])]
        # A word with nothing below it belongs to its neighbour, as in NOMINATED NODE.
        both_filled = any(data[cuts[-1] : left.end()]) and any(data[right.start() : right.end()])
        if gaps and (rule or both_filled or right.start() - left.end() > 1):
            cuts.append(left.end() + max(gaps)[1])
    return cuts[1:]


def _cells(line: str, cuts: list[int]) -> list[str]:
    return [line[start:end].strip() for start, end in pairwise((0, *cuts, None))]


def _cut(blocks: Iterator[str], cuts: list[int], titles: int, name: str) -> Iterator[str]:
    number = 0
    for block in blocks:
        rows = []
        for line in block.split("\n")[:-1]:
            number += 1
            if number > titles and any(line[cut : cut + 1].strip() for cut in cuts):
                cause = f"{name}, line {number}: not aligned with the lines above it"
                raise InputError(cause, code="fields", line=number)
            cells = (cell.replace('"', '""') for cell in _cells(line if number > titles else "", cuts))
            rows.append("\t".join(f'"{cell}"' for cell in cells) + "\n")
        yield "".join(rows)
