"""The witness of a run that is ahead: it shows the span that it starts, and starts each span once."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

import cara_audit
from cara_audit import clock
from cara_audit.account.witness import reading_rules
from cara_audit.cli.main import dispatch
from cara_audit.ledger import keys
from tests import studies
from tests.authority import serving
from tests.conftest import NOW
from tests.ledger.support import WITNESS

PUBLIC = keys.public_bytes(WITNESS).hex()
STEP = 300
SPAN = 320
FIRST = "2023-11-14 22:18:20 UTC"  # the first step after NOW
LAST = "2023-11-16 00:58:20 UTC"
SMALL_SEARCH = {"prefix_size": 2, "block_size": 4, "subsets": 1, "recomposition_budget": 20000}


@dataclass
class Named(studies.Simulator):
    prefix: str = "vm-"

    @property
    def vms(self):
        return [f"{self.prefix}{k}" for k in range(self.count)]


def commit(folder, start=studies.START, fleet=None, **arguments):
    """A run that waits for the witness. Its history of 800 steps ends 200 before the tests' clock."""
    folder.mkdir()
    fleet = fleet or Named()
    defaults = {
        "loads": fleet.write_history(folder / "loads.csv", start),
        "placement": fleet.crowded(),
        "capacity": 1,
        "horizon": 2,
        "ahead": SPAN,
        "witness": PUBLIC,
    }
    return Path(studies.run_in(folder, SMALL_SEARCH, **defaults | arguments).ledger)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return commit(tmp_path_factory.mktemp("spans") / "first")


@pytest.fixture(scope="module")
def shorter(tmp_path_factory):
    """The operator's second try: a history that is one scene shorter, and another limit on moves."""
    return commit(tmp_path_factory.mktemp("spans") / "shorter", fleet=Named(399), max_moves=2)


def said(printed):
    return " ".join(printed.err.split())


def set_clock(monkeypatch, steps):
    monkeypatch.setattr(clock, "seconds", lambda: NOW + steps * STEP)


def test_it_says_what_it_starts_and_lists_it_by_the_id_of_the_verdict(ask, first, tmp_path):
    text = said(ask("--ledger", first, as_json=False))
    assert f"is ahead: it will be tested on the span of 26.7 hours (320 steps) from {FIRST} to {LAST}" in text
    assert "at 2023-11-14 22:13:20 UTC" in text
    assert "Reading rules" in text
    answer = ask("--ledger", first, "--out", tmp_path / "answer")
    assert answer["span"] == {"start": FIRST, "end": LAST, "steps": SPAN}

    folder = shutil.copytree(first.parent, tmp_path / "run")
    studies.run_in(folder, resume=True, cosignature=tmp_path / "answer")
    later = Named(160, seed=2).write_history(folder / "later.csv", NOW + STEP)
    studies.run_in(folder, resume=True, later=later)
    verdict = cara_audit.verify(folder / "ledger.db", witness=PUBLIC, workers=1).to_json()
    assert verdict["study"]["certification_period"] == [FIRST, LAST]
    (listed,) = ask("--list")["cosigned"]
    assert listed["commitment"] == answer["commitment"] == verdict["commitment"]
    assert (listed["span"], listed["timestamp"]) == (answer["span"], NOW)
    lines = ask("--list", as_json=False).out
    assert f"{verdict['commitment']}  at 2023-11-14 22:13:20 UTC" in lines
    assert f"ahead, from {FIRST} to {LAST}" in lines


def test_a_second_try_at_one_span_needs_again(ask, first, shorter, tmp_path):
    earlier = ask("--ledger", first)
    before = sorted((tmp_path / "memory").iterdir())
    error = ask("--ledger", shorter, code=1)["error"]
    assert f"overlaps that of commitment {earlier['commitment']}, from {FIRST} to {LAST}" in error
    assert "--again" in error
    assert sorted((tmp_path / "memory").iterdir()) == before
    warnings = ask("--ledger", shorter, "--again")["warnings"]
    assert any(earlier["commitment"] in warning for warning in warnings)
    assert len(ask("--list")["cosigned"]) == 2
    assert ask("--ledger", first)["note"] == earlier["note"]


@pytest.mark.parametrize(
    ("fleet", "sign"),
    [
        (Named(398, prefix="renamed-"), "loads"),
        (Named(seed=3), "VM names"),
        (Named(seed=3, prefix="b"), None),
    ],
    ids=["renamed", "other loads", "another fleet"],
)
def test_a_fleet_is_known_by_its_loads_or_its_names(ask, first, tmp_path, fleet, sign):
    ask("--ledger", first)
    second = commit(tmp_path / "second", fleet=fleet, max_moves=2)
    answer = ask("--ledger", second, code=1 if sign else 0)
    if sign:
        assert f"a fleet with the same {sign}" in answer["error"]


def test_the_next_span_may_start_where_the_last_one_ends(ask, first, shorter, monkeypatch):
    ask("--ledger", first)
    set_clock(monkeypatch, SPAN - 1)
    assert "overlaps" in ask("--ledger", shorter, code=1)["error"]
    set_clock(monkeypatch, SPAN)
    assert ask("--ledger", shorter)["span"]["start"] == LAST


def test_an_action_is_tested_again_only_on_a_longer_history(ask, first, tmp_path, monkeypatch):
    answer = ask("--ledger", first)
    candidate = Named().crowded() | {move["vm"]: move["target"] for move in answer["moves"]}
    set_clock(monkeypatch, SPAN)
    cut = commit(tmp_path / "cut", fleet=Named(399), candidate=candidate)
    assert "same committed action" in ask("--ledger", cut, code=1)["error"]
    seen = commit(tmp_path / "seen", fleet=Named(560), candidate=candidate, ahead=None)
    assert "same committed action" in ask("--ledger", seen, code=1)["error"]
    assert "--again is for" in ask("--ledger", seen, "--again", code=2)["error"]
    longer = commit(tmp_path / "longer", fleet=Named(561), candidate=candidate)
    warnings = " ".join(ask("--ledger", longer)["warnings"])
    assert f"{answer['origin']}, on a history that ended 322 steps earlier. Each" in warnings


def test_a_history_that_ends_in_the_future_is_refused(ask, first, tmp_path, monkeypatch):
    set_clock(monkeypatch, -202)
    assert "the history ends in the future" in ask("--ledger", first, "--again", code=1)["error"]
    assert ask("--list")["cosigned"] == []
    set_clock(monkeypatch, -201)  # its last step has just begun
    assert "--again was not needed" in said(ask("--ledger", first, "--again", as_json=False))


def test_step_numbers_start_no_clock_and_cannot_be_renumbered(ask, first, tmp_path):
    answer = ask("--ledger", commit(tmp_path / "steps", None))
    assert answer["span"] == {"start": "step 800", "end": "step 1,120", "steps": SPAN}
    assert any("step numbers, which start no clock" in warning for warning in answer["warnings"])
    steps = cara_audit.ReadOptions(time_unit="step")
    spaced = commit(tmp_path / "renumbered", 5000, fleet=Named(399), max_moves=2, reading=steps)
    assert "overlaps" in ask("--ledger", spaced, code=1)["error"]
    assert "overlaps" in ask("--ledger", commit(tmp_path / "dated", fleet=Named(seed=3)), code=1)["error"]
    ask("--ledger", commit(tmp_path / "next", None, fleet=Named(560), max_moves=2))


def test_it_shows_the_reading_rules_and_warns_of_those_that_fill_gaps(ask, tmp_path):
    ledger = commit(tmp_path / "run", reading=cara_audit.ReadOptions(gaps="previous"))
    text = said(ask("--ledger", ledger, as_json=False))
    assert "Reading rules for those loads: 'gaps previous'" in text
    assert "Warning: By the reading rules 'gaps previous', the operator can change the later loads" in text
    assert ask("--ledger", ledger)["reading"]["gaps"] == "previous"


@pytest.mark.parametrize(
    "text", ["", "[]", '{"options": 3}', '{"options": {"x": NaN}}', "[" * 9999], ids=range(5)
)
def test_reading_rules_that_cannot_be_read_are_not_shown_as_the_defaults(text):
    assert reading_rules(text) is None


def test_a_memory_of_an_earlier_version_is_read_and_can_be_completed(ask, first, shorter, tmp_path):
    ask("--ledger", first)
    (span,) = (tmp_path / "memory").glob("*.span")
    span.unlink()
    assert "not recorded" in ask("--list", as_json=False).out
    shutil.copytree(tmp_path / "memory", tmp_path / "copy")
    gaps = ask("--ledger", shorter, "--memory", tmp_path / "copy")["not_checked"]
    assert any("1 commitment whose spans were not recorded" in gap for gap in gaps)
    assert ask("--ledger", first)["repeated"]
    assert "overlaps" in ask("--ledger", shorter, code=1)["error"]
    span.write_text('{"stamps": 1}')
    assert "damaged" in ask("--ledger", shorter, code=3)["error"]
    assert "damaged" in ask("--list", code=3)["error"]


def test_no_option_is_ignored(ask, first):
    assert "no memory folder" in ask("--list", code=2)["error"]
    assert "takes only" in ask("--list", "--ledger", first, code=2)["error"]
    alone = f"{first}.checkpoint", "--signer", first.with_name("signer.pub")
    assert "--again needs --ledger" in ask(*alone, "--again", code=2)["error"]


def test_a_stamped_consolidation_is_shown_and_cosigned_up_to_its_start(ask, tmp_path, monkeypatch):
    with serving(tmp_path / "authority") as authority:
        authority.now = NOW
        options = {"consolidate": True, "budget": "5%", "timestamp": authority.url}
        ledger = commit(tmp_path / "run", fleet=Named(level=0.08), **options)
    note = tmp_path / "note"
    line = ["checkpoint", ledger, "--key", ledger.with_name("signer.key"), "--out", note]
    assert dispatch([*map(str, line)]) == 0
    assert note.read_bytes() == Path(f"{ledger}.checkpoint").read_bytes()

    set_clock(monkeypatch, -13)
    assert "puts off its test" in ask(note, "--ledger", ledger, code=1)["error"]
    set_clock(monkeypatch, 0)
    answer = ask(note, "--ledger", ledger, "--out", tmp_path / "answer")
    assert [(rung["cluster"], rung["hosts"]) for rung in answer["ladder"]] == [("", 3)]
    assert answer["span"]["start"] > FIRST
    assert "untested" in said(ask("--ledger", ledger, as_json=False))

    studies.run_in(ledger.parent, resume=True, cosignature=tmp_path / "answer")
    later = Named(170, level=0.08, seed=2).write_history(tmp_path / "later.csv", NOW)
    studies.run_in(ledger.parent, resume=True, later=later)
    verdict = cara_audit.verify(ledger, witness=PUBLIC, timestamp_root=authority.root, workers=1).to_json()
    assert (verdict["verdict"], verdict["commitment"]) == ("verified", answer["commitment"])
    assert verdict["study"]["certification_period"][0] == answer["span"]["start"]


def test_a_rung_is_not_tested_twice_on_the_same_loads(ask, tmp_path):
    options = {"consolidate": True, "ahead": None}
    ask("--ledger", commit(tmp_path / "first", fleet=Named(level=0.08), budget="5%", **options))
    second = commit(tmp_path / "second", fleet=Named(401, level=0.08), budget="6%", **options)
    assert "same committed action" in ask("--ledger", second, code=1)["error"]
