"""`cara-audit moves` on a consolidation: cluster by cluster, and after a loss."""

import json
import random

import pytest

from cara_audit import auditing
from cara_audit.cli.main import dispatch
from tests.moves.test_moves import changed, steps, verdict_on, write
from tests.studies import run_in

# In p and q, three of four hosts stay on so as to lose two. The lab is too busy to free any.
HOSTS = {
    f"{cluster}{k}": {"capacity": 16, "memory": 40, "cluster": cluster}
    for cluster, count in (("p", 5), ("q", 5), ("lab", 2))
    for k in range(count)
}
VMS = {f"{host}-{k}": {"host": host, "memory": 4} for host in HOSTS for k in range(2)}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fewer")
    draw = random.Random(1)
    loads = {
        str(step): {vm: round((7 if "lab" in vm else 1) + draw.random() / 4, 3) for vm in VMS}
        for step in range(400)
    }
    files = {"loads": write(folder / "loads.csv", "time", loads), "placement": VMS, "hosts": HOSTS}
    found = run_in(folder, **files, consolidate=True, budget="5%", survive=2)
    assert sorted(host[0] for host in found.freed) == list("ppqq")
    return found


@pytest.fixture
def moves(result, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(auditing, "verify", lambda ledger, key, progress: verdict_on(ledger, key))

    def command(*options, vms=None):
        today = ["--placement", write(tmp_path / "today.csv", "vm", vms)] if vms else []
        return dispatch(["moves", result.ledger, *today, *options, "--json"]), json.loads(
            capsys.readouterr().out
        )

    return command


def planned(result, cluster=""):
    return [(move.vm, move.source, move.target) for move in result.moves if move.vm.startswith(cluster)]


def staying_on(result, cluster):
    return sorted({host for host in result.placement.values() if host.startswith(cluster)})


def test_the_ledgers_order_is_kept_from_any_point_on_the_way(result, moves):
    today = VMS
    for made, (vm, _, target) in enumerate(planned(result)):
        code, answer = moves(vms=today)
        assert (code, steps(answer), answer["warnings"]) == (0, planned(result)[made:], [])
        today = changed(today, **{vm: {"host": target}})


def test_nothing_is_undone_in_a_cluster_that_keeps_its_placement(result, moves):
    code, answer = moves(vms=changed(VMS, **{"lab0-0": {"host": "lab1"}}))
    assert (code, steps(answer)) == (0, planned(result))


def test_a_cluster_that_has_lost_its_room_for_two_losses_blocks_every_move(result, moves, tmp_path):
    """The freed hosts have room enough, but they are to be switched off."""
    host = min(staying_on(result, "p"), key=list(result.placement.values()).count)
    today = changed(VMS, new={"host": host, "memory": 2})
    code, answer = moves("--out", str(tmp_path / "todo.csv"), vms=today)
    assert (code, answer["reachable"], answer["moves"], answer["freed"]) == (1, False, [], [])
    assert not (tmp_path / "todo.csv").exists()
    assert "--no-failover" not in json.dumps(answer)
    assert steps(moves("--no-failover", vms=today)[1]) == planned(result)


def test_the_restarts_after_a_loss_are_the_committed_ones(result, moves):
    first, second, third = staying_on(result, "p")
    code, answer = moves("--lost", first.upper(), "--lost", second)
    lost = {vm: host for vm, host in result.placement.items() if host in (first, second)}
    assert (code, {one["vm"]: one["source"] for one in answer["restarts"]}) == (0, lost)
    assert {one["target"] for one in answer["restarts"]} == {third}
    assert moves("--lost", result.freed[0])[1]["restarts"] == []
    assert steps(moves("--lost", first, vms=VMS)[1]) == planned(result)


def test_a_loss_that_was_not_tested_has_no_restarts(result, moves):
    for hosts, cause in (
        (staying_on(result, "p"), "not-tested"),
        (["lab0"], "not-tested"),
        (["r"], "unknown-host"),
    ):
        code, answer = moves(*(f"--lost={host}" for host in hosts))
        assert (code, answer["code"]) == (2, cause)
