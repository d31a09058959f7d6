"""`cara-audit moves`, on ledgers whose moves are known because a candidate or a drain fixes them."""

import functools
import json
import random
from pathlib import Path

import pytest

import cara_audit
from cara_audit import auditing
from cara_audit.cli.main import dispatch
from cara_audit.inputs.options import InventoryOptions
from cara_audit.moves import route
from cara_audit.moves.plan import plan_of
from tests.studies import run_in

HOSTS = {
    "x": {"capacity": 16, "cores": 8, "memory (GiB)": 32, "room": "east", "group": "gold"},
    "y": {"capacity": 16, "cores": 8, "memory (GiB)": 32, "room": "east", "group": "gold"},
    "z": {"capacity": 16, "cores": 8, "memory (GiB)": 32, "room": "west", "group": ""},
    "old": {"capacity": 16, "cores": 8, "memory (GiB)": 32, "room": "west", "group": ""},
}
VMS = {
    "a": {"host": "old", "memory": 16, "vcpus": 4, "allowed": "gold"},
    "b": {"host": "old", "memory": 8, "vcpus": 4, "allowed": "z", "apart": "fw"},
    "c": {"host": "x", "memory": 8, "vcpus": 4, "apart": "fw"},
    "d": {"host": "y", "memory": 24, "vcpus": 4, "pinned": "yes"},
    "e": {"host": "z", "memory": 8, "vcpus": 4},
}
PLANNED = [("a", "old", "x"), ("b", "old", "z")]


def write(path, key, records):
    headers = list(dict.fromkeys(column for record in records.values() for column in record))
    rows = [[name, *(record.get(column, "") for column in headers)] for name, record in records.items()]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [[key, *headers], *rows]))
    return str(path)


def changed(records, **changes):
    """None takes a record out."""
    merged = {name: {**records.get(name, {}), **(change or {})} for name, change in changes.items()}
    return {name: record for name, record in (records | merged).items() if changes.get(name, {}) is not None}


def light_loads(folder):
    draw = random.Random(1)
    steps = {str(step): {vm: round(1 + draw.random(), 3) for vm in VMS} for step in range(400)}
    return write(folder / "loads.csv", "time", steps)


def drain(folder, vms=VMS, **more):
    placement = write(folder / "placement.csv", "vm", vms)
    hosts = write(folder / "hosts.csv", "host", HOSTS)
    result = run_in(folder, loads=light_loads(folder), placement=placement, hosts=hosts, drain="old", **more)
    assert [(move.vm, move.source, move.target) for move in result.moves] == PLANNED
    return result.ledger


@pytest.fixture(scope="module")
def drained(tmp_path_factory):
    return drain(tmp_path_factory.mktemp("moves"), apart_by="room")


@functools.cache
def verdict_on(ledger, key, verify=auditing.verify):
    return verify(ledger, key=key or Path(ledger).with_name("signer.pub"))


@pytest.fixture
def moves(drained, tmp_path, capsys, monkeypatch):
    """Each ledger is verified once, since that takes most of the time."""
    monkeypatch.setattr(auditing, "verify", lambda ledger, key, progress: verdict_on(ledger, key))

    def command(vms=VMS, hosts=HOSTS, *options, ledger=drained, as_json=True):
        words = ["moves", str(ledger), "--placement", write(tmp_path / "today.csv", "vm", vms), *options]
        if hosts:
            words += ["--hosts", write(tmp_path / "today-hosts.csv", "host", hosts)]
        code = dispatch([*words, "--json"] if as_json else words)
        out = capsys.readouterr().out
        return code, json.loads(out) if as_json else out

    return command


def steps(answer):
    return [(move["vm"], move["source"], move["target"]) for move in answer["moves"]]


def differences(answer):
    return {kind: found for kind, found in answer["changes"].items() if found}


def test_a_fleet_that_has_not_changed_gets_the_ledgers_moves(moves, tmp_path):
    code, answer = moves(VMS, HOSTS, "--out", str(tmp_path / "todo.csv"))
    assert (code, steps(answer), differences(answer), answer["warnings"]) == (0, PLANNED, {}, [])
    assert (tmp_path / "todo.csv").read_text() == "vm,from,to\na,old,x\nb,old,z\n"
    assert steps(moves(VMS, None)[1]) == PLANNED
    bare = {vm.upper(): {"host": f"{record['host']}.example.org"} for vm, record in VMS.items()}
    assert steps(moves(bare, None)[1]) == PLANNED


def test_moves_that_are_made_or_whose_vm_is_gone_are_left_out(moves):
    code, answer = moves(changed(VMS, a={"host": "x"}, b=None), changed(HOSTS, old=None))
    assert (code, answer["moves"]) == (0, [])
    assert differences(answer) == {"vms_gone": ["b"], "moves_made": ["a"], "hosts_gone": ["old"]}


def test_a_vm_that_has_moved_into_the_way_goes_back_first(moves):
    code, answer = moves(changed(VMS, e={"host": "x", "memory": 12}), HOSTS, "--no-failover")
    assert code == 0
    assert steps(answer).index(("e", "x", "z")) < steps(answer).index(("a", "old", "x"))
    assert differences(answer) == {
        "moved": [{"name": "e", "what": "host", "was": "z", "now": "x"}],
        "resized": [{"name": "e", "what": "memory", "was": "8 GiB", "now": "12 GiB"}],
    }


def test_a_drained_host_is_emptied_of_new_vms_too(moves):
    today = changed(VMS, n={"host": "old", "memory": 1}, o={"host": "old", "memory": 1, "status": "stopped"})
    code, answer = moves(today, HOSTS, "--no-failover")
    offline = {move["vm"]: move["offline"] for move in answer["moves"]}
    assert (code, answer["untested"]) == (0, ["n", "o"])
    assert offline == {"a": False, "b": False, "n": False, "o": True}


def test_a_vm_comes_back_from_a_host_that_the_ledger_lacks(moves):
    today = {vm: {"host": "spare" if vm == "e" else record["host"]} for vm, record in VMS.items()}
    code, answer = moves(today, None)
    assert (code, answer["changes"]["hosts_new"]) == (0, ["spare"])
    assert sorted(steps(answer)) == [*PLANNED, ("e", "spare", "z")]


@pytest.mark.parametrize(
    ("vms", "hosts", "options", "cause"),
    [
        (
            {"n": {"host": "x", "memory": 9}},
            {},
            (),
            "'a' is on 'x', which is then over its memory: 33 GiB of 32",
        ),
        ({"c": {"memory": 17}}, {}, (), "over its memory"),
        ({"a": {"vcpus": 16}}, {}, (), "'a' is on 'x', against the `width` rule"),
        ({"a": {"pinned": "yes"}}, {}, (), "'a' is on 'x', against the `pin` rule"),
        ({"d": {"host": "z", "pinned": ""}}, {}, (), "'d' is on 'y', against the `pin` rule"),
        ({"a": {"allowed": "y"}}, {}, (), "against the `allowed` rule"),
        ({"a": {"together": "s"}, "b": {"together": "s"}}, {}, (), "'a' is parted from 'b'"),
        ({"n": {"host": "old", "memory": 1, "apart": "FW"}}, {}, (), "cannot be emptied of 'n'"),
        ({"e": None}, {"z": None}, (), "'z', which is gone"),
        ({}, {"x": {"memory (GiB)": 16}}, (), "'x', which has shrunk"),
        ({}, {"x": {"maintenance": "yes"}}, (), "'x', which is in maintenance"),
        ({}, {"z": {"status": "offline"}}, (), "'z', which is offline"),
        ({}, {"z": {"room": "East"}}, (), "with 'c' in zone 'east'"),
        ({}, {"x": {"cluster": "p"}, "old": {"cluster": "q"}}, (), "`within` rule 'cluster=q'"),
        ({}, {}, ("--pin", "vm=b"), "'b' is on 'z', against the `pin` rule"),
        ({}, {}, ("--close", "group=gold"), "`closed` rule '--close group=gold'"),
        ({}, {}, ("--within", "room"), "`within` rule 'room=west'"),
        ({}, {}, ("--overcommit", "vcpus=0.5"), "over its vcpus"),
        ({"e": {"memory": 12}}, {}, (), "No room was found to restart the VMs of 'z'"),
        ({}, {}, ("--failover",), "No room was found to restart the VMs of 'x'"),
        ({"n": {"host": "y", "memory": 9}}, {}, ("--mend",), "Host 'y' is over its memory"),
    ],
)
def test_a_placement_out_of_reach_gives_names_and_no_moves(moves, tmp_path, vms, hosts, options, cause):
    out = tmp_path / "todo.csv"
    code, answer = moves(changed(VMS, **vms), changed(HOSTS, **hosts), *options, "--out", str(out))
    assert (code, answer["reachable"], answer["moves"], out.exists()) == (1, False, [], False)
    assert cause in " ".join(answer["obstacles"])


def test_vms_that_wait_for_each_other_have_no_order(moves):
    full = {host: {"host": host, "memory": size} for host, size in (("x", 8), ("y", 8), ("z", 8))}
    today = changed(VMS, a={"host": "z"}, b=None, e={"host": "x", "memory": 16}, **full)
    today["z"]["memory"] = 16
    code, answer = moves(today)
    assert (code, answer["moves"]) == (1, [])
    assert "No safe order was found for the moves of 'a', 'e'" in answer["obstacles"][0]


def test_sizes_in_another_unit_are_converted_or_refused(moves):
    def scaled(header):
        return {vm: {"host": record["host"], header: record["memory"] * 1024} for vm, record in VMS.items()}

    assert differences(moves(scaled("memory (MiB)"), None)[1]) == {}
    assert moves(scaled("memory"), None)[1]["code"] == "units"


@pytest.mark.parametrize(
    ("vms", "hosts", "code"),
    [
        (changed(VMS, n={"host": "x"}), HOSTS, "not-known"),
        (changed(VMS, a={"allowed": "silver"}), None, "not-known"),
        (changed(VMS, a={"movable": "no"}), HOSTS, "doubts"),
        ({"p": {"host": "x", "memory": 8}}, HOSTS, "no-match"),
        ({"a": {"host": "10.0.0.1"}}, None, "no-match"),
    ],
)
def test_what_is_not_known_is_asked_for(moves, vms, hosts, code):
    status, answer = moves(vms, hosts)
    assert (status, answer["code"]) == (2, code)


@pytest.mark.parametrize(
    "option", [("--vm-column", "guest"), ("--overcommit", "disk=inf"), ("--limit", "disk")]
)
def test_no_option_is_ignored(moves, option):
    code, answer = moves(VMS, HOSTS, *option)
    assert (code, option[0] in answer["error"]) == (2, True)


@pytest.mark.parametrize(
    "folder", ["format1/fleet", "format2/drained", "format3/rules", "format3/consolidated"]
)
def test_a_ledger_of_an_earlier_format_gives_its_moves(folder):
    verdict = cara_audit.verify(Path(__file__).parents[1] / folder, quick=True)
    fleet = verdict.to_json()["fleet"]
    today = fleet["placement"] | {vm: source for vm, source, _ in reversed(steps(fleet))}
    found = route.find_route(plan_of(verdict.records), InventoryOptions(placement=today))
    assert found.moves
    given = [(move.vm, move.source, move.target) for move in found.moves]
    assert sorted(given) == sorted(steps(fleet))
    assert folder == "format1/fleet" or given == steps(fleet)


def test_the_runs_own_terms_hold_again(moves, tmp_path):
    """Its failover and its ratio."""
    vms = changed(
        VMS, a={"allowed": "x;z"}, b={"allowed": "z"}, d={"memory": 8}, u={"host": "x", "memory": 4}
    )
    ledger = drain(tmp_path, vms, failover=True, overcommit="memory=1.5")
    ratio = ("--overcommit", "memory=1.5")
    code, answer = moves(vms, HOSTS, *ratio, ledger=ledger)
    assert (code, steps(answer), differences(answer)) == (0, PLANNED, {})
    crowded = changed(vms, n={"host": "z", "memory": 24})
    assert moves(crowded, HOSTS, *ratio, ledger=ledger)[0] == 1
    assert steps(moves(crowded, HOSTS, *ratio, "--no-failover", ledger=ledger)[1]) == PLANNED


def test_a_ledger_that_moves_nothing_undoes_nothing(moves, tmp_path):
    files = {"loads": light_loads(tmp_path), "placement": write(tmp_path / "placement.csv", "vm", VMS)}
    kept = run_in(tmp_path, **files, hosts=write(tmp_path / "hosts.csv", "host", HOSTS))
    code, answer = moves(changed(VMS, e={"host": "x"}), ledger=kept.ledger)
    assert (kept.moves, code, answer["moves"], list(differences(answer))) == ((), 0, [], ["moved"])


def test_another_capacity_blocks_only_if_the_host_is_smaller_and_to_be_filled(moves):
    code, answer = moves(VMS, changed(HOSTS, x={"capacity": 32}, y={"capacity": 8}, old={"capacity": 8}))
    assert (code, steps(answer), len(answer["changes"]["hosts_changed"])) == (0, PLANNED, 3)
    code, answer = moves(VMS, changed(HOSTS, x={"capacity": 8}))
    assert (code, answer["moves"]) == (1, [])
    assert differences(answer) == {
        "hosts_changed": [{"name": "x", "what": "capacity", "was": "16", "now": "8"}]
    }


def test_a_ledger_that_fails_gives_no_moves(moves, drained, tmp_path, capsys):
    folder = tmp_path / "export"
    assert dispatch(["export", str(drained), "--out", str(folder)]) == 0
    capsys.readouterr()
    entries = folder / "entries.jsonl"
    entries.write_text(entries.read_text().replace("west", "east"))
    for code, answer in (
        moves(VMS, HOSTS, "--key", str(Path(drained).with_name("signer.pub")), ledger=folder),
        moves(VMS, HOSTS, "--key", "ab" * 32),
    ):
        assert (code, answer["code"]) == (1, "failed")


def test_an_order_that_the_verifier_does_not_accept_is_not_shown(moves, monkeypatch):
    right = route.order_like
    monkeypatch.setattr(route, "order_like", lambda *given: sorted(right(*given)))
    code, answer = moves(changed(VMS, e={"host": "x", "memory": 12}), HOSTS, "--no-failover")
    assert (code, answer["code"]) == (3, "unsafe-order")


def replay(vms, moves):
    """Each move keeps memory, pins, allowed hosts and rooms. Returns where the VMs end."""
    where = {vm: record["host"] for vm, record in vms.items()}
    for move in moves:
        record = vms[move.vm]
        assert (where[move.vm], record.get("pinned")) == (move.source, None)
        where[move.vm] = move.target
        assert sum(vms[vm]["memory"] for vm in where if where[vm] == move.target) <= 32
        assert move.target in {"gold": "xy", "z": "z", None: "xyz"}[record.get("allowed")]
        rooms = [HOSTS[where[vm]]["room"] for vm in where if vms[vm].get("apart")]
        assert not record.get("apart") or rooms.count(HOSTS[move.target]["room"]) == 1
    return where


def test_on_randomly_changed_fleets_every_order_keeps_the_rules(drained):
    plan = plan_of(cara_audit.verify(drained, quick=True).records)
    after = {vm: record["host"] for vm, record in VMS.items()} | {vm: host for vm, _, host in PLANNED}
    draw = random.Random(3)
    reached = 0
    for _ in range(120):
        vms = changed(VMS, n={"host": draw.choice(list(HOSTS)), "memory": draw.choice((2, 8))})
        for vm in draw.sample(list(vms), 2):
            change = [None, {"memory": draw.choice((4, 12, 20))}, *({"host": host} for host in HOSTS)]
            vms = changed(vms, **{vm: draw.choice(change)})
        found = route.find_route(plan, InventoryOptions(placement=vms, hosts=HOSTS))
        if found.obstacles:
            assert found.moves == ()
            continue
        ends = replay(vms, found.moves)
        assert "old" not in ends.values()
        assert all(ends[vm] == after[vm] for vm in after.keys() & vms.keys())
        assert vms.get("n", {}).get("host") in ("old", ends.get("n"))
        reached += 1
    assert 30 < reached < 110


def test_the_verdicts_warnings_come_with_the_moves(tmp_path, capsys):
    ledger = drain(tmp_path, changed(VMS, c={"together": "pair"}, e={"together": "pair"}))
    today = ["--placement", str(tmp_path / "placement.csv"), "--key", str(tmp_path / "signer.pub")]
    assert dispatch(["moves", ledger, *today, "--json"]) == 0
    assert "already broke" in " ".join(json.loads(capsys.readouterr().out)["decision_warnings"])
