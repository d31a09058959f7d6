"""Which column names the VM, and what the other columns of a long table say about a row."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, flags
from cara_audit.inputs.names import distinct, natural, ranks
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.table import ALSO, ROLES, Table, simple
from cara_audit.words import quoted, some

# What a column's name says that it tells apart. A "twin" is a VM of the same name elsewhere.
Sort = Literal["metric", "unit", "part", "vm", "host", "twin", "replica", "other"]
_SORTS: dict[Sort, tuple[str, ...]] = {
    "metric": (
        *("_name_", "metric", "metricid", "metric_id", "metric_name", "metricname", "_field", "field"),
        *("_measurement", "measurement", "counter", "countername", "counter_name", "stat", "statistic"),
        *("item", "item_name", "key_", "le", "quantile", "resource", "rolluptype", "aggregation"),
        *(
            "stat_id",
            "statid",
            "stat_name",
            "counter_id",
            "counterid",
            "metric_type",
            "meter",
            "sensor",
            "kpi",
        ),
    ),
    "unit": ("unit", "units", "counter_unit", "metric_unit", "uom"),
    "part": ("container", "container_name", "cpu", "vcpu", "core", "cpu_id", "process", "device", "thread"),
    "vm": (
        *ROLES["vm"],
        *ALSO["vm"],
        "id",
        "entityid",
        "uuid",
        "label",
        "key",
        "target",
        "resource_id",
        "resourceid",
    ),
    "host": (*ROLES["host"], *ALSO["host"], "nodename", "agent_host", "computer", "machine"),
    "twin": ("namespace", "cluster", "project", "tenant", "vcenter", "datacenter"),
    "replica": ("replica", "prometheus_replica", "job"),
}
# In many exports these name something else: the measurement, the exporter, or one CPU of the VM.
WEAK = ("name", "instance")
_NAMED = (*ROLES["vm"], *ALSO["vm"])
_MOST_TAGS = 64


@dataclass(frozen=True)
class Tag:
    """A column that describes rows. `codes` index `values`; both are text, and a missing one is empty."""

    name: str
    values: tuple[str, ...]
    codes: np.ndarray

    @property
    def sort(self) -> Sort:
        return sort_of(self.name)

    def take(self, rows: np.ndarray) -> "Tag":
        single = len(self.values) == 1
        return replace(self, codes=np.broadcast_to(np.uint8(0), len(rows)) if single else self.codes[rows])

    def held(self, which: np.ndarray | None = None) -> tuple[str, ...]:
        """The values that occur, in all rows or in some."""
        if len(self.values) == 1:
            return self.values
        seen = np.zeros(len(self.values), bool)
        seen[self.codes if which is None else self.codes[which]] = True
        return natural(self.values[code] for code in np.flatnonzero(seen))


def sort_of(header: str) -> Sort:
    name = simple(header.rpartition(".")[2])
    if simple(header) == "host.name":  # Zabbix's name for what it monitors.
        return "host"
    return next((sort for sort, names in _SORTS.items() if name in names), "other")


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
    cells = table.cells(index)
    if pa.types.is_nested(cells.type):
        return None
    try:
        values, codes = distinct(cells)
        texts = tuple(map(as_text, values.to_pylist())) if len(values) <= most else None
    except (pa.ArrowException, ValueError, OverflowError):
        return None
    if texts is None:
        return None
    if len(set(texts)) < len(texts):  # Such as null and "".
        once = tuple(dict.fromkeys(texts))
        texts, codes = once, ranks(texts, once)[codes]
    if len(texts) == 1:
        codes = np.broadcast_to(np.uint8(0), table.rows)
    else:
        codes = codes.astype(np.min_scalar_type(len(texts)))
    return Tag(table.headers[index] if table.has_header else str(index + 1), texts, codes)


def read_tags(table: Table, indices: list[int]) -> tuple[Tag, ...]:
    """Of these columns, the ones that may tell one series from another. Other measurements do not."""
    tags = []
    for index in indices[: 4 * _MOST_TAGS]:
        name = simple(table.headers[index])
        named = sort_of(table.headers[index]) != "other" or name == "itemid"
        if index in table.labels or named:
            tag = read_tag(table, index, 2**16)
        elif index in table.numeric or name in (*ROLES["time"], *ALSO["time"]):
            continue
        else:
            tag = read_tag(table, index, 2**13)
        # Beside another load, a column such as `cpu` may be a measurement too.
        if tag and not (tag.sort == "part" and index in table.numeric and "." in "".join(tag.values[:64])):
            tags.append(tag)
    return tuple(tags[:_MOST_TAGS])


def find_vm(table: Table, options: ReadOptions, *, loosely: bool, in_folder: bool) -> int | None:
    """The column of VM names. `loosely` also takes the names that a wide table's VMs might have."""
    if options.vm_column:
        if table.kind in ("prometheus", "snapshot") and not table.named(options.vm_column):
            labels = sorted(table.headers[index] for index in table.labels)
            raise InputError(
                f"{table.name}: no label {quoted(options.vm_column)}; choose one of {some(labels, 12)} "
                "with --vm-column"
            )
        return table.find("vm", options.vm_column)
    own = [header for index, header in enumerate(table.headers) if index not in table.labels]
    if loosely and table.labels and not any(simple(header) in _NAMED for header in own):
        return _label(table, in_folder)
    found = table.find("vm", loosely=loosely)
    if in_folder and found is not None and simple(table.headers[found]) in ALSO["vm"]:
        tag = read_tag(table, found)  # One value, such as a DNS domain, is less sure than the file's name.
        return found if tag and len(tag.values) > 1 else None
    if found is None or not loosely or simple(table.headers[found]) not in WEAK:
        return found
    for index in (index for name in ALSO["vm"] for index in table.named(name)):
        weak, other = read_tag(table, found), read_tag(table, index)
        if (
            weak
            and other
            and "" not in other.values
            and ("" in weak.values or len(other.values) > len(weak.values))
        ):
            return index
    return found


def _label(table: Table, in_folder: bool) -> int | None:
    """Of the labels that every series has, one named like a VM, or else the one with the most values."""
    read = {index: read_tag(table, index) for index in sorted(table.labels)[: 4 * _MOST_TAGS]}
    if exact := [index for index in read if simple(table.headers[index]) == "vm"]:
        return exact[0]
    tags = {
        i: tag
        for i, tag in read.items()
        if tag and "" not in tag.values and tag.sort not in ("metric", "unit")
    }
    varied = {index: tag for index, tag in tags.items() if len(tag.values) > 1}
    tags = (
        {i: tag for i, tag in varied.items() if tag.sort != "part"}
        or {i: tag for i, tag in tags.items() if tag.sort != "part"}
        or tags
    )
    strong = [i for i, tag in tags.items() if simple(tag.name) in _NAMED and simple(tag.name) not in WEAK]
    if not tags or (in_folder and table.kind == "json" and not varied and not strong):
        return None  # One series: the file's name says whose it is.
    most = max(len(tags[index].values) for index in strong or tags)
    best = [index for index, tag in tags.items() if len(tag.values) == most]
    # CloudWatch numbers its queries in Id, and names them in Label.
    for choices in (best, [i for i in best if simple(tags[i].name) in ROLES["vm"]], table.named("Label")):
        if len(choices) == 1 and choices[0] in best:
            return choices[0]
    best.sort(
        key=lambda i: (i not in strong, tags[i].sort != "vm", tags[i].values[0].isdigit(), tags[i].name)
    )
    choices_shown = ", ".join(
        f"{quoted(tags[i].name)} (such as {quoted(tags[i].values[0])})" for i in best[:5]
    )
    raise Flaw(
        f"{table.name}: the labels {choices_shown} could each name the VM; choose with "
        f"{flags(vm_column=tags[best[0]].name)}, or whichever the placement uses",
        guess=True,
        vm_column=tags[best[0]].name,
    )
