"""A VM that the plan does not see still stands on its host."""

import pytest

from cara_audit.protocol.fleet import Placement
from tests.inputs.inventory.surveys import LOADS, pins, read, refusal, refused, warned

HEAD = "vm,host,status,template,memory,disk,apart,together\n"
ROWS = "a,x,,,1,1,fw,\nb,x,,,1,1,,\nc,y,,,1,1,,shop\nd,y,,,1,1,,\n"
HOSTS = "host,capacity,memory,disk\nx,16,8,8\ny,16,8,8\nz,16,8,8\n"


def sizes(fleet):
    return {limit.name: limit.hosts for limit in fleet.inventory.limits}


@pytest.mark.parametrize(
    "more",
    [{"unplaced": "drop"}, {"loads": "time,a,b,c,d,e\n0,1,1,1,1,1\n1,1,1,1,1,\n", "partial": "drop"}],
    ids=["no loads", "flawed loads"],
)
def test_a_running_vm_keeps_its_memory_and_its_partners_stay(tmp_path, more):
    fleet = read(tmp_path, HEAD + ROWS + "e,y,running,,5,1,fw,shop\n", HOSTS, **more)
    assert (sizes(fleet), pins(fleet)) == ({"memory": (8, 3, 8)}, (0, 2))
    assert warned(fleet, "their load is not counted")
    assert warned(fleet, "pins 'a', for sharing the apart label 'fw' with 'e'")


def test_a_host_that_others_overfill_has_no_room_left(tmp_path):
    fleet = read(tmp_path, HEAD + ROWS + "e,y,,,5,1,,\ne,x,,,1,1,,\nf,y,,,5,1,,\n", HOSTS, unplaced="drop")
    assert sizes(fleet) == {"memory": (7, 0, 8)}


def test_a_vm_that_is_off_needs_no_option_and_keeps_only_its_disk(tmp_path):
    rows = ROWS + "e,y,poweredOff,,5,2,fw,\ngolden,y,,1,5,3,,shop\nlost,,,,,,,\n"
    fleet = read(tmp_path, HEAD + rows, HOSTS, limits=["disk"])
    assert (sizes(fleet), pins(fleet)) == ({"disk": (8, 3, 8), "memory": (8, 8, 8)}, (0,))
    assert warned(fleet, "No memory is kept free for powered-off VMs ('e')")


def test_loads_belong_to_the_running_vm_of_their_name(tmp_path):
    fleet = read(tmp_path, HEAD + "b,y,stopped,,1,1,,\n" + ROWS, loads=LOADS)
    assert fleet.placement == Placement(("x", "y"), (0, 0, 1, 1))


def test_a_host_that_only_looks_empty_is_no_target(tmp_path):
    fleet = read(tmp_path, HEAD + ROWS + "e,z,,,1,1,,\n", HOSTS.replace("z,16", "z,64"), unplaced="drop")
    assert (fleet.placement.hosts, fleet.capacity) == (("x", "y"), 16)
    assert read(tmp_path, HEAD + ROWS + "e,z,stopped,,1,1,,\n").placement.hosts == ("x", "y")


def test_a_drain_never_leaves_a_vm_behind_in_silence(tmp_path):
    message = refusal(tmp_path, HEAD + ROWS + "e,y,,,1,1,,\n", HOSTS, unplaced="drop", drain=["y"])
    assert "no plan can empty 'y', as 'e' would be left out" in message
    assert warned(read(tmp_path, HEAD + ROWS + "e,y,off,,1,1,,\n", HOSTS, drain=["y"]), "('e') on 'y'")
    message = refusal(tmp_path, HEAD + ROWS + "e,y,,,1,1,fw,\n", HOSTS, unplaced="drop", drain=["x"])
    assert (
        "'a' cannot leave the drained 'x', being pinned (by sharing the apart label 'fw' with 'e'" in message
    )


def test_a_running_vm_of_unknown_size_is_refused(tmp_path):
    error = refused(tmp_path, HEAD + ROWS + "e,y,,,,,,\n", HOSTS, unplaced="drop")
    assert (error.code, error.fields) == ("no-size", {"column": "memory", "names": ["e"]})
