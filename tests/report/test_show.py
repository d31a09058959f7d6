"""`show`."""

import pytest

from cara_audit.account.phrases import Real
from tests.report.support import FORMAT1, cli, cli_json, entry_of, items_of, rows_of, tampered


def test_a_released_cell_is_told_stage_by_stage(ledger_of, report_of):
    ledger = ledger_of("fleet")
    code, story = cli_json("show", ledger)
    assert (code, story["outcome"], story["verified"]) == (0, "released", False)
    kinds = {
        "Model": "model",
        "Incumbent": "incumbent",
        "Search": "search",
        "Cover": "cover",
        "Route": "route",
        "Guard": "commit",
        "Commitment": "commit",
        "Certification": "decision",
        "Decision": "decision",
        "Evaluation": "evaluation",
    }
    found = [(stage["stage"], stage["entry"]) for stage in story["stages"]]
    assert found == [(stage, entry_of(ledger, kind)[0]) for stage, kind in kinds.items()]
    out = cli("show", ledger)[1]
    p, v, *_ = (Real(row["value"]) for row in rows_of(report_of("fleet"), "certification"))
    assert f"J: McNemar p {p}, needs at most 0.05: passes." in out and f"V: wealth {v}," in out
    assert f"{len(rows_of(report_of('fleet'), 'moves'))} moves from the incumbent" in out
    means = rows_of(report_of("fleet"), "policies")[1]
    assert "Incumbent: " + ", ".join(f"{key} {Real(means[key])}" for key in [*"JVRS", "raw"]) in out
    assert out.startswith("NOT VERIFIED")


@pytest.mark.parametrize("policy", ["cara", "incumbent", "ils"])
def test_cells_are_listed_and_each_has_a_story(ledger_of, policy):
    ledger = ledger_of("study")
    cells = cli_json("show", ledger, "--policy", policy)[1]["cells"]
    assert [row["cell"] for row in cells] == entry_of(ledger, "register")[1]["cells"]
    for row in cells:
        code, story = cli_json("show", ledger, row["cell"], "--policy", policy)
        expected = "development"
        if row["cell"].startswith("e"):
            expected = entry_of(ledger, "decision", row["cell"])[1]["policies"][policy]["outcome"]
        assert (code, story["outcome"], row["outcome"]) == (0, expected, expected)


def test_an_unfinished_ledger_is_told_as_far_as_it_goes(ledger_of):
    code, story = cli_json("show", ledger_of("paused"), "e0-c0")
    assert (code, story["finished"], story["stages"][-1]["stage"]) == (0, False, "Commitment")
    assert "unfinished" in cli("show", ledger_of("paused"))[1]


@pytest.mark.parametrize("options", [["e9-c9"], ["--policy", "best"]])
def test_a_wrong_name_is_bad_usage(ledger_of, options):
    code, out, err = cli("show", ledger_of("study"), *options)
    assert (code, out, err.count("\n")) == (2, "", 1)


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE entries SET kind = 'resume' WHERE seq = 0",
        "DELETE FROM burdens WHERE scene = 3",
        "UPDATE loads SET load = load // 2",
        "UPDATE entries SET body = replace(body, '[[],[[', '[[],[[9999') WHERE kind = 'commit'",
        "DELETE FROM entries WHERE kind = 'model'",
        "UPDATE entries SET body = 'no JSON' WHERE kind = 'cover'",
        "UPDATE entries SET body = '[]' WHERE kind = 'cover'",
        "UPDATE entries SET body = replace(body, 'passes', 'passed') WHERE kind = 'decision'",
        "UPDATE entries SET body = replace(body, '\"action\":1', '\"action\":7') WHERE kind = 'commit'",
        "UPDATE entries SET body = replace(body, '\"0.05\"', '\"1e999999999\"') WHERE kind = 'register'",
        "UPDATE entries SET body = regexp_replace(body, '\"cells\":\\[\"', '\\0"
        + "9" * 60
        + "') WHERE seq > 0",
    ],
)
def test_a_malformed_ledger_gets_one_line(ledger_of, tmp_path, edit):
    code, out, err = cli("show", tampered(ledger_of("fleet"), tmp_path, edit))
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert "internal error" not in err


@pytest.mark.parametrize(
    ("old", "new"), [('"actions":[[0', '"actions":[[99999999'), ('"actions":[[', '"actions":[[0,')]
)
def test_a_studys_malformed_action_gets_one_line(ledger_of, tmp_path, old, new):
    edit = f"UPDATE entries SET body = replace(body, '{old}', '{new}') WHERE kind = 'commit'"
    code, out, err = cli("show", tampered(ledger_of("study"), tmp_path, edit), "e0-c0")
    assert (code, out, err.count("\n")) == (1, "", 1)


@pytest.mark.parametrize("name", ["drained", "stop", "worse", "ahead", "consolidated"])
def test_a_fleet_opens_as_its_page_does(ledger_of, report_of, name):
    story, report = cli_json("show", ledger_of(name))[1], report_of(name)
    opening = items_of(report, "findings")[:4]
    assert story["summary"][: len(opening)] == opening != []
    moves = [f"{row['vm']}: {row['from']} -> {row['to']}" for row in rows_of(report, "moves")]
    assert [move.partition(" (")[0] for move in story["moves"]] == moves
    assert story["summary"][0][:40] in cli("show", ledger_of(name))[1].split("\n")[3]


def test_moves_that_await_later_loads_are_not_called_tested(ledger_of):
    story = cli_json("show", ledger_of("awaiting"))[1]
    assert story["summary"][0].startswith("NOT DECIDED") and "needs 26.7 hours" in " ".join(story["summary"])
    assert story["moves"] and "not yet tested" in story["moves_title"]


@pytest.mark.parametrize(
    ("name", "cell"),
    [("fleet", "fleet"), ("trace", "o100"), ("recovered", "e0-c0"), ("witnessed.db", "e0-c0")],
)
def test_format_1_is_shown(name, cell):
    code, story = cli_json("show", FORMAT1 / name, cell)
    assert (code, story["outcome"]) == (
        0,
        entry_of(FORMAT1 / name, "decision", cell)[1]["policies"]["cara"]["outcome"],
    )
