"""Ledgers for the report's tests, each made once in a process, and ways to read what comes out."""

import contextlib
import csv
import dataclasses
import html
import io
import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import duckdb
import numpy as np

import cara_audit
from cara_audit.cli.main import dispatch
from cara_audit.cli.report import stamp_of
from cara_audit.gathering.ledger import gather
from cara_audit.ledger.reader import open_ledger
from cara_audit.report.publish import Report
from tests import studies

FORMAT1 = Path(__file__).parents[1] / "format1"

HOSTILE = [
    "<script>alert(1)</script>",
    "=1+1",
    "@SUM(A1)",
    "a | b & c",
    r"\input{x}%_#^~",
    r"$\nosuch{$",
    "[x](http://a.example) ![y](z)",
    "\"quoted\", 'too'",
    "</td></table></section>",
    "-- `tick` *star*",
    "+é ü",
    "&amp;",
]


@dataclasses.dataclass
class Hostile(studies.Simulator):
    @property
    def vms(self):
        return [f"{HOSTILE[k % len(HOSTILE)]}{k}" for k in range(self.count)]

    def crowded(self, size=5):
        hosts = [HOSTILE[0], HOSTILE[5], HOSTILE[1], HOSTILE[3]]
        return {vm: hosts[k // size] for k, vm in enumerate(self.vms)}


@dataclasses.dataclass
class Turning(studies.Simulator):
    """In its last 40 scenes, which are Evaluation's, the load is `late` a VM."""

    late: tuple = ()

    def scene(self, k):
        return super().scene(k) if k < self.scene_count - 40 else np.array([[x, x] for x in self.late])


def hostile_inventory(folder):
    """Names that try to be markup or formulas, in each place that an inventory has for one."""
    simulator, limit = Hostile(), "disk"
    with open(folder / "placement.csv", "w", newline="", encoding="utf-8") as file:
        rows = [
            (vm, host, 10, "<i>pair</i>" * (k < 2))
            for k, (vm, host) in enumerate(simulator.crowded().items())
        ]
        csv.writer(file).writerows([("vm", "host", limit, "apart"), *rows])
    hosts = {host: {"capacity": 1, limit: 45, "cluster": "<u>c</u>"} for host in simulator.crowded().values()}
    arguments = {"placement": folder / "placement.csv", "hosts": hosts, "limit": [limit], "capacity": None}
    studies.fleet(folder, simulator=simulator, **arguments)


def with_a_stop(folder):
    """Every host with VMs is full, so the candidate's swaps must pass through the empty one."""
    simulator = studies.Simulator(level=0.23)
    before = simulator.crowded(4)
    (folder / "placement.csv").write_text(
        "vm,host,memory\n" + "".join(f"{v},{h},8\n" for v, h in before.items())
    )
    hosts = {host: {"capacity": 1, "memory": 32} for host in before.values()}
    hosts["spare"] = {"capacity": 1, "memory": 8}
    mixed = {vm: f"host-{k % 4}" for k, vm in enumerate(simulator.vms)}
    arguments = {"placement": folder / "placement.csv", "hosts": hosts, "candidate": mixed, "capacity": None}
    studies.fleet(folder, simulator=simulator, **arguments)


def worse_later(folder):
    """The one VM that has a host to itself grows to nearly fill it, just after Certification."""
    studies.fleet(folder, simulator=Turning(late=(0.1,) * 15 + (0.95,)))


@dataclasses.dataclass
class Growing(studies.Simulator):
    """Its load is a quarter larger from the middle on, where Certification starts."""

    def scene(self, k):
        return super().scene(k) * (1 if k < self.scene_count // 2 else 1.25)


GROWING = Growing(level=0.1, horizon=1)


def consolidated(folder):
    """Eight hosts. The history fits on fewer than the test's loads do, so a rung fails."""
    rows = "".join(f"{vm},{host},8\n" for vm, host in GROWING.crowded(2).items())
    (folder / "placement.csv").write_text("vm,host,memory\n" + rows)
    hosts = {host: {"capacity": 1, "memory": 128} for host in GROWING.crowded(2).values()}
    arguments = {"placement": folder / "placement.csv", "hosts": hosts, "consolidate": True, "budget": "5%"}
    studies.run_in(folder, loads=GROWING.write_history(folder / "loads.csv"), **arguments)


def awaiting(folder):
    studies.ruled(folder, ahead=320)


SHORT = studies.Simulator(scene_count=64)
MAKERS = {
    "study": lambda folder: studies.synthetic(folder, development=1),
    "fleet": hostile_inventory,
    "rejected": lambda folder: studies.fleet(folder, {"preset": "strong", "level": 0.000001}, SHORT),
    "unpromising": lambda folder: studies.fleet(folder, {"level": 0.000001}, studies.Simulator(32)),
    "calm": lambda folder: studies.fleet(folder, simulator=studies.Simulator(scene_count=64, level=0.02)),
    "calm_at_first": lambda folder: studies.fleet(folder, simulator=Turning(level=0.02, late=(0.3,) * 16)),
    "unplaced": lambda folder: studies.fleet(folder, placement=None),
    "ruled": studies.ruled,
    "drained": lambda folder: studies.ruled(folder, drain="host-1"),
    "evacuated": lambda folder: studies.ruled(folder, {"node_cap": 1}, drain="host-1"),
    "consolidated": consolidated,
    "stop": with_a_stop,
    "worse": worse_later,
    "ahead": studies.ahead,
    "unevaluated": lambda folder: studies.ahead(folder, witness=False, scenes=160),
    "awaiting": awaiting,
    "never_later": lambda folder: studies.ruled(folder, {"node_cap": 1}, ahead=320),
    "withheld": lambda folder: studies.interrupted(
        folder, lambda f: studies.fleet(f, {"interrupted": "recover"})
    ),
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


def reported(ledger):
    """The report, its stamp and the verdict, after a quick check."""
    verdict = cara_audit.verify(ledger, quick=True, workers=1)
    report = Report(gather(verdict.records, pictures=True), verdict.results_digest)
    return report, stamp_of(verdict, report.facts), verdict


def rows_of(report, table):
    with open(report / "tables" / f"{table}.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def page_of(report):
    return html.unescape((report / "report.html").read_text(encoding="utf-8"))


def items_of(report, part):
    """The sentences of one part of the page."""
    page = (report / "report.html").read_text(encoding="utf-8")
    text = page.partition(f'<section id="{part}"')[2].partition("</section>")[0]
    return [html.unescape(item) for item in re.findall("<li>(.*)</li>", text)]


def edit(path, old, new, after=""):
    text = path.read_text(encoding="utf-8")
    at = text.index(old, text.index(after))
    path.write_text(text[:at] + new + text[at + len(old) :], encoding="utf-8")


def svg_texts(svg):
    return [node.text for node in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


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
