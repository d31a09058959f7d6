"""Forgeries of the rows, the tests, the terminal actions and the tables."""

import copy
import json
from fractions import Fraction
from itertools import combinations, product

import mpmath
import msgspec
import numpy as np

from tests.verify.catalog import forgery, proposal, released
from tests.verify.forger import c53
from tests.verify.literal import moved, page_of


@forgery("commitment")
def incumbent_swapped_at_the_commitment(f):
    released(f, "commit").body["actions"][0] = proposal(f)["prefix"][-1]["action"]


@forgery("terminal")
def action_swapped_after_the_commitment(f):
    actions = released(f, "decision").body["actions"]
    actions[1] = next(p["action"] for p in proposal(f)["prefix"] if p["action"] not in actions)


@forgery("freeze", on="development")
def changed_frozen_order(f):
    order = f.find("freeze").body["order"]
    order[-2:] = order[:-3:-1]


@forgery("wealth", only=True)
def certification_margin_in_the_next_lattice_cell(f):
    cells = released(f, "decision").body["policies"]["cara"]["test"]["cells"]
    cells[3] = str(int(cells[3]) + 1)


@forgery("commitment")
def stale_plan_in_the_commitment(f):
    released(f, "commit").body["policies"]["cara"]["plans"][0] ^= 1


@forgery("commitment")
def plan_that_allows_a_nonpositive_factor(f):
    released(f, "commit").body["policies"]["cara"]["plans"][0] = 256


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


@forgery("mcnemar", "wealth")
def threshold_changed_with_the_study_id(f):
    f.settings["level"] = "0.07"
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


@forgery("totals", only=True)
def edited_total_with_the_tables(f):
    totals = f.find("evaluation").body["totals"][0]
    totals["D"] = str(int(totals["D"]) + 1)
    f.repair_analysis()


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


# An inventory's rules. Each is added after the fact, so that every row and test of the ledger stays right.


def first_move(f):
    """The VM that the released plan moves first, and the host where it ends."""
    commit = f.find("commit").body
    vm = commit["moves"][1][0][0]
    return vm, commit["actions"][1][vm]


def add_label(f, rule, vms):
    f.inventory[rule].append({"label": "zz", "vms": sorted(vms)})
    f.repair_study()


@forgery("rules", on="ruled")
def moved_pinned_vm(f):
    f.set_rule("pin", [first_move(f)[0]], [])


@forgery("rules", on="ruled")
def broken_apart(f):
    action, home = f.find("commit").body["actions"][1], f.source["placement"]["action"]
    pairs = combinations(range(len(home)), 2)
    add_label(f, "apart", next((a, b) for a, b in pairs if action[a] == action[b] and home[a] != home[b]))


@forgery("rules", on="ruled")
def broken_together(f):
    action, home = f.find("commit").body["actions"][1], f.source["placement"]["action"]
    pairs = combinations(range(len(home)), 2)
    add_label(f, "together", next((a, b) for a, b in pairs if action[a] != action[b] and home[a] == home[b]))


@forgery("rules", on="ruled")
def move_across_clusters(f):
    f.inventory["clusters"][first_move(f)[1]] = "elsewhere"
    f.repair_study()


def hosts_of(f):
    return range(len(f.inventory["capacities"]))


def column(f, host):
    """A column in which one host differs from all the others."""
    return {"label": "rack", "values": ["odd" if other == host else "" for other in hosts_of(f)]}


def hosts_but(f, host):
    return [other for other in hosts_of(f) if other != host]


@forgery("rules", "moves", on="ruled", says="`allowed` rule")
def hosts_of_a_rule_changed(f):
    vm, host = first_move(f)
    f.set_rule("allowed", [vm], hosts_but(f, host))


@forgery("rules", "moves", on="ruled", says="`closed` rule")
def move_to_a_host_that_is_closed_to_all(f):
    f.set_rule("closed", None, hosts_but(f, first_move(f)[1]))


@forgery("rules", "moves", on="format3/stamped", says="`pin` rule")
def moved_pinned_vm_in_format_3(f):
    f.change_inventory(pinned=sorted({*f.inventory["pinned"], first_move(f)[0]}))


@forgery("rules", "moves", on="format3/stamped", says="`allowed` rule")
def host_that_is_not_allowed(f):
    vm, host = first_move(f)
    f.change_inventory(allowed=[{"label": "gpu", "vms": [vm], "hosts": hosts_but(f, host)}])


@forgery("rules", "moves", on="format3/stamped", says="`closed` rule")
def move_to_a_closed_host(f):
    f.change_inventory(closed=[{"label": "offline", "hosts": [first_move(f)[1]], "holds": False}])


@forgery("rules", "moves", on="format3/stamped", says="`pin` rule")
def move_from_a_host_that_keeps_its_vms(f):
    home = f.source["placement"]["action"][first_move(f)[0]]
    f.change_inventory(closed=[{"label": "offline", "hosts": [home], "holds": True}])


@forgery("rules", "moves", on="format3/stamped", says="`within` rule")
def move_across_a_column(f):
    f.change_inventory(within=[column(f, first_move(f)[1])])


@forgery("rules", "moves", on="format3/stamped", says="`width` rule")
def vm_too_wide(f):
    vm, host = first_move(f)
    hosts = [15999 if other == host else 16000 for other in hosts_of(f)]
    vms = [16000 if other == vm else 0 for other in range(len(f.source["vms"]))]
    f.change_inventory(widths={"hosts": hosts, "vms": vms})


@forgery("rules", "moves", on="ruled", says="in zone 'odd', against `apart`")
def two_replicas_in_one_room(f):
    """They are on different hosts throughout."""
    vm, host = first_move(f)
    other = f.source["vms"].index("vm-15")  # it stays, in another cluster
    zones = column(f, host)
    zones["values"][f.source["placement"]["action"][other]] = "odd"
    f.change_inventory(zones=zones, apart=[{"label": "db", "vms": [vm, other]}])


def two_that_stay(f, share):
    """Two VMs that the release leaves at home, on one host or on two."""
    action, home = f.find("commit").body["actions"][1], f.source["placement"]["action"]
    staying = [vm for vm, host in enumerate(home) if action[vm] == host]
    return next([a, b] for a, b in combinations(staying, 2) if (home[a] == home[b]) == share)


@forgery("rules", "evacuation", on="ruled", says="against `apart`")
def replicas_left_on_one_host_under_mend(f):
    f.change_inventory(mend=True, apart=[{"label": "db", "vms": two_that_stay(f, share=True)}])


@forgery("rules", "evacuation", on="ruled", says="against `together`")
def partners_left_on_two_hosts_under_mend(f):
    f.change_inventory(mend=True, together=[{"label": "shop", "vms": two_that_stay(f, share=False)}])


@forgery("rules", "evacuation", on="ruled", says="allowed hosts")
def vm_left_on_a_denied_host_under_mend(f):
    f.inventory["mend"] = True
    f.set_rule("allowed", two_that_stay(f, share=True), [])


@forgery("rules", "evacuation", on="ruled", says="over its memory")
def host_left_over_its_limit_under_mend(f):
    f.inventory["limits"][0]["hosts"][f.source["placement"]["hosts"].index("host-3")] = 1
    f.change_inventory(mend=True)


@forgery("rules", on="ruled")
def memory_exceeded_at_the_end(f):
    f.inventory["limits"][0]["hosts"][first_move(f)[1]] = 1
    f.repair_study()


@forgery("rules", on="ruled")
def more_moves_than_allowed(f):
    f.settings["max_moves"] = 1
    f.repair_study()


@forgery("rules", on="drained")
def vm_left_on_a_drained_host(f):
    commit, drained = f.find("commit").body, f.inventory["drained"][0]
    vm = f.source["placement"]["action"].index(drained)
    commit["actions"][1] = [drained if k == vm else host for k, host in enumerate(commit["actions"][1])]
    commit["moves"][1] = [move for move in commit["moves"][1] if move[0] != vm]


@forgery("moves", on="ruled", only=True)
def memory_exceeded_only_midway(f):
    """A VM visits a full host of its cluster and comes back, so the plan ends as it should."""
    vm = f.source["vms"].index("vm-3")
    home, full = f.source["placement"]["action"][vm], f.source["placement"]["hosts"].index("host-2")
    f.find("commit").body["moves"][1][:0] = [[vm, full], [vm, home]]


@forgery("moves", on="ruled", only=True)
def plan_without_its_last_move(f):
    f.find("commit").body["moves"][1].pop()


@forgery("moves", on="ruled", only=True)
def plan_withheld(f):
    f.find("commit").body["moves"] = None


def swap_two_moves(f):
    """Two neighbours that go to empty hosts change places, which is as safe as before."""
    moves, taken = f.find("commit").body["moves"][1], set(f.source["placement"]["action"])
    k = next(k for k in range(len(moves) - 1) if not {moves[k][1], moves[k + 1][1]} & taken)
    moves[k], moves[k + 1] = moves[k + 1], moves[k]


@forgery("sequence", on="format2/drained", only=True)
def reordered_plan_in_format_2(f):
    swap_two_moves(f)


@forgery("replay", on="vetoed")
def higher_ceiling_of_a_repair(f):
    f.change_inventory(ceiling="1")


@forgery("replay", on="ruled")
def changed_capacity(f):
    """The host that overloads is said to be a little larger."""
    f.inventory["capacities"][0] += 2**36
    f.repair_study()


@forgery("evacuation", on="drained")
def weaker_evacuation(f):
    """An incumbent that is easier to beat."""
    home, reference = f.source["placement"]["action"], f.find("model").body["reference"]
    leaving = [vm for vm, host in enumerate(home) if host in f.inventory["drained"]]
    other = next(vm for vm in leaving if reference[vm] != reference[leaving[0]])
    reference[other] = reference[leaving[0]]


def with_a_legal_move(f, action, vms):
    """The action with one of these VMs on another host, such that it is still sound."""
    page = page_of(f)
    others = (moved(action, [vm], host) for vm in vms for host in page.hosts if host != action[vm])
    return list(next(filter(page.sound, others)))


@forgery("evacuation", on="drained")
def plain_evacuation_replaced(f):
    """By one that is sound too, and has no needless move."""
    model, home = f.find("model").body, f.source["placement"]["action"]
    leaving = [vm for vm, host in enumerate(home) if host in f.inventory["drained"]]
    model["reference"] = with_a_legal_move(f, model["reference"], leaving)


@forgery("evacuation", on="ruled")
def necessary_move_where_none_is(f):
    model = f.find("model").body
    model["reference"] = with_a_legal_move(f, model["reference"], range(len(f.source["vms"])))


@forgery("evacuation", on="guarded", says="could stay")
def needless_move_called_necessary(f):
    model, home = f.find("model").body, f.source["placement"]["action"]
    staying = [vm for vm, host in enumerate(home) if model["reference"][vm] == host]
    model["reference"] = with_a_legal_move(f, model["reference"], staying)


@forgery("evacuation", on="guarded", says="against `apart`")
def necessary_moves_left_out(f):
    f.find("model").body["reference"] = f.source["placement"]["action"]


@forgery("evacuation", on="drained")
def drained_host_counted_in_the_burdens(f):
    f.find("model").body["hosts"] += 1


# Failover.


def restarts(f):
    """Of the released action."""
    return f.find("commit").body["restarts"][1]


def restart_on(f, name, host):
    """Give a VM of the released action another restart."""
    vm, action = f.source["vms"].index(name), f.find("commit").body["actions"][1]
    loss = next(loss for loss in restarts(f) if loss["lost"] == [action[vm]])
    loss["hosts"][action[:vm].count(action[vm])] = host


@forgery("failover", on="guarded", only=True, says="over its memory")
def restart_that_does_not_fit(f):
    """All the VMs of a lost host that may go to one other are sent there."""
    page, action = page_of(f), f.find("commit").body["actions"][1]
    for loss, taker in product(restarts(f), page.hosts):
        vms = page.on(action, loss["lost"][0])
        usable = taker not in loss["lost"] and all(page.may_restart(vm, taker) for vm in vms)
        if usable and not page.within_limits(taker, page.on(action, taker) + vms):
            loss["hosts"] = [taker] * len(vms)
            return


@forgery("failover", on="guarded", only=True, says="may not stay down")
def pinned_vm_left_down(f):
    restart_on(f, "vm-0", None)


@forgery("failover", on="guarded", only=True, says="which is lost")
def restart_on_the_lost_host(f):
    restart_on(f, "vm-0", f.source["placement"]["action"][f.source["vms"].index("vm-0")])


@forgery("failover", on="guarded", only=True, says="`closed` rule")
def restart_on_a_closed_host(f):
    restart_on(f, "vm-0", f.inventory["kept"][0])


@forgery("failover", on="guarded", only=True)
def loss_of_a_repair_left_out(f):
    restarts(f).pop()


@forgery("failover", on="guarded", only=True)
def incumbent_said_to_have_no_restarts(f):
    f.find("commit").body["restarts"][0] = []


@forgery("failover", on="ruled", only=True)
def restarts_withheld(f):
    f.find("commit").body["restarts"] = None


@forgery("failover", on="ruled", only=True)
def restarts_that_nobody_asked_for(f):
    f.change_inventory(failover="none")


def truly_say_which_hosts_have_restarts(f):
    page, commit = page_of(f), f.find("commit").body
    found = [[page.restart(at, (host,))[0] for host in sorted(set(at))] for at in commit["actions"]]
    commit["restarts"] = json.loads(msgspec.json.encode([list(filter(None, row)) for row in found]))


@forgery("failover", on="ruled", says="the rule finds none")
def repair_that_gives_up_restart_room(f):
    """A VM that moves to an empty host is said to be allowed there and at home, which then takes no VM.

    Only that move costs a host its restarts, and the ledger says so truly.
    """
    vm, host = first_move(f)
    home = f.source["placement"]["action"][vm]
    f.inventory["limits"][0]["hosts"][home] = 0
    f.set_rule("allowed", [vm], sorted([home, host]))
    truly_say_which_hosts_have_restarts(f)


@forgery("failover", on="drained", says="the rule finds none")
def kept_room_called_full_failover(f):
    f.change_inventory(failover="full")


@forgery("failover", on="format3/rules", only=True, says="but it stays down")
def pinned_vm_restarted_in_format_3(f):
    restarts(f)[0] = 6


@forgery("failover", on="format3/rules", only=True, says="may not stay down")
def vm_said_to_stay_down_in_format_3(f):
    vm, host = first_move(f)
    restarts(f)[vm] = host


@forgery("failover", on="format3/rules", only=True, says="over its memory")
def restart_that_does_not_fit_in_format_3(f):
    restarts(f)[:] = moved(restarts(f), [5, 7, 8], 6)


@forgery("failover", on="format3/rules", only=True)
def restarts_of_the_release_withheld_in_format_3(f):
    f.find("commit").body["restarts"][1] = None


@forgery("failover", on="format3/stamped", says="the rule finds none")
def release_with_no_room_for_a_lost_host_in_format_3(f):
    """Its ledger says so truly, which only the incumbent may."""
    f.find("commit").body["restarts"] = [None, None]
    f.change_inventory(failover=True)


# Claims, blocks and worsening.


def cara(f, kind):
    return f.find(kind).body["policies"]["cara"]


@forgery("claims", on="ruled", only=True)
def claim_dropped_after_the_bank_opened(f):
    cara(f, "commit")["claims"].pop()


@forgery("claims", on="ruled", only=True)
def claims_left_unstated(f):
    cara(f, "commit")["claims"] = None


@forgery("claims", on="ruled", only=True)
def edited_projection(f):
    projection = cara(f, "commit")["projection"]
    projection[1] = str(int(projection[1]) + 1)


@forgery("blocks", on="ruled", only=True)
def moved_block_edges(f):
    f.find("commit").body["blocks"]["edges"][4] += 1


@forgery("blocks", on="ruled", only=True)
def lowered_block_bar(f):
    f.find("commit").body["blocks"]["bar"] -= 1


@forgery("blocks", on="ruled", only=True)
def block_test_left_out(f):
    f.find("commit").body["blocks"] = None
    cara(f, "decision")["test"].update(block_gains=None, block_passes=None)


@forgery("blocks", on="ruled", only=True)
def gain_moved_between_blocks(f):
    gains = cara(f, "decision")["test"]["block_gains"][1]
    gains[:2] = str(int(gains[0]) + 1), str(int(gains[1]) - 1)


@forgery("worsening", on="ruled", only=True)
def edited_sum_of_raw_overload(f):
    gains = cara(f, "decision")["test"]["gains"]
    gains[4] = str(int(gains[4]) + 1)


@forgery("terminal", "worsening", on="ruled")
def released_with_more_raw_overload(f):
    """One scene has a vast overload, which the capped burdens hardly feel."""
    f.find("decision").rows[1, 0] = 1, 1, 2**55


# The veto. Each ledger ends at its decision, so that no later entry gives it away.


def decide(f, outcome, newest):
    cara(f, "decision").update(outcome=outcome, action=int(outcome == "released"))
    cara(f, "decision")["test"]["newest"] = newest
    f.cut_after(f.find("decision"))


@forgery("newest", "terminal", on="vetoed", only=True)
def veto_left_out(f):
    decide(f, "released", None)


@forgery("newest", "terminal", on="vetoed", only=True)
def harm_on_the_newest_loads_denied(f):
    decide(f, "released", ["0"] * 5)


@forgery("terminal", on="vetoed", only=True)
def released_despite_its_veto(f):
    decide(f, "released", cara(f, "decision")["test"]["newest"])


@forgery("newest", "terminal", on="ruled", only=True)
def veto_invented(f):
    decide(f, "rejected", ["-1"] * 5)


@forgery("newest", on="placement", only=True)
def newest_gains_of_independent_scenes(f):
    cara(f, "decision")["test"]["newest"] = ["1"] * 5
