"""Forgeries of a consolidation: its rungs, their tests, and where testing stopped."""

import copy

from tests.verify.catalog import forgery
from tests.verify.decision.ladders import decide, ladder, register_again


def of_a_ladder(*checks, on="consolidated"):
    return forgery(*checks, on=on, only=True)


def rungs(f):
    return ladder(f)["rungs"]


def results(f):
    return f.find("decision").body["rungs"]


def reroute(rung, vm, host):
    rung["action"][vm] = host
    rung["moves"] = [*(move for move in rung["moves"] if move[0] != vm), [vm, host]]


@of_a_ladder("stopping")
def rung_dropped_after_the_bank_opened(f):
    del rungs(f)[0]


@of_a_ladder("stopping")
def rung_added_after_the_bank_opened(f):
    decide(f, rungs(f)[1:3])


@of_a_ladder("stopping")
def rung_tested_that_was_never_committed(f):
    del rungs(f)[1:]
    ladder(f)["stop"].update(reason="load", host=None, limit=None)


@of_a_ladder("stopping")
def failed_rung_skipped(f):
    decide(f, [*rungs(f)[:2], rungs(f)[3]])


@of_a_ladder("stopping")
def testing_goes_on_after_a_failure(f):
    decide(f, rungs(f))


@of_a_ladder("stopping")
def testing_stops_before_any_failure(f):
    decide(f, rungs(f)[:1])


@of_a_ladder("stopping")
def failed_rung_said_to_pass(f):
    results(f)[-1]["passes"] = True


@of_a_ladder("terminal")
def failed_rung_released(f):
    decision = f.find("decision").body
    decision["policies"]["cara"]["action"] = len(decision["actions"]) - 1


@of_a_ladder("ladder")
def budget_changed_in_the_commitment(f):
    ladder(f)["budget"] = "0.01"


@of_a_ladder("wealth", "blocks")
def budget_changed_throughout(f):
    ladder(f)["budget"] = "0.049"
    register_again(f, budget="0.049")


@of_a_ladder("ladder")
def freed_host_that_still_holds_a_vm(f):
    rung = rungs(f)[-1]
    rung["freed"] = sorted([*rung["freed"], rung["action"][0]])


@of_a_ladder("ladder")
def freed_host_left_unsaid(f):
    del rungs(f)[-1]["freed"][0]


@of_a_ladder("ladder")
def rung_that_frees_no_more_than_the_last(f):
    rungs(f).append(copy.deepcopy(rungs(f)[-1]))


@forgery("rules", on="consolidated")
def untested_rung_that_moves_a_pinned_vm(f):
    rung = rungs(f)[-1]
    reroute(rung, 0, next(host for host in rung["action"] if host != rung["action"][0]))


@forgery("rules", on="consolidated")
def untested_rung_that_joins_vms_kept_apart(f):
    rung = rungs(f)[-1]
    reroute(rung, 4, rung["action"][1])


@of_a_ladder("rules")
def rung_with_too_many_moves(f):
    register_again(f, max_moves=len({vm for vm, _ in rungs(f)[-1]["moves"]}) - 1)


@of_a_ladder("moves")
def moves_that_do_not_reach_their_rung(f):
    del rungs(f)[1]["moves"][-1]


@of_a_ladder("moves")
def order_that_passes_through_a_broken_rule(f):
    rung = rungs(f)[0]
    home = f.source["placement"]["action"]
    vm = 1 if rung["action"][1] != home[1] else 4
    rung["moves"][:0] = [[vm, home[5 - vm]], [vm, home[vm]]]


@of_a_ladder("moves")
def vm_that_leaves_and_comes_home(f):
    rung = rungs(f)[0]
    home = f.source["placement"]["action"]
    vm = next(vm for vm in range(6, len(home)) if rung["action"][vm] == home[vm])
    rung["moves"][:0] = [[vm, home[0]], [vm, home[vm]]]


@of_a_ladder("failover")
def restart_on_a_freed_host(f):
    rung = rungs(f)[1]
    rung["restarts"][5] = rung["freed"][0]


@of_a_ladder("failover")
def restarts_that_do_not_fit(f):
    rung = rungs(f)[-1]
    lost = rung["action"][-1]
    target = next(host for host in rung["action"] if host != lost)
    for vm in range(1, len(rung["action"])):
        if rung["action"][vm] == lost:
            rung["restarts"][vm] = target


@of_a_ladder("failover")
def rung_without_restarts(f):
    rungs(f)[1]["restarts"] = None


@of_a_ladder("plans")
def bet_changed_with_its_test(f):
    rungs(f)[0]["plan"] -= 1
    decide(f)


@of_a_ladder("wealth")
def bet_of_a_rung_in_the_next_lattice_cell(f):
    results(f)[1]["cell"] = str(int(results(f)[1]["cell"]) + 1)


@of_a_ladder("wealth")
def overloads_of_a_rung_understated(f):
    results(f)[-1]["overloads"] -= 1


@of_a_ladder("blocks")
def block_gain_of_a_rung_changed(f):
    results(f)[-1]["block_gains"][0] = "1"


@of_a_ladder("hot")
def hot_host_hidden(f):
    decide(f, hide_hot=True)


@of_a_ladder("commitment")
def ladder_with_rungs_said_to_be_empty(f):
    f.find("commit").body["policies"]["cara"]["outcome"] = "empty"
    f.repair_analysis()


def _false_stop(name, reason, host=None, limit=None):
    def edit(f):
        ladder(f)["stop"] = {"reason": reason, "host": host and host(f), "limit": limit}

    edit.__name__ = name
    of_a_ladder("ladder")(edit)


_false_stop("stop_at_the_last_host_with_several_left", "hosts")
_false_stop("stop_at_a_limit_on_moves_that_is_not_set", "moves")
_false_stop("stop_at_a_candidate_that_was_not_given", "candidate")
_false_stop("stop_at_a_limit_that_does_not_exist", "limit", limit=1)
_false_stop("stop_at_a_limit_that_is_not_named", "limit")
_false_stop("stop_at_load_that_names_a_limit", "load", limit=0)
_false_stop("stop_at_a_host_that_has_gone", "load", host=lambda f: rungs(f)[-1]["freed"][0])
