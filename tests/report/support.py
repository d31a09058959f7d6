"""Ledgers for the report's tests, each made once in a process, and ways to read what comes out."""

import contextlib
import csv
import dataclasses
import io
import json
import shutil
from pathlib import Path

import duckdb

from cara_audit.cli.main import dispatch
from cara_audit.ledger.reader import open_ledger
from tests import studies

FORMAT1 = Path(__file__).parents[1] / "format1"

HOSTILE = [
    "<script>alert(1)</script>", "=1+1", "@SUM(A1)", "a | b & c", r"\input{x}%_#^~", r"$\nosuch{$",
    "[x](http://a.example) ![y](z)", '"quoted", \'too\'', "</td></table></section>", "-- `tick` *star*",
    "+é ü", "&amp;",
]  # fmt: skip


@dataclasses.dataclass
class Hostile(studies.Simulator):
    @property
    def vms(self):
        return [f"{HOSTILE[k % len(HOSTILE)]}{k}" for k in range(self.count)]

    def crowded(self, size=5):
        hosts = [HOSTILE[0], HOSTILE[5], HOSTILE[1], HOSTILE[3]]
        return {vm: hosts[k // size] for k, vm in enumerate(self.vms)}


MAKERS = {
    "study": lambda folder: studies.synthetic(folder, development=1),
    "fleet": lambda folder: studies.fleet(folder, simulator=Hostile()),
    "rejected": lambda folder: studies.fleet(folder, {"level": 0.000001}, studies.Simulator(scene_count=64)),
    "calm": lambda folder: studies.fleet(folder, simulator=studies.Simulator(scene_count=64, level=0.02)),
    "unplaced": lambda folder: studies.fleet(folder, placement=None),
    "recovered": lambda folder: studies.recovered(folder, correlations=[0.8]),
    "trace": studies.trace,
    "paused": lambda folder: studies.run_in(folder, studies.TINY, seed="tiny", pause=True),
    "paper": lambda folder: studies.run_in(folder, preset="paper", environments=1, seed="report"),
}


def cli(*arguments):
    """The exit code, stdout and stderr."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = dispatch(list(map(str, arguments)))
    return code, out.getvalue(), err.getvalue()


def cli_json(*arguments):
    code, out, _ = cli(*arguments, "--json")
    return code, json.loads(out)


def rows_of(report, table):
    with open(report / "tables" / f"{table}.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def entry_of(ledger, kind, cell=None):
    """(seq, body)."""
    with open_ledger(ledger) as opened:
        found = ((entry.seq, json.loads(entry.body)) for entry in opened.entries() if entry.kind == kind)
        return next((seq, body) for seq, body in found if cell is None or body["cell"] == cell)


def tampered(ledger, folder, *statements):
    copy = shutil.copy(ledger, folder / "tampered.db")
    with duckdb.connect(str(copy)) as connection:
        for statement in statements:
            connection.execute(statement)
    return copy
