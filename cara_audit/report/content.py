"""What a report says, apart from the verdict. It depends on the results alone, not on key or clock."""

from collections.abc import Callable
from dataclasses import dataclass

from cara_audit.report.table import Source, Table


@dataclass(frozen=True)
class Figure:
    """`draw` gives SVG. It is not called when tables are only checked."""

    name: str
    title: str
    caption: str
    draw: Callable[[Source], str]


@dataclass(frozen=True)
class Statements:
    name: str
    title: str
    sentences: tuple[str, ...]


Part = Table | Figure | Statements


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
            or (part and (part.rows if isinstance(part, Table) else part.sentences))
        ),
    )


@dataclass(frozen=True)
class Content:
    title: str
    subtitle: str
    source: Source
    sections: tuple[Section, ...]

    @property
    def parts(self) -> list[Part]:
        return [part for section in self.sections for part in section.parts]
