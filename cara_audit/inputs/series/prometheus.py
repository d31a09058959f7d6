"""The JSON answer of a Prometheus range query (/api/v1/query_range)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.names import clean_name, natural, ranks
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.numeric import read_numbers
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.samples import Samples, constant
from cara_audit.inputs.series.times import read_times
from cara_audit.inputs.tables.formats import Document
from cara_audit.inputs.tables.table import ROLES
from cara_audit.protocol.limits import check_size
from cara_audit.words import quoted, some


def read_prometheus(document: Document, options: ReadOptions, notes: Notes) -> Samples:
    name, series = document.name, _series(document, notes)
    label = options.vm_column or _label(name, [one["metric"] for one in series])
    notes.say(f"VMs are named by the label {quoted(label)}.")
    names = []
    for number, one in enumerate(series, 1):
        if label not in one["metric"]:
            raise InputError(
                f"{name}, series {number}: no label {quoted(label)}; choose one of "
                f"{some(sorted(one['metric']), 12)} with --vm-column"
            )
        names.append(clean_name(one["metric"][label], "VM", f"{name}, series {number}"))
    vms, lengths = natural(names), np.array([len(one["values"]) for one in series])
    check_size(name, vms=len(vms), loads=int(lengths.sum()))
    firsts = np.cumsum(lengths) - lengths

    def where(index: int) -> str:
        number = int(np.searchsorted(firsts, index, "right")) - 1
        return f"{name}, series {number + 1}, sample {index - firsts[number] + 1}"

    pairs = [pair for one in series for pair in one["values"]]
    for index, pair in enumerate(pairs):
        if not (
            isinstance(pair, list) and len(pair) == 2 and str(pair[0]).isascii() and str(pair[1]).isascii()
        ):
            raise InputError(f"{where(index)}: expected [time, value], found {quoted(pair)}")
    options = replace(options, decimal="point", time_unit="s")
    times = read_times(pa.array([str(pair[0]) for pair in pairs]), where, options, notes)
    load = read_numbers(pa.array([str(pair[1]) for pair in pairs]), "load", where, options, notes)
    vm = np.repeat(ranks(names, vms), lengths)
    return Samples(name, vms, vm, ("",), constant(len(load)), times.kind, times.values, load, where)


def _series(document: Document, notes: Notes) -> list[dict[str, Any]]:
    name, answer = document.name, document.content
    if isinstance(answer, dict) and answer.get("status", "success") != "success":
        raise InputError(f"{name}: the query failed: {quoted(answer.get('error'))}")
    data = answer.get("data", answer) if isinstance(answer, dict) else None
    if not isinstance(data, dict) or data.get("resultType") != "matrix":
        raise InputError(f'{name}: JSON must be a Prometheus range query\'s answer (resultType "matrix")')
    series = data.get("result")
    if not isinstance(series, list) or not series:
        raise InputError(f"{name}: the query returned no series")
    for number, one in enumerate(series, 1):
        shaped = isinstance(one, dict) and isinstance(one.get("metric"), dict)
        if not (shaped and isinstance(one.get("values"), list) and one["values"]):
            raise InputError(f"{name}, series {number}: expected 'metric' and a list of 'values'")
    if answer.get("warnings"):
        notes.say("Prometheus attached warnings to this answer, so it may be incomplete.")
    return series


def _label(name: str, metrics: list[dict[str, Any]]) -> str:
    """A label that tells all the series apart: the only one, or the only one that is named like a VM."""
    shared = sorted(set.intersection(*map(set, metrics)) - {"__name__"})
    unique = [label for label in shared if len({str(metric[label]) for metric in metrics}) == len(metrics)]
    for choices in ([u for u in unique if u == "vm"], unique, [u for u in unique if u in ROLES["vm"]]):
        if len(choices) == 1:
            return choices[0]
    if unique:
        raise InputError(f"{name}: the labels {some(unique)} could each name the VM; choose with --vm-column")
    raise InputError(
        f"{name}: no label tells the series apart; aggregate the query, as in sum by (vm) (...), "
        "or name the label with --vm-column"
    )
