"""`replicate` reruns the heuristics too, and names the first difference."""

import json

import pytest

import cara_audit
from cara_audit.cli.main import dispatch
from tests import studies
from tests.engine.run.tools import drafts_of, write_ledger


@pytest.mark.parametrize("make", [studies.witnessed, studies.recovered, studies.fleet, studies.trace])
def test_every_sort_of_ledger_replicates(tmp_path, make):
    result = make(tmp_path)
    again = cara_audit.replicate(result.ledger, workers=1)
    assert (again.replicated, again.results_digest) == (True, result.results_digest)
    assert again.recovered == result.outcomes.get("recovered", 0)


def drop_from_a_pool(draft):
    draft.body["pools"]["ils"].pop()


def change_a_row(draft):
    draft.burdens[0, 3, 2] += 1


def change_a_table(draft):
    draft.body["tables"]["flow"]["rows"][0]["released"] += 1


@pytest.mark.parametrize(
    ("kind", "edit", "field"),
    [
        ("incumbent", drop_from_a_pool, "incumbent.pools.ils"),
        ("evaluation", change_a_row, "burdens[0][3][2]"),
        ("analysis", change_a_table, "analysis.tables.flow.rows[0].released"),
    ],
)
def test_the_first_difference_is_named(tmp_path, capsys, kind, edit, field):
    drafts = drafts_of(studies.synthetic(tmp_path).ledger)
    seq = next(k for k, d in enumerate(drafts) if d.kind == kind and d.body.get("pools", {}).get("ils") != [])
    edit(drafts[seq])
    forged = write_ledger(tmp_path / "forged.db", studies.key_in(tmp_path), drafts)
    assert dispatch(["replicate", str(forged), "--workers", "1", "--json"]) == 1
    difference = json.loads(capsys.readouterr().out)["difference"]
    assert (difference["entry"], difference["field"]) == (seq, field)


def test_an_unfinished_ledger_cannot_be_replicated(tmp_path):
    result = studies.run_in(tmp_path, studies.TINY, pause=True)
    with pytest.raises(cara_audit.UndecidedError, match="unfinished"):
        cara_audit.replicate(result.ledger, workers=1)
