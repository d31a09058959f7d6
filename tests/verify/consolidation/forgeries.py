"""Forgeries of a consolidation. Each fails on its own check, and on no other."""

import copy

from tests.verify.catalog import forgery
from tests.verify.consolidation.fleets import register_again
from tests.verify.consolidation.keyholder import (
    CERTIFICATION,
    EAST,
    EVALUATION,
    HOME,
    LAB,
    OVERSIZE,
    RUNGS,
    KeyHolder,
    decided,
    ladders,
    measure,
    on_grid,
)

MEMORY = len(HOME)  # the first row of memory in use


def only(*checks, says=""):
    return forgery(*checks, on="clustered", only=True, says=says)


def east(f):
    return ladders(f)[0]


def lab(f):
    return ladders(f)[1]


def cheat(f, **cheats):
    """Write the ledger with a cheat, which must gain the signer a rung."""
    honest = [cluster["released"] for cluster in decided(KeyHolder(f).write())]
    KeyHolder(f, **cheats).write()
    assert [cluster["released"] for cluster in decided(f)] != honest


def replace_untested_rung(f, *extra, freed=RUNGS[0][-1]):
    """By one with some more moves before its own."""
    moves = east(f)["rungs"].pop()["moves"]
    KeyHolder(f).add_rung(east(f), freed, moves=[*extra, *moves])


# The commitment.


def _committed(key, value, check="ladder"):
    def edit(f):
        f.find("commit").body[key] = value

    edit.__name__ = f"another_{key}_in_the_commitment"
    only(check)(edit)


_committed("budget", "0.06")
_committed("growth", "0")
_committed("ceiling", "1")
_committed("scenes", 95, "commitment")
_committed("blocks", None, "blocks")


@only("ladder")
def cluster_left_out(f):
    del ladders(f)[2], decided(f)[2]


@only("ladder", says="host-0")
def freed_host_that_still_holds_a_vm(f):
    east(f)["rungs"][-1]["freed"].insert(0, 0)


@only("ladder")
def freed_host_of_another_cluster(f):
    east(f)["rungs"][0]["freed"].append(12)


@only("ladder", says="host-6")
def kept_host_freed(f):
    f.inventory["kept"] = [6]
    KeyHolder(f).write()


@only("ladder", says="host-12")
def drained_host_left_on_as_a_spare(f):
    f.inventory["drained"] = [12]
    lab(f)["today"] = None
    lab(f)["rungs"][0]["freed"] = []
    KeyHolder(f).write()


@only("ladder")
def rung_that_frees_no_more_than_the_last(f):
    east(f)["rungs"].append(copy.deepcopy(east(f)["rungs"][-1]))


def _with_candidate(f, rung):
    action = dict(enumerate(HOME)) | dict(rung["moves"]) | dict(lab(f)["rungs"][0]["moves"])
    f.source["candidate"] = f.source["placement"] | {"action": list(action.values())}
    KeyHolder(f).write()


@only("ladder")
def rung_that_is_not_the_candidate(f):
    first, second, *_ = east(f)["rungs"]
    east(f).update(rungs=[second])
    _with_candidate(f, first)


@only("ladder")
def rung_beyond_the_candidate(f):
    _with_candidate(f, east(f)["rungs"][0])


def _false_stop(name, **stop):
    def edit(f):
        east(f)["stop"] = {"reason": "load", "host": None, "limit": None, "lost": []} | stop

    edit.__name__ = name
    only("ladder")(edit)


_false_stop("stop_at_the_last_host_with_several_left", reason="hosts")
_false_stop("stop_at_a_limit_on_moves_that_is_not_set", reason="moves")
_false_stop("stop_at_a_candidate_that_was_not_given", reason="candidate")
_false_stop("stop_at_a_limit_that_does_not_exist", reason="limit", limit=1)
_false_stop("stop_at_a_limit_that_is_not_named", reason="limit")
_false_stop("stop_at_load_that_names_a_limit", limit=0)
_false_stop("stop_at_a_host_that_has_gone", host=6)
_false_stop("stop_at_failover_with_no_loss", reason="failover")
_false_stop("stop_at_a_loss_in_another_cluster", lost=[8])
_false_stop("stop_at_a_rule_that_names_a_loss", reason="rule", lost=[0])


@only("ladder", says="kept")
def stop_at_hosts_that_must_stay_on_where_none_must(f):
    lab(f)["stop"]["reason"] = "kept"  # only `east` has a kept host, and a least number


@only("ladder", says="3")
def untested_rung_below_min_hosts(f):
    f.inventory["min_hosts"][0]["hosts"] = 4
    KeyHolder(f).write()


@only("moves", says="`pin`")
def untested_rung_that_moves_a_pinned_vm(f):
    replace_untested_rung(f, [0, 2])


@only("moves", says="`apart`")
def untested_rung_that_stops_beside_a_rival(f):
    replace_untested_rung(f, [1, 1], [1, 2])


@only("moves", says="no VM of this cluster")
def rung_that_moves_a_vm_of_another_cluster(f):
    east(f)["rungs"][0]["moves"].append([15, 9])


@only("moves", says="leaves its zone")
def rungs_of_two_clusters_that_meet_in_one_zone(f):
    """Each is legal with the other VM at home."""
    (vm, host), (rival, other) = east(f)["rungs"][0]["moves"][0], lab(f)["rungs"][0]["moves"][0]
    del east(f)["rungs"][1:]
    zones = ["shared" if number in (host, other) else f"zone-{number}" for number in range(14)]
    f.inventory.update(zones={"label": "room", "values": zones}, apart=[{"label": "x", "vms": [vm, rival]}])
    KeyHolder(f).write()


@only("rules", says="`together`")
def untested_rung_that_parts_a_team(f):
    f.inventory["together"] = [{"label": "team", "vms": [6, 7]}]
    for rung in east(f)["rungs"][:3]:
        for loss in rung["losses"]:
            vms = [
                vm for vm, host in KeyHolder(f).action(east(f), rung["moves"]).items() if host in loss["lost"]
            ]
            if 6 in vms:
                loss["hosts"][vms.index(7)] = loss["hosts"][vms.index(6)]
    KeyHolder(f).write()


@only("rules", says="10")
def clusters_that_each_keep_max_moves_but_not_together(f):
    register_again(f, max_moves=9)


@only("plans")
def stake_changed_with_its_test(f):
    east(f)["rungs"][0]["stake"] -= 1
    KeyHolder(f).write(fit=False)


# Agents.


def with_agents(f, *agents):
    """An honest ledger. VMs 12 and 13 are on host 6, which every rung of `east` frees."""
    f.inventory["rules"].insert(0, {"kind": "agent", "label": "backup", "vms": list(agents), "hosts": []})
    return KeyHolder(f).plan(*RUNGS)


@only("moves", says="`agent`")
def agent_moved(f):
    with_agents(f, 12)
    replace_untested_rung(f, [12, 0])


@only("failover", says="stays down")
def agent_restarted(f):
    with_agents(f, 4)
    east(f)["rungs"][0]["losses"][2]["hosts"][0] = 3
    KeyHolder(f).write()


@only("ladder", says="host-6")
def vm_left_beside_the_agent_of_a_freed_host(f):
    with_agents(f, 12, 13)
    f.inventory["rules"][0]["vms"] = [12]
    KeyHolder(f).write()


@only("rules", says="drained")
def vm_left_beside_the_agent_of_a_drained_host(f):
    f.inventory["drained"] = [6]
    vm_left_beside_the_agent_of_a_freed_host(f)


@only("oversize")
def agent_called_oversize(f):
    with_agents(f, OVERSIZE)
    lab(f)["oversize"] = [OVERSIZE]
    KeyHolder(f).write()


@only("overloads")
def load_of_an_agent_left_out_on_a_host_that_stays_on(f):
    with_agents(f, 15)
    honest = decided(f)
    _spike(f, 15, slice(None), 0.8)
    lab_now = decided(KeyHolder(f).write())[1]
    lab_now.update({key: honest[1][key] for key in ("rungs", "newest", "released")})


@only("inventory", says="null")
def every_vm_called_an_agent_at_a_stroke(f):
    f.set_rule("agent", None, [])


@only("inventory")
def agent_that_may_go_to_a_host(f):
    f.set_rule("agent", [12], [0])


def _false_inventory(name, **keys):
    def edit(f):
        f.change_inventory(**keys)

    edit.__name__ = name
    only("inventory")(edit)


_false_inventory("min_hosts_of_no_cluster", min_hosts=[{"cluster": "west", "hosts": 3, "label": "quorum"}])
_false_inventory("limit_both_lifted_and_kept", lifted=["disk"])
_false_inventory("offline_vm_that_does_not_exist", offline=[len(HOME)])


# Losses, restarts and oversize VMs.


def _leave_out(name, rung, unwanted):
    def edit(f):
        del east(f)["rungs"][rung]["losses"][unwanted]
        KeyHolder(f).write()

    edit.__name__ = name
    only("losses")(edit)


_leave_out("loss_of_a_host_left_out", 0, 0)
_leave_out("losses_that_fail_left_out", 2, slice(4, None))
_leave_out("loss_of_a_site_left_out", 1, -1)
_leave_out("losses_of_an_untested_rung_left_out", 3, slice(None))


@only("losses", says="all the hosts")
def loss_of_a_whole_cluster_survived_by_staying_down(f):
    ladders(f)[2]["rungs"] = [{"moves": [], "freed": [], "losses": [{"lost": [13], "hosts": [None]}]}]
    KeyHolder(f).write()


@only("failover", says="over its disk")
def restart_that_does_not_fit(f):
    f.inventory["limits"][0]["hosts"][0] = 13
    KeyHolder(f).write()


@only("failover", says="freed")
def restart_on_a_freed_host(f):
    east(f)["rungs"][1]["losses"][2]["hosts"][0] = 6
    KeyHolder(f).write()


@only("failover", says="set aside")
def restart_on_a_host_whose_overload_is_not_counted(f):
    lab(f)["rungs"][0]["losses"][1]["hosts"][0] = HOME[OVERSIZE]
    KeyHolder(f).write()


@only("failover", says="may not stay down")
def vm_left_down_to_spare_the_others(f):
    east(f)["rungs"][0]["losses"][0]["hosts"][0] = None
    KeyHolder(f).write()


@only("oversize")
def vm_falsely_called_oversize(f):
    lab(f)["oversize"] += [15, 16]
    KeyHolder(f).write()


@only("oversize")
def vm_called_oversize_for_its_growth_alone(f):
    f.loads[OVERSIZE] = on_grid(0.8)  # between 0.9 / 1.1 and 0.9 / 1.21
    KeyHolder(f).write()


@only("oversize")
def oversize_vm_not_named(f):
    lab(f).update(oversize=[], rungs=[])
    KeyHolder(f).write()


# The decision.


def _at_the_edge(f):
    """The second rung of `east` is over after the loss of two hosts, but only just."""
    f.loads[EAST, CERTIFICATION] += on_grid(0.048)
    f.loads[EAST, : CERTIFICATION.start] += on_grid(0.06)
    f.loads[EAST, EVALUATION] -= on_grid(0.1)


@only("overloads")
def smaller_factor(f):
    _at_the_edge(f)
    cheat(f, growth="0")


@only("overloads")
def higher_ceiling(f):
    _at_the_edge(f)
    cheat(f, ceiling="1")


@only("reserve")
def reserve_that_ignores_the_rise(f):
    f.loads[EAST, : CERTIFICATION.start] //= 3
    cheat(f, reserve=1100)


@only("reserve")
def reserve_of_memory_understated(f):
    decided(f)[0]["memory_reserve"] = 1000


@only("reserve")
def one_clusters_result_given_to_another(f):
    decided(f)[0] = decided(f)[1] | {"cluster": "east"}


@only("overloads")
def result_of_a_like_cluster_given_to_one_that_fails(f):
    """The two have the same reserve, and as many conditions."""
    f.loads[EAST, : CERTIFICATION.start] += on_grid(0.02)
    f.loads[[*LAB, 25], :] += on_grid(0.2)
    f.loads[EAST, EVALUATION] -= on_grid(0.1)
    KeyHolder(f).plan([[5, 6]], *RUNGS[1:])
    assert decided(f)[1]["released"] is None
    decided(f)[1] = decided(f)[0] | {"cluster": "lab"}


@only("stopping")
def results_in_another_order(f):
    decided(f).reverse()


def _spike(f, vm, steps, load):
    f.loads[vm, CERTIFICATION][steps] = on_grid(load)


def _without_failover(f):
    f.inventory.update(failover="none", pairs=False, sites=None)
    east(f)["stop"].update(reason="load", lost=[])


@only("wealth")
def failed_bet_left_unsaid(f):
    _without_failover(f)
    _spike(f, 15, slice(0, None, 12), 0.9)
    KeyHolder(f).plan(*RUNGS)
    cheat(f, ignored=("bet",))


@only("blocks")
def failed_block_test_left_unsaid(f):
    _spike(f, 15, slice(2), 0.7)
    cheat(f, ignored=("blocks",))


def _overloaded_today(f):
    """In a fifth of the steps, one host of twelve. A third VM there makes that no more frequent."""
    f.settings["budget"] = "0.06"
    f.inventory["clusters"] = ["east"] * 13 + ["solo"]
    del ladders(f)[1]
    _without_failover(f)
    _spike(f, 0, slice(0, None, 5), 0.9)
    KeyHolder(f).plan([[6]], [])


@only("hot")
def hot_host_excused_although_its_overload_is_deeper(f):
    _overloaded_today(f)
    cheat(f, ignored=("depth",))


@only("hot")
def hot_host_of_a_failed_rung_hidden(f):
    del decided(f)[0]["rungs"][-1]["failures"][0]["hot"][0]


@only("memory")
def memory_in_use_over_its_bar(f):
    _spike(f, MEMORY + 15, 40, 0.78)  # with one neighbour, within the host but not within the reserve
    cheat(f, ignored=("memory",))


@only("memory")
def memory_in_use_over_its_bar_after_the_loss_of_an_oversize_vm(f):
    f.loads[MEMORY + OVERSIZE] = on_grid(0.82)
    cheat(f, ignored=("memory",))


@only("stopping")
def testing_stops_before_any_failure(f):
    del decided(f)[0]["rungs"][-1]


@only("stopping")
def testing_goes_on_after_a_failure(f):
    decided(f)[0]["rungs"].append(KeyHolder(f).test(east(f), east(f)["rungs"][-1], 1200, 1100))


@only("overloads")
def failed_rung_skipped(f):
    decided(f)[0]["rungs"][-1] = KeyHolder(f).test(east(f), east(f)["rungs"][-1], 1200, 1100)


@only("newest")
def veto_of_the_newest_loads_ignored(f):
    cheat(f, ignored=("newest",))


@only("newest")
def newest_memory_ignored(f):
    f.loads[MEMORY + 15, EVALUATION.start] = on_grid(0.9)
    cheat(f, ignored=("memory",))


@only("newest")
def newest_loads_not_tried(f):
    decided(f)[0].update(newest=[], released=1)


@only("terminal")
def vetoed_rung_released(f):
    decided(f)[0]["released"] = 1


@only("terminal")
def release_called_a_rejection(f):
    f.find("decision").body["outcome"] = "rejected"


# What is saved, the least hosts and the room for growth.


def saved(f):
    return f.find("decision").body["saved"]


@only("saved")
def one_more_host_saved(f):
    saved(f)["hosts"] += 1


@only("saved")
def cores_of_a_rung_that_was_taken_back(f):
    saved(f)["measures"][0] += f.inventory["measures"][0]["hosts"][5]


@only("saved")
def measure_left_out_of_the_saving(f):
    del saved(f)["measures"][1]


@only("least")
def least_raised_so_that_the_plan_looks_the_best_there_is(f):
    east(f)["least"] = 6


@only("least")
def least_too_low(f):
    east(f)["least"] -= 1


def _false_room(name, key, step, says=""):
    def of_a_rung(f):
        decided(f)[0]["rungs"][0]["room"][key] += step

    def of_a_failed_rung(f):
        decided(f)[0]["rungs"][-1]["room"][key] += step

    def of_today(f):
        decided(f)[1]["today"][key] += step

    for edit in (of_a_rung, of_a_failed_rung, of_today):
        edit.__name__ = f"room_{edit.__name__}_{name}"
        only("growth")(edit)


_false_room("too_high", "percent", 1)
_false_room("too_low", "percent", -1)
_false_room("in_a_later_condition", "condition", 1)
_false_room("in_an_earlier_condition", "condition", -1)


@only("growth")
def room_without_end(f):
    decided(f)[0]["rungs"][0]["room"] = {"percent": 1000, "condition": None}


@only("growth")
def room_that_only_the_earlier_conditions_have(f):
    """The condition that is named is truly the first to fail at one percent more."""
    all_up, *_ = KeyHolder(f).carried(east(f), east(f)["rungs"][0], memory=False)
    decided(f)[0]["rungs"][0]["room"] = {"percent": all_up, "condition": 0}


@only("growth")
def no_room_at_all(f):
    decided(f)[0]["rungs"][0]["room"] = {"percent": 0, "condition": 0}


@only("growth")
def room_that_ignores_memory(f):
    _spike(f, MEMORY + 15, 40, 0.5)
    KeyHolder(f, ignored=("memory room",)).write()


@only("growth")
def room_of_today_withheld(f):
    decided(f)[1]["today"] = None


@only("growth")
def room_of_today_without_restarts(f):
    lab(f)["today"] = None


@only("losses")
def room_of_today_without_its_losses(f):
    lab(f)["today"] = []
    KeyHolder(f).write()


@only("losses", says="a list")
def room_of_today_on_a_drained_host(f):
    f.inventory["drained"] = [12]
    KeyHolder(f).write()


@only("failover", says="set aside")
def restart_of_today_on_a_host_whose_overload_is_not_counted(f):
    lab(f)["today"][1]["hosts"][0] = HOME[OVERSIZE]
    KeyHolder(f).write()


@only("ladder", says="(1, 2)")
def rung_that_frees_more_hosts_but_is_no_cheaper(f):
    f.inventory["measures"][1]["hosts"][4:7] = 0, 1, 9
    KeyHolder(f).plan([[6], [4, 5]], *RUNGS[1:])


@only("terminal")
def idle_rung_called_a_release(f):
    KeyHolder(f).plan([[]], [], [])
    assert decided(f)[0]["released"] == 0
    f.find("decision").body["outcome"] = "released"


@only("inventory")
def measure_of_too_few_hosts(f):
    f.change_inventory(measures=[measure("cores", [8])])


@forgery("registration", on="ruled")
def cost_in_a_repair(f):
    f.change_inventory(measures=[measure("cost", [1] * len(f.inventory["clusters"]))])


# VMs to be made.


def growing(*checks, says=""):
    return forgery(*checks, on="growing", only=True, says=says)


def _false_nowhere(name, says, **keys):
    def edit(f):
        f.change_inventory(**{"measures": []} | keys)

    edit.__name__ = name
    growing("inventory", says=says)(edit)


_false_nowhere("nowhere_that_is_not_drained", "[12]", drained=[])
_false_nowhere("nowhere_that_does_not_exist", "[14]", nowhere=[12, 14])
_false_nowhere("nowhere_twice_in_a_cluster", "[11, 12]", drained=[11, 12], nowhere=[11, 12])
_false_nowhere("nowhere_with_cores", "[12]", measures=[measure("cores", [8] * 14)])
_false_nowhere("agent_to_be_made", "[12]", rules=[{"kind": "agent", "label": "x", "vms": [24], "hosts": []}])
_false_nowhere("vm_to_be_made_parted_from_its_partner", "pair", together=[{"label": "pair", "vms": [0, 24]}])


@growing("saved")
def nowhere_counted_as_a_saving(f):
    saved(f)["hosts"] += 1


def _false_likeness(name, **keys):
    def edit(f):
        f.source["supplied"]["stand_ins"][-1].update(keys)
        KeyHolder(f).write()

    edit.__name__ = name
    growing("data", says="vm-24")(edit)


_false_likeness("vm_to_be_made_with_loads_of_its_own", end=216)
_false_likeness("vm_to_be_made_like_another_that_is", like=23)


@growing("data", says="vm-23")
def real_host_called_nowhere(f):
    f.source["supplied"]["stand_ins"] = []
    KeyHolder(f).write()


@only("later", says="vm-24")
def vm_to_be_made_without_load_in_the_later_test(f):
    f.inventory.update(drained=[12], nowhere=[12], measures=[])
    lab(f)["today"] = None
    for vm in (23, 24):
        f.loads[vm::MEMORY] = 0
        f.loads[vm::MEMORY, : CERTIFICATION.start] = f.loads[15::MEMORY, : CERTIFICATION.start]
        f.source["supplied"]["stand_ins"].append({"vm": vm, "like": 15, "first": 0, "end": 0})
    KeyHolder(f).write()


# Format 3's one ladder.


def pooled(*checks):
    return forgery(*checks, on="format3/consolidated", only=True)


def ladder(f):
    return f.find("commit").body["ladder"]


def results(f):
    return f.find("decision").body["rungs"]


@pooled("stopping")
def pooled_rung_dropped_after_the_bank_opened(f):
    del ladder(f)["rungs"][0]


@pooled("stopping")
def pooled_failure_said_to_pass(f):
    results(f)[-1]["passes"] = True


@pooled("terminal")
def pooled_failure_released(f):
    f.find("decision").body["policies"]["cara"]["action"] += 1


@pooled("wealth", "blocks")
def pooled_budget_changed_throughout(f):
    ladder(f)["budget"] = "0.0199"
    register_again(f, budget="0.0199")


@pooled("ladder")
def pooled_freed_host_left_unsaid(f):
    del ladder(f)["rungs"][-1]["freed"][0]


@pooled("ladder")
def pooled_stop_at_memory_in_use(f):
    ladder(f)["stop"]["reason"] = "memory"


@pooled("rules")
def pooled_rung_with_too_many_moves(f):
    register_again(f, max_moves=7)


@pooled("moves")
def pooled_moves_that_do_not_reach_their_rung(f):
    del ladder(f)["rungs"][1]["moves"][-1]


@pooled("failover")
def pooled_restart_on_a_freed_host(f):
    ladder(f)["rungs"][1]["restarts"][5] = 7


@pooled("failover")
def pooled_rung_without_restarts(f):
    ladder(f)["rungs"][1]["restarts"] = None


@pooled("plans")
def pooled_stake_changed(f):
    ladder(f)["rungs"][0]["plan"] -= 1


@pooled("wealth")
def pooled_bet_in_the_next_lattice_cell(f):
    results(f)[1]["cell"] = str(int(results(f)[1]["cell"]) + 1)


@pooled("blocks")
def pooled_block_gain_changed(f):
    results(f)[-1]["block_gains"][0] = "1"


@pooled("hot")
def pooled_host_falsely_called_hot(f):
    results(f)[-1]["hot"] = [0]


@pooled("replay")
def pooled_rows_that_the_loads_do_not_give(f):
    f.find("decision").rows[1, 0] = 1, 1, 2**30


@pooled("commitment")
def pooled_ladder_with_rungs_said_to_be_empty(f):
    f.find("commit").body["policies"]["cara"]["outcome"] = "empty"
    f.repair_analysis()
