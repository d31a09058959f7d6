"""Tables made long: a column for each VM, time or set of labels, or CloudCons's list of loads in each row."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import ROLES, SUMMARIES
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.headers import key_of
from cara_audit.inputs.names import clean_name, in_parts, read_names
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import SECONDS, ReadOptions
from cara_audit.inputs.series.columns import read_tag, sort_of
from cara_audit.inputs.series.long import OR_ROW, Long, by_row
from cara_audit.inputs.series.samples import Samples, constant
from cara_audit.inputs.series.times import UNIT, read_times
from cara_audit.inputs.tables.cells import joined
from cara_audit.inputs.tables.numeric import NumberReader, is_text, matches, without_missing
from cara_audit.inputs.tables.table import Table, check_shape
from cara_audit.protocol.limits import MAX_VMS, check_size
from cara_audit.words import quoted

_WIDE = "use --layout wide"
_SET = re.compile(r"([^{}]*)\{(.*)\}", re.DOTALL)
_LABEL = re.compile(r'\s*"?([\w.-]+)"?\s*[=:]\s*(?:"((?:[^"\\]|\\.)*)"\s*|([^,"]*))(?:,|$)')
_LONGEST = 4096
_FREQUENCIES = SECONDS | {"t": 60}


def _melted(table: Table, kept: Sequence[int], stacked: list[int], labels: Mapping[str, list[str]]) -> Table:
    """The `kept` columns, then the `stacked` ones end to end, then what each label says of those."""
    rows = table.rows
    count = len(stacked)
    check_size(table.name, loads=rows * count)
    values = list(labels.values())

    def cells(index: int) -> pa.Array:
        if index == len(kept):
            # As one column, so that the whole file decides its marks and its unit.
            return joined([table.column(one) for one in stacked])
        if index > len(kept):
            codes = np.repeat(np.arange(count, dtype=np.int32), rows)
            return pa.DictionaryArray.from_arrays(codes, values[index - len(kept) - 1])
        column = table.column(kept[index])
        codes = np.tile(np.arange(rows, dtype=np.int32), count)
        return pa.DictionaryArray.from_arrays(codes, column) if is_text(column) else column.take(codes)

    offsets = table.offsets
    return replace(
        table,
        headers=(*(table.headers[index] for index in kept), "load", *labels),
        rows=rows * count,
        cells=cells,
        where=lambda row: f"{table.where(row % rows)}, column {quoted(table.headers[stacked[row // rows]])}",
        offsets=offsets and (lambda: np.tile(offsets(), count)),
        numeric=frozenset(),
    )


def with_labels(table: Table) -> Table:
    """Headers such as cpu{vm="web-1", host="a1"}, as Grafana writes them, give a column for each label."""
    sets = {index: labels for index, header in enumerate(table.headers) if (labels := _labels(header))}
    kept = [index for index in range(len(table.headers)) if index not in sets]
    if not sets or len(kept) > 3:
        return table
    names = sorted({name for labels in sets.values() for name in labels})
    check_shape(table.name, table.rows * len(sets), len(names))
    columns = {name: [one.get(name, "") for one in sets.values()] for name in names}
    long = _melted(table, kept, list(sets), columns)
    return replace(long, offsets=None, labels=frozenset(range(len(kept) + 1, len(long.headers))))


def _labels(header: str) -> dict[str, str]:
    found = _SET.fullmatch(header) if len(header) <= _LONGEST else None
    if not found:
        return {}
    labels = {"__name__": found[1].strip()} if found[1].strip() else {}
    position = 0
    while position < len(found[2]):
        if not (label := _LABEL.match(found[2], position)):
            return {}
        labels[label[1]] = label[3].strip() if label[2] is None else re.sub(r'\\(["\\])', r"\1", label[2])
        position = label.end()
    return labels


def column_a_time(found: Long, rest: list[int]) -> Long:
    headers = found.table.headers
    table = _melted(found.table, range(len(headers)), rest, {"time": [headers[index] for index in rest]})
    return replace(found, table=table, load=len(headers), time=len(headers) + 1, others=(), left_out=None)


def column_a_vm(found: Long, rest: list[int], options: ReadOptions, notes: Notes) -> Long:
    table = found.table
    if options.layout == "auto" and not table.has_header:
        positions = "give --vm-column, --time-column and --load-column as positions"
        cause = f"{table.name}: with no header, the columns are unknown"
        raise Flaw(cause, positions, _WIDE, listing=table.listing, code="no-header")
    if found.time is None and not by_row(table, options) and rest and not table.headers[rest[0]]:
        notes.say("The time column is the first, which has no name.")
        found = replace(found, time=rest[0])
        rest = rest[1:]
    if found.time is None and not by_row(table, options):
        raise table.missing("time", OR_ROW)
    check_size(table.name, vms=len(rest) - 1)
    vms, words = _vm_columns(table, rest, options, notes)
    has_metrics = any(sort_of(table.headers[index]) == "metric" for index in words)
    if options.layout == "auto" and (len(vms) < 2 or (_times_repeat(found) and not has_metrics)):
        raise table.missing("vm", "name the load with --load-column", _WIDE)
    width = len(table.headers)
    long = _melted(table, range(width), list(vms.values()), {"vm": list(vms)})
    lines = replace(long, where=lambda row: table.where(row % table.rows))
    return replace(found, table=lines, vm=width + 1, load=width, others=words, left_out=None, cell=long.where)


def _times_repeat(found: Long) -> bool:
    """Whether rows share their times as those of a long table do."""
    tags = [
        read_tag(found.table, index) for index in (found.scene, found.date, found.time) if index is not None
    ]
    codes = [tag.codes for tag in tags if tag]
    if found.time is None or len(codes) < len(tags):
        return False
    return 2 * np.unique(np.stack(codes), axis=1).shape[1] <= found.table.rows


def _vm_columns(
    table: Table, rest: list[int], options: ReadOptions, notes: Notes
) -> tuple[dict[str, int], list[int]]:
    """The columns of loads by their VMs, and the columns of words."""
    vms: dict[str, int] = {}
    words = []
    for index in rest:
        header = table.headers[index]
        place = f"{table.name}, column {index + 1}"
        if not header and _is_filler(table.column(index)):
            notes.count("Unnamed columns ignored, empty or counting the rows", 1)
        elif _is_words(table.column(index), tuple(options.missing)):
            notes.say(f"The column {quoted(header)} holds words and no number, and is ignored.")
            words.append(index)
        elif vms.setdefault(name := clean_name(header, "VM", place), index) != index:
            raise InputError(f"{place}: a second column for the VM {quoted(name)}", code="vm-twice", vm=name)
        elif options.layout == "auto" and key_of(name) in (*SUMMARIES, *ROLES["time"]):
            if_one = "use --layout wide if it is one"
            raise Flaw(f"{place}: {quoted(name)} may not be a VM", "remove it", if_one, code="no-vm", vm=name)
    if not vms:
        raise table.missing("load")
    return vms, words


def _is_filler(column: pa.Array) -> bool:
    cells = [str(cell) for cell in column.to_pylist() if cell not in (None, "")]
    return not cells or any(cells == [str(start + i) for i in range(len(column))] for start in (0, 1))


def _is_words(column: pa.Array, missing: tuple[str, ...]) -> bool:
    """Whether a column is remarks. Loads with a unit, a spreadsheet's errors and infinities are not."""
    if not is_text(column):
        return False
    if any(matches(cells, r"(?i)^\W*([0-9]|inf(inity)?$)|^#").any() for cells in (column[:16], column)):
        return False
    return bool(without_missing(column, missing).null_count < len(column))


def _bad(message: str) -> InputError:
    return InputError(message, code="cloudcons")


def _is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def _lengths(lists: pa.Array) -> np.ndarray:
    return pc.list_value_length(lists).fill_null(0).to_numpy().astype(np.int64)


def read_cloudcons(
    table: Table, vm_column: int, target: pa.Array, options: ReadOptions, notes: Notes
) -> Samples:
    if not _is_list(target.type) or "start" not in table.headers:
        raise _bad(f"{table.name}: a series a row needs a list of loads and a column 'start'")
    vms, vm = read_names(table.column(vm_column), "VM", table.where, MAX_VMS)
    if _is_list(target.type.value_type):
        if (odd := ~np.isin(_lengths(target), (1, 2))).any():
            raise _bad(f"{table.where(int(odd.argmax()))}: the target is neither a list nor 2 x T")
        notes.say("The load is row 0 of each target.")
        target = pc.list_element(target, 0)
    lengths = _lengths(target)
    if not lengths.all():
        raise _bad(f"{table.where(int(lengths.argmin()))}: the target is empty")
    check_size(table.name, loads=int(lengths.sum()))
    firsts = np.cumsum(lengths) - lengths
    where = in_parts(lengths.tolist(), lambda row, index: f"{table.where(row)}, value {index + 1}")
    starts = read_times(table.column(table.headers.index("start")), table.where, options, notes, series=vm)
    step = UNIT if starts.kind == "step" else _step_seconds(table, options, notes) * UNIT
    if int(lengths.max()) * step >= 2**58:
        raise _bad(f"{table.name}: the series run past any date; check the step")
    time = np.repeat(starts.values, lengths) + (np.arange(lengths.sum()) - np.repeat(firsts, lengths)) * step
    loads = NumberReader("load", where, options, notes).read(target.flatten())
    vm = np.repeat(vm, lengths)
    scene = constant(len(vm))
    return Samples(table.name, vms, vm, ("",), scene, starts.kind, time, loads.values, where, unit=loads.unit)


def _step_seconds(table: Table, options: ReadOptions, notes: Notes) -> int:
    if "freq" not in table.headers:
        if not options.step:
            notes.say("The series state no step; they are read as hourly, as in CloudCons (see --step).")
        return options.step_seconds or 3600
    stated = sorted({str(value) for value in table.column(table.headers.index("freq")).to_pylist()})
    found = re.fullmatch("([1-9][0-9]{0,4})?(s|t|min|h|d)", stated[0].lower())
    if len(stated) > 1 or not found:
        raise _bad(f"{table.name}: freq is {quoted(', '.join(stated))}; expected one, such as H or 5min")
    return int(found[1] or 1) * _FREQUENCIES[found[2]]
