"""The CloudCons layout: a row a VM, with `item_id`, `start` and the whole series in `target`."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cara_audit.errors import InputError
from cara_audit.inputs.names import in_parts, read_names
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import SECONDS, ReadOptions
from cara_audit.inputs.series.samples import Samples, constant
from cara_audit.inputs.series.times import UNIT, read_times
from cara_audit.inputs.tables.numeric import NumberReader
from cara_audit.inputs.tables.table import Table
from cara_audit.protocol.limits import MAX_VMS, check_size
from cara_audit.words import quoted

_FREQUENCIES = SECONDS | {"t": 60}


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
