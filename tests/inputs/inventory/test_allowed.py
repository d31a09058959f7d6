"""The hosts that a VM may use: by name, by group, and by its number of vCPUs."""

import pytest

from cara_audit.protocol.fleet import Rule
from tests.inputs.inventory.surveys import HOSTS, is_for, placed, read, refused, rules, warned, with_columns

GROUPED = with_columns(f"{HOSTS}z.example.org,16\n", group=("gold", "", "Gold;gpu"))


@pytest.mark.parametrize(
    ("cell", "hosts"),
    [
        ("x;y", (0, 1)),
        ('"Y, x"', (0, 1)),
        ("x z", (0, 2)),
        ("GOLD", (0, 2)),
        ("gpu|y", (1, 2)),
        ("y", (1,)),
    ],
)
def test_hosts_are_allowed_by_name_or_by_group(tmp_path, cell, hosts):
    fleet = read(tmp_path, placed(allowed=(cell, "", "NA", cell)), GROUPED)
    assert list(rules(fleet, "allowed").values()) == [((0, 3), hosts)]


def test_proxlbs_pins_are_allowed_hosts_and_bind_beside_the_column(tmp_path):
    placement = placed(
        tags=("plb_pin_y;plb_pin_x", "plb_pin_x;plb_pin_y", "", ""), allowed=("gold", "", "", "")
    )
    assert read(tmp_path, placement, GROUPED).inventory.rules == (
        Rule("allowed", "allowed: gold", (0,), (0, 2)),
        Rule("allowed", "plb_pin: x, y", (0, 1), (0, 1)),
    )


def test_a_host_that_is_left_out_may_be_named_but_is_not_used(tmp_path):
    hosts = with_columns(f"{HOSTS}z,16\n", status=("online", "online", "offline"))
    inventory = read(tmp_path, placed(allowed=("x;z", "z", "", "")), hosts).inventory
    assert [item.hosts for item in inventory.rules] == [(0,), ()]


def test_long_lists_get_labels_that_a_ledger_can_hold(tmp_path):
    names = [f"host-{number:03}" for number in range(40)]
    hosts = HOSTS + "".join(f"{name},16\n" for name in names)
    lists = (";".join(names), ";".join(names[:-1]), "", "")
    first, second = read(tmp_path, placed(allowed=lists), hosts).inventory.rules
    assert first.label < second.label
    assert (len(first.label), {len(first.hosts), len(second.hosts)}) == (256, {39, 40})


@pytest.mark.parametrize(
    ("placement", "hosts", "cause"),
    [
        (
            placed(allowed=("", "x;w", "", "w")),
            GROUPED,
            {"code": "unknown-host", "hosts": ["w"]},
        ),
        (placed(allowed=("no", "", "", "")), GROUPED, {"code": "unknown-host", "hosts": ["no"]}),
        (placed(tags=("plb_pin_w", "", "", "")), GROUPED, {"code": "unknown-host", "hosts": ["w"]}),
        (
            placed(allowed="xxxx"),
            GROUPED.replace("gpu", "x"),
            {"code": "unknown-host", "hosts": ["x"]},
        ),
    ],
)
def test_a_name_that_is_no_host_is_refused(tmp_path, placement, hosts, cause):
    assert is_for(refused(tmp_path, placement, hosts), cause)


def test_a_candidates_hosts_keep_their_names_once_a_rule_names_hosts(tmp_path):
    swapped = "vm,host\na,y\nb,y\nc,x\nd,x\n"
    assert read(tmp_path, placed(allowed=("x", "", "", "")), candidate=swapped).candidate.action == (
        1,
        1,
        0,
        0,
    )


def test_widths_are_read_where_both_files_have_them(tmp_path):
    placement = placed(vCPUs=(16, "500m", "", 2))
    assert read(tmp_path, placement, HOSTS).inventory.rules == ()
    fleet = read(tmp_path, placement, with_columns(HOSTS, cores=(8, "")))
    assert rules(fleet, "width") == {"16 vCPUs": ((0,), (1,))}
    assert warned(fleet, "'a' have more vCPUs than their hosts")
    threaded = read(tmp_path, placement, with_columns(HOSTS, cores=(8, 4), threads=(16, 8)))
    assert rules(threaded, "width") == {"16 vCPUs": ((0,), (0,))}
