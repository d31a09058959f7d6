"""What a report says. It depends on the results alone: not on the key, the clock or the depth of a check."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from cara_audit.report.table import ReportTable, Source

Tone = Literal["plain", "lead", "warning", "quoted"]


@dataclass(frozen=True)
class Figure:
    """`draw` gives SVG. It is not called when only tables are checked."""

    name: str
    title: str
    caption: str
    draw: Callable[[Source], str]


@dataclass(frozen=True)
class Statements:
    name: str
    title: str
    sentences: tuple[str, ...]
    tone: Tone = "plain"


def statements(name: str, title: str, sentences: Iterable[str], tone: Tone = "plain") -> Statements:
    return Statements(name, title, tuple(sentences), tone)


Part = ReportTable | Figure | Statements


@dataclass(frozen=True)
class Section:
    title: str
    parts: tuple[Part, ...]


def section(title: str, *parts: Part | None) -> Section:
    """Leaves out what is absent or empty."""
    return Section(
        title,
        tuple(
            part
            for part in parts
            if isinstance(part, Figure)
            or (part and (part.rows if isinstance(part, ReportTable) else part.sentences))
        ),
    )


@dataclass(frozen=True)
class Content:
    """The first section is shown above all else, without its title."""

    title: str
    subtitle: str
    source: Source
    sections: tuple[Section, ...]
    terms: Mapping[str, str]

    @property
    def parts(self) -> list[Part]:
        return [part for section in self.sections for part in section.parts]

    @property
    def tables(self) -> list[ReportTable]:
        return [part for part in self.parts if isinstance(part, ReportTable)]
