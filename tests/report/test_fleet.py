"""An operator's report, against the simulator's own loads and with names that try to be markup."""

import html
import math
import re
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from markdown_it import MarkdownIt

from cara_audit.account.phrases import Real, statistics
from cara_audit.report import formats
from cara_audit.report.formats import Share, Table
from tests.report.support import HOSTILE, Hostile, entry_of, reported, rows_of, svg_texts

SOURCE = formats.Source("a" * 64, "b" * 64)


def unmarked(text):
    return re.sub(r"^'(?=[' ]*[-=+@])", "", text)


def moves_of(report):
    return [[unmarked(row[key]) for key in ("vm", "from", "to")] for row in rows_of(report, "moves")]


def test_the_moves_lead_to_the_released_action_and_its_loads(ledger_of, report_of):
    simulator, report = Hostile(), report_of("fleet")
    before = simulator.crowded()
    after = before | {vm: target for vm, _, target in moves_of(report)}
    homes = [after[vm] for vm in entry_of(ledger_of("fleet"), "register")[1]["source"]["vms"]]
    released = entry_of(ledger_of("fleet"), "decision")[1]["actions"][1]
    assert all(before[vm] == home != target for vm, home, target in moves_of(report))
    hosts = entry_of(ledger_of("fleet"), "register")[1]["source"]["placement"]["hosts"]
    assert [hosts.index(home) for home in homes] == released
    held_out = entry_of(ledger_of("fleet"), "register")[1]["settings"]["evaluation_scenes"]
    scenes = np.array([simulator.scene(k) for k in range(400 - held_out, 400)])
    assert len(rows_of(report, "hosts")) == 4
    for row in rows_of(report, "hosts"):
        for side, homes in (("before", before), ("after", after)):
            members = [home == unmarked(row["host"]) for home in homes.values()]
            sums = scenes[:, members].sum(axis=1)
            found = [float(row[f"{key}_{side}"]) for key in ("vms", "mean", "peak", "overloaded")]
            overloaded = (sums.max(axis=1) > 1 + 1e-9).mean()
            assert found == pytest.approx([sum(members), sums.mean(), sums.max(), overloaded])


@pytest.mark.parametrize("name", ["fleet", "rejected"])
def test_the_wealth_paths_end_at_the_recorded_wealths(ledger_of, report_of, name):
    ledger = ledger_of(name)
    facts = reported(ledger)[0].facts
    paths, threshold = facts.pictures.wealth, 1 / facts.study.settings.level
    p, *wealths = rows_of(report_of(name), "certification")
    for row in wealths:
        assert [10 ** paths[row["endpoint"]][k][1] for k in (0, -1)] == pytest.approx(
            [1, float(row["value"])], rel=1e-8
        )
        assert (float(row["value"]) >= threshold) == (row["passes"] == "true")
    test = entry_of(ledger, "decision")[1]["policies"]["cara"]["test"]
    harmful, n = test["candidate_only"], test["candidate_only"] + test["incumbent_only"]
    tail = Fraction(sum(math.comb(n, k) for k in range(harmful + 1)), 2**n)
    assert float(p["value"]) == pytest.approx(float(tail), rel=1e-8, abs=0)


def test_without_a_placement_every_vm_is_listed(report_of):
    assert [row["vm"] for row in rows_of(report_of("unplaced"), "placement")] == [
        f"vm-{k}" for k in range(16)
    ]


def test_names_stay_text_in_the_page_and_the_figure(report_of):
    page = (report_of("fleet") / "report.html").read_text(encoding="utf-8")
    assert not re.search("<(script|b|i|u)>", page)
    table = page.partition('id="moves"')[2].partition("</section>")[0]
    rows = [re.findall("<td[^>]*>([^<]*)", line) for line in table.split("\n") if line.startswith("<tr>")]
    assert [list(map(html.unescape, row[1:4])) for row in rows] == moves_of(report_of("fleet"))
    labels = svg_texts((report_of("fleet") / "figures/hosts.svg").read_bytes())
    assert {r"$\nosuch{$", "=1+1", "a | b & c", "<script>alert(1)</script>"} <= set(labels)


def names_table(names):
    return Table("t", "T", "Names.", {"vm": "VM", "n": "N"}, [(name, -1) for name in names])


def test_names_stay_text_in_markdown():
    names = [*HOSTILE, "a\\|b", "~~x~~", "_x_", "end\\"]
    tokens = (
        MarkdownIt().enable(["table", "strikethrough"]).parse(formats.as_markdown(names_table(names), SOURCE))
    )
    cells = [tokens[k + 1].children for k, token in enumerate(tokens) if token.type == "td_open"][::2]
    assert [[(child.type, child.content) for child in cell] for cell in cells] == [
        [("text", n)] for n in names
    ]


def test_names_stay_text_in_latex_and_csv():
    table = names_table([r"\input{x}%_#^~$&", "[1]--<", "=1+1", " @x", "-2", "\t=1", "a\nb\u202e"])
    latex = formats.as_latex(table, SOURCE)
    assert r"\textbackslash{}input\{x\}\%\_\#\textasciicircum{}\textasciitilde{}\$\& & -1 \\" in latex
    assert r"{[}1{]}-{}-\textless{} & -1 \\" in latex
    fields = [line.split(",")[:2] for line in formats.as_csv(table, SOURCE).splitlines()[3:]]
    assert fields == [[f'"{text}"', "-1"] for text in ("'=1+1", "' @x", "'-2", r"\t=1", r"a\nb\u202e")]


def test_a_limits_name_stays_text_in_a_header(ledger_of):
    table = Table("t", "T", "Limits.", {"=a,b_before": "<b>a|b</b>"}, [(1,)])
    assert formats.as_csv(table, SOURCE).startswith('"\'=a,b_before",label,')
    report, stamp, _ = reported(ledger_of("fleet"))
    report.content.tables["limits"] = replace(table, title="<b>", caption="<b>\u202e")
    page = report.files(stamp)["report.html"]
    assert "&lt;b&gt;a|b" in page and "<b>" not in page and "\u202e" not in page


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("9.9996e-01", "1.000"),
        ("-3.57e-02", "-0.03570"),
        ("4.71e-04", "0.0004710"),
        ("0.0e+00", "0"),
        ("2.5405e-06", "2.540e-6"),
        ("2.6634e+01", "26.63"),
        ("3.14159e+4000", "3.142e+4000"),
    ],
)
def test_readers_see_four_digits(text, shown):
    assert str(Real(text)) == shown


def test_a_full_host_is_shown_as_full():
    assert [str(Share.of(share)) for share in (1 - 1e-13, 0.99996)] == ["100 %", "99.996 %"]


def test_a_wealth_just_short_of_its_threshold_is_not_rounded_up_to_it():
    cells = [round(math.log(ratio) * 2**40) for ratio in (0.99999, 0.99999, 1, 2)]
    shown = [str(value) for value in statistics(cells, Decimal("0.05"))]
    assert shown == ["0.0500005", "19.9998", "20.00", "40.00"]
