"""Which column names the VM, and what the other columns of a long table say about a row."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, flags
from cara_audit.inputs.names import distinct
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.table import ALSO, ROLES, Table, simple
from cara_audit.words import quoted, some

# What a column's name says that it tells apart. A "twin" is a VM of the same name elsewhere.
Sort = Literal["metric", "unit", "part", "vm", "host", "twin", "replica", "other"]
_SORTS: dict[Sort, tuple[str, ...]] = {
    "metric": (
        *("__name__", "metric", "metricid", "metric_id", "metric_name", "metricname", "_field", "field"),
        *("_measurement", "measurement", "counter", "countername", "counter_name", "stat", "statistic"),
        *("item", "item_name", "key_", "le", "quantile", "resource", "rolluptype", "aggregation"),
    ),
    "unit": ("unit", "units"),
    "part": ("container", "container_name", "cpu", "vcpu", "core", "cpu_id", "process", "device", "thread"),
    "vm": (*ROLES["vm"], *ALSO["vm"], "id", "entityid", "uuid", "label", "key", "target", "resource_id"),
    "host": (*ROLES["host"], *ALSO["host"], "nodename", "agent_host", "computer", "machine"),
    "twin": ("namespace", "cluster", "project", "tenant", "vcenter", "datacenter"),
    "replica": ("replica", "prometheus_replica", "job"),
}
# In many exports these name something else: the measurement, the exporter, or one CPU of the VM.
WEAK = ("name", "instance")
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


def sort_of(header: str) -> Sort:
    name = simple(header.rpartition(".")[2])
    return next((sort for sort, names in _SORTS.items() if name in names), "other")


def as_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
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


def find_vm(table: Table, options: ReadOptions, *, loosely: bool) -> int | None:
    """The column of VM names. `loosely` also takes the names that a wide table's VMs might have."""
    if options.vm_column:
        if table.kind in ("prometheus", "snapshot") and not table.named(options.vm_column):
            labels = sorted(table.headers[index] for index in table.labels)
            raise InputError(
                f"{table.name}: no label {quoted(options.vm_column)}; choose one of {some(labels, 12)} "
                "with --vm-column"
            )
        return table.find("vm", options.vm_column)
    if loosely and table.labels and (label := _label(table)) is not None:
        return label
    found = table.find("vm", loosely=loosely)
    if found is None or not loosely or simple(table.headers[found]) not in WEAK:
        return found
    better = [index for name in ALSO["vm"] for index in table.named(name)]
    weak, other = (read_tag(table, index) for index in (found, *better[:1], found)[:2])
    if (
        better
        and weak
        and other
        and "" not in other.values
        and ("" in weak.values or len(other.values) > len(weak.values))
    ):
        return better[0]
    return found


def _label(table: Table) -> int | None:
    """Among the labels of series, the one that names their VMs."""
    tags = {index: tag for index in sorted(table.labels)[: 4 * _MOST_TAGS] if (tag := read_tag(table, index))}
    full = {i: tag for i, tag in tags.items() if "" not in tag.values and tag.sort not in ("metric", "unit")}
    if exact := [index for index, tag in full.items() if simple(tag.name) == "vm"]:
        return exact[0]
    whole = {index: tag for index, tag in full.items() if tag.sort != "part"} or full
    most = max((len(tag.values) for tag in whole.values()), default=0)
    best = [index for index, tag in whole.items() if len(tag.values) == most]
    named = [i for i in whole if simple(whole[i].name) in (*ROLES["vm"], *ALSO["vm"])]
    strong = [i for i in named if simple(whole[i].name) not in WEAK]
    if most < 2 and table.kind != "prometheus":  # One series: its file's name may say whose it is.
        return None
    if len(best) == 1 and (best[0] in named or not strong or whole[best[0]].sort == "vm"):
        return best[0]
    if table.kind == "json":  # CloudWatch numbers its queries in Id, and names them in Label.
        best = [index for index in best if whole[index].name != "Id"] or best
    for choices in ([i for i in best if simple(whole[i].name) in ROLES["vm"]], best if not strong else []):
        if len(choices) == 1 and (most > 1 or not strong or choices[0] in strong):
            return choices[0]
    if len(best) == 1 or (most < 2 and len(strong) == 1):
        return strong[0]
    if not best:
        return None
    best.sort(key=lambda i: (i not in strong, whole[i].sort != "vm", whole[i].name))
    examples = ", ".join(
        f"{flags(vm_column=whole[i].name)} (such as {quoted(whole[i].values[0])})" for i in best[:5]
    )
    raise Flaw(
        f"{table.name}: the labels {some([whole[i].name for i in best])} could each name the VM; choose with "
        f"--vm-column: {examples}",
        guess=True,
        vm_column=whole[best[0]].name,
    )
