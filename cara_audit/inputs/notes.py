"""The record of every rule applied while reading."""

from typing import SupportsInt


class Notes:
    """Sentences in order of first use. The counts of one rule add up over the files of a folder."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self.settled: dict[str, str] = {}
        self._warnings: dict[str, None] = {}

    def say(self, sentence: str) -> None:
        self._counts[sentence] = 0

    def count(self, rule: str, times: SupportsInt) -> None:
        if int(times):
            self._counts[rule] = self._counts.get(rule, 0) + int(times)

    def add(self, other: "Notes") -> None:
        for text, times in other._counts.items():
            self._counts[text] = self._counts.get(text, 0) + times
        self._warnings |= other._warnings
        self.settled = other.settled | self.settled

    def warn(self, sentence: str) -> None:
        """A doubt about what the data mean, which the output and the ledger set apart from the notes."""
        self._warnings[sentence] = None

    def settle(self, option: str, value: str) -> None:
        """What the file itself showed an option to be. Later loads may be too few to show it."""
        self.settled.setdefault(option, value)

    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings)

    def sentences(self) -> tuple[str, ...]:
        return tuple(f"{text}: {times:,}." if times else text for text, times in self._counts.items())
