"""The right result of each situation. Its folder's README.txt says what once went wrong there."""

import json
import re
import shlex
from pathlib import Path

import pytest

from cara_audit.cli.main import dispatch
from tests.studies import key_in

HERE = Path(__file__).parent
FILES = "--loads loads.csv --placement placement.csv --hosts hosts.csv"
PROXMOX = "--loads loads.csv --placement resources.json"


@pytest.fixture
def cara(request, tmp_path, monkeypatch, capsys):
    """Runs a command in the folder that the test is named after. A run verifies its own ledger."""
    name = request.node.originalname.removeprefix("test_").replace("_", "-")
    monkeypatch.chdir(HERE / name)
    key = key_in(tmp_path)
    ledgers = []

    def command(line, code=0):
        words = shlex.split(line)
        if words[0] == "run":
            if "--resume" not in words:
                ledgers.append(str(tmp_path / f"{len(ledgers)}.db"))
            words += ["--ledger", ledgers[-1], "--key", str(key)]
        elif words[0] == "moves":
            words += [ledgers[-1], "--key", str(key.with_suffix(".pub"))]
        found = dispatch([*words, "--json"])
        answer = json.loads(capsys.readouterr().out)
        assert found == code, answer
        return answer

    return command


def moves(answer):
    return [(move["vm"], move["target"]) for move in answer["moves"]]


def targets(answer):
    return [move["target"] for move in answer["moves"]]


def doubts(answer):
    return [doubt["code"] for doubt in answer["doubts"]]


def said(answer):
    return " ".join(text for key in ("findings", "warnings", "advice") for text in answer.get(key, ()))


def test_every_folder_has_its_test():
    folders = {path.parent.name for path in HERE.glob("*/README.txt")}
    assert {name for name in folders if f"test_{name.replace('-', '_')}" not in globals()} == set()


def test_allowed_hosts(cara):
    repair = cara(f"run {PROXMOX}")
    assert repair["released"] == 1
    assert {host for vm, host in moves(repair) if vm.startswith("ora")} == {"birch"}
    drained = cara(f"run {PROXMOX} --drain ash")["placement"]
    assert {drained[f"ora{number}"] for number in range(4)} == {"birch"}


def test_apart_not_mended(cara):
    plain = cara(f"run {FILES}")
    assert (plain["moves"], "--mend" in said(plain)) == ([], True)
    [(vm, _)] = moves(cara(f"run {FILES} --mend"))
    assert vm in ("fw1", "fw2")


def test_big_vm_moved(cara):
    [(vm, host)] = moves(cara(f"run {FILES}"))
    assert (vm[:3], host) == ("web", "birch")


def test_closed_host(cara):
    assert "--close enabled=no" in cara(f"run {FILES}", 2)["error"]
    closed = cara(f"run {FILES} --close enabled=no")
    assert (closed["released"], closed["placement"]["c1"], set(targets(closed))) == (1, "cedar", {"birch"})


def test_container_moved(cara):
    [(vm, _)] = moves(cara(f"run {PROXMOX}"))
    assert vm in ("vm1", "vm2")


def test_drain_needs_one_move(cara):
    order = moves(cara(f"run {FILES} --drain cedar"))
    [room] = set(order) - {("big", "birch"), ("a3", "ash")}
    assert room in (("b1", "ash"), ("b2", "ash"))
    assert order.index(room) < order.index(("big", "birch"))


def test_drain_overloads_unsaid(cara):
    assert doubts(cara(f"run {FILES} --drain cedar", 2)) == ["overload"]
    warnings = " ".join(cara(f"run {FILES} --drain cedar --accept overload")["warnings"])
    assert re.search("100 % of the time, against 0 % today.*'ash'.*'birch'", warnings)


def test_extra_moves(cara):
    answer = cara(f"run {FILES}")
    assert answer["released"] == 1
    assert len(answer["moves"]) == 1 or "the first move alone removes as much overload" in said(answer)


def test_failover_room_lost(cara):
    kept = cara(f"run {FILES}")
    small = [list(kept["placement"].values()).count(host) for host in ("ash", "birch")]
    # Of its 64, a host has room for big's 48 only beside one VM of 12.
    assert (kept["released"], kept["placement"]["big"], min(small)) == (1, "cedar", 1)


def test_memory_in_use(cara):
    run = "run --loads rrd --load-column mem --placement resources.json --horizon 1"
    assert "allocated memory is a limit" in said(cara(f"{run} --capacity 68719476736"))
    lifted = cara(f"{run} --overcommit memory=inf")
    assert (lifted["released"], targets(lifted)) == (1, ["birch"])


@pytest.mark.parametrize("loads", ["loads.csv", "loads-12h.csv"])
def test_new_vm_counted_idle(cara, loads):
    answer = cara(f"run {FILES.replace('loads.csv', loads)} --accept stand-ins")
    assert targets(answer) == ["cedar"]
    assert "'new' took those of" in said(answer)


def test_offline_column(cara):
    assert targets(cara(f"run {FILES}")) == ["birch"]


def test_parts_per_million(cara):
    files = f"{FILES.replace('loads.csv', 'stats.json')} --load-column hypervisorCpuUsagePpm"
    assert "--share-of vcpus" in cara(f"inspect {files}", 2)["error"]
    ash, birch = cara(f"inspect {files} --share-of vcpus")["hosts"]
    assert (ash["mean_load"], birch["mean_load"]) == pytest.approx((19, 1.6), rel=0.05)


def test_rooms(cara):
    assert doubts(cara(f"run {FILES}", 2)) == ["host-columns"]
    answer = cara(f"run {FILES} --apart-by room")
    assert answer["released"] == 1
    assert [answer["placement"][vm] for vm in ("dc1", "dc2")].count("cedar") == 1


def test_servers_list(cara):
    two = cara("inspect --loads loads.csv --placement two.json")
    assert [(host["host"], host["vms"], host["capacity"]) for host in two["hosts"]] == [
        ("ash", 4, 16),
        ("birch", 1, 16),
    ]
    one = "run --loads loads.csv --placement one.json --hosts hosts.csv"
    assert doubts(cara(one, 2)) == ["no-memory"]  # since the host's is not taken for its VMs'
    assert cara(f"{one} --accept no-memory")["released"] == 1


def test_vm_wider_than_host(cara):
    assert "tiny" not in targets(cara(f"run {PROXMOX}"))
    [rule] = cara(f"inspect {PROXMOX}")["rules"]
    assert (rule["kind"], len(rule["vms"]), rule["hosts"]) == ("wide", 7, ["tiny"])


def test_which_hosts_can_go(cara):
    assert "--consolidate" in said(cara(f"run {FILES}"))
    answer = cara(f"run {FILES} --consolidate --budget 2% --accept short-history")
    assert len(answer["freed"]) == 3
    assert set(answer["freed"]).isdisjoint(answer["placement"].values())
    assert moves(cara("moves --placement placement.csv")) == moves(answer)


@pytest.mark.parametrize(("later", "changed"), [("later-gone.csv", "a4"), ("later-new.csv", "new1")])
def test_ahead_fleet_changes(cara, later, changed):
    assert cara(f"run {FILES} --ahead 4d")["status"] == "awaiting_loads"
    assert "unfinished" in cara("moves --placement today.csv", 3)["error"]
    assert "cara-audit moves" in cara(f"run --resume --later {later} --placement today.csv", 2)["error"]
    assert doubts(cara(f"run --resume --later {later}", 2)) == ["stand-ins"]
    answer = cara(f"run --resume --later {later} --accept stand-ins")
    assert f"'{changed}'" in said(answer)
    if later == "later-new.csv":  # With its load spread over the others, the repair no longer helps.
        assert (answer["released"], cara("moves --placement today.csv")["moves"]) == (0, [])
        return
    assert (answer["released"], "cara-audit moves" in said(answer)) == (1, True)
    today = dict(line.split(",")[:2] for line in Path("today.csv").read_text().splitlines()[1:])
    for vm, host in moves(cara("moves --placement today.csv")):
        today[vm] = host
        assert list(today.values()).count(host) <= 4  # VMs of 16, on a host of 64
    assert today == answer["placement"]
