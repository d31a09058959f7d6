"""The fleet of fleets.py in each shape of JSON, as a workbook, and as command-line tools print it."""

import io
import json
import zipfile
from datetime import UTC, datetime

import openpyxl

from tests.inputs.fleets import LOADS, VMS

TIMES = [1700000100 + 300 * step for step in range(4)]
DATES = [datetime.fromtimestamp(time, UTC).isoformat() for time in TIMES]
SERIES = dict(zip(VMS, LOADS, strict=True))
RECORDS = [
    {"vm": vm, "time": t, "load": x} for vm, row in SERIES.items() for t, x in zip(TIMES, row, strict=True)
]
COLUMNS = {key: [record[key] for record in RECORDS] for key in RECORDS[0]}


def pairs(row, times=TIMES):
    return [[time, load] for time, load in zip(times, row, strict=True)]


def lines(documents):
    return "".join(json.dumps(document) + "\n" for document in documents)


def answer(series, **more):
    """Of a Prometheus range query, from (labels, loads) five minutes apart."""
    result = [
        {"metric": labels, "values": [[TIMES[0] + 300 * step, str(x)] for step, x in enumerate(loads)]}
        for labels, loads in series
    ]
    return json.dumps({"status": "success", **more, "data": {"resultType": "matrix", "result": result}})


def workbook(**sheets):
    """The same bytes in every run, though both the library and zip write the time."""
    book, first, again = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(first)
    with zipfile.ZipFile(first) as source, zipfile.ZipFile(again, "w") as target:
        for name in source.namelist():
            if not name.startswith("docProps/"):
                target.writestr(zipfile.ZipInfo(name), source.read(name))
    return again.getvalue()


def repacked(book, change):
    """The workbook with the XML of its first sheet changed."""
    again = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as source, zipfile.ZipFile(again, "w") as target:
        for name in source.namelist():
            data = source.read(name)
            target.writestr(zipfile.ZipInfo(name), change(data) if name.endswith("sheet1.xml") else data, 8)
    return again.getvalue()


def aligned(line, rule=""):
    rows = [
        line.format(r["vm"], DATES[TIMES.index(r["time"])][:19].replace("T", " "), r["load"]) for r in RECORDS
    ]
    return "\n".join([line.format("VM", "TIME", "CPU USAGE"), *[rule] * bool(rule), *rows]) + "\n"


_DOCUMENTS = {
    "records": RECORDS,
    "wrapped": {"count": 24, "errors": [], "result": {"status": "ok", "items": RECORDS}},
    "nested keys": [
        {"tags": {"vm": r["vm"]}, "time": r["time"], "fields": {"load": r["load"]}} for r in RECORDS
    ],
    "nested lists": [
        {"vm": v, "samples": [{"t": t, "v": x} for t, x in pairs(row)]} for v, row in SERIES.items()
    ],
    "lists by time": [
        {"time": t, "vms": [{"name": vm, "cpu": row[k]} for vm, row in SERIES.items()]}
        for k, t in enumerate(TIMES)
    ],
    "wide records": [{"time": t, **{vm: row[k] for vm, row in SERIES.items()}} for k, t in enumerate(TIMES)],
    "columns": COLUMNS,
    "wide columns": {"timestamps": DATES, **SERIES},
    "pandas columns": {key: dict(enumerate(column)) for key, column in COLUMNS.items()},
    "pandas split": {"columns": list(COLUMNS), "data": [list(record.values()) for record in RECORDS]},
    "rows": [list(COLUMNS), *(list(record.values()) for record in RECORDS)],
    "pairs by VM": {vm: pairs(row) for vm, row in SERIES.items()},
    "arrays by VM": {"data": {vm: {"times": TIMES, "values": row} for vm, row in SERIES.items()}},
    "times as keys": {vm: dict(pairs(row, DATES)) for vm, row in SERIES.items()},
    "shared times": {
        "timestamps": TIMES,
        "series": [{"name": v, "values": row} for v, row in SERIES.items()],
    },
    "graphite": [
        {"target": vm, "datapoints": [pair[::-1] for pair in pairs(row)]} for vm, row in SERIES.items()
    ],
    "influxdb": {
        "results": [
            {
                "statement_id": 0,
                "series": [
                    {
                        "name": "cpu",
                        "tags": {"host": vm},
                        "columns": ["time", "mean"],
                        "values": pairs(row, DATES),
                    }
                    for vm, row in SERIES.items()
                ],
            }
        ]
    },
    "azure": {
        "value": [
            {
                "name": {"value": "CPU"},
                "timeseries": [
                    {
                        "metadatavalues": [{"name": {"value": "Microsoft.ResourceId"}, "value": vm}],
                        "data": [{"timeStamp": time, "average": x} for time, x in pairs(row, DATES)],
                    }
                    for vm, row in SERIES.items()
                ],
            }
        ]
    },
    "google": {
        "timeSeries": [
            {
                "metric": {"labels": {"instance_name": vm}},
                "points": [
                    {"interval": {"startTime": time, "endTime": time}, "value": {"doubleValue": x}}
                    for time, x in pairs(row, DATES)
                ],
            }
            for vm, row in SERIES.items()
        ]
    },
}
JSON = {name: json.dumps(document) for name, document in _DOCUMENTS.items()} | {
    "lines": lines(RECORDS),
    "documents in a row": "".join(json.dumps(record, indent=2) for record in RECORDS),
    "pages": lines([{"data": RECORDS[:5]}, {"data": RECORDS[5:]}]),
    "lists in a row": lines([RECORDS[:5], RECORDS[5:]]),
    "victoriametrics": lines(
        {"metric": {"vm": v}, "values": x, "timestamps": TIMES} for v, x in SERIES.items()
    ),
    "prometheus": answer(({"vm": vm, "cpu": "total"}, row) for vm, row in SERIES.items()),
}
TEXT = {
    "left": aligned("{:9}{:22}{}"),
    "right": aligned("{:>9} {:>21} {:>12}"),
    "underlined": aligned("{:6} {:19} {:>9}", "--     ----                ---------"),
    "markdown": aligned("| {} | {} | {} |", "|---|---|---|"),
    "psql": aligned(" {:8} | {:19} | {}", "-----+-----+-----") + "(24 rows)\n",
    "box": "┌────┬────┐\n" + aligned("│ {:8} │ {:19} │ {:9} │", "╞════╪════╡") + "└────┴────┘\n",
    "label sets": "Time,"
    + ",".join(f'"cpu{{job=""x, y"", vm=""{vm}""}}"' for vm in VMS)
    + "\n"
    + "".join(f"{t},{','.join(str(row[k]) for row in LOADS)}\n" for k, t in enumerate(TIMES)),
    "influxdb 2": "".join(
        "#group,false,false,false,false,true,true\n#datatype,string,long,dateTime,double,string,string\n"
        ",result,table,_time,_value,_field,vm\n"
        + "".join(f",,{k},{time},{x},cpu,{vm}\n" for time, x in pairs(row, DATES))
        + "\n"
        for k, (vm, row) in enumerate(SERIES.items())
    ),
}
