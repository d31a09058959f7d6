import pytest

from cara_audit.protocol.fleet import Group, Inventory
from tests.inputs.inventory.surveys import (
    HOSTS,
    doubted,
    is_for,
    pins,
    placed,
    read,
    refused,
    with_column,
)


@pytest.mark.parametrize(
    "columns",
    [
        {"pinned": ("yes", "", "no", "TRUE")},
        {"Pinned?": ("x", "-", "0", "1")},
        {"locked": ("True", "False", "False", "True")},
        {"lock": ("backup", "", "", "migrate")},
        {"pin": ("pin", "", "", "y")},
        {"tags": ("web;plb_ignore_1", "web", "", "plb_ignore")},
    ],
)
def test_ways_to_pin(tmp_path, columns):
    assert pins(read(tmp_path, placed(**columns))) == (0, 3)


@pytest.mark.parametrize(
    "columns",
    [
        {"apart": ("db;fw", "", "fw", "db")},
        {"Anti-Affinity": ('"db, fw"', "none", "fw", "db")},
        {"apart": ("db fw", "no", "fw", "db")},
        {"apart": ("db;fw", "NA", "fw;NA", "db"), "together": ("NA",) * 4, "allowed": ("NA",) * 4},
        {"tags": ("plb_exclude_db;plb_exclude_fw", "", "plb_exclude_fw", "plb_exclude_db")},
        {"apart": ("db", "", "", "db"), "anti_affinity_group": ("fw", "", "fw", "")},
        {"tags": ("plb_anti_affinity_db;anti-affinity-fw", "web", "apart:fw", "plb_anti_affinity_db")},
        {
            "Cluster rule(s)": ('"Anti Affinity, Anti Affinity"', "", "Anti Affinity", "Anti Affinity"),
            "Cluster rule name(s)": ('"db, fw"', "", "fw", "db"),
        },
    ],
)
def test_ways_to_keep_apart(tmp_path, columns):
    inventory = read(tmp_path, placed(**columns)).inventory
    assert (inventory.apart, inventory.together) == ((Group("db", (0, 3)), Group("fw", (0, 2))), ())


def test_a_label_may_hold_spaces_and_a_vm_may_have_a_row_for_each(tmp_path):
    fleet = read(tmp_path, placed(together=("web tier", "web tier", "db tier", "")) + "d,y,db tier\n")
    assert fleet.inventory.together == (Group("db tier", (2, 3)), Group("web tier", (0, 1)))


def test_proxlbs_first_tags_keep_vms_together_and_unknown_ones_are_named(tmp_path):
    fleet = read(tmp_path, placed(tags=("plb_include_s", "plb_include_s;plb_prefer_x", "plb_pin", "web")))
    assert fleet.inventory.together == (Group("s", (0, 1)),)
    assert "'plb_pin', 'plb_prefer_x'" in doubted(fleet, "rules")


@pytest.mark.parametrize(
    "header",
    [
        *("affinity", "Affinity Group", "HA group", "server_group", "maintenance", "drain", "nodeSelector"),
        *(
            "pined",
            "appart",
            "aprat",
            "togather",
            "culster",
            "anti-afinity",
            "memroy",
            "apart2",
            "allowed hosts",
        ),
        *("Cluster rule name(s)", "rules", "colocate", "alowed"),
        *("must_run_on", "conflicts_with", "AvailabilitySet", "PossibleOwners"),
    ],
)
def test_a_column_that_looks_like_a_rule_is_a_doubt_unless_it_is_empty(tmp_path, header):
    message = doubted(read(tmp_path, placed(**{header: ("", "g", "g", "")})), "rules")
    assert f"line 3: the column '{header}' has 'g', which looks like a rule" in message
    assert read(tmp_path, placed(**{header: ("", "no", "-", "")})).doubts == ()


def test_it_is_no_that_forbids_in_a_column_of_what_may_move(tmp_path):
    assert "line 3" in doubted(read(tmp_path, placed(movable=("yes", "no", "yes", "yes"))), "rules")


@pytest.mark.parametrize("header", ["pinned", "apart", "together", "affinity", "taints"])
def test_a_rule_in_the_hosts_file_is_a_doubt(tmp_path, header):
    assert header in doubted(read(tmp_path, hosts=with_column(HOSTS, header, "yes", "")), "rules")


def test_ordinary_columns_are_passed_over(tmp_path):
    headers = (
        "customer",
        "department",
        "owner",
        "HA Restart Priority",
        "Fixed Passthru HotPlug",
        "tags",
        "type",
    )
    fleet = read(tmp_path, placed(**dict.fromkeys(headers, ("web", "storage", "vm", "x"))))
    assert (fleet.inventory, fleet.doubts) == (Inventory.alike(2), ())


@pytest.mark.parametrize(
    ("columns", "more", "cause"),
    [
        ({"pinned": ("", "", "", "yes")}, {"drain": ["y"]}, {"code": "cannot-drain", "vms": ["d"]}),
        ({"pinned": ("", "maybe", "", "")}, {}, {"code": "bad-switch", "column": "pinned", "cell": "maybe"}),
        (
            {"together": ("s", "", "s", ""), "cluster": "ppqq"},
            {},
            {"code": "contradiction", "label": "s"},
        ),
        (
            {"together": ("s", "s;t", "t", ""), "apart": ("f", "", "f", "")},
            {},
            {"code": "contradiction", "label": "f"},
        ),
        ({"apart": ("c", "", "a", "")}, {}, {"code": "lone-label", "label": "a"}),
    ],
)
def test_impossible_rules_are_refused(tmp_path, columns, more, cause):
    assert is_for(refused(tmp_path, placed(**columns), **more), cause)


def test_a_rule_on_a_row_with_no_vm_is_a_lost_name(tmp_path):
    assert is_for(
        refused(tmp_path, placed(pinned=[""] * 4) + ",x,yes\n"),
        {"code": "no-name", "column": "pinned", "cell": "yes"},
    )
