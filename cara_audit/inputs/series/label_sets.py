"""Wide tables whose headers are label sets, as Grafana writes them: cpu{vm="web-1", host="a1"}."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cara_audit.inputs.tables.cells import joined
from cara_audit.inputs.tables.table import Table, check_shape

_SET = re.compile(r"([^{}]*)\{(.*)\}", re.DOTALL)
_LABEL = re.compile(r'\s*"?([\w.-]+)"?\s*[=:]\s*(?:"((?:[^"\\]|\\.)*)"\s*|([^,"]*))(?:,|$)')
_LONGEST = 4096


def parse_labels(header: str) -> dict[str, str] | None:
    found = _SET.fullmatch(header) if len(header) <= _LONGEST else None
    if not found:
        return None
    labels = {"__name__": found[1].strip()} if found[1].strip() else {}
    position = 0
    while position < len(found[2]):
        if not (label := _LABEL.match(found[2], position)):
            return None
        labels[label[1]] = label[3].strip() if label[2] is None else re.sub(r'\\(["\\])', r"\1", label[2])
        position = label.end()
    return labels or None


def melted(table: Table) -> Table:
    """The same loads as a long table with a column for each label; or the table, if it has no label sets."""
    sets = {index: labels for index, header in enumerate(table.headers) if (labels := parse_labels(header))}
    others = [index for index in range(len(table.headers)) if index not in sets]
    if not sets or len(others) > 3:
        return table
    names = sorted({name for labels in sets.values() for name in labels})
    series = list(sets)
    rows = table.rows * len(series)
    check_shape(table.name, rows, len(names))

    def cells(index: int) -> pa.Array:
        if index < len(others):
            return table.cells(others[index]).take(
                np.tile(np.arange(table.rows, dtype=np.int32), len(series))
            )
        if index == len(others):
            return joined([table.column(one) for one in series])
        values = pa.array([sets[one].get(names[index - len(others) - 1], "") for one in series])
        return pa.DictionaryArray.from_arrays(
            np.repeat(np.arange(len(series), dtype=np.int32), table.rows), values
        )

    headers = (*(table.headers[index] for index in others), "load", *names)
    return replace(
        table,
        headers=headers,
        rows=rows,
        cells=cells,
        where=lambda row: f"{table.where(row % table.rows)}, column {series[row // table.rows] + 1}",
        offsets=None,
        labels=frozenset(range(len(others) + 1, len(headers))),
        numeric=frozenset(),
    )
