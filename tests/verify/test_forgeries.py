"""Named forgeries. Each is signed by the real key with its digests repaired, and must fail its own check."""

import copy
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from cara_audit.ledger.entries import array_digest
from tests.verify.forger import Item, c53

CASES = []
TIME = "2026-01-01T00:00:00Z"


def forgery(*checks, on="synthetic", only=False):
    """Register a forgery that these checks must catch. With `only`, it must be too good for all others."""

    def register(edit):
        CASES.append(pytest.param(edit, on, set(checks), only, id=edit.__name__))
        return edit

    return register


def released(f, kind):
    return f.find(kind, f.cell_where("released"))


def proposal(f, policy="cara"):
    return released(f, "search").body["policies"][policy]


def renumbered(action):
    hosts = list(dict.fromkeys(action))
    return [hosts.index(host) for host in action]


def keep_the_incumbent(f, cell, outcomes):
    """Rewrite a cell's decision and Evaluation as if nothing had been tested."""
    decision = f.find("decision", cell)
    decision.rows, decision.body["rows"] = None, None
    decision.body["policies"] = {p: {"outcome": o, "action": 0, "test": None} for p, o in outcomes.items()}
    for kind in ("evaluation", "shifted"):
        item = f.find(kind, cell)
        item.rows = item.rows[:1]
        item.body.update(actions=item.body["actions"][:1], totals=item.body["totals"][:1])
        item.body["policies"] = dict.fromkeys(outcomes, 0)


def recover(f, cell):
    keep_the_incumbent(f, cell, dict.fromkeys(f.settings["policies"], "recovered"))
    f.find("decision", cell).body["recovered"] = True
    f.repair_analysis()


def withdraw(f, status):
    """Hide a released cell's searches behind `status`, and make everything after them agree."""
    cell = f.cell_where("released")
    proposals = f.find("search", cell).body["policies"]
    # Only a tree search has a cap.
    statuses = {name: status if name in ("cara", "projblind") else "unresolved" for name in proposals}
    proposals.update({name: {"status": s, "prefix": [], "work": None} for name, s in statuses.items()})
    unread = {f"{cell}/{role}" for role in ("cover", "route", "guard", "certification")}
    f.drop(
        lambda i: (
            i.body["bank"] in unread if i.kind == "open" else i.cell == cell and i.kind in ("cover", "route")
        )
    )
    commit = f.find("commit", cell)
    nothing = dict.fromkeys(("action", "plans", "raw", "vetoes"))
    commit.rows = None
    commit.body.update(actions=commit.body["actions"][:1], rows=None, bank=None)
    commit.body["policies"] = {name: {"outcome": s, **nothing} for name, s in statuses.items()}
    keep_the_incumbent(f, cell, {**statuses, "incumbent": "incumbent"})
    f.find("decision", cell).body["actions"] = commit.body["actions"]
    f.repair_analysis()


# The incumbent.


@forgery("order", only=True)
def late_incumbent(f):
    f.put(released(f, "incumbent"), after=released(f, "search"))


@forgery("rerank")
def incumbent_swapped_within_its_pool(f):
    body = next(i.body for i in f.every("incumbent") if len(i.body["pools"].get(i.body["generator"], ())) > 1)
    body["action"] = next(a for a in body["pools"][body["generator"]] if a != body["action"])


@forgery("incumbent")
def incumbent_from_no_pool(f):
    released(f, "incumbent").body["action"] = released(f, "model").body["reference"]


@forgery("commitment")
def incumbent_swapped_at_the_commitment(f):
    released(f, "commit").body["actions"][0] = proposal(f)["prefix"][-1]["action"]


@forgery("terminal")
def action_swapped_after_the_commitment(f):
    actions = released(f, "decision").body["actions"]
    actions[1] = next(p["action"] for p in proposal(f)["prefix"] if p["action"] not in actions)


@forgery("feasibility")
def wrong_reference_host_count(f):
    released(f, "model").body["hosts"] += 1


@forgery("feasibility", only=True)
def wrong_incumbent_host_count(f):
    released(f, "incumbent").body["hosts"] -= 1


@forgery("schema")
def action_in_another_numbering(f):
    body = released(f, "incumbent").body
    body["action"] = [max(body["action"]) - host for host in body["action"]]


@forgery("incumbent")
def changed_generator_order(f):
    order = f.settings["generators"]
    order.append(order.pop(order.index(released(f, "incumbent").body["generator"])))
    f.repair_study()


@forgery("freeze", on="development")
def changed_frozen_order(f):
    order = f.find("freeze").body["order"]
    order[-2:] = order[:-3:-1]


@forgery("order", on="development", only=True)
def order_frozen_after_a_formal_bank_opened(f):
    f.put(f.find("freeze"), after=f.opening("e0/environment"))


@forgery("model")
def model_with_less_variance(f):
    released(f, "model").body["variance"][0] -= 1


# Search.


@forgery("prefix")
def prefix_without_its_best_action(f):
    """What a bound that is not optimistic leaves behind."""
    del proposal(f)["prefix"][0]


@forgery("prefix")
def prefix_without_its_last_action(f):
    del proposal(f)["prefix"][-1]


@forgery("work", only=True)
def block_pruned_on_equality(f):
    """Pruning on equality opens fewer blocks than the format counts, even if the prefix survives."""
    proposal(f)["work"]["opened"] -= 1
    f.repair_analysis()


@forgery("prefix")
def prefix_reordered(f):
    prefix = proposal(f)["prefix"]
    prefix[0], prefix[1] = prefix[1], prefix[0]


@forgery("prefix")
def prefix_with_a_duplicate(f):
    prefix = proposal(f)["prefix"]
    prefix[1] = prefix[0]


@forgery("prefix")
def prefix_from_another_anchor(f):
    """ProjBlind-2H ranks the same neighbourhood against the reference."""
    both = next(
        p
        for p in (i.body["policies"] for i in f.every("search"))
        if p["cara"]["prefix"] != p["projblind"]["prefix"]
    )
    both["cara"] = both["projblind"]


@forgery("feasibility")
def candidate_on_an_extra_host(f):
    member = proposal(f)["prefix"][-1]
    shared = next(vm for vm, host in enumerate(member["action"]) if member["action"].count(host) > 1)
    member["action"] = renumbered([-1 if vm == shared else host for vm, host in enumerate(member["action"])])


# Arithmetic.


@forgery("plans", only=True)
def search_margin_in_the_next_lattice_cell(f):
    cells = proposal(f)["prefix"][0]["cells"]
    cells[1] = str(int(cells[1]) + 1)


@forgery("wealth", only=True)
def certification_margin_in_the_next_lattice_cell(f):
    cells = released(f, "decision").body["policies"]["cara"]["test"]["cells"]
    cells[3] = str(int(cells[3]) + 1)


@forgery("plans")
def stale_plan_in_the_prefix(f):
    proposal(f)["prefix"][-1]["plans"][0] ^= 1


@forgery("commitment")
def stale_plan_in_the_commitment(f):
    released(f, "commit").body["policies"]["cara"]["plans"][0] ^= 1


@forgery("commitment")
def plan_that_allows_a_nonpositive_factor(f):
    released(f, "commit").body["policies"]["cara"]["plans"][0] = 256


@forgery("scores")
def edited_cover_score(f):
    cells = released(f, "cover").body["policies"]["cara"]["scores"][0][0]
    cells[0] = str(int(cells[0]) + 1)


@forgery("cover")
def another_portfolio(f):
    cover = released(f, "cover").body["policies"]["cara"]
    cover["portfolio"] = [1] if cover["portfolio"] == [0] else [0]


@forgery("route")
def another_choice(f):
    route = released(f, "route").body["policies"]["cara"]
    route["choice"] = 0 if route["choice"] else 1


# Banks and seeds.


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


@forgery("commitment", only=True)
def another_committed_scene_count(f):
    released(f, "commit").body["scenes"] //= 2


@forgery("replay", only=True)
def scenes_in_another_order(f):
    decision = released(f, "decision")
    decision.rows = decision.rows[:, ::-1]


@forgery("replay", only=True)
def outcomes_shared_between_banks(f):
    evaluation, shifted = released(f, "evaluation"), released(f, "shifted")
    shifted.rows, shifted.body["totals"] = evaluation.rows, evaluation.body["totals"]
    f.repair_analysis()


@forgery("rows", only=True)
def rows_under_an_entry_that_has_none(f):
    released(f, "search").rows = np.zeros((1, 1, 3), np.int64)


@forgery("rows", only=True)
def loads_in_a_synthetic_ledger(f):
    f.loads = np.ones((2, 2), np.int64)


# Guard and Certification.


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
    f.put(Item("resume", {"time": TIME}), before=released(f, "decision"))


@forgery("order", only=True)
def bank_never_opened(f):
    opening = f.opening(f"{f.cell_where('released')}/certification")
    f.drop(lambda item: item is opening)


@forgery("registration")
def threshold_changed_after_registration(f):
    f.settings["guard_threshold"] = "101"


@forgery("mcnemar", "wealth")
def threshold_changed_with_the_study_id(f):
    f.settings["level"] = "0.07"
    f.repair_study()


@forgery("registration", only=True)
def level_out_of_range(f):
    f.settings["level"] = "0.9"
    f.repair_study()


@forgery("registration", only=True)
def level_that_a_tail_can_equal(f):
    f.settings["level"] = "0.1875"
    f.repair_study()


@forgery("guard", only=True)
def edited_raw_direction(f):
    commitment = released(f, "commit").body["policies"]["cara"]
    commitment["raw"] = str(int(commitment["raw"]) + 1)


@forgery("guard")
def invented_veto(f):
    released(f, "commit").body["policies"]["cara"]["vetoes"] = ["rho"]


@forgery("mcnemar", only=True)
def edited_discordant_count(f):
    released(f, "decision").body["policies"]["cara"]["test"]["incumbent_only"] += 1


@forgery("terminal")
def rejection_relabelled_as_a_release(f):
    f.find("decision", f.cell_where("rejected")).body["policies"]["cara"].update(outcome="released", action=1)
    f.repair_analysis()


@forgery("replay", only=True)
def certification_rows_edited_into_a_release(f):
    """The candidate never overloads, and every statistic is recomputed. The ledger ends there."""
    cell = f.cell_where("rejected")
    decision, commitments = f.find("decision", cell), f.find("commit", cell).body["policies"]
    position = decision.body["actions"].index(
        f.find("commit", cell).body["actions"][commitments["cara"]["action"]]
    )
    decision.rows[position] = 0
    helped = int(np.count_nonzero(decision.rows[0, :, 0]))
    with mpmath.workprec(200):
        level = mpmath.log(mpmath.mpf(f.settings["level"]))
        margins = [level + helped * mpmath.log(2)]
        for endpoint, plan in enumerate(commitments["cara"]["plans"]):
            gains = [c53(scene[endpoint]) - 1 for scene in f.burdens(cell, decision.rows[0])]
            margins.append(level + sum(mpmath.log1p(mpmath.mpf(plan * x) / 256 / (2**53 + 1)) for x in gains))
        cells = [int(mpmath.floor(margin * 2**40)) for margin in margins]
    passes = [value >= 0 for value in cells]
    test = {"candidate_only": 0, "incumbent_only": helped, "cells": list(map(str, cells)), "passes": passes}
    terminal = {
        "outcome": "released" if all(passes) else "rejected",
        "action": position * all(passes),
        "test": test,
    }
    for name, commitment in commitments.items():
        if commitment["action"] == commitments["cara"]["action"]:
            decision.body["policies"][name] = terminal
    f.cut_after(decision)


@forgery("replay", only=True)
def evaluation_rows_edited_with_the_tables(f):
    evaluation = released(f, "evaluation")
    evaluation.rows[evaluation.body["policies"]["cara"]] = 0
    f.repair_totals(evaluation)
    f.repair_analysis()


@forgery("work")
def release_relabelled_as_a_cap(f):
    withdraw(f, "capped")


@forgery("prefix")
def release_relabelled_as_unresolved(f):
    withdraw(f, "unresolved")


@forgery("order", only=True)
def release_relabelled_as_a_recovery(f):
    recover(f, f.cell_where("released"))


@forgery("order", on="recovered")
def interruption_hidden(f):
    f.drop(lambda item: item.kind == "resume")


# The analysis.


@forgery("rows", only=True)
def missing_row(f):
    evaluation = f.find("evaluation")
    evaluation.rows = evaluation.rows[:, 1:]


@forgery("totals", only=True)
def edited_total_with_the_tables(f):
    totals = f.find("evaluation").body["totals"][0]
    totals["D"] = str(int(totals["D"]) + 1)
    f.repair_analysis()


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


def rows_of(f, table):
    return f.find("analysis").body["tables"][table]["rows"]


@forgery("gates", only=True)
def changed_mean_gate(f):
    rows_of(f, "primary")[0]["student"] ^= True


@forgery("gates", only=True)
def changed_sign_gate(f):
    rows_of(f, "primary")[0]["sign"] ^= True


@forgery("gates", only=True)
def gate_level_changed_with_the_study_id(f):
    f.settings["gate_level"] = "0.2"
    f.repair_study()
    primary = copy.deepcopy(rows_of(f, "primary"))
    f.repair_analysis()
    rows_of(f, "primary")[:] = primary


@forgery("gates", only=True)
def advancement_declared(f):
    rows_of(f, "advancement")[0]["advances"] ^= True


@forgery("gates", only=True)
def endpoints_reordered(f):
    rows_of(f, "primary").reverse()


@forgery("tables", only=True)
def host_count_substituted(f):
    row = rows_of(f, "policies")[0]
    row["hosts"] = f"{float(Fraction(row['hosts']) - 1):.16e}"


@forgery("tables", only=True)
def table_edited_in_its_last_bit(f):
    row = rows_of(f, "policies")[0]
    row["V"] = f"{np.nextafter(float(row['V']), 0):.16e}"


@forgery("tables", only=True)
def descriptive_table_called_confirmatory(f):
    f.find("analysis").body["tables"]["contexts"]["label"] = "confirmatory"


@forgery("tables", only=True)
def table_added(f):
    f.find("analysis").body["tables"]["subgroup"] = {"label": "descriptive", "rows": []}


@forgery("order", only=True)
def analysis_left_out(f):
    f.drop(lambda item: item.kind == "analysis")


# The record itself.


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


# Witnessed ledgers.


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


# Users' data.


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


@pytest.mark.parametrize(("edit", "ledger", "checks", "only"), CASES)
def test_forgery(edit, ledger, checks, only, honest, judge):
    f = honest(ledger)
    edit(f)
    verdict = judge(f)
    failed = {check.id: check.failures[0] for check in verdict.checks if check.status == "failed"}
    assert (verdict.verdict, verdict.exit_code, verdict.results_digest) == ("failed", 1, None)
    assert checks == set(failed) if only else checks <= set(failed), failed


def test_a_staged_recovery_is_listed_and_counted(honest, judge):
    """No record can tell a crash from a decision thrown away, so the verdict must show it."""
    f = honest("synthetic")
    cell = f.cell_where("released")
    opening, last = f.opening(f"{cell}/certification"), f.every("decision")[-1]
    decision = f.find("decision", cell)
    if decision is not last:
        f.put(decision, after=last)
    f.put(opening, before=decision)
    f.put(Item("resume", {"time": TIME}), after=opening)
    recover(f, cell)
    verdict = judge(f)
    assert verdict.verdict == "verified"
    assert [count for claim, count in verdict.not_recomputed.items() if "recover" in claim] == [1]


@pytest.mark.parametrize("edit", [evaluation_rows_edited_with_the_tables, release_relabelled_as_a_cap])
def test_a_quick_check_says_what_it_missed(edit, honest, judge):
    f = honest("synthetic")
    edit(f)
    verdict = judge(f, quick=True)
    assert (verdict.verdict, verdict.depth) == ("verified", "quick")
    assert {c.status for c in verdict.checks if c.id in ("replay", "work")} == {"not_checked"}
    assert any("quick" in sentence for sentence in verdict.rests_on)
