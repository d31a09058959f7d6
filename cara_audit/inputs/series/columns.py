"""Which column names the VM, and what the other columns of a long table say about a row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from cara_audit.inputs.column_names import ALSO, ITEM_NUMBER, ROLES, SORTS, WEAK, Sort, names_of
from cara_audit.inputs.flaws import Flaw, Remedy, use
from cara_audit.inputs.headers import key_of
from cara_audit.inputs.names import distinct, natural, ranks
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.table import Table
from cara_audit.words import quoted, some

MOST_TAGS = 64
_MOST_TRIED = 4 * MOST_TAGS
_MOST_LABELS = 2**16  # values of a column that is known to describe series
FEW_VALUES = 8  # of a numeric column that may mark kinds of rows, and be no measurement
_MOST_REMARKS = 2**13  # values of any other


@dataclass
class Tag:
    """A column that describes rows. `codes` index `values`; both are text, and a missing one is empty."""

    name: str
    values: tuple[str, ...]
    codes: np.ndarray
    is_number: bool = False

    def __post_init__(self) -> None:
        """Its codes take the least memory."""
        if len(self.values) == 1:
            self.codes = np.broadcast_to(np.uint8(0), len(self.codes))
        else:
            self.codes = self.codes.astype(np.min_scalar_type(len(self.values)), copy=False)

    @property
    def sort(self) -> Sort:
        return "number" if self.is_number else sort_of(self.name)

    @property
    def key(self) -> str:
        return key_of(self.name)

    @property
    def is_complete(self) -> bool:
        return "" not in self.values

    def take(self, rows: np.ndarray) -> "Tag":
        return replace(self, codes=self.codes[rows])

    def keeping(self, value: str, guess: bool = True) -> Remedy:
        return use("keep one, as with {}", guess=guess, where=(f"{self.name}={value}",))

    def held(self, which: np.ndarray | None = None) -> tuple[str, ...]:
        """The values that occur, in all rows or in some."""
        if len(self.values) == 1:
            return self.values
        seen = np.zeros(len(self.values), bool)
        seen[self.codes if which is None else self.codes[which]] = True
        return natural(self.values[code] for code in np.flatnonzero(seen))


def sort_of(header: str) -> Sort:
    if header.casefold() == "host.name":  # Zabbix's name for what it monitors.
        return "host"
    key = key_of(header.rpartition(".")[2])
    return next((sort for sort, names in SORTS.items() if key in names), "other")


def as_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return "" if value is None else str(value).strip()


def read_tag(table: Table, index: int, most: int = 2**20) -> Tag | None:
    """None if the column holds lists, or more than `most` values."""
    try:
        values, codes = distinct(table.cells(index))
        if len(values) > most or pa.types.is_nested(values.type):
            return None
        texts = tuple(map(as_text, values.to_pylist()))
    except (pa.ArrowException, ValueError, OverflowError):
        return None
    once = tuple(dict.fromkeys(texts))
    if len(once) < len(texts):  # Such as null and "".
        codes = ranks(texts, once)[codes]
    return Tag(table.headers[index] if table.has_header else str(index + 1), once, codes)


def read_tags(table: Table, indices: Sequence[int]) -> tuple[Tag, ...]:
    """Of these columns, the ones that may tell one series from another. Other measurements do not."""
    tags = filter(None, (_as_tag(table, index) for index in indices[:_MOST_TRIED]))
    return tuple(sorted(tags, key=lambda tag: tag.is_number)[:MOST_TAGS])


def _as_tag(table: Table, index: int) -> Tag | None:
    header = table.headers[index]
    if index in table.labels or sort_of(header) != "other" or key_of(header) == ITEM_NUMBER:
        tag = read_tag(table, index, _MOST_LABELS)
        # Beside another load, a column such as `cpu` may be a measurement too.
        has_fractions = tag and index in table.numeric and "." in "".join(tag.values[:64])
        return None if has_fractions and sort_of(header) == "part" else tag
    if key_of(header) in names_of("time"):
        return None
    if index not in table.numeric:
        return read_tag(table, index, _MOST_REMARKS)
    few = len(table.cells(index)[:1024].unique()) <= FEW_VALUES  # The first rows spare most measurements.
    tag = read_tag(table, index, FEW_VALUES) if few else None
    return tag and replace(tag, is_number=True)


def find_vm(table: Table, options: ReadOptions, *, loosely: bool, in_folder: bool) -> int | None:
    """The column of VM names. `loosely` also takes the names that a wide table's VMs might have."""
    if options.vm_column:
        if table.kind in ("prometheus", "snapshot") and not table.named(options.vm_column):
            labels = sorted(table.headers[index] for index in table.labels)
            cause = f"{table.name}: no label {quoted(options.vm_column)}"
            listing = f"the labels are {some(labels, 12)}"
            raise Flaw(cause, "choose one with --vm-column", listing=listing, code="vm-column")
        return table.find("vm", options.vm_column)
    own = {key_of(header) for index, header in enumerate(table.headers) if index not in table.labels}
    if loosely and table.labels and own.isdisjoint(names_of("vm")):
        return _label(table, in_folder)
    found = table.find("vm", loosely=loosely)
    if found is None:
        return None
    key = key_of(table.headers[found])
    if in_folder and key in ALSO["vm"]:
        tag = read_tag(table, found)  # One value, such as a DNS domain, is less sure than the file's name.
        return found if tag and len(tag.values) > 1 else None
    return _stronger(table, found) if loosely and key in WEAK else found


def _stronger(table: Table, found: int) -> int:
    """Another column that is named like a VM and names more of them, or else this one."""
    for index in (index for name in ALSO["vm"] for index in table.named(name)):
        weak = read_tag(table, found)
        other = read_tag(table, index)
        if not (weak and other and other.is_complete):
            continue
        if not weak.is_complete or len(other.values) > len(weak.values):
            return index
    return found


def _label(table: Table, in_folder: bool) -> int | None:
    """Of the labels that every series has, one named like a VM, or else the one with the most values."""
    labels = sorted(table.labels)[:_MOST_TRIED]
    if exact := [index for index in labels if key_of(table.headers[index]) == "vm"]:
        return exact[0]
    read = {index: read_tag(table, index) for index in labels}
    tags = {
        i: tag for i, tag in read.items() if tag and tag.is_complete and tag.sort not in ("metric", "unit")
    }
    varied = [index for index, tag in tags.items() if len(tag.values) > 1]
    whole = [index for index, tag in tags.items() if tag.sort != "part"]
    choices = [index for index in whole if index in varied] or whole or list(tags)
    strong = [i for i in choices if tags[i].key in names_of("vm") and tags[i].key not in WEAK]
    if not choices or (in_folder and table.kind == "json" and not varied and not strong):
        return None  # One series: the file's name says whose it is.
    most = max(len(tags[index].values) for index in strong or choices)
    best = [index for index in choices if len(tags[index].values) == most]
    # CloudWatch numbers its queries in Id, and names them in Label.
    for found in (best, [index for index in best if tags[index].key in ROLES["vm"]], table.named("Label")):
        if len(found) == 1 and found[0] in best:
            return found[0]
    best.sort(
        key=lambda i: (i not in strong, tags[i].sort != "vm", tags[i].values[0].isdigit(), tags[i].name)
    )
    shown = ", ".join(f"{quoted(tags[i].name)} (such as {quoted(tags[i].values[0])})" for i in best[:5])
    choose = use("choose with {}, or whichever the placement uses", guess=True, vm_column=tags[best[0]].name)
    raise Flaw(f"{table.name}: the labels {shown} could each name the VM", choose, code="vm-column")
