"""The options by which a user says what a column means, and the doubt that names them."""

import re
import shlex

import pytest

from cara_audit.errors import InputError
from cara_audit.protocol.fleet import Partition
from tests.inputs.inventory.surveys import (
    HOSTS,
    PLACEMENT,
    doubted,
    is_for,
    pins,
    placed,
    read,
    refused,
    rules,
    with_columns,
)

THREE = f"{HOSTS}z,16\n"
TYPED = placed(type=("xen", "qemu", "qemu", ""), name=("log-1", "db", "log-2", "web"))
ROOMS = with_columns(THREE, room=("east", "West", "west"), spare=("False", "NA", "True"))


def advised(message):
    """The --pin and --close options that a message names, as keywords."""
    found = {"pin": [], "close": []}
    for name, value in re.findall(r"""--(pin|close) ("[^"]*"|[^\s,)]+)""", message):
        found[name] += shlex.split(value)
    return found


@pytest.mark.parametrize(
    ("pin", "pinned"),
    [
        ("type=xen", (0,)),
        ("name=log*", (0, 2)),
        ("type!=qemu", (0, 3)),
        ("type=", (3,)),
        ("vm=b", (1,)),
        ({"HOST": "y"}, (2, 3)),
        (["type=xen", "name=web"], (0, 3)),
        (["name=db", "name=web"], (1, 3)),
        (["name=log*", "name!=*2"], (0,)),
        (["type!=qemu", "type!=xen"], (3,)),
    ],
)
def test_pin_matches_as_where_does(tmp_path, pin, pinned):
    assert pins(read(tmp_path, TYPED, pin=pin)) == pinned


def test_each_pin_says_where_it_came_from(tmp_path):
    placement = with_columns(TYPED, locked=("", "yes", "", ""), tags=("", "", "", "plb_ignore"))
    assert rules(read(tmp_path, placement, pin=["type=xen", "name=log*"]), "pin") == {
        "--pin name=log*": ((0, 2), ()),
        "--pin type=xen": ((0,), ()),
        "the column locked": ((1,), ()),
        "the tag plb_ignore": ((3,), ()),
    }


@pytest.mark.parametrize(
    ("close", "hosts"),
    [("spare=true", (2,)), ("spare!=false", (1, 2)), ("room=e*", (0,)), ("host=y", (1,))],
)
def test_closed_hosts_keep_their_vms(tmp_path, close, hosts):
    fleet = read(tmp_path, hosts=ROOMS, close=close)
    assert rules(fleet, "closed") == {f"--close {close}": (None, tuple(sorted({0, 1, 2} - set(hosts))))}
    assert fleet.inventory.kept == hosts
    assert pins(fleet) == tuple(vm for vm in range(4) if vm // 2 in hosts)


def test_a_hosts_column_may_stand_in_the_placement(tmp_path):
    fleet = read(tmp_path, placed(rack=("1", "", "2", "2")), within="rack", close="rack=2")
    assert rules(fleet, "within") == {"rack=1": ((0, 1), (0,)), "rack=2": ((2, 3), (1,))}
    assert fleet.inventory.kept == (1,)


def test_rooms_part_the_hosts_whatever_their_case(tmp_path):
    fleet = read(tmp_path, placed(apart="fgfg"), ROOMS, within="Room", apart_by="room")
    assert fleet.inventory.zones == Partition("room", ("east", "West", "West"))
    assert rules(fleet, "within") == {"room=east": ((0, 1), (0,)), "room=West": ((2, 3), (1, 2))}


def test_apart_by_that_binds_nothing_is_a_doubt(tmp_path):
    assert "--apart-by" in doubted(read(tmp_path, hosts=ROOMS, apart_by="room"), "rules")


def test_closing_by_the_column_of_maintenance_keeps_the_vms_there(tmp_path):
    hosts = with_columns(HOSTS, maintenance=("", "yes"))
    assert read(tmp_path, hosts=hosts, close="maintenance=yes").inventory.drained == ()
    fleet = read(tmp_path, hosts=hosts, close="host=y")
    assert (fleet.inventory.drained, fleet.inventory.kept, pins(fleet)) == ((1,), (), ())


@pytest.mark.parametrize(
    ("placement", "hosts", "more", "cause"),
    [
        (TYPED, None, {"pin": "kind=xen"}, {"code": "no-column", "column": "kind"}),
        (TYPED, None, {"pin": "xen"}, {"code": "bad-option", "option": "--pin"}),
        (
            TYPED,
            None,
            {"pin": "type=xen", "drain": "x"},
            {"code": "cannot-drain", "vms": ["a"]},
        ),
        (PLACEMENT, ROOMS, {"close": "down=1"}, {"code": "no-column", "column": "down", "option": "--close"}),
        (PLACEMENT, ROOMS, {"within": "rack"}, {"code": "no-column", "column": "rack", "option": "--within"}),
        (PLACEMENT, ROOMS, {"within": "room", "drain": "x"}, {"code": "cannot-drain", "vms": ["a", "b"]}),
        (placed(together="sssf"), ROOMS, {"within": "room"}, {"code": "contradiction", "label": "s"}),
        (
            PLACEMENT,
            ROOMS.replace("east", "NA"),
            {"apart_by": "room"},
            {"code": "no-zone", "column": "room", "hosts": ["x"]},
        ),
        (
            placed(rack="1222"),
            None,
            {"within": "rack"},
            {"code": "two-values", "column": "rack", "host": "x"},
        ),
        (None, None, {"pin": "vm=a", "mend": True}, {"code": "missing-option", "option": "--placement"}),
        (PLACEMENT, None, {"min_hosts": 0}, {"code": "bad-option", "option": "--min-hosts"}),
        (PLACEMENT, None, {"failover": "no"}, {"code": "bad-option", "option": "--failover"}),
    ],
)
def test_an_option_that_cannot_be_kept_is_refused(tmp_path, placement, hosts, more, cause):
    assert is_for(refused(tmp_path, placement, hosts, **more), cause)


@pytest.mark.parametrize(
    ("placement", "hosts", "pinned", "closed"),
    [
        (placed(movable=("yes", "no", "yes", "")), HOSTS, (1,), ()),
        (placed(**{"HA group": ("", "one", "two words", "no")}), HOSTS, (1, 2), ()),
        (PLACEMENT, with_columns(HOSTS, taints=("", "gpu:NoSchedule")), (2, 3), (1,)),
        (PLACEMENT, with_columns(HOSTS, enabled=("yes", "no")), (2, 3), (1,)),
        (PLACEMENT, with_columns(HOSTS, status=('"Ready,SchedulingDisabled"', "Ready")), (0, 1), (0,)),
    ],
)
def test_the_option_that_a_refusal_names_settles_it(tmp_path, placement, hosts, pinned, closed):
    try:
        message = doubted(read(tmp_path, placement, hosts), "rules").removesuffix(".")
    except InputError as error:
        message = str(error)
    fleet = read(tmp_path, placement, hosts, **advised(message))
    assert (pins(fleet), fleet.inventory.kept, fleet.doubts) == (pinned, closed, ())


def test_a_candidate_may_be_a_copy_of_a_placement_that_an_option_settles(tmp_path):
    placement = placed(movable=("yes", "no", "yes", ""), allowed=("x;y", "", "", ""))
    candidate = placement.replace("a,x", "a,y")
    assert read(tmp_path, placement, candidate=candidate, pin="movable=no").candidate.action == (1, 0, 1, 1)


def test_an_option_settles_a_column_of_its_own_file_only(tmp_path):
    fleet = read(tmp_path, placed(affinity="gggg"), with_columns(HOSTS, affinity="gh"), pin="affinity=g")
    assert "hosts.csv" in doubted(fleet, "rules") and "placement.csv" not in doubted(fleet, "rules")


def test_a_wide_files_doubt_is_within_what_a_ledger_holds(tmp_path):
    headers = [f"setting number {number} " * 9 for number in range(80)]
    [doubt] = read(tmp_path, hosts=with_columns(THREE, **dict.fromkeys(headers, "ppq"))).doubts
    assert doubt.code == "host-columns" and len(doubt.message) <= 2048
