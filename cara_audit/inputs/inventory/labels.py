"""What a placement's columns say of each VM: whether it is pinned, its labels, and the hosts it may use."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.headers import squeezed
from cara_audit.inputs.inventory.placement import Assignment, Guest
from cara_audit.inputs.inventory.sheets import Sheet, says_no
from cara_audit.inputs.inventory.sources import Sources
from cara_audit.inputs.inventory.unread import VM_COLUMNS, refuse_rules
from cara_audit.inputs.names import clean_name, natural
from cara_audit.words import quoted, some

Kind = Literal["pinned", "apart", "together", "allowed"]

_RULE_KINDS: dict[str, Kind] = {"antiaffinity": "apart", "affinity": "together"}
# Tags as ProxLB writes them, some with or without its prefix. The first that fits counts.
_TAGS: tuple[tuple[str, Kind], ...] = (
    (r"(?:plb_)?(?:anti[-_]?affinity|apart)[-_=:.](.+)", "apart"),
    (r"(?:plb_)?(?:affinity|together)[-_=:.](.+)", "together"),
    (r"plb_ignore.*|pinned|(?:plb_pin[-=:.]|pin[-_=:.]).+", "pinned"),
)
_OLD_TAGS: tuple[tuple[str, Kind], ...] = (*_TAGS, (r"plb_pin_.+", "pinned"))
_NEW_TAGS: tuple[tuple[str, Kind], ...] = (
    *_TAGS,
    (r"plb_pin_(.+)", "allowed"),
    (r"plb_exclude_(.+)", "apart"),
    (r"plb_include_(.+)", "together"),
)


@dataclass(frozen=True)
class Mark:
    """One rule on one VM, and where it came from. The label of `allowed` is a host or a group of hosts."""

    kind: Kind
    label: str
    guest: Guest
    origin: str = ""


def read_marks(placement: Assignment, sources: Sources) -> list[Mark]:
    sheet = placement.sheet
    guests = [guest for guest in placement.guests if guest.has_loads or guest.state != "template"]
    rows = [*(guest.row for guest in guests), *(row for _, row in placement.spare)]
    kinds = sheet.find(names.RULE_KINDS)
    rule_names = sheet.find(names.RULE_NAMES)
    keys: tuple[str, ...] = (*names.PINNED, *names.LOCK, *names.APART, *names.TOGETHER)
    if kinds is not None and rule_names is not None:
        keys += (*names.RULE_KINDS, *names.RULE_NAMES)
    read = sheet.use(keys)
    refuse_rules(sheet, rows, "--pin", sources)

    marks = [*_pins(sheet, guests), *_tags(sheet, guests, _OLD_TAGS if sources.is_old else _NEW_TAGS)]
    marks += _labels(sheet, guests, "apart", names.APART)
    marks += _labels(sheet, guests, "together", names.TOGETHER)
    if kinds is not None and rule_names is not None:
        marks += _named_rules(sheet, guests, kinds, rule_names)
    if not sources.is_old:
        marks += _allowed(sheet, guests)
    for index in read:
        is_plain = sheet.keys[index] in ("pinned", "apart", "together")
        if not is_plain and not all(says_no(sheet.cells(index)[row]) for row in rows):
            header = quoted(sheet.table.headers[index])
            sheet.notes.say(f"The {placement.what}'s column {header} is read as a rule.")
    return marks


def _pins(sheet: Sheet, guests: Sequence[Guest]) -> Iterator[Mark]:
    for index in sheet.every((*names.PINNED, *names.LOCK)):
        for guest in guests:
            cell = sheet.cells(index)[guest.row]
            if says_no(cell):
                continue
            # A lock's cell gives its reason, such as a backup.
            is_lock = sheet.keys[index] in names.LOCK
            if is_lock or cell.casefold() == guest.host.casefold() or sheet.flag(index, guest.row):
                yield Mark("pinned", "", guest, f"the column {sheet.table.headers[index]}")


def _split(sheet: Sheet, index: int, row: int) -> list[str]:
    return [] if sheet.cells(index)[row].casefold() in ("no", "false") else sheet.labels(index, row)


def _labels(sheet: Sheet, guests: Sequence[Guest], kind: Kind, keys: Sequence[str]) -> Iterator[Mark]:
    found = [
        (label, guest)
        for index in sheet.every(keys)
        for guest in guests
        for label in _split(sheet, index, guest.row)
    ]
    # A space parts two labels only where one of them also stands alone: "web db" beside "db".
    whole = {label.casefold() for label, _ in found}
    sharing = defaultdict(set)
    for label, guest in found:
        words = label.casefold().split()
        if not whole.isdisjoint(words):
            yield from (Mark(kind, part, guest) for part in label.split())
            continue
        yield Mark(kind, label, guest)
        for word in words:
            sharing[word].add(label)
    if doubtful := natural(label for labels in sharing.values() if len(labels) > 1 for label in labels):
        sheet.notes.warn(
            f"Each of {some(doubtful)} is read as one {kind} label. Put a semicolon between two labels."
        )


def _allowed(sheet: Sheet, guests: Sequence[Guest]) -> Iterator[Mark]:
    for index in sheet.use(names.ALLOWED):
        for guest in guests:
            for label in sheet.labels(index, guest.row):
                yield Mark("allowed", label, guest, sheet.table.headers[index])


def _named_rules(sheet: Sheet, guests: Sequence[Guest], kinds: int, rule_names: int) -> Iterator[Mark]:
    """One column lists the kinds of a VM's rules, and another their names."""
    for guest in guests:
        found = [_RULE_KINDS.get(squeezed(kind)) for kind in _split(sheet, kinds, guest.row)]
        labels = _split(sheet, rule_names, guest.row)
        if len(found) != len(labels) or None in found:
            raise InputError(
                f"{sheet.cell_at(kinds, guest.row)} for {quoted(guest.name)}, and only Affinity and Anti "
                f"Affinity, each with one name, can be kept; remove both columns, and {VM_COLUMNS}"
            )
        yield from (Mark(kind, label, guest) for kind, label in zip(found, labels, strict=True) if kind)


def _tags(sheet: Sheet, guests: Sequence[Guest], known: Sequence[tuple[str, Kind]]) -> Iterator[Mark]:
    unknown = set()
    for index in sheet.every(names.TAGS):
        for guest in guests:
            for tag in re.findall(r"[^\s,;|]+", sheet.cells(index)[guest.row]):
                if mark := _tag_mark(tag, guest, known, sheet.table.where(guest.row)):
                    sheet.used.add(index)
                    sheet.notes.say(
                        "Tags that name an affinity, an anti-affinity or a pin are read as rules."
                    )
                    yield mark
                elif "affinit" in tag.casefold():
                    raise InputError(
                        f"{sheet.cell_at(index, guest.row)}, which looks like a rule that would not be kept; "
                        f"change the tag, and {VM_COLUMNS}"
                    )
                elif tag.casefold().startswith("plb_"):
                    unknown.add(tag)
    if unknown:
        sheet.notes.warn(
            f"The tags {some(natural(unknown), 12)} are not enforced. Of ProxLB's, only plb_affinity_*, "
            "plb_anti_affinity_*, plb_include_*, plb_exclude_*, plb_pin_* and plb_ignore* are."
        )


def _tag_mark(tag: str, guest: Guest, known: Sequence[tuple[str, Kind]], place: str) -> Mark | None:
    for pattern, kind in known:
        if not (found := re.fullmatch(pattern, tag, re.IGNORECASE)):
            continue
        if kind == "pinned":
            return Mark(kind, "", guest, f"the tag {tag}")
        return Mark(kind, clean_name(found[1], "label", place), guest, "plb_pin" if kind == "allowed" else "")
    return None
