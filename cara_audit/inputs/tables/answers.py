"""What a monitoring server says about its own answer: that it failed, is partial, or holds histograms."""

from typing import Any

from cara_audit.errors import InputError
from cara_audit.inputs.headers import squeezed
from cara_audit.inputs.names import Where
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.tables.packing import as_rows
from cara_audit.inputs.tables.table import Kind
from cara_audit.words import quoted

_PAGES = ("nexttoken", "nextpagetoken", "nextpage", "nextlink", "odatanextlink", "nextcursor", "continue")
_PARTIAL = {
    "isPartial": ("True", "true"),
    "partial": ("True",),
    "timed_out": ("True",),
    "StatusCode": ("PartialData", "InternalError", "Forbidden"),
}
_MOST_QUOTED = 5
_AGAIN = "query again, over a shorter span if need be, and put the answers in one folder"


def refuse_partial(key: str, values: list[Any], where: Where) -> None:
    for row, value in enumerate(values if key in _PARTIAL else ()):
        if str(value) in _PARTIAL[key]:
            cause = f"{where(row)}: the server marked this answer as partial ({key} is {value}); {_AGAIN}"
            raise InputError(cause, code="partial-answer", key=key)


def next_page(document: Any) -> str:
    """The key by which an answer says that another page follows, if any."""
    inner = document.get("metadata") if isinstance(document, dict) else None
    for part in (document, inner):
        if isinstance(part, dict):
            for key in filter(part.get, part):
                if squeezed(key) in _PAGES:
                    return str(key)
    return ""


def _heed_remarks(document: dict[str, Any], name: str, notes: Notes) -> None:
    """A warning says that data are missing or wrong. Prometheus once put its mere hints there too."""
    for key in filter(document.get, ("warnings", "infos")):
        remarks = [str(one) for one in (document[key] if type(document[key]) is list else [document[key]])]
        grave = [one for one in remarks if key == "warnings" and not one.startswith("PromQL info")]
        if grave:
            cause = f"{name}: the server warns that its answer may be partial ({grave[0][:400]!r}); {_AGAIN}"
            raise InputError(cause, code="partial-answer", key=key)
        for remark in remarks[:_MOST_QUOTED]:
            notes.warn(f"The server attached this to its answer: {remark[:400]!r}.")


def unwrapped(document: Any, name: str, notes: Notes) -> Any:
    """The series of a Prometheus answer, or any other document as it is."""
    if not isinstance(document, dict):
        return document
    if document.get("status") == "error" and ("error" in document or "errorType" in document):
        raise InputError(f"{name}: the query failed: {quoted(document.get('error'))}", code="query-failed")
    if "data" in document or "result" in document:
        _heed_remarks(document, name, notes)
    data = document.get("data", document)
    if not isinstance(data, dict) or "resultType" not in data:
        return document
    refuse_partial("isPartial", [document.get("isPartial")], lambda _: name)
    series = data.get("result")
    if data["resultType"] not in ("matrix", "vector") or not isinstance(series, list):
        raise InputError(f'{name}: this is no answer to a range query (resultType "matrix")', code="no-range")
    if not series:
        instant = "; loads need a range query" if data["resultType"] == "vector" else ""
        raise InputError(f"{name}: the query returned no series{instant}", code="empty")
    return series


def prometheus_kind(documents: list[Any], name: str) -> Kind:
    """Whether these are Prometheus series. An instant answer's one sample becomes a list like the others."""
    series = [one for document in documents for one in (document if type(document) is list else [document])]
    if not series or not all(isinstance(one, dict) and isinstance(one.get("metric"), dict) for one in series):
        return "json"
    for number, one in enumerate(series, 1):
        if one.get("histograms") or one.get("histogram"):
            cause = f"{name}, series {number}: it holds histograms, which are no loads"
            remedy = "query one number a sample, as with histogram_avg() or histogram_sum()"
            raise InputError(f"{cause}; {remedy}", code="histograms", series=number)
    if all(isinstance(one.get("value"), list) and len(one["value"]) == 2 for one in series):
        for one in series:
            one["values"] = as_rows([one.pop("value")], dated=True)
        return "snapshot"
    return "prometheus" if all(one.keys() == {"metric", "values"} for one in series) else "json"
