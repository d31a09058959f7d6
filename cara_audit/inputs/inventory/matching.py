"""Which name in one file is which in another. An inexact match counts only if it is the only one."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from cara_audit.inputs.notes import Notes
from cara_audit.inventory import Names, grouped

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
    """For each written name that has one: the known name, and despite what it matched ("" if exactly).

    No known name is matched twice.
    """
    left = set(written)
    free = set(known)
    found = {name: (name, "") for name in left & free}
    for words, key in likenesses:
        left -= found.keys()
        free -= {twin for twin, _ in found.values()}
        theirs = _by_key(free if left else (), key)
        for alike, ours in _by_key(left, key).items():
            if len(ours) == 1 and (twin := _only_twin(min(ours), theirs.get(alike, ()), key)):
                found[min(ours)] = (twin, words)
    return found


def note_matches(what: str, twins: Mapping[str, tuple[str, str]], notes: Notes) -> None:
    for words, _ in HOST_LIKENESSES:
        notes.count(f"{what} matched despite {words}", sum(despite == words for _, despite in twins.values()))


def host_finder(known: Iterable[str], ways: Iterable[Likeness] = ()) -> Callable[[str], str | None]:
    """Looks up hosts one at a time, as a user or a rule names them. Other `ways` serve for VMs."""
    exact = set(known)
    tables = [(key, _by_key(exact, key)) for _, key in ways or HOST_LIKENESSES]

    def find(name: str) -> str | None:
        if name in exact:
            return name
        twins = (_only_twin(name, table.get(key(name), ()), key) for key, table in tables)
        return next(filter(None, twins), None)

    return find


def _by_key(names: Iterable[str], key: Callable[[str], str]) -> dict[str, Names]:
    return grouped((name, key(name)) for name in names)


def _only_twin(name: str, alike: Collection[str], key: Callable[[str], str]) -> str | None:
    twin = min(alike) if len(alike) == 1 else None
    # Under two different domains, the same short name is two hosts.
    return None if key is _short and "." in name and "." in (twin or "") else twin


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
        mostly_known = len(found.intersection(known)) > len(found) / 2
        if len(found) == len(longer) and mostly_known:
            return pattern
    return None
