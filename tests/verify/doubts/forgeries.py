"""Forgeries of what was accepted, and of the loads that were not measured."""

from tests.verify.catalog import forgery
from tests.verify.consolidation.keyholder import (
    CERTIFICATION,
    FULL,
    GONE,
    HOME,
    OVERSIZE,
    KeyHolder,
    clustered,
)


def take_out(body, code):
    assert any(doubt["code"] == code for doubt in body["accepted"])
    body["accepted"] = [doubt for doubt in body["accepted"] if doubt["code"] != code]


def unaccepted(f, code):
    take_out(f.source, code)
    return KeyHolder(f).write()


def later(f):
    return f.find("later").body


def not_ahead(f):
    """The same fleet, with all of its loads registered."""
    other = clustered(f.key, ahead=False)
    f.items, f.loads = other.items, other.loads


def doubt(on="clustered"):
    return forgery("doubts", on=on, only=True)


@doubt()
def short_test_not_accepted(f):
    unaccepted(f, "short-history")


@doubt()
def steps_without_a_clock_not_accepted(f):
    f.source["stamps"].update(kind="step", length=str(10**12))
    unaccepted(f, "short-history")


@doubt()
def coarse_steps_not_accepted(f):
    f.source["stamps"]["length"] = str(3600 * 10**6)
    unaccepted(f, "coarse-steps")


@doubt()
def lack_of_memory_not_accepted(f):
    f.inventory.update(memory_use=None, lifted=["vcpus"])
    f.loads = f.loads[: len(HOME)]
    unaccepted(f, "no-memory")


@doubt()
def memory_that_no_vm_takes_not_accepted(f):
    f.inventory["limits"][0].update(name="memory", vms=[0] * len(HOME))
    lack_of_memory_not_accepted(f)


@doubt(on="growing")
def stand_in_for_much_of_the_load_hidden_among_vms_to_be_made(f):
    made = f.source["supplied"]["stand_ins"]
    _stand_in_for_the_largest(f, f.source)
    f.source["supplied"]["stand_ins"] += made
    f.loads[23, CERTIFICATION] = 50 * FULL
    unaccepted(f, "stand-ins")


@doubt(on="drained")
def lack_of_memory_in_a_drain_not_accepted(f):
    f.inventory["limits"][0]["name"] = "disk"
    register_again(f)


@doubt()
def saturated_host_not_accepted(f):
    f.loads[25, :2] = FULL
    unaccepted(f, "saturated")


def _stand_in_for_the_largest(f, body):
    f.loads[len(HOME) + OVERSIZE] = f.loads[len(HOME) + 15]
    body["supplied"]["stand_ins"] = [{"vm": OVERSIZE, "like": 15, "first": 0, "end": 0}]


@doubt()
def stand_in_for_much_of_the_load_not_accepted(f):
    not_ahead(f)
    _stand_in_for_the_largest(f, f.source)
    unaccepted(f, "stand-ins")


@doubt()
def later_stand_in_for_much_of_the_load_accepted_only_in_advance(f):
    _stand_in_for_the_largest(f, later(f))
    take_out(later(f), "stand-ins")
    KeyHolder(f).write()


@doubt()
def idle_later_steps_neither_counted_as_filled_nor_accepted(f):
    f.loads[:, CERTIFICATION.start : CERTIFICATION.start + 10] = 0
    take_out(later(f), "stand-ins")
    KeyHolder(f).write()


@doubt(on="served")
def overload_by_necessary_moves_not_accepted(f):
    take_out(f.source, "overload")
    register_again(f)


@doubt(on="crowded")
def overload_by_new_vms_excused_by_the_host_that_is_nowhere(f):
    overload_by_necessary_moves_not_accepted(f)


def register_again(f):
    """A bank that never opened has the scenes of Search."""
    f.repair_study()
    for role in ("cover", "route", "guard"):
        f.commit_to(f"fleet/{role}", f.opening("fleet/search").body["seed"])


# Stand-ins.


def _below_its_like(f, row):
    f.loads[row, -1] -= 1
    KeyHolder(f).write()


@forgery("later", on="clustered", only=True, says="less at step 119")
def stand_in_below_its_like(f):
    _below_its_like(f, 25)


@forgery("later", on="clustered", only=True, says="less at step 119")
def stand_in_with_less_memory_than_its_like(f):
    _below_its_like(f, len(HOME) + 25)


@forgery("data", on="clustered", only=True, says="less at step 0")
def stand_in_below_its_like_before_its_first_load(f):
    f.source["supplied"]["stand_ins"] = [{"vm": 15, "like": 0, "first": 1, "end": f.source["steps"]}]
    KeyHolder(f).write()


def _false_stand_in(name, **keys):
    def edit(f):
        later(f)["supplied"]["stand_ins"][0].update(keys)

    edit.__name__ = name
    forgery("later", on="clustered", only=True, says="StandIn")(edit)


_false_stand_in("vm_that_stands_in_for_itself", like=25)
_false_stand_in("stand_in_like_a_row_of_memory", like=len(HOME))
_false_stand_in("stand_in_like_a_vm_counted_from_the_end", like=-2)
_false_stand_in("own_loads_that_end_before_they_start", first=GONE)
_false_stand_in("own_loads_past_the_last_step", end=121)


def _false_supply(name, **keys):
    def edit(f):
        later(f)["supplied"].update(keys)

    edit.__name__ = name
    forgery("later", on="clustered", only=True)(edit)


_false_supply("registered_vm_called_a_stray", strays=["vm-3"])
_false_supply("negative_spread_that_offsets_the_stand_ins", spread="-1")
_false_supply("more_spread_than_was_tested", spread=str(2**62))
_false_supply("negative_count_of_filled_loads", filled=-1)
_false_supply("more_filled_than_was_tested", filled=96 * len(HOME) + 1)


@forgery("data", on="clustered", only=True)
def filled_loads_of_a_test_that_has_yet_to_come(f):
    f.source["supplied"]["filled"] = 1
    KeyHolder(f).write()


@forgery("data", on="placement", only=True, says="some")
def stand_in_among_scenes(f):
    f.source["supplied"]["stand_ins"] = [{"vm": 0, "like": 1, "first": 0, "end": f.source["steps"]}]
    register_again(f)


@forgery("schema", on="clustered", says="gone")
def later_loads_with_a_key_of_format_3(f):
    later(f)["gone"] = []
