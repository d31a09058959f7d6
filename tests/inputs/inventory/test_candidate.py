import pytest

from cara_audit.protocol.fleet import Placement
from tests.inputs.inventory.surveys import HOSTS, PLACEMENT, is_for, read, refusal, refused, with_column

SWAPPED = {"a": "y", "b": "y", "c": "x", "d": "y"}
UNLIKE = [
    {"hosts": "host,capacity\nx,16\ny,8\n"},
    {"hosts": with_column(HOSTS, "cluster", "p", "q")},
    {"hosts": with_column(HOSTS, "memory", 8, 9), "placement": with_column(PLACEMENT, "memory", 1, 1, 1, 1)},
    {"placement": with_column(PLACEMENT, "pinned", "", "", "", "yes")},
    {"drain": ["x"]},
]


@pytest.mark.parametrize("candidate", [SWAPPED, {"a": "1", "b": "1", "c": "0", "d": "1"}])
def test_alike_hosts_are_matched_for_the_fewest_moves(tmp_path, candidate):
    assert read(tmp_path, candidate=candidate).candidate == Placement(("x", "y"), (0, 0, 1, 0))


def test_names_decide_between_matchings_that_move_as_many(tmp_path):
    fleet = read(tmp_path, hosts=HOSTS + "v,16\nw,16\n", candidate={"a": "x", "b": "w", "c": "y", "d": "v"})
    assert fleet.candidate == Placement(("x", "y", "v", "w"), (0, 3, 1, 2))


@pytest.mark.parametrize("arguments", UNLIKE)
def test_names_mean_what_they_say_where_hosts_differ(tmp_path, arguments):
    assert read(tmp_path, candidate=SWAPPED, **arguments).candidate.action == (1, 1, 0, 1)
    message = refusal(tmp_path, candidate=SWAPPED | {"c": "new"}, **arguments)
    assert "the candidate puts 'c' on 'new', and the hosts are 'x', 'y'" in message


def test_a_candidate_may_not_add_hosts(tmp_path):
    assert is_for(refused(tmp_path, candidate=SWAPPED | {"a": "z"}), {"code": "candidate-hosts"})


def test_a_candidate_may_repeat_rules_but_not_add_them(tmp_path):
    rules = with_column(PLACEMENT, "apart", "fw", "", "fw", "")
    assert read(tmp_path, rules, candidate=rules).candidate.action == (0, 0, 1, 1)
    assert is_for(refused(tmp_path, candidate=rules), {"code": "candidate-rule", "vm": "a"})
