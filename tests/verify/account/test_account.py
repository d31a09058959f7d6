"""What a verdict says of ledgers that pass every check, and could leave an auditor believing too much."""

import pytest

import cara_audit
from cara_audit import clock
from cara_audit.ledger.keys import public_bytes
from cara_audit.ledger.notes import read_checkpoint
from tests import studies
from tests.account.fleets import coded, having
from tests.verify.account.scripted import Scripted, verified
from tests.verify.ledgers import FORMAT_1, WITNESS


def test_the_decision_is_the_one_that_the_run_gave(tmp_path):
    result = studies.ruled(tmp_path, drain="host-1")
    ran, out = result.to_json(), verified(result).to_json()
    assert (out["released"], out["outcomes"]) == (1, {"released": 1})
    assert (out["fleet"]["placement"], out["fleet"]["moves"]) == (ran["placement"], list(ran["moves"]))
    for measure, means in out["fleet"]["evaluation"].items():
        assert means["before"] == pytest.approx(ran["means"]["incumbent"][measure])
        assert means["after"] == pytest.approx(ran["means"]["cara"][measure])
    assert (out["study"]["preset"], out["departures"]) == (
        "fleet",
        {"prefix_size": {"registered": 4, "preset": 16}},
    )
    assert (out["study"]["steps_used"], out["study"]["steps_stored"]) == (800, 800)
    assert (out["findings"], out["advice"]) == (list(ran["findings"]), list(ran["advice"]))
    assert out["warnings"] + out["study"]["signers_warnings"] == list(ran["warnings"])


@pytest.mark.parametrize("preset", ["fleet", "strong", "paper"])
@pytest.mark.parametrize("scenes", [40, 333])
def test_a_preset_has_no_departure_from_itself(preset, scenes, tmp_path):
    source = Scripted(scene_count=scenes)
    given = {"scenes": source, "capacity": 1, "placement": source.placement, "candidate": source.candidate}
    verdict = verified(studies.run_in(tmp_path, preset=preset, max_moves=3, **given))
    assert (verdict.study["preset"], verdict.departures) == (preset, {})


def test_rigged_constants_are_listed_and_their_harm_is_a_warning(tmp_path):
    """In every third scene the repair has a vast overload, which the cap on S hides."""
    spikes = {k: [1, 0, 1, k / 10**6] for k in range(24, 184, 3)}
    verdict = Scripted(spikes).run(tmp_path, kappa=0.000001)
    assert verdict.released == 1
    assert verdict.departures["kappa"] == {"registered": "0.000001", "preset": "0.01"}
    assert verdict.departures["guard_scenes"]["registered"] == 1
    heavier = coded(verdict.warnings)["heavier"]
    assert heavier["after"] / heavier["before"] == pytest.approx(2.55, abs=0.005)


def test_budgets_of_zero_are_departures(honest, judge):
    f = honest("single")
    f.settings.update(ils_budget=0, alns_budget=0)
    f.repair_study()
    departures = judge(f, quick=True).departures
    assert departures["ils_budget"] == departures["alns_budget"] == {"registered": 0, "preset": 200000}


def test_a_release_that_is_worse_on_evaluation(tmp_path):
    verdict = Scripted({k: [0.6, 0.1, 0.6, k / 1000] for k in range(184, 200)}).run(tmp_path)
    worse = coded(verdict.warnings)["worse-later"]["burdens"]
    assert "V" in worse and coded(verdict.findings)["released"]["worse_later"] == worse
    assert verdict.fleet["evaluation"]["V"] == {"before": 0, "after": 0.5}


def test_a_history_passed_off_as_scenes_is_put_to_the_block_test_all_the_same(tmp_path):
    """The repair helps only in the first of Certification's eight blocks."""
    verdict = Scripted({k: [0.6, 0.1, 0.1, k / 10**4] for k in range(44, 200)}).run(tmp_path / "burst")
    (warning,) = verdict.warnings
    assert verdict.released == 1 and warning.code == "spared-blocks" and "V" in warning.fields["burdens"]
    assert Scripted().run(tmp_path / "steady").warnings == ()


def test_a_release_in_format_1_says_what_it_was_spared():
    assert {"format-1", "no-rules"} <= set(coded(cara_audit.verify(FORMAT_1 / "fleet").warnings))


def test_later_loads_from_the_future(honest, judge, monkeypatch):
    """The last of the 480 later steps starts 1,480 steps after START."""
    f = honest("ahead")
    f.find("close").body["time"] = "2100-01-01T00:00:00Z"  # which the auditor's clock must not believe
    for now, future in ((studies.START + 300 * 1480 - 1, True), (studies.START + 300 * 1480, False)):
        monkeypatch.setattr(clock, "seconds", lambda now=now: now)
        assert ("future-loads" in coded(judge(f, quick=True).warnings)) == future


def test_an_evaluation_can_be_cut_off_but_not_unseen(honest, judge):
    f = honest("ahead")
    assert having("chose where the later loads end, 13.3 hours after", judge(f, quick=True).rests_on)
    f.cut_after(f.find("decision"))
    verdict = judge(f, quick=True)
    assert verdict.verdict == "incomplete" and "evaluation-cut" in coded(verdict.warnings)


@pytest.mark.parametrize(("name", "baseline"), [("ruled", "placement"), ("drained", "evacuation")])
def test_a_drains_repair_is_not_said_to_beat_todays_placement(name, baseline, honest, judge):
    verdict = judge(honest(name), quick=True)
    assert verdict.to_json()["fleet"]["baseline"] == baseline
    assert ("compared-with" in coded(verdict.findings)) == (name == "drained")


def test_one_scene_copied_within_certification(tmp_path):
    verdict = Scripted(dict.fromkeys(range(24, 184), (0.6, 0.6, 0.1, 0.2))).run(tmp_path)
    assert verdict.study["repeats"] == 159 and coded(verdict.warnings)["repeated-scenes"]["tested"] == 159


def test_repeats_across_the_origins_of_a_trace_in_format_1():
    """Origins 100 and 130 have 37 scenes of two steps each, so 22 scenes are shared."""
    verdict = cara_audit.verify(FORMAT_1 / "trace", quick=True)
    assert (
        verdict.records.study.source.repeats == 0
        and coded(verdict.warnings)["repeated-scenes"]["scenes"] == 22
    )
    assert coded(verdict.warnings)["unused-steps"] == {"used": 104, "stored": 132}


def test_later_loads_that_copy_the_history(tmp_path):
    studies.ruled(tmp_path, ahead=320)
    copy = studies.Simulator(160).write_history(tmp_path / "later.csv", studies.START + 300 * 800)
    verdict = verified(studies.run_in(tmp_path, resume=True, later=copy))
    assert coded(verdict.warnings)["repeated-scenes"]["tested"] == 160
    assert verdict.study["scenes"]["evaluation"] == 0 and verdict.study["stamped_after_cosignature"] is False
    assert having("not after a cosignature: there is no witness", verdict.rests_on)


def test_stored_steps_that_no_bank_uses(tmp_path):
    verdict = Scripted(scene_count=2000).run(tmp_path)
    assert coded(verdict.warnings)["unused-steps"] == {"used": 200, "stored": 2000}


def test_rules_that_were_already_broken(tmp_path):
    hosts = studies.RULED_HOSTS | {"host-0": studies.RULED_HOSTS["host-0"] | {"memory": 39}}
    (warning,) = verified(studies.ruled(tmp_path, hosts=hosts)).warnings
    (breach,) = warning.fields["breaches"]
    assert (warning.code, breach.hosts, breach.held, breach.most) == (
        "already-broken",
        ("host-0",),
        "40",
        "39",
    )


def test_the_test_that_format_1_withheld():
    verdict = cara_audit.verify(FORMAT_1 / "recovered", quick=True)
    assert {"cell": "e0-c1", "policy": "cara", "outcome": "rejected"} in verdict.to_json()["withheld"]
    assert (
        "interrupted" not in verdict.departures
        and coded(verdict.warnings)["withheld"]["outcome"] == "rejected"
    )


def test_a_history_gets_the_honest_sentence_with_its_hours(honest, judge):
    """160 scenes of two five-minute steps are 26.7 hours."""
    sentences = judge(honest("ruled"), quick=True).rests_on
    (sentence,) = having("is about 5 %, if load is stable", sentences)
    assert sentence.endswith("well within 3.33 hours.")
    assert having("Certified to fall: ", sentences)[0].endswith("the full size of overloads (raw).")
    assert having("is at most 5 %, if the scenes are independent", judge(honest("placement")).rests_on)


def test_later_loads_are_stamped_after_the_cosignature_on_the_signers_word(honest, judge):
    verdict = judge(honest("ahead"), witness=public_bytes(WITNESS), quick=True)
    assert verdict.study["stamped_after_cosignature"] is True
    # The witness signed at 22:13:20, and the next step starts five minutes later.
    assert verdict.study["certification_period"] == ["2023-11-14 22:18:20 UTC", "2023-11-16 00:58:20 UTC"]
    assert having("stamped after the cosignature. Stamps are the signer's word.", verdict.rests_on)
    assert not having("held the Certification scenes", verdict.rests_on)
    assert having("cosigned every commitment at 2023-11-14 22:13:20 UTC", verdict.rests_on)
    assert having("could have made other tries", verdict.rests_on)


def test_a_commitments_id_is_the_start_of_the_cosigned_root(honest, judge):
    f = honest("ahead")
    root = read_checkpoint(f.find("witness").body["note"]).root
    assert judge(f, quick=True).to_json()["commitment"] == root.hex()[:16]


def test_a_time_stamp_is_pinned_or_not_and_counts_no_attempts(ledger_path):
    ledger = ledger_path("stamped")
    (root,) = (ledger.parent / "authority").glob("root*.pem")
    unpinned = cara_audit.verify(ledger, quick=True).rests_on
    pinned = cara_audit.verify(ledger, quick=True, timestamp_root=root).rests_on
    assert having("at 2023-11-14 22:13:20 UTC, before the test's span began. It is not pinned", unpinned)
    assert having("The authority that you pinned", pinned) and not having("It is not pinned", pinned)
    assert having("does not count attempts", unpinned) and having("does not count attempts", pinned)


def test_the_facts_do_not_depend_on_how_the_ledger_was_verified(honest, judge):
    f = honest("recovered")
    assert judge(f).facts == judge(f, quick=True, checkpoint=f.checkpoint()).facts


def test_an_unfinished_ledger_shows_its_commitment_and_a_failed_one_nothing(honest, judge):
    f = honest("ahead")
    f.cut_after(commit := f.find("commit"))
    verdict = judge(f, quick=True)
    assert (verdict.verdict, verdict.released, verdict.outcomes) == ("incomplete", 0, {})
    assert list(verdict.facts.cells[0].claims) == commit.body["policies"]["cara"]["claims"]
    assert verdict.facts.fleet.committed.moves and verdict.fleet["moves"] is None
    commit.body["scenes"] += 1
    out = judge(f, quick=True).to_json()
    assert [out[key] for key in ("verdict", "study", "released", "fleet")] == ["failed", None, None, None]


def test_swapping_two_names_changes_the_digest(honest, judge):
    f = honest("ruled")
    before = judge(f, quick=True).results_digest
    f.source["vms"][2:4] = f.source["vms"][3:1:-1]
    f.repair_study()
    assert [c.id for c in judge(f, repair=False, quick=True).checks if c.failed] == ["results_digest"]
    assert judge(f, quick=True).results_digest not in (None, before)
