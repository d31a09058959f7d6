"""Forgeries of the model, the incumbent, the prefixes and the selections."""

from itertools import product

from tests.verify.catalog import forgery, keep_the_incumbent, proposal, released, renumbered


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


@forgery("rerank")
def incumbent_swapped_within_its_pool(f):
    body = next(i.body for i in f.every("incumbent") if len(i.body["pools"].get(i.body["generator"], ())) > 1)
    body["action"] = next(a for a in body["pools"][body["generator"]] if a != body["action"])


@forgery("incumbent")
def incumbent_from_no_pool(f):
    released(f, "incumbent").body["action"] = released(f, "model").body["reference"]


@forgery("feasibility")
def wrong_reference_host_count(f):
    released(f, "model").body["hosts"] += 1


@forgery("feasibility", only=True)
def wrong_incumbent_host_count(f):
    released(f, "incumbent").body["hosts"] -= 1


@forgery("incumbent")
def changed_generator_order(f):
    order = f.settings["generators"]
    order.append(order.pop(order.index(released(f, "incumbent").body["generator"])))
    f.repair_study()


@forgery("model")
def model_with_less_variance(f):
    released(f, "model").body["variance"][0] -= 1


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


@forgery("plans", only=True)
def search_margin_in_the_next_lattice_cell(f):
    cells = proposal(f)["prefix"][0]["cells"]
    cells[1] = str(int(cells[1]) + 1)


@forgery("plans")
def stale_plan_in_the_prefix(f):
    proposal(f)["prefix"][-1]["plans"][0] ^= 1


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


@forgery("work")
def release_relabelled_as_a_cap(f):
    withdraw(f, "capped")


@forgery("prefix")
def release_relabelled_as_unresolved(f):
    withdraw(f, "unresolved")


def fleet_proposal(f):
    return f.find("search").body["policies"]["cara"]


def one_vm_moved(action, vm, host):
    return [host if k == vm else old for k, old in enumerate(action)]


@forgery("prefix", on="ruled")
def fleet_prefix_that_hides_a_better_action(f):
    """It is as long as before, in order, and its new last action is valid and pays."""
    prefix = fleet_proposal(f)["prefix"]
    home, worst = f.source["placement"]["action"], prefix[-1]["action"]
    ruled = {vm for kind in ("apart", "together") for group in f.inventory[kind] for vm in group["vms"]}
    vm = next(vm for vm, host in enumerate(worst) if host != home[vm] and vm not in ruled)
    prefix[:] = [*prefix[1:], prefix[-1] | {"action": one_vm_moved(home, vm, worst[vm])}]


@forgery("prefix", on="ruled")
def fleet_prefix_withheld(f):
    """As if no action could be carried out, which a quick check cannot refute."""
    fleet_proposal(f)["prefix"] = []
    f.cut_after(f.find("search"))


@forgery("prefix", on="ruled")
def prefix_kept_under_a_higher_price_of_moves(f):
    f.settings["move_price"] = "1000"
    f.repair_study()


@forgery("feasibility", on="ruled")
def seed_that_moves_a_pinned_vm(f):
    vm, home, clusters = (
        f.source["vms"].index("vm-0"),
        f.source["placement"]["action"],
        f.inventory["clusters"],
    )
    host = next(h for h, name in enumerate(clusters) if name == clusters[home[vm]] and h not in home)
    pool = f.find("incumbent").body["pools"][f.settings["seeds"]]
    pool[:] = sorted([*pool, one_vm_moved(home, vm, host)])


@forgery("feasibility", on="ruled")
def finalist_that_breaks_apart(f):
    member = fleet_proposal(f)["prefix"][-1]
    home, action = f.source["placement"]["action"], member["action"]
    pairs = product(f.inventory["apart"][0]["vms"], repeat=2)
    vm, rival = next((a, b) for a, b in pairs if home[a] != action[b] and a != b)
    member["action"] = one_vm_moved(action, vm, action[rival])


@forgery("incumbent", on="drained")
def incumbent_that_is_not_the_evacuation(f):
    f.find("incumbent").body["action"] = fleet_proposal(f)["prefix"][0]["action"]


@forgery("work", on="ruled")
def fleet_work_without_one_valid_leaf(f):
    fleet_proposal(f)["work"]["bounds"] -= 1
    f.repair_analysis()


@forgery("work", on="drained")
def fleet_work_with_one_more_block(f):
    fleet_proposal(f)["work"]["blocks"] += 1
    f.repair_analysis()


@forgery("prefix", on="ruled")
def complete_search_past_its_cap(f):
    f.settings["node_cap"] = fleet_proposal(f)["work"]["nodes"] - 1
    f.repair_study()


@forgery("prefix", on="ruled")
def search_that_ignored_the_memory_of_a_move(f):
    """Nearly all of the fleet's memory is in one VM that the release moves."""
    vm = f.find("commit").body["moves"][1][0][0]
    f.inventory["memory"] = [2**40 if other == vm else 1 for other in range(len(f.source["vms"]))]
    f.repair_study()
