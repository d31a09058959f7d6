"""`--loads`: the committed test on the auditor's own loads, and the time since."""

import json

import numpy as np
import pytest

import cara_audit
from cara_audit import InputError, ReadOptions
from cara_audit.cli.main import dispatch
from cara_audit.ledger import keys
from tests import studies
from tests.verify import ledgers
from tests.verify.consolidation import keyholder
from tests.verify.consolidation.fleets import (
    HOSTS,
    STEPS,
    VMS,
    consolidated,
    history,
    register_again,
    write_loads,
)
from tests.verify.forger import Forgery

CERTIFICATION = range(200, STEPS)  # the steps of the ledger `consolidated`


@pytest.fixture
def audit(honest, tmp_path):
    """The verdict on a ledger, given these loads from step `first`."""

    def verdict(loads, first=0, vms=VMS, ledger="consolidated", **reading):
        own = write_loads(tmp_path / "own.csv", loads, first, vms)
        export = honest(ledger).write(tmp_path / "export")
        return cara_audit.verify(export, loads=own, reading=ReadOptions(**reading), quick=True)

    return verdict


def status(verdict):
    return next(check.status for check in verdict.checks if check.id == "loads")


def overload(loads, placement):
    hosts = sorted(set(placement.values()))
    sums = [sum(loads[VMS.index(vm)] for vm in placement if placement[vm] == host) for host in hosts]
    return np.mean(np.array(sums) > 1 + 1e-9)


@pytest.mark.parametrize(
    ("name", "file"), [("consolidated", "loads"), ("drained", "loads"), ("ahead", "later")]
)
def test_the_operators_true_loads_give_the_same_decision(name, file, ledger_path):
    ledger = ledger_path(name)
    verdict = cara_audit.verify(ledger, loads=ledger.parent / f"{file}.csv", quick=True)
    assert (verdict.exit_code, status(verdict)) == (0, "passed")
    own = json.loads(json.dumps(verdict.to_json()))["own"]["loads"]
    assert (own["since"], own["gone"], own["added"]) == (None, [], [])
    assert own["certification"]["outcome"] == "released"
    assert own["certification"]["distance"] == {
        "total_ratio": 1,
        "absolute": 0,
        "differing": 0,
        "worst_vm": None,
    }


def test_a_kept_ledger_of_format_2_takes_loads(tmp_path):
    ledger = ledgers.FORMAT_1.with_name("format2") / "ahead.db"
    f = Forgery.read(ledger, None)
    stamps = f.source["stamps"]
    first = (int(stamps["origin"]) // 10**6 - studies.START) // 300 + f.find("later").body["first"]
    later = f.loads[:, f.source["steps"] :] / 2**44 * float(f.source["full_load"])
    own = write_loads(tmp_path / "own.csv", later, first, f.source["vms"])
    retest = cara_audit.verify(ledger, loads=own, quick=True).own.loads.certification
    assert (retest.outcome, retest.same, retest.distance.differing) == ("released", True, 0)


def test_loads_that_differ_a_little_pass_and_say_by_how_much(audit):
    loads = history()
    loads[7] *= 1.01
    verdict = audit(loads)
    distance = verdict.own.loads.certification.distance
    share = 0.01 * history()[7, CERTIFICATION].sum() / history()[:, CERTIFICATION].sum()
    assert (verdict.exit_code, distance.worst_vm, distance.differing) == (0, "vm-7", 1 / 24)
    assert distance.total_ratio == pytest.approx(1 + share)
    assert distance.absolute == pytest.approx(share / (1 + share))


@pytest.mark.parametrize(
    ("late", "theirs"), [(0.2, "rejected"), (0.12, "released on 5 hosts"), (0.09, "released on 4 hosts")]
)
def test_loads_that_release_another_rung_fail(late, theirs, audit):
    verdict = audit(history(late=late))
    (failure,) = next(check.failures for check in verdict.checks if check.id == "loads")
    assert verdict.exit_code == 1
    assert failure.expected == f"{theirs}, as on your loads"
    assert failure.found == "released on 6 hosts in the ledger"
    assert verdict.own.loads.certification.distance.total_ratio == pytest.approx(late / 0.14, rel=0.01)


def test_a_repair_that_the_true_loads_reject_fails(ledger_path, tmp_path, capsys):
    calm = studies.Simulator(level=0.05).write_history(tmp_path / "own.csv", studies.START)
    assert dispatch(["verify", str(ledger_path("ruled")), "--quick", "--loads", str(calm), "--json"]) == 1
    retest = json.loads(capsys.readouterr().out)["own"]["loads"]["certification"]
    assert (retest["outcome"], retest["same"], retest["before"]) == ("rejected", False, 0)


def test_steps_past_the_end_are_replayed_beside_the_budget(audit):
    later = history(100, early=0.25, seed=2)
    verdict = audit(np.hstack([history(), later]))
    since, fleet = verdict.own.loads.since, verdict.facts.fleet
    assert (verdict.verdict, verdict.exit_code, status(verdict)) == ("verified", 4, "passed")
    assert (since.first, since.steps, since.budget, since.over) == (STEPS, 100, 0.05, True)
    assert since.before == overload(later, fleet.today) == 0
    assert since.after == pytest.approx(overload(later, fleet.plan.placement))
    assert since.worst_host[1] >= since.after > 0.4


@pytest.fixture
def watch(tmp_path):
    """The verdict on a ledger of three clusters, given loads and memory in use."""

    def verdict(rows, memory=True, first=0):
        vms = len(keyholder.HOME)
        lines = (
            f"vm-{vm},{keyholder.START + 300 * step},{rows[vm, step]},{rows[vms + vm, step]}\n"
            for vm in range(vms)
            for step in range(first, rows.shape[1])
        )
        (tmp_path / "own.csv").write_text("vm,time,load,used\n" + "".join(lines))
        reading = ReadOptions(absolute=True, load_column="load", memory_column="used" if memory else None)
        export = keyholder.clustered(ledgers.SIGNER, ahead=False).write(tmp_path / "export")
        return cara_audit.verify(export, loads=tmp_path / "own.csv", reading=reading)

    return verdict


def differences(verdict):
    failures = next(check.failures for check in verdict.checks if check.id == "loads")
    return [(failure.what, failure.expected.partition(",")[0]) for failure in failures]


@pytest.mark.parametrize(
    ("row", "steps", "load", "found"),
    [
        (15, slice(0), 0, None),
        (15, keyholder.CERTIFICATION, 0.65, ("lab", "rejected")),
        (26 + 15, slice(100, 101), 0.9, ("lab", "rejected")),
        (15, keyholder.EVALUATION, 0.9, ("lab", "rejected")),
        (slice(14), keyholder.EVALUATION, 0.1, ("east", "released on 5 hosts")),
    ],
    ids=["true", "after a loss", "memory", "newest", "no veto"],
)
def test_each_cluster_is_tested_again_in_every_condition(row, steps, load, found, watch):
    rows = keyholder.fleet_loads()
    rows[row, steps] = load
    verdict = watch(rows)
    assert differences(verdict) == ([(f"the decision on {found[0]!r}", found[1])] if found else [])
    assert verdict.exit_code == (1 if found else 0)


def test_what_the_file_lacks_is_the_ledgers_and_is_said_to_be(watch):
    rows = keyholder.fleet_loads()[:, :200]
    rows[26:] = 0.9
    whole, part = watch(keyholder.fleet_loads()), watch(rows, memory=False)
    assert (part.exit_code, status(part)) == (0, "passed")
    assert ("loads" in part.own.not_compared, "loads" in whole.own.not_compared) == (True, False)
    assert ["Evaluation" in one.own.loads.notes[-1] for one in (part, whole)] == [True, False]


def test_a_vm_made_to_look_oversize_in_the_learning_loads_is_found_out(watch):
    rows = keyholder.fleet_loads()
    rows[keyholder.OVERSIZE, :96] = 0.7
    assert differences(watch(rows)) == [("VM 'vm-14'", "one that a host could carry")]
    unseen = watch(rows, first=96)
    (trusted,) = (one.fields["subject"] for one in unseen.warnings if one.code == "own-trusted")
    assert unseen.exit_code == 0 and "'vm-14'" in trusted


def test_memory_far_below_the_ledgers_bears_nothing_out(watch):
    rows = keyholder.fleet_loads()
    rows[26:] /= 3
    with pytest.raises(InputError) as caught:
        watch(rows)
    assert caught.value.code == "scale"


@pytest.mark.parametrize(
    ("row", "load", "over"),
    [(15, 0.05, []), (15, 0.9, ["lab"]), (15, 0.78, ["lab"]), (26 + 15, 1, ["lab"]), (25, 2, [])],
    ids=["calm", "all hosts up", "after a loss", "memory", "a cluster that released nothing"],
)
def test_one_cluster_past_its_budget_since_is_not_hidden_by_the_others(row, load, over, watch):
    later = np.full((52, 20), 0.05)
    later[row, :6] = load
    verdict = watch(np.hstack([keyholder.fleet_loads(), later]))
    since = verdict.own.loads.since
    assert since.after < since.budget
    assert [cluster.name for cluster in since.clusters if cluster.over] == over
    assert (verdict.verdict, verdict.exit_code) == ("verified", 4 if over else 0)
    lab = since.clusters[1]
    assert (lab.after, lab.memory_over) == (6 / 80 if load == 0.9 else 0, row > 25)


def test_a_kept_consolidation_of_format_3_takes_loads(honest, tmp_path):
    f = honest("format3/consolidated")
    export = f.write(tmp_path / "export")
    for factor, found in ((1, []), (2, [("the decision", "rejected")])):
        own = write_loads(tmp_path / "own.csv", factor * f.loads / 2**44, vms=f.source["vms"])
        assert differences(cara_audit.verify(export, loads=own, reading=ReadOptions(absolute=True))) == found


def test_a_repair_that_the_auditors_newest_loads_would_veto_fails(ledger_path, honest, tmp_path):
    f = honest("ruled")
    loads = (f.loads / 2**44 * float(f.source["full_load"])).round(4)
    decision = f.find("decision").body
    today, action = decision["actions"][0], decision["actions"][decision["policies"]["cara"]["action"]]
    vm = next(vm for vm, host in enumerate(action) if host != today[vm])
    other = next(k for k, host in enumerate(action) if host == action[vm] and today[k] != today[vm])
    newest = slice(-2 * f.settings["evaluation_scenes"], None)
    loads[:, newest] = 0.01
    loads[[vm, other], newest] = 0.7
    own = write_loads(tmp_path / "own.csv", loads, vms=f.source["vms"])
    assert differences(cara_audit.verify(ledger_path("ruled"), loads=own)) == [("the decision", "rejected")]


@pytest.mark.parametrize("first", [STEPS, STEPS + 500])
def test_later_weeks_alone_do_not_pass_for_certification(first, audit):
    verdict = audit(history(100, early=0.14), first)
    own = verdict.own.loads
    assert (verdict.exit_code, status(verdict), own.certification) == (0, "not_checked", None)
    assert (own.since.first, own.since.steps, own.since.over) == (first, 100, False)


def test_the_time_since_starts_after_the_later_loads(ledger_path, tmp_path):
    own = studies.Simulator(300, seed=2).write_history(tmp_path / "own.csv", studies.START + 300 * 1001)
    loads = cara_audit.verify(ledger_path("ahead"), loads=own, quick=True).own.loads
    assert loads.certification.distance.absolute == 0
    assert (loads.since.first, loads.since.steps, loads.since.budget) == (1001 + 480, 120, None)
    assert loads.since.after < loads.since.before


@pytest.mark.parametrize(
    ("first", "stop", "held"), [(0, 399, 199), (201, 400, 199), (210, 300, 90), (399, 500, 1), (0, 200, None)]
)
def test_a_part_of_certification_is_refused(first, stop, held, audit):
    with pytest.raises(InputError) as caught:
        audit(history(500)[:, first:stop], first)
    assert (caught.value.code, caught.value.fields.get("held")) == ("span", held)


def test_loads_of_evaluation_alone_are_refused(ledger_path, tmp_path):
    own = studies.Simulator(40).write_history(tmp_path / "own.csv", studies.START + 300 * 720)
    with pytest.raises(InputError) as caught:
        cara_audit.verify(ledger_path("ruled"), loads=own, quick=True)
    assert (caught.value.code, caught.value.fields) == ("span", {"held": 0})


def test_scenes_are_compared_by_their_order(ledger_path, tmp_path):
    simulator = studies.Simulator(410)
    rows = (
        f"{k},{vm},{time},{load}\n"
        for k in range(simulator.scene_count)
        for vm, loads in zip(simulator.vms, simulator.scene(k).tolist(), strict=True)
        for time, load in enumerate(loads)
    )
    (tmp_path / "own.csv").write_text("scene,vm,time,load\n" + "".join(rows))
    own = cara_audit.verify(ledger_path("placement"), loads=tmp_path / "own.csv", quick=True).own.loads
    assert (own.certification.same, own.certification.distance.absolute, own.since.steps) == (True, 0, 20)


def test_vms_that_are_gone_or_new_are_named_with_their_share(audit):
    loads = history()
    with pytest.raises(InputError) as caught:  # Its stand-in is no evidence against the ledger.
        audit(loads, vms=[*VMS[:-1], "stranger"])
    assert (caught.value.code, caught.value.fields) == ("no-loads", {"vms": ("vm-23",)})
    own = audit(loads, first=STEPS, vms=[*VMS[:-1], "stranger"]).own.loads
    ((gone, was),) = own.gone
    ((added, share),) = own.added
    assert (gone, added) == ("vm-23", "stranger")
    assert [was, share] == pytest.approx([loads[23].sum() / loads.sum()] * 2)


def test_the_reading_options_apply_and_another_unit_is_refused(audit):
    assert audit(history() * 100, percent=True, absolute=True).own.loads.certification.distance.differing == 0
    with pytest.raises(InputError, match="another unit"):
        audit(history() / 100)


def test_loads_far_below_the_ledgers_bear_nothing_out(tmp_path):
    """Such as shares of each VM, or cores beside GHz. Every rung passes on both."""
    ledger = consolidated(tmp_path, loads=history() / 5).ledger
    with pytest.raises(InputError) as caught:
        cara_audit.verify(ledger, loads=write_loads(tmp_path / "own.csv", history() / 15), quick=True)
    assert caught.value.code == "scale"


def test_with_own_hosts_the_signers_unit_and_capacity_have_no_say(tmp_path):
    """The signer gives loads in GHz beside a capacity that is in MHz, so every rung passes."""

    def written(unit, factor):
        rows = (
            f"{vm},{studies.START + 300 * step},{factor * load}\n"
            for vm, loads in zip(VMS, history(), strict=True)
            for step, load in enumerate(loads)
        )
        (tmp_path / f"{unit}.csv").write_text(f"vm,time,cpu ({unit})\n" + "".join(rows))
        return tmp_path / f"{unit}.csv"

    def hosts(capacity):
        return {host: {"capacity": capacity, "memory": 64} for host in HOSTS}

    files = {"loads": written("GHz", 32), "placement": {vm: f"host-{k // 3}" for k, vm in enumerate(VMS)}}
    ledger = studies.run_in(tmp_path, **files, hosts=hosts(32000), consolidate=True, budget="5%").ledger
    own = written("MHz", 32000)
    verdict = cara_audit.verify(ledger, quick=True, loads=own, hosts=hosts("32000 MHz"))
    assert (verdict.exit_code, status(verdict), verdict.own.loads.certification.after) == (1, "failed", 1)
    for alone in (own, files["loads"]):
        with pytest.raises(InputError) as caught:
            cara_audit.verify(ledger, quick=True, loads=alone)
        assert caught.value.code == "units"


def test_each_host_has_the_auditors_capacity_in_the_test(ledger_path):
    ledger = ledger_path("consolidated")
    hosts = {host: {"capacity": 1 if host == "host-0" else 0.4, "memory": 64} for host in HOSTS}
    verdict = cara_audit.verify(ledger, quick=True, loads=ledger.parent / "loads.csv", hosts=hosts)
    retest = verdict.own.loads.certification
    assert (status(verdict), retest.distance.differing, retest.after > 0.5) == ("failed", 0, True)


def test_a_signer_who_shaved_the_loads_is_found_out(ledger_path, tmp_path):
    ledger = consolidated(tmp_path, loads=history(late=0.12)).ledger
    assert cara_audit.verify(ledger, quick=True).exit_code == 0
    assert (
        cara_audit.verify(
            ledger, quick=True, loads=ledger_path("consolidated").parent / "loads.csv"
        ).exit_code
        == 1
    )


@pytest.mark.parametrize(("name", "cause"), [("format1/fleet", "format 1"), ("format1/trace", "one fleet")])
def test_a_ledger_that_holds_too_little_is_refused(name, cause, audit):
    with pytest.raises(InputError, match=cause):
        audit(history(), ledger=name)


@pytest.mark.parametrize("key", ["origin", "length"])
def test_stamps_that_no_file_can_have_are_refused(key, honest, ledger_path, tmp_path):
    f = honest("consolidated")
    f.source["stamps"][key] = "9" * 90
    f.source.update(keyholder.unmeasured())
    register_again(f)
    with pytest.raises(InputError, match="off the calendar"):
        cara_audit.verify(f.publish(tmp_path), loads=ledger_path("consolidated").parent / "loads.csv")


def test_nothing_of_certification_is_read_before_the_decision(honest, ledger_path, tmp_path):
    f = honest("consolidated")
    f.cut_after(f.find("commit"))
    with pytest.raises(InputError, match="not reached its decision"):
        cara_audit.verify(f.publish(tmp_path), loads=ledger_path("consolidated").parent / "loads.csv")


@pytest.mark.parametrize(
    ("option", "needs"),
    [("--percent", "--loads"), ("--host-column=node", "--placement"), ("--overcommit=memory=2", "--hosts")],
)
def test_an_option_without_its_file_is_refused(option, needs, ledger_path, capsys):
    assert dispatch(["verify", str(ledger_path("ruled")), option]) == 2
    assert f"needs {needs}" in capsys.readouterr().err


def test_a_signer_cannot_set_the_capacity_by_hiding_it(tmp_path):
    ledger = studies.ahead(tmp_path, witness=False).ledger
    f = Forgery.read(ledger, keys.load_private(studies.key_in(tmp_path)))
    f.source["full_load"] = None
    register_again(f)
    export = f.write(tmp_path / "export")
    assert cara_audit.verify(export, quick=True).exit_code == 0
    with pytest.raises(InputError, match="capacity"):
        cara_audit.verify(export, loads=tmp_path / "later.csv", quick=True)
