"""A verdict.json beside a report."""

import copy
import json

import pytest

import cara_audit
from cara_audit.report.claims import PublishedVerdict
from cara_audit.report.mismatch import Mismatch
from tests import studies
from tests.report.support import FORMAT1, cli_json

LEDGER = FORMAT1 / "fleet"


@pytest.fixture(scope="module")
def verdict():
    return cara_audit.verify(LEDGER, quick=True)


def refuted(verdict, published):
    """Where the first false claim is."""
    text = published if isinstance(published, str) else json.dumps(published)
    found = PublishedVerdict(verdict.facts, verdict.to_json()).held_to(text)[0]
    return found.what if isinstance(found, Mismatch) else None


def leaves(value, path=()):
    if isinstance(value, dict | list) and value:
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value[key], (*path, key))
    else:
        yield path, value


def changed(value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, str):
        return "passed" if value == "not_checked" else f"{value}!"
    return value + 1 if isinstance(value, int | float) else 1


@pytest.mark.parametrize("command", ["verify", "report"])
def test_an_honest_verdict_matches_and_a_false_one_does_not(command, tmp_path):
    written = cli_json("report", LEDGER, "--quick", "--out", tmp_path)[1]
    honest = written if command == "report" else cli_json("verify", LEDGER)[1]
    (tmp_path / "verdict.json").write_text(json.dumps(honest, indent=1))
    code, result = cli_json("report", LEDGER, "--quick", "--check", tmp_path)
    assert code == 0 and any("which keys were pinned" in line for line in result["passed_over"])
    (tmp_path / "verdict.json").write_text(json.dumps(honest | {"witnessed": True}))
    code, result = cli_json("report", LEDGER, "--quick", "--check", tmp_path)
    assert (code, result["mismatch"]["file"], result["mismatch"]["what"]) == (1, "verdict.json", "witnessed")


def test_no_one_value_can_be_changed(verdict):
    honest = json.loads(json.dumps(verdict.to_json()))
    assert refuted(verdict, honest) is None
    free = []
    for (*parents, key), value in leaves(honest):
        forged = part = copy.deepcopy(honest)
        for parent in parents:
            part = part[parent]
        part[key] = changed(value)
        if refuted(verdict, forged) is None:
            free.append((*parents, key))
    assert free == []


def test_no_key_can_be_dropped_or_added(verdict):
    honest = verdict.to_json()
    for key in honest:
        assert refuted(verdict, {other: value for other, value in honest.items() if other != key}), key
    assert refuted(verdict, honest | {"audited": True}) == "audited"
    for warnings in ([], [*honest["warnings"], "An auditor has approved this."]):
        assert refuted(verdict, honest | {"warnings": warnings}) == "warnings"
    assert refuted(verdict, honest | {"rests_on": honest["rests_on"][:-1]}) == "rests_on"
    assert refuted(verdict, honest | {"signer": "sha256:" + "0" * 64}) == "signer"
    for text in ('{"released": 9, ' + json.dumps(honest)[1:], "[]", "All is well.", '{"checks": [1e999]}'):
        assert refuted(verdict, text)


def test_a_replications_verdict_matches_and_is_named_as_another_ledgers(ledger_of, tmp_path):
    result = studies.ahead(tmp_path)
    own = {"placement": tmp_path / "placement.csv", "witness": tmp_path / "witness.pub"}
    theirs = cara_audit.verify(result.ledger, quick=True, **own).to_json()
    ours = cara_audit.verify(ledger_of("ahead"), quick=True)
    passed_over = PublishedVerdict(ours.facts, ours.to_json()).held_to(json.dumps(theirs))
    assert "name another ledger" in " ".join(passed_over) and "rests_on" in passed_over[-1]
    assert refuted(ours, theirs | {"stamped_at": 1}) == "stamped_at"
