"""Unlike hosts, limits, rules and drains, from the files to the moves."""

import csv

import pytest

import cara_audit
from cara_audit.cli.main import dispatch
from cara_audit.engine.placement.burdens import replay
from tests import studies
from tests.engine.inventories import UNIT, established, small_fleet
from tests.shared import SHARED
from tests.studies import RULED_HOSTS, Simulator

FLEET = SHARED / "data" / "fleet"


def verified(result):
    return cara_audit.verify(result.ledger, workers=1).verdict == "verified"


@pytest.mark.parametrize("preset", ["fleet", "strong"])
def test_a_repair_uses_empty_hosts_and_keeps_every_rule(tmp_path, preset):
    result = studies.ruled(tmp_path, preset=preset)
    after = result.placement
    assert result.released == 1 and {"spare", "extra"} & set(after.values())
    assert after["vm-0"] == "host-0" and after["vm-1"] != after["vm-6"] and after["vm-11"] == after["vm-12"]
    assert all(RULED_HOSTS[m.source]["cluster"] == RULED_HOSTS[m.target]["cluster"] for m in result.moves)
    assert verified(result) and cara_audit.replicate(result.ledger, workers=1).replicated


@pytest.mark.parametrize(
    "keys", [{}, {"recomposition_budget": 0, "move_price": 1000}], ids=["repaired", "plain"]
)
def test_a_drain_empties_its_host_whether_or_not_a_repair_is_released(tmp_path, keys):
    result = studies.ruled(tmp_path, keys, drain="host-1")
    assert result.released == (not keys) and "host-1" not in result.placement.values()
    assert any("not with today's placement" in line for line in result.findings) == (not keys)
    assert sum(move.source == "host-1" for move in result.moves) == 5 and verified(result)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (
            {"drain": ["host-1", "host-2", "extra"]},
            r"cannot drain 'host-1', 'host-2'.*'vm-5'.*'spare'.*memory",
        ),
        (
            {"drain": ["host-3", "far"]},
            "'vm-15' have nowhere to go",
        ),
        ({"drain": "host-1", "max_moves": 4}, "'host-1'.* 5 moves"),
        ({"drain": "host-0"}, "vm-0.*host-0|host-0.*vm-0"),
        ({"candidate": {"vm-0": "spare"}}, "'vm-0'.*pinned"),
        ({"candidate": {"vm-2": "far"}}, "'vm-2'.*cluster"),
        ({"candidate": {"vm-2": "host-1"}}, "'host-1' holds 48 of memory, and has 44"),
        ({"candidate": {"vm-1": "spare", "vm-6": "spare"}}, "'vm-1', 'vm-6'.*'spare'.*'pair'"),
        ({"candidate": {"vm-11": "spare"}}, "parts 'vm-11', 'vm-12'"),
        ({"candidate": {"vm-2": "spare"}, "drain": "host-1"}, "'vm-5'.*'host-1'.*drained"),
    ],
)
def test_the_impossible_is_refused_by_name_before_any_ledger(tmp_path, arguments, cause):
    if "candidate" in arguments:
        arguments = arguments | {"candidate": Simulator().crowded() | arguments["candidate"]}
    with pytest.raises(cara_audit.InputError, match=cause):
        studies.ruled(tmp_path, **arguments)
    assert not (tmp_path / "ledger.db").exists()


def test_a_host_overloads_above_its_ceiling_and_its_own_share_of_tolerance():
    fleet = small_fleet(
        [9] * 3, [[1], [1], [1]], [0.54, 0.28, 0.13], ceiling="0.5", capacities=(UNIT, UNIT // 2, UNIT // 4)
    )
    recorded, bank = established(fleet, "fleet", tolerance=0.1)
    assert replay(bank("search").whole(), (0, 1, 2), recorded.scale)[0].max() == 1
    assert recorded.problem.weights.tolist() == [2, 4, 8]


def test_what_is_already_broken_is_named_and_not_made_worse(tmp_path):
    result = studies.ruled(
        tmp_path,
        hosts=RULED_HOSTS | {"host-1": {"capacity": 2, "memory": 30, "cluster": "a"}},
        reading=studies.ABSOLUTE,
    )
    assert any("'host-1' is over its memory: it holds 40 of 30" in warning for warning in result.warnings)
    arrivals = [k for k, move in enumerate(result.moves) if move.target == "host-1"]
    assert all(sum(m.source == "host-1" for m in result.moves[:k]) >= 3 for k in arrivals) and verified(
        result
    )


def test_out_gives_the_moves_in_order_with_their_stops(tmp_path, capsys):
    inputs = studies.ruled_inputs(tmp_path)
    hosts = "host,capacity,memory\nhost-0,1,40\nhost-1,1,40\nhost-2,1,40\nhost-3,0.3,8\nlobby,0.01,8\n"
    (tmp_path / "hosts.csv").write_text(hosts)
    files = {"loads": inputs["loads"], "placement": inputs["placement"], "hosts": tmp_path / "hosts.csv"}
    files |= {"out": tmp_path / "new.csv", "ledger": tmp_path / "ledger.db", "key": studies.key_in(tmp_path)}
    assert dispatch(["run", "--horizon=2", *(f"--{name}={path}" for name, path in files.items())]) == 0
    assert "(a stop on the way)" in capsys.readouterr().out
    where, room = Simulator().crowded(), {"host-3": 1, "lobby": 1}
    for vm, source, target in list(csv.reader((tmp_path / "new.moves.csv").read_text().splitlines()))[1:]:
        assert where[vm] == source
        where[vm] = target
        assert list(where.values()).count(target) <= room.get(target, 5)
    written = csv.DictReader((tmp_path / "new.csv").read_text().splitlines())
    assert where == {row["vm"]: row["host"] for row in written}


def test_swapping_two_names_changes_the_digest(tmp_path):
    plain = studies.fleet(tmp_path / "plain")
    renamed = {vm: host.replace("0", "9") for vm, host in Simulator().crowded().items()}
    assert studies.fleet(tmp_path / "hosts", placement=renamed).results_digest != plain.results_digest

    class Swapped(Simulator):
        vms = ("vm-1", "vm-0", *Simulator().vms[2:])

    assert studies.fleet(tmp_path / "vms", simulator=Swapped()).results_digest != plain.results_digest


@pytest.mark.skipif(not FLEET.is_dir(), reason="the public traces are not part of the repository")
@pytest.mark.parametrize("drain", [(), ("a6",)])
def test_the_bitbrains_fleet_runs_and_verifies(tmp_path, drain):
    files = {name: FLEET / f"{name}.csv" for name in ("placement", "hosts")}
    reading = cara_audit.ReadOptions(load_column="cpu_mhz")
    result = studies.run_in(tmp_path, loads=FLEET / "loads.parquet", reading=reading, drain=drain, **files)
    assert verified(result) and ("a6" in result.placement.values()) != bool(drain)
