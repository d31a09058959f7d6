"""What a placement's columns say of each VM: whether it is pinned, and its labels apart and together."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from cara_audit.errors import InputError
from cara_audit.inputs.inventory import columns
from cara_audit.inputs.inventory.placement import Assignment, Guest
from cara_audit.inputs.inventory.sheets import BLANK, NO, Sheet, squeezed
from cara_audit.inputs.names import clean_name, natural
from cara_audit.words import quoted, some

Kind = Literal["pinned", "apart", "together"]

_REMEDY = (
    "say it in the columns pinned (yes or no), apart and together (labels that VMs share) or cluster, "
    "and empty a host with --drain"
)
_RULE_KINDS: dict[str, Kind] = {"antiaffinity": "apart", "affinity": "together"}
# Tags as ProxLB writes them, with or without its prefix.
_GROUP_TAG = re.compile(r"(?:plb_)?(anti[-_]?affinity|affinity|apart|together)[-_=:.](.+)", re.IGNORECASE)
_PIN_TAG = re.compile(r"plb_ignore.*|pinned|(?:plb_)?pin[-_=:.](.+)", re.IGNORECASE)


@dataclass(frozen=True)
class Mark:
    """One rule on one VM. A pin has no label."""

    kind: Kind
    label: str
    guest: Guest


def read_marks(placement: Assignment) -> list[Mark]:
    sheet = placement.sheet
    guests = [guest for guest in placement.guests if guest.has_loads or guest.state != "template"]
    rows = [*(guest.row for guest in guests), *(row for _, row in placement.spare)]
    paired = sheet.find(columns.RULE_KINDS), sheet.find(columns.RULE_NAMES)
    read: tuple[str, ...] = (*columns.PINNED, *columns.LOCK, *columns.APART, *columns.TOGETHER)
    if None not in paired:
        read += (*columns.RULE_KINDS, *columns.RULE_NAMES)
    sheet.refuse_unread_rules(rows, read, _REMEDY)

    marks = [*_pins(sheet, guests), *_tags(sheet, guests)]
    marks += [*_labels(sheet, guests, "apart", columns.APART)]
    marks += [*_labels(sheet, guests, "together", columns.TOGETHER)]
    if paired[0] is not None and paired[1] is not None:
        marks += _named_rules(sheet, guests, paired[0], paired[1])
    for index in sheet.every(read):
        if sheet.keys[index] not in ("pinned", "apart", "together") and any(
            sheet.cells(index)[row].casefold() not in NO for row in rows
        ):
            sheet.notes.say(
                f"The {placement.what}'s column {quoted(sheet.table.headers[index])} is read as a rule."
            )
    return marks


def _pins(sheet: Sheet, guests: Sequence[Guest]) -> Iterator[Mark]:
    for index in sheet.every((*columns.PINNED, *columns.LOCK)):
        for guest in guests:
            cell = sheet.cells(index)[guest.row].casefold()
            # A lock's cell gives its reason, such as a backup.
            locked = sheet.keys[index] in columns.LOCK and cell not in NO
            if locked or (cell not in NO and cell == guest.host.casefold()) or sheet.flag(index, guest.row):
                yield Mark("pinned", "", guest)


def _split(sheet: Sheet, index: int, row: int) -> list[str]:
    cell = sheet.cells(index)[row]
    if cell.casefold() in BLANK or cell.casefold() in ("no", "false"):
        return []
    parts = (part.strip(" \t\r'\"[]") for part in re.split(r"[,;|\n]", cell))
    return [clean_name(part, "label", sheet.table.where(row)) for part in parts if part.strip()]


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
        parted = not whole.isdisjoint(label.casefold().split())
        for part in label.split() if parted else [label]:
            yield Mark(kind, part, guest)
        for word in () if parted else label.casefold().split():
            sharing[word].add(label)
    if doubtful := natural(label for labels in sharing.values() if len(labels) > 1 for label in labels):
        sheet.notes.warn(
            f"Each of {some(doubtful)} is read as one {kind} label. Put a semicolon between two labels."
        )


def _named_rules(sheet: Sheet, guests: Sequence[Guest], kinds: int, names: int) -> Iterator[Mark]:
    """One column lists the kinds of a VM's rules, and another their names."""
    for guest in guests:
        written, labels = _split(sheet, kinds, guest.row), _split(sheet, names, guest.row)
        found = [_RULE_KINDS.get(squeezed(kind)) for kind in written]
        if len(found) != len(labels) or None in found:
            raise InputError(
                f"{sheet.cell_at(kinds, guest.row)} for {quoted(guest.name)}, "
                "and only Affinity and Anti Affinity, "
                f"each with one name, can be kept; remove both columns, and {_REMEDY}"
            )
        yield from (Mark(kind, label, guest) for kind, label in zip(found, labels, strict=True) if kind)


def _tags(sheet: Sheet, guests: Sequence[Guest]) -> Iterator[Mark]:
    for index in sheet.every(columns.TAGS):
        for guest in guests:
            for tag in re.findall(r"[^\s,;|]+", sheet.cells(index)[guest.row]):
                group, pin = _GROUP_TAG.fullmatch(tag), _PIN_TAG.fullmatch(tag)
                if group:
                    kind: Kind = "apart" if group[1].lower().startswith(("anti", "apart")) else "together"
                    yield Mark(kind, clean_name(group[2], "label", sheet.table.where(guest.row)), guest)
                elif pin:
                    yield Mark("pinned", "", guest)
                elif "affinit" in tag.casefold():
                    raise InputError(
                        f"{sheet.cell_at(index, guest.row)}, "
                        f"which looks like a rule that would not be kept; {_REMEDY}"
                    )
                if group or pin:
                    sheet.notes.say(
                        "Tags that name an affinity, an anti-affinity or a pin are read as rules."
                    )
