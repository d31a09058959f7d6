"""`Facts` is plain data: the account and the page need nothing that its JSON lacks."""

from pathlib import Path

import msgspec
import pytest

from cara_audit.account.advice import advice
from cara_audit.account.lead import findings
from cara_audit.account.warnings import warnings_on
from cara_audit.facts.ledger import Facts
from cara_audit.report.publish import Report
from tests.report.support import reported

KEPT = sorted(path.parent for path in Path(__file__).parents[1].glob("format*/*/entries.jsonl"))


@pytest.mark.parametrize("ledger", KEPT, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_facts_read_back_from_json_say_the_same(ledger):
    report, stamp, verdict = reported(ledger)
    facts = msgspec.json.decode(msgspec.json.encode(report.facts), type=Facts)
    assert facts == report.facts
    assert Report(facts, verdict.results_digest).files(stamp) == report.files(stamp)
    assert all(said.code for say in (findings, warnings_on, advice) for said in say(facts))
    assert verdict.facts == msgspec.structs.replace(facts, pictures=None)
    with pytest.raises(AttributeError):
        facts.fleet = None
