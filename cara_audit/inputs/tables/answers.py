"""What a monitoring server says about its own answer: that it failed, is partial, or holds histograms."""

from typing import Any

import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.names import distinct, first_row
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.tables.cells import as_list
from cara_audit.inputs.tables.nesting import Frame
from cara_audit.inputs.tables.table import Kind
from cara_audit.words import quoted

_PAGES = ("NextToken", "nextToken", "nextPageToken")
_PARTIAL = {
    "isPartial": (True,),
    "partial": (True,),
    "StatusCode": ("PartialData", "InternalError", "Forbidden"),
}
_AGAIN = "query again, over a shorter span if need be, and put the answers in one folder"
_MOST_QUOTED = 5


def unwrapped(document: Any, name: str, notes: Notes) -> Any:
    """The series of a Prometheus answer, or any other document as it is."""
    if not isinstance(document, dict):
        return document
    if document.get("status") == "error" and ("error" in document or "errorType" in document):
        raise InputError(f"{name}: the query failed: {quoted(document.get('error'))}")
    if document.get("isPartial") in (True, "true"):
        raise InputError(f"{name}: the server marked this answer as partial (isPartial); {_AGAIN}")
    _pass_on_remarks(document, notes)
    data = document.get("data", document)
    if not isinstance(data, dict) or "resultType" not in data:
        return document
    series = data.get("result")
    if data["resultType"] not in ("matrix", "vector") or not isinstance(series, list):
        raise InputError(f'{name}: this is no answer to a range query (resultType "matrix")')
    if not series:
        instant = "; loads need a range query" if data["resultType"] == "vector" else ""
        raise InputError(f"{name}: the query returned no series{instant}")
    return series


def _pass_on_remarks(document: dict[str, Any], notes: Notes) -> None:
    if "data" in document or "result" in document:
        for key in ("warnings", "infos"):
            remarks = as_list(document.get(key))
            for remark in remarks[:_MOST_QUOTED]:
                notes.warn(f"The server attached this to its answer: {str(remark)[:400]!r}.")
            if len(remarks) > _MOST_QUOTED:
                notes.warn(f"The server attached {len(remarks) - _MOST_QUOTED:,} more {key}.")
    for key in _PAGES:
        if document.get(key):
            notes.warn(f"An answer has a {key}, so more pages follow it; check that all of them were given.")


def prometheus_kind(documents: list[Any], name: str) -> Kind:
    """Whether these are Prometheus series. An instant answer's one sample becomes a list like the others."""
    series = [one for document in documents for one in (document if type(document) is list else [document])]
    if not series or not all(isinstance(one, dict) and isinstance(one.get("metric"), dict) for one in series):
        return "json"
    histograms = [i for i, one in enumerate(series, 1) if one.get("histograms") or one.get("histogram")]
    if histograms:
        raise InputError(
            f"{name}, series {histograms[0]}: it holds histograms, which are no loads "
            f"({len(histograms):,} of {len(series):,} series do); query one number a sample, as with "
            "histogram_avg() or histogram_sum()"
        )
    if all(isinstance(one.get("value"), list) and len(one["value"]) == 2 for one in series):
        for one in series:
            one["values"] = [one.pop("value")]
        return "snapshot"
    return "prometheus" if all(one.keys() == {"metric", "values"} for one in series) else "json"


def check_frame(frame: Frame) -> None:
    """Refuse series that their server marked as cut short."""
    for key, read in frame.columns.items():
        if key.path[-1] in _PARTIAL and key.depth == 0 and not pa.types.is_nested((cells := read()).type):
            values, codes = distinct(cells)
            for code, value in enumerate(values.to_pylist()):
                if value in _PARTIAL[key.path[-1]] and isinstance(value, bool | str):
                    raise InputError(
                        f"{frame.where(first_row(codes, code))}: the server marked this answer as partial "
                        f"({key.path[-1]} is {value}); {_AGAIN}"
                    )
