"""The wording that messages share."""

import os
import re
import shlex
from collections.abc import Iterable, Sequence

_BARE = re.compile(r"[\w+=:./-]+")
_EXPANDED = re.compile(r'["$`]|!(?!=)|\\\\|\\$')  # by sh, between double quotes
_EXPANDED_BY_POWERSHELL = re.compile(r'["$`]|\\$|^$')


def inert(text: object) -> str:
    """Escape control characters, so that a VM's name cannot drive the terminal or forge a line."""
    if (line := str(text)).isprintable():
        return line
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def some(names: Sequence[str], most: int = 5) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest


def listed(items: Iterable[str]) -> str:
    words = list(items)
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def plain(number: float) -> str:
    """The shortest text that reads back as this number."""
    return repr(float(number)).removesuffix(".0")


def shell_word(text: object) -> str:
    """One argument of a command that we print, as sh, cmd and PowerShell all read it.

    Double quotes are the only kind that the three share. What one of them would expand even there is
    quoted for this machine's shell.

    >>> print(shell_word("runs/a.db"), shell_word("my runs/a.db"))
    runs/a.db "my runs/a.db"
    """
    word = str(text)
    if _BARE.fullmatch(word):
        return word
    if word and not _EXPANDED.search(word):
        return f'"{word}"'
    if os.name != "nt":
        return shlex.quote(word)
    if _EXPANDED_BY_POWERSHELL.search(word):
        return "'" + word.replace("'", "''") + "'"
    return f'"{word}"'


def shell_path(path: str | os.PathLike[str]) -> str:
    """A file in a command that we print. It must not read as an option.

    >>> shell_path("-a.db")
    './-a.db'
    """
    name = os.fspath(path)
    return shell_word(f"./{name}" if name.startswith("-") else name)
