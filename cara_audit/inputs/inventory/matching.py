"""Which name in one file is which in another. An inexact match counts only if it is the only one."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

Likeness = tuple[str, Callable[[str], str]]  # words for the notes, and what is compared


def unescaped(name: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return re.sub(r"^'(?='*[-=+@])", "", name)


def _whole(name: str) -> str:
    return re.sub(r"^([0-9]{1,15})[.,]0+$", r"\1", name)


def _short(name: str) -> str:
    return name if re.fullmatch("[0-9.]+", name) else name.partition(".")[0].casefold()


VM_LIKENESSES: tuple[Likeness, ...] = (("a trailing .0", _whole), ("their case", str.casefold))
HOST_LIKENESSES = (*VM_LIKENESSES, ("a domain", _short))


def match(
    written: Iterable[str], known: Iterable[str], likenesses: Iterable[Likeness]
) -> dict[str, tuple[str, str]]:
    """For each written name that has one: the known name, and despite what it matched ("" if exactly)."""
    left, free = set(written), set(known)
    found = {name: (name, "") for name in left & free}
    for words, key in likenesses:
        left -= found.keys()
        free -= {twin for twin, _ in found.values()}
        sides: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
        for side, names in enumerate((left, free)):
            for name in names:
                sides[key(name)][side].append(name)
        for ours, theirs in sides.values():
            # Under two different domains, the same short name is two hosts.
            if len(ours) == len(theirs) == 1 and not (key is _short and "." in ours[0] and "." in theirs[0]):
                found[ours[0]] = (theirs[0], words)
    return found


def pattern_for(longer: Sequence[str], known: Sequence[str]) -> str | None:
    """A --vm-pattern that finds the known names within longer ones, such as "web-1:9100" or "CPU web-1"."""
    inner = max((name for name in known if name in longer[0]), key=len, default=None)
    if inner is None:
        return None
    before, _, after = longer[0].partition(inner)
    if before[-1:].isalnum() or after[:1].isalnum():  # vm1 is not in vm10.
        return None
    for end in (re.escape(after), *(f"{re.escape(after[:length])}.*" for length in (2, 1) if after)):
        pattern = f"{re.escape(before)}(.+?){end}".replace("\\ ", " ")
        found = {hit[1] for name in longer if (hit := re.fullmatch(pattern, name))}
        if len(found) == len(longer) and 2 * len(found.intersection(known)) > len(found):
            return pattern
    return None
