"""What a placement's columns say of each VM: whether it is pinned, its labels, and the hosts it may use."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cara_audit.inputs import column_names as names
from cara_audit.inputs.headers import squeezed
from cara_audit.inputs.inventory.columns import SAY_IT
from cara_audit.inputs.inventory.placement import Placement
from cara_audit.inputs.inventory.sheets import Rows, Sheet, says_no
from cara_audit.inputs.names import clean_name, natural
from cara_audit.inventory import Kind, grouped
from cara_audit.words import quoted, some

COLUMNS: dict[Kind, Sequence[str]] = {
    "pin": names.PINNED,
    "apart": names.APART,
    "together": names.TOGETHER,
    "allowed": names.ALLOWED,
}
_RULE_KINDS: dict[str, Kind] = {"antiaffinity": "apart", "affinity": "together"}
# Tags as ProxLB writes them, some with or without its prefix. The first that fits counts.
_TAGS: tuple[tuple[str, Kind], ...] = (
    (r"(?:plb_)?(?:anti[-_]?affinity|apart)[-_=:.](.+)", "apart"),
    (r"(?:plb_)?(?:affinity|together)[-_=:.](.+)", "together"),
    (r"plb_ignore.*|pinned|(?:plb_pin[-=:.]|pin[-_=:.]).+", "pin"),
    (r"plb_pin_(.+)", "allowed"),
    (r"plb_exclude_(.+)", "apart"),
    (r"plb_include_(.+)", "together"),
)
_LIKE_A_RULE = re.compile("^plb[-_]|affinit|^(no|dont|do[-_]?not)[-_]?(migrat|move)", re.IGNORECASE)
# Of vSphere and vSAN, Nutanix, HyperFlex, SimpliVity and Zerto.
_AGENT_NAME = r"vCLS([^a-z].*)?|vSAN File Service Node.*|NTNX-.*-CVM|stCtlVM-.*|OmniStackVC-.*|Z-VRAH?-.*"


class Mark(NamedTuple):
    """One rule on one VM, and where it came from. The label of `allowed` is a host or a group of hosts."""

    kind: Kind
    label: str
    vm: str
    origin: str = ""


def read_marks(placement: Placement) -> list[Mark]:
    sheet = placement.sheet
    rows = placement.vms
    marks = [*_pins(rows, placement), *_agents(rows), *_tags(rows)]
    marks += [*_labels(rows, "apart"), *_labels(rows, "together")]
    kinds = sheet.find(names.RULE_KINDS)
    rule_names = sheet.find(names.RULE_NAMES)
    if kinds is not None and rule_names is not None:
        sheet.use((*names.RULE_KINDS, *names.RULE_NAMES))
        marks += _named_rules(rows, kinds, rule_names)
    for index in sheet.use(names.ALLOWED):
        header = sheet.table.headers[index]
        marks += [Mark("allowed", one, vm, header) for vm, i in rows.named for one in sheet.labels(index, i)]
    # A template's labels are meant for its clones.
    templates = {vm for vm, guest in placement.guests.items() if guest.state == "template"}
    return [mark for mark in marks if mark.vm not in templates or mark.kind not in ("apart", "together")]


def _pins(rows: Rows, placement: Placement) -> Iterator[Mark]:
    sheet = rows.sheet
    for index in sheet.use((*names.PINNED, *names.LOCK)):
        is_lock = sheet.keys[index] in names.LOCK  # Its cell gives a reason, such as a backup.
        for vm, row, cell in rows.cells(index):
            names_host = cell.casefold() == placement.guests[vm].host.casefold()
            if not says_no(cell) and (is_lock or names_host or sheet.flag(index, row)):
                yield Mark("pin", "", vm, f"the column {sheet.table.headers[index]}")
    for vm in rows.matching(names.CONNECTION, "disconnected|orphaned|inaccessible|invalid|not ?responding"):
        yield Mark("pin", "", vm, "its connection state")


def _agents(rows: Rows) -> Iterator[Mark]:
    """Those that their platforms are known to keep on each host."""
    named = {vm for vm in rows.names if re.fullmatch(_AGENT_NAME, vm, re.IGNORECASE)}
    for vm in named | rows.matching(names.VM, _AGENT_NAME):
        yield Mark("agent", "", vm, "a well-known name")
    for vm in rows.matching(names.OWNER, "daemonset(/.*)?"):
        yield Mark("agent", "", vm, "DaemonSet")


def _split(sheet: Sheet, index: int, row: int) -> list[str]:
    return [] if sheet.cells(index)[row].casefold() in ("no", "false") else sheet.labels(index, row)


def _labels(rows: Rows, kind: Kind) -> Iterator[Mark]:
    sheet = rows.sheet
    found = [
        (label, vm)
        for index in sheet.use(COLUMNS[kind])
        for vm, row in rows.named
        for label in _split(sheet, index, row)
    ]
    # A space parts two labels only where one of them also stands alone: "web db" beside "db".
    whole = {label.casefold() for label, _ in found}
    spaced = {label for label, _ in found if whole.isdisjoint(label.casefold().split())}
    for label, vm in found:
        yield from (Mark(kind, part, vm) for part in ([label] if label in spaced else label.split()))
    sharing = grouped((label, word) for label in spaced for word in label.casefold().split())
    if doubtful := natural(label for labels in sharing.values() if len(labels) > 1 for label in labels):
        cause = f"Each of {some(doubtful)} is read as one {kind} label."
        sheet.notes.doubt("rules", f"{cause} Put a semicolon between two labels.")


def _named_rules(rows: Rows, kinds: int, rule_names: int) -> Iterator[Mark]:
    """One column lists the kinds of a VM's rules, and another their names."""
    sheet = rows.sheet
    unknown = []
    for vm, row in rows.named:
        found = [_RULE_KINDS.get(squeezed(kind)) for kind in _split(sheet, kinds, row)]
        labels = _split(sheet, rule_names, row)
        if len(found) != len(labels) or None in found:
            unknown.append(vm)
        if len(found) == len(labels):
            yield from (Mark(kind, label, vm) for kind, label in zip(found, labels, strict=True) if kind)
    if unknown:
        cause = f"Of {quoted(sheet.table.headers[kinds])}, only named Affinity and Anti Affinity are kept"
        sheet.notes.doubt("rules", f"{cause}, and {some(natural(unknown))} have others. {SAY_IT}")


def _tags(rows: Rows) -> Iterator[Mark]:
    sheet = rows.sheet
    unknown = set()
    for index in sheet.every(names.TAGS):
        for vm, row, cell in rows.cells(index):
            for tag in re.findall(r"[^\s,;|]+", cell):
                if mark := _tag_mark(tag, vm, sheet.table.where(row)):
                    sheet.used.add(index)
                    yield mark
                elif _LIKE_A_RULE.search(tag):
                    unknown.add(tag)
    if unknown:
        cause = f"The tags {some(natural(unknown), 12)} look like rules, and are not enforced."
        sheet.notes.doubt("rules", f"{cause} {SAY_IT}")


def _tag_mark(tag: str, vm: str, place: str) -> Mark | None:
    for pattern, kind in _TAGS:
        if found := re.fullmatch(pattern, tag, re.IGNORECASE):
            if kind == "pin":
                return Mark(kind, "", vm, f"the tag {tag}")
            return Mark(kind, clean_name(found[1], "label", place), vm, "plb_pin")
    return None
