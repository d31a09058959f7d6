"""Forgeries of the chain, the schema, the order, the seeds and the stored loads."""

import numpy as np

from cara_audit.ledger.entries import array_digest
from tests.verify.catalog import TIME, forgery, recover, released
from tests.verify.consolidation.keyholder import unmeasured
from tests.verify.forger import Item


@forgery("order", only=True)
def late_incumbent(f):
    f.put(released(f, "incumbent"), after=released(f, "search"))


@forgery("schema")
def action_in_another_numbering(f):
    body = released(f, "incumbent").body
    body["action"] = [max(body["action"]) - host for host in body["action"]]


@forgery("order", on="development", only=True)
def order_frozen_after_a_formal_bank_opened(f):
    f.put(f.find("freeze"), after=f.opening("e0/environment"))


@forgery("seeds", "replay")
def bank_opened_under_another_role(f):
    cell = f.cell_where("released")
    f.opening(f"{cell}/certification").body["seed"] = f.opening(f"{cell}/search").body["seed"]


@forgery("seeds")
def bank_opened_under_another_cell(f):
    first, second = f.opening("e0-c0/evaluation").body, f.opening("e1-c0/evaluation").body
    first["bank"], second["bank"] = second["bank"], first["bank"]


@forgery("order", only=True)
def banks_opened_in_the_wrong_order(f):
    f.put(f.opening("e0-c0/search"), before=f.opening("e0-c0/fit"))


@forgery("seeds")
def substituted_seed(f):
    f.opening("e0-c0/shifted").body["seed"] = "ab" * 32


@forgery("seeds")
def substituted_seed_with_its_commitment(f):
    f.opening("e0-c0/shifted").body["seed"] = "ab" * 32
    f.commit_to("e0-c0/shifted", "ab" * 32)


@forgery("seeds", only=True)
def another_seed_text(f):
    f.find("close").body["seed"] = "a seed published beforehand"


@forgery("seeds", only=True)
def secret_withheld(f):
    f.find("close").body.update(secret=None, seed=None)


@forgery("rows")
def fewer_certification_scenes(f):
    decision = released(f, "decision")
    decision.rows = decision.rows[:, :-1]


@forgery("rows", only=True)
def rows_under_an_entry_that_has_none(f):
    released(f, "search").rows = np.zeros((1, 1, 3), np.int64)


@forgery("rows", only=True)
def loads_in_a_synthetic_ledger(f):
    f.loads = np.ones((2, 2), np.int64)


@forgery("order")
def second_candidate_after_a_failure(f):
    cell = f.cell_where("rejected")
    commit, decision = f.find("commit", cell).copy(), f.find("decision", cell)
    prefix = f.find("search", cell).body["policies"]["cara"]["prefix"]
    commit.body["actions"][1] = next(p["action"] for p in prefix if p["action"] not in commit.body["actions"])
    f.put(commit, after=decision)
    f.put(decision.copy(), after=commit)


@forgery("order", only=True)
def bank_opened_before_its_commitment(f):
    cell = f.cell_where("released")
    f.put(f.opening(f"{cell}/certification"), before=f.find("commit", cell))


@forgery("order", only=True)
def bank_opened_before_the_last_commitment(f):
    last = f.every("commit")[-1]
    f.put(next(f.opening(i.body["bank"]) for i in f.every("commit") if i.body["bank"]), before=last)


@forgery("order", only=True)
def evaluation_opened_before_the_last_decision(f):
    f.put(f.opening(f"{f.find('decision').cell}/evaluation"), before=f.every("decision")[-1])


@forgery("order", only=True)
def bank_opened_twice(f):
    opening = f.opening(f"{f.cell_where('released')}/certification")
    f.put(opening.copy(), after=opening)


@forgery("order", only=True)
def bank_reopened_after_an_interruption(f):
    opening = f.opening(f"{f.cell_where('released')}/certification")
    f.put(opening.copy(), after=opening)
    f.put(Item("resume", {"time": TIME}), after=opening)


@forgery("order", only=True)
def bank_tested_after_an_interruption(f):
    f.settings["interrupted"] = "recover"
    f.repair_study()
    f.put(Item("resume", {"time": TIME}), before=released(f, "decision"))


@forgery("order", only=True)
def bank_never_opened(f):
    opening = f.opening(f"{f.cell_where('released')}/certification")
    f.drop(lambda item: item is opening)


@forgery("registration")
def threshold_changed_after_registration(f):
    f.settings["guard_threshold"] = "101"


@forgery("registration", only=True)
def level_out_of_range(f):
    f.settings["level"] = "0.9"
    f.repair_study()


@forgery("registration", only=True)
def level_that_a_tail_can_equal(f):
    f.settings["level"] = "0.1875"
    f.repair_study()


@forgery("order", only=True)
def release_relabelled_as_a_recovery(f):
    recover(f, f.cell_where("released"))


@forgery("order", on="recovered")
def interruption_hidden(f):
    f.drop(lambda item: item.kind == "resume")


@forgery("rows", only=True)
def missing_row(f):
    evaluation = f.find("evaluation")
    evaluation.rows = evaluation.rows[:, 1:]


@forgery("roster", "order")
def dropped_cell(f):
    f.drop(lambda item: item.cell == "e1-c0")


@forgery("roster", "order")
def dropped_environment(f):
    f.drop(lambda item: (item.cell or "").partition("-")[0] == "e1")


@forgery("registration", "roster")
def cell_dropped_from_the_roster_too(f):
    f.drop(lambda item: item.cell == "e1-c0")
    f.registration["cells"].remove("e1-c0")


@forgery("roster", "terminal")
def dropped_policy(f):
    for item in f.items:
        item.body.get("policies", {}).pop("alns", None)


@forgery("seeds", only=True)
def duplicated_environment(f):
    """Environment 1 becomes a copy of environment 0, with commitments and tables to match."""
    for item in [i for i in f.items if (i.cell or "").partition("-")[0] == "e0"]:
        twin = item.copy()
        for key in ("cell", "bank"):
            if twin.body.get(key):
                twin.body[key] = twin.body[key].replace("e0", "e1")
        twin.text = "twin"
        f.put(twin, after=item)
    f.drop(lambda item: (item.cell or "").partition("-")[0] == "e1" and not item.text)
    for item in f.items:
        item.text = None
        if item.kind == "open":
            f.commit_to(item.body["bank"], item.body["seed"])
    f.repair_analysis()


@forgery("registration", only=True)
def environment_listed_twice(f):
    f.registration["cells"].append("e0-c0")


@forgery("order", only=True)
def analysis_left_out(f):
    f.drop(lambda item: item.kind == "analysis")


@forgery("order", only=True)
def entry_after_the_close(f):
    f.items.append(Item("resume", {"time": TIME}))


@forgery("order", only=True)
def second_analysis(f):
    f.put(f.find("analysis").copy(), before=f.find("close"))


@forgery("order", only=True)
def second_registration(f):
    f.put(f.items[0].copy(), after=f.items[0])


@forgery("order", "roster")
def tail_cut_and_closed(f):
    close = f.find("close")
    f.cut_after(f.every("decision")[-1])
    f.items.append(close)


@forgery("schema")
def duplicate_key(f):
    decision = released(f, "decision")
    decision.text = decision.written().replace('"recovered":false', '"recovered":true,"recovered":false')


@forgery("schema", only=True)
def unknown_key(f):
    f.find("close").body["remark"] = "audited"


@forgery("registration", only=True)
def unknown_setting(f):
    f.settings["retries"] = 1
    f.repair_study()


@forgery("schema", only=True)
def unknown_kind(f):
    f.put(Item("remark", {"text": "audited"}), before=f.find("close"))


@forgery("schema")
def number_for_a_boolean(f):
    released(f, "decision").body["recovered"] = 0


@forgery("witness", on="witnessed")
def history_rewritten_after_the_cosignature(f):
    f.registration["time"] = TIME


@forgery("witness", "order", on="witnessed")
def witness_left_out(f):
    f.drop(lambda item: item.kind == "witness")


@forgery("witness", on="witnessed", only=True)
def cosignature_removed(f):
    body = f.find("witness").body
    body["note"] = "".join(body["note"].splitlines(keepends=True)[:-1])


@forgery("witness", on="witnessed", only=True)
def signature_lines_swapped(f):
    body = f.find("witness").body
    *text, own, cosigned = body["note"].splitlines(keepends=True)
    body["note"] = "".join([*text, cosigned, own])


@forgery("order", on="witnessed", only=True)
def bank_opened_before_the_witness(f):
    f.put(
        f.opening(next(i.body["bank"] for i in f.every("commit") if i.body["bank"])), before=f.find("witness")
    )


@forgery("data", on="placement")
def edited_load(f):
    f.loads[0, 0] += 1


@forgery("data", on="placement")
def edited_load_with_its_digest(f):
    f.loads[0, 0] += 1
    f.source["digest"] = array_digest(f.loads)
    f.repair_study()


def edit_loads(f, value):
    f.loads[:2, 0] = value
    f.source["digest"] = array_digest(f.loads)
    count, horizon = f.settings["fit_scenes"], f.source["horizon"]
    scenes = f.loads[:, : count * horizon].reshape(len(f.loads), count, horizon).transpose(1, 0, 2)
    f.opening("fleet/fit").body["seed"] = array_digest(scenes)
    f.repair_study()


@forgery("data", on="placement", only=True)
def negative_load(f):
    edit_loads(f, -1)


@forgery("data", on="placement", only=True)
def loads_whose_sum_wraps(f):
    edit_loads(f, 2**63 - 1)


@forgery("data", on="placement", only=True)
def caveat_softened(f):
    f.source["caveat"] = "None."
    f.repair_study()


@forgery("data", on="placement", only=True)
def wrong_count_of_repeats(f):
    f.source["repeats"] += 1
    f.repair_study()


@forgery("data", on="placement")
def scenes_beyond_the_table(f):
    f.settings["evaluation_scenes"] += f.source["steps"]
    f.repair_study()


@forgery("data", on="placement", only=True)
def placement_of_other_vms(f):
    f.source["placement"]["action"].append(0)
    f.repair_study()


@forgery("data", on="trace")
def another_cohort(f):
    f.source["cohort"] -= 1
    f.repair_study()


@forgery("data", on="format1/trace", only=True)
def format_2_count_of_repeats_in_format_1(f):
    f.source["repeats"] = 22
    f.repair_study()


@forgery("registration", on="format1/fleet", only=True)
def format_2_setting_in_format_1(f):
    f.settings["claims"] = "projected"
    f.repair_study()


@forgery("registration", on="format3/rules", only=True)
def format_3_called_format_1(f):
    """Format 1 has no rules to keep."""
    f.registration["format"] = 1
    del f.registration["authority"]


@forgery("registration", on="format3/rules", only=True)
def format_3_called_format_2(f):
    """Format 2 has fewer rules, and no choice of necessary moves."""
    f.registration["format"] = 2
    del f.registration["authority"]


@forgery("registration", on="ruled", only=True)
def format_4_called_format_3(f):
    """Format 3 has no veto."""
    f.registration["format"] = 3


@forgery("registration", on="ruled", only=True)
def growth_in_a_repair(f):
    f.settings["growth"] = "0.2"
    f.repair_study()


@forgery("registration", on="guarded", only=True)
def repair_said_to_survive_two_losses(f):
    f.change_inventory(pairs=True)


@forgery("registration", on="guarded", only=True)
def repair_said_to_survive_a_site(f):
    f.change_inventory(sites=f.inventory["zones"])


def memory_use(hosts):
    return {"capacities": [2**44] * hosts, "full": f"{64:.16e}", "unit": "GiB"}


@forgery("registration", on="ruled", only=True)
def repair_said_to_test_memory_in_use(f):
    f.change_inventory(memory_use=memory_use(len(f.inventory["capacities"])))


@forgery("registration", on="clustered", only=True)
def consolidation_that_only_keeps_its_room(f):
    f.change_inventory(failover="kept", pairs=False, sites=None)


@forgery("registration", on="clustered", only=True)
def pairs_with_no_failover(f):
    f.change_inventory(failover="none", sites=None)


@forgery("inventory", on="clustered", only=True)
def host_without_a_site(f):
    f.change_inventory(sites={"label": "site", "values": f.inventory["clusters"][1:]})


@forgery("inventory", on="clustered", only=True)
def host_without_its_memory(f):
    f.change_inventory(memory_use=memory_use(len(f.inventory["capacities"]) - 1))


@forgery("inventory", on="clustered", only=True, says="65")
def pairs_of_too_many_hosts(f):
    f.source["placement"]["hosts"] = [f"host-{k}" for k in range(65)]
    bare = {"limits": [], "min_hosts": [], "zones": None, "sites": None, "memory_use": None}
    f.change_inventory(capacities=[2**44] * 65, clusters=[""] * 65, measures=[], **bare)


@forgery("order", on="clustered")
def ladder_committed_after_its_bank_opened(f):
    f.put(f.find("commit"), after=f.opening("fleet/certification"))


@forgery("order", on="clustered")
def learning_bank_never_opened(f):
    f.items.remove(f.opening("fleet/learning"))


@forgery("order", "roster", on="clustered")
def consolidation_closed_with_no_decision(f):
    f.items.remove(f.find("decision"))


@forgery("order", on="clustered", only=True)
def analysis_that_nothing_checks(f):
    f.put(Item("analysis", {"tables": {}}), before=f.find("close"))


@forgery("order", on="clustered")
def consolidation_that_never_opens_its_newest_loads(f):
    f.items.remove(f.opening("fleet/evaluation"))


@forgery("order", on="ruled")
def decision_before_the_newest_loads_opened(f):
    f.put(f.opening("fleet/evaluation"), after=f.find("decision"))


@forgery("order", on="ruled")
def newest_loads_opened_before_the_commitment(f):
    f.put(f.opening("fleet/evaluation"), before=f.find("commit"))


@forgery("order", on="format3/rules")
def evaluation_opened_early_where_it_cannot_veto(f):
    f.put(f.opening("fleet/evaluation"), before=f.find("decision"))


@forgery("registration", on="ruled", only=True)
def authority_for_loads_that_the_signer_holds(f):
    f.registration["authority"] = "http://127.0.0.1/"


@forgery("registration", on="ruled", only=True)
def repair_with_no_evaluation(f):
    f.settings["evaluation_scenes"] = 0
    f.repair_study()


@forgery("registration", on="ruled", only=True)
def budget_with_the_certificate_key(f):
    f.settings.update(budget="0.01", ranking="certificate")
    f.repair_study()


@forgery("registration", on="ruled", only=True)
def more_than_4096_vms_with_factors(f):
    f.source["vms"] = [f"vm-{k}" for k in range(4097)]
    f.settings["factors"] = 3
    f.repair_study()


@forgery("registration", on="ruled", only=True)
def inventory_left_out(f):
    f.source["inventory"] = None
    f.repair_study()


@forgery("registration", on="ruled", only=True)
def learning_scenes_fewer_than_a_bank(f):
    f.settings["learning_scenes"] -= 1
    f.repair_study()


@forgery("inventory", on="ruled", only=True)
def host_without_a_limit(f):
    f.inventory["limits"][0]["hosts"].pop()
    f.repair_study()


@forgery("inventory", on="ruled", only=True)
def rule_for_a_vm_that_does_not_exist(f):
    f.inventory["apart"][0]["vms"][0] = -1
    f.repair_study()


@forgery("inventory", on="ruled", only=True)
def allowed_host_that_does_not_exist(f):
    f.set_rule("allowed", [0], [-1])


@forgery("inventory", on="ruled", only=True)
def pinned_vm_that_does_not_exist(f):
    f.set_rule("pin", [len(f.source["vms"])], [])


@forgery("inventory", on="ruled", only=True)
def pin_that_names_hosts(f):
    f.set_rule("pin", [0], [1])


@forgery("inventory", on="ruled", only=True)
def kept_host_that_does_not_exist(f):
    f.change_inventory(kept=[len(f.inventory["capacities"])])


@forgery("inventory", on="drained", only=True)
def drained_host_that_is_kept(f):
    f.change_inventory(kept=f.inventory["drained"])


@forgery("inventory", on="ruled", only=True)
def host_without_a_zone(f):
    f.inventory["zones"] = {"label": "room", "values": f.inventory["clusters"][1:]}
    f.repair_study()


@forgery("inventory", on="drained", only=True)
def pinned_vm_on_a_drained_host(f):
    f.set_rule("pin", [f.source["placement"]["action"].index(f.inventory["drained"][0])], [])


@forgery("inventory", on="drained", only=True)
def every_vm_pinned_though_a_host_is_drained(f):
    f.set_rule("pin", None, [])


@forgery("inventory", on="format2/drained", only=True)
def pinned_vm_on_a_drained_host_in_format_2(f):
    f.change_inventory(pinned=[f.source["placement"]["action"].index(f.inventory["drained"][0])])


@forgery("data", on="ruled", only=True)
def block_test_caveat_dropped(f):
    f.source["caveat"] = f.source["caveat"].partition(":")[0]
    f.repair_study()


# Later loads.


@forgery("later", on="ahead", only=True)
def later_span_shifted_by_a_day(f):
    f.find("later").body["first"] += 86_400_000_000 // int(f.source["stamps"]["length"])


@forgery("later", on="ahead", only=True)
def later_span_from_before_the_cosignature(f):
    f.find("later").body["first"] -= 1


@forgery("later", on="ahead")
def edited_later_load(f):
    f.loads[0, -1] += 1


@forgery("later", on="ahead")
def edited_later_load_with_its_digest(f):
    f.loads[0, -1] += 1
    f.find("later").body["digest"] = array_digest(f.loads[:, f.source["steps"] :])


@forgery("later", on="ahead")
def later_span_cut_short(f):
    """The test stops while it is ahead."""
    steps = f.source["horizon"] * (f.settings["certification_scenes"] - 1)
    f.loads = f.loads[:, : f.source["steps"] + steps]
    f.find("later").body.update(steps=steps, digest=array_digest(f.loads[:, -steps:]))


@forgery("order", on="ahead")
def later_loads_before_the_witness(f):
    f.put(f.find("later"), before=f.find("witness"))


@forgery("order", on="ahead")
def later_loads_after_their_bank_opened(f):
    f.put(f.find("later"), after=f.opening("fleet/certification"))


@forgery("order", on="ahead", only=True)
def second_later_span(f):
    f.put(f.find("later").copy(), after=f.find("later"))


@forgery("order", on="ruled")
def later_loads_that_nobody_registered(f):
    body = {"first": 800, "steps": 2, "digest": "ab" * 32, "notes": [], **unmeasured()}
    f.put(Item("later", body), after=f.find("commit"))


@forgery("later", on="format3/stamped", only=True)
def running_vm_called_gone(f):
    f.find("later").body["gone"] = [{"vm": 0, "step": 5}]


@forgery("later", on="format3/stamped", only=True)
def vm_gone_after_the_last_step(f):
    f.find("later").body["gone"] = [{"vm": 0, "step": f.find("later").body["steps"]}]


@forgery("data", on="clustered")
def edited_memory_in_use(f):
    f.loads[-1, 0] += 1


@forgery("container", on="clustered")
def memory_in_use_left_out(f):
    f.loads = f.loads[: len(f.source["vms"])]


@forgery("later", on="format3/stamped", only=True)
def registered_vm_called_added(f):
    f.find("later").body["added"] = [{"name": f.source["vms"][0], "load": "1"}]


@forgery("later", on="format3/stamped", only=True)
def added_vm_with_a_negative_load(f):
    f.find("later").body["added"] = [{"name": "new", "load": "-1"}]


@forgery("later", on="format3/stamped", only=True)
def more_loads_filled_than_there_are(f):
    f.find("later").body["filled"] = len(f.source["vms"]) * f.find("later").body["steps"] + 1


@forgery("later", on="stamped", only=True)
def later_span_from_before_the_start(f):
    f.find("later").body["first"] -= 1


@forgery("start", on="stamped")
def start_inside_the_history(f):
    f.find("start").body["first"] = f.source["steps"] - 1


@forgery("order", on="stamped", only=True)
def later_loads_before_the_time_stamp(f):
    f.put(f.find("later"), before=f.find("timestamp"))


@forgery("order", on="stamped")
def start_and_time_stamp_left_out(f):
    f.drop(lambda item: item.kind in ("start", "timestamp"))


@forgery("order", on="stamped")
def start_before_the_commitment(f):
    f.put(f.find("start"), before=f.find("commit"))


@forgery("order", on="ahead")
def start_with_no_authority(f):
    f.put(Item("start", {"first": f.find("later").body["first"]}), before=f.find("later"))


@forgery("order", on="ruled", only=True)
def recovery_where_tests_are_finished(f):
    f.put(Item("resume", {"time": TIME}), before=f.find("decision"))
    recover(f, "fleet")
