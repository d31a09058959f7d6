"""The record of every rule applied while reading, and the wording that messages share."""

from collections.abc import Sequence
from typing import SupportsInt


class Notes:
    """Sentences in order of first use. The counts of one rule add up over the files of a folder."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}

    def say(self, sentence: str) -> None:
        self._counts[sentence] = 0

    def count(self, rule: str, times: SupportsInt) -> None:
        if int(times):
            self._counts[rule] = self._counts.get(rule, 0) + int(times)

    def sentences(self) -> tuple[str, ...]:
        return tuple(f"{text}: {times:,}." if times else text for text, times in self._counts.items())


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def some(names: Sequence[str], most: int = 5) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def plain(number: float) -> str:
    """The shortest text that reads back as this number."""
    return repr(float(number)).removesuffix(".0")
