"""After the run: whose ledger gives moves, what a changed fleet gets, and what `--out` can be used for."""

import csv
import errno
import json
import os
import random
import re
import shlex
from pathlib import Path

import pytest

import cara_audit
from cara_audit.cli.main import dispatch
from cara_audit.cli.output import wrapped
from cara_audit.errors import DOUBTS
from cara_audit.inputs.inventory.files import Asked
from cara_audit.inputs.inventory.reader import read_inventory
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import InventoryOptions
from cara_audit.ledger import files, keys
from cara_audit.moves.placement import from_file
from tests.inputs.shapes import workbook
from tests.moves.test_moves import changed, steps, write

HOSTS = {f"h{k}": {"capacity": 16, "memory": 64} for k in range(1, 5)}
VMS = {f"vm{k + 1}": {"host": f"h{k // 2 + 1}", "memory": 8} for k in range(8)}
RUN = f"run --loads loads.csv --consolidate --budget 5% --accept {','.join(DOUBTS)}"
FILES = "--placement placement.csv --hosts hosts.csv"


def fleet(vms=VMS, hosts=HOSTS):
    draw = random.Random(1)
    loads = {str(step): {vm: round(1 + draw.random() / 2, 3) for vm in VMS} for step in range(400)}
    write(Path("loads.csv"), "time", loads)
    write(Path("placement.csv"), "vm", vms)
    write(Path("hosts.csv"), "host", hosts)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """In a folder with a fleet's files, as a user who has no key yet."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    fleet()

    def command(line, code=0):
        assert dispatch(shlex.split(line)) == code
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in line else out

    return command


def rows_of(name):
    with open(name, newline="") as file:
        return list(csv.DictReader(file))


def today(command, vms=VMS, hosts=HOSTS, options="", code=0):
    given = f"--placement {write(Path('now.csv'), 'vm', vms)} --hosts {write(Path('hs.csv'), 'host', hosts)}"
    Path("todo.csv").unlink(missing_ok=True)
    answer = command(f"moves ledger.db {given} {options} --out todo.csv --json", code)
    if code == 1:
        assert (answer["moves"], answer["freed"], Path("todo.csv").exists()) == ([], [], False)
        assert "switched off" not in answer["decision"]
    return answer


def test_only_a_known_signer_gives_moves(command):
    command("keygen --out other.key")
    command(f"{RUN} {FILES} --key other.key")
    assert "not known" in command("verify ledger.db").splitlines()[-1]
    assert not keys.config_dir().exists()
    command("keygen")
    for asked in (f"{FILES} --out todo.csv", "--lost h1"):
        answer = command(f"moves ledger.db {asked} --json", 1)
        assert (answer["code"], "moves" in answer, Path("todo.csv").exists()) == (
            "unknown-signer",
            False,
            False,
        )
    assert command(f"moves ledger.db {FILES} --key other.pub --json")["moves"]
    assert not cara_audit.verify("ledger.db", key="other.pub").own_key

    command(f"{RUN} {FILES} --ledger own.db")
    verdict = cara_audit.verify("own.db")
    assert (verdict.pinned, verdict.own_key) == (True, True)
    assert "your own" in command("verify own.db")
    assert cara_audit.verify("own.db", key="other.pub").failed == ["signer"]


def test_a_new_vm_on_a_freed_host_gets_an_untested_move(command):
    ran = command(f"{RUN} {FILES} --json")
    freed, staying = ran["freed"], sorted(HOSTS.keys() - set(ran["freed"]))
    new = {"host": freed[0], "memory": 8}
    answer = today(command, changed(VMS, newdb=new, image=new | {"template": "yes"}))
    assert (answer["untested"], answer["freed"]) == (["image", "newdb"], freed)
    # Only the template, which takes no memory, leaves the room to restart after a loss.
    assert (
        len(answer["warnings"])
        == len(today(command, changed(VMS, image=new | {"template": "yes"}))["warnings"]) + 1
    )
    today(command, changed(VMS, newdb=new, image=new | {"template": "yes"}))
    assert {vm: target in staying for vm, _, target in steps(answer)} == dict.fromkeys(
        [*(move["vm"] for move in ran["moves"]), "image", "newdb"], True
    )
    notes = {row["vm"]: row["note"] for row in rows_of("todo.csv")}
    assert notes["newdb"].startswith("untested") and notes["image"].startswith("offline; untested")


def test_a_new_vm_moves_within_the_rules_or_blocks_the_plan(command):
    ran = command(f"{RUN} {FILES} --json")
    first, second = sorted(HOSTS.keys() - set(ran["freed"]))
    new = {"host": ran["freed"][0], "memory": 0}
    resident = next(vm for vm, row in VMS.items() if row["host"] == ran["placement"][vm] == first)
    mover = next(move for move in ran["moves"] if move["source"] == new["host"])
    for changes, target in (
        ({"n": new | {"apart": "db"}, resident: {"apart": "db"}}, second),
        ({"n": new | {"together": "db"}, mover["vm"]: {"together": "db"}}, mover["target"]),
    ):
        assert ("n", new["host"], target) in steps(today(command, changed(VMS, **changes)))
    for cells in ({"memory": 60}, {"pinned": "yes"}, {"type": "lxc"}, {"allowed": new["host"]}):
        today(command, changed(VMS, n=new | cells), code=1)
    agent = changed(VMS, n=new | {"role": "agent"})
    assert steps(today(command, agent, options="--agent role=agent")) == steps(ran)
    assert today(command, changed(VMS, n={"host": new["host"]}), code=2)["code"] == "not-known"


def test_a_host_that_has_shrunk_or_is_offline_blocks_the_plan(command):
    ran = command(f"{RUN} {FILES} --json")
    filled = ran["moves"][0]["target"]
    done = {vm: VMS[vm] | {"host": host} for vm, host in ran["placement"].items()}
    for cells in ({"capacity": 4}, {"memory": 63}, {"offline": "true"}, {"maintenance": "yes"}):
        today(command, VMS, changed(HOSTS, **{filled: cells}), code=1)
    today(command, done, changed(HOSTS, **{filled: {"capacity": 4}}), code=1)
    assert steps(today(command, VMS, changed(HOSTS, **{ran["freed"][0]: {"capacity": 4}}))) == steps(ran)


def test_no_host_goes_once_the_cluster_would_be_too_small(command):
    ran = command(f"{RUN} {FILES} --min-hosts 3 --no-failover --json")
    idle = min(HOSTS.keys() - {*ran["freed"], *(move["target"] for move in ran["moves"])})
    today(command)
    today(command, options=f"--keep host={ran['freed'][0]}", code=1)
    today(command, VMS, changed(HOSTS, **{idle: {"offline": "true"}}), code=1)


def test_the_runs_options_need_not_be_given_again(command):
    vms = changed(
        VMS,
        **{f"agent-{host}": {"host": host, "memory": 0, "role": "agent"} for host in HOSTS},
        **{f"off-{host}": {"host": host, "memory": 64, "status": "stopped"} for host in HOSTS},
        **{vm: {"type": "lxc"} for vm in VMS},
    )
    hosts = {name: row | {"rack": "a" if name == "h1" else "b"} for name, row in HOSTS.items()}
    fleet(vms, hosts)
    ran = command(f"{RUN} {FILES} --agent role=agent --keep rack=a --ignore-stopped --move-containers --json")
    renamed = changed(vms, **{f"new-{host}": vms[f"agent-{host}"] for host in HOSTS})
    answer = today(command, renamed, hosts)
    assert ran["freed"] and (answer["moves"], answer["freed"]) == (ran["moves"], ran["freed"])
    assert {move["vm"].startswith("off") == move["offline"] for move in answer["moves"]} == {True}


def test_every_list_of_moves_shows_what_was_accepted(command):
    fleet({vm: {"host": row["host"], "Memory Taken Up": 24} for vm, row in VMS.items()})
    command(f"{RUN} {FILES} --out after.csv")
    assert "no-memory" in command(f"moves ledger.db {FILES} --out todo.csv")
    assert "no-memory" in {one["code"] for one in command(f"moves ledger.db {FILES} --json")["accepted"]}
    assert all("no-memory" in row["note"] for row in (*rows_of("todo.csv"), *rows_of("after.moves.csv")))


def test_a_doubt_about_todays_files_is_refused_until_it_is_accepted(command):
    command(f"{RUN} {FILES}")
    tagged = changed(VMS, vm1={"tags": "plb_unknown"})
    assert today(command, tagged, code=2)["code"] == "doubts"
    assert "rules" in {one["code"] for one in today(command, tagged, options="--accept rules")["accepted"]}


def read_back(placement, hosts=None):
    options = InventoryOptions(placement=placement, hosts=hosts)
    return read_inventory(options, Asked(()), Notes()).inventory


RULED = changed(
    {vm: row | {"note": "=1+1"} for vm, row in VMS.items()},
    vm1={"pinned": "yes", "apart": "-db"},
    vm3={"apart": "-db"},
    vm5={"together": "@web", "allowed": "h1;h2;h3", "memory": 7.5},
    vm6={"together": "@web"},
    off={"host": "h4", "memory": 0.5, "status": "stopped"},
)


@pytest.mark.parametrize("shape", ["placement.csv", "placement.json", "placement.xlsx", "ledger"])
def test_out_reads_back_with_its_memory_and_rules(command, shape):
    fleet(RULED)
    Path("placement.json").write_text(json.dumps(RULED))
    Path("placement.xlsx").write_bytes(workbook(vms=list(csv.reader(open("placement.csv").readlines()))))  # noqa: SIM115
    if shape == "ledger":
        command(f"{RUN} {FILES} --pause")
        ran = command("run --resume --out after.csv --json")
    else:
        ran = command(f"{RUN} --placement {shape} --hosts hosts.csv --out after.csv --json")
    before, after = (read_back(name, "hosts.csv") for name in ("placement.csv", "after.csv"))
    assert ran["moves"] and after.host_of == ran["placement"]
    assert (after.limits, after.rules, after.offline) == (before.limits, before.rules, before.offline)
    rows = rows_of("after.csv")
    assert list(rows[0])[:2] == ["vm", "host"]
    assert not any(re.match("[-=+@]", cell) for row in rows for cell in row.values())
    assert cara_audit.verify("ledger.db", released="after.csv").exit_code == 0


def test_a_moved_vms_row_describes_its_new_host(tmp_path):
    vms = {
        "a": {"host": "x", "host_cores": 8, "room": "east"},
        "b": {"host": "y", "host_cores": 4, "room": "west"},
    }
    rows = from_file(InventoryOptions(placement=vms, within=["room"]), {"a": "y", "b": "y"})
    assert rows[1:] == [["a", "y", "4", "west"], ["b", "y", "4", "west"]]


@pytest.mark.parametrize("failing", ["link", "fsync"])
@pytest.mark.parametrize("call", [0, 1])
def test_two_files_appear_together_or_not_at_all(tmp_path, monkeypatch, failing, call):
    real, calls = getattr(os, failing), iter(range(9))

    def full(*arguments):
        if next(calls) == call:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(*arguments)

    monkeypatch.setattr(os, failing, full)
    with pytest.raises(OSError, match="csv"):
        files.write_together({tmp_path / "a.csv": b"a", tmp_path / "b.csv": b"b"})
    assert list(tmp_path.iterdir()) == []


def test_printed_commands_can_be_pasted(command):
    printed = command(f"{RUN} {FILES} --ledger=-a.db --pause")
    printed = command(re.search("cara-audit (run .*)", printed)[1])
    command(re.search("cara-audit (verify .*)", printed.splitlines()[-1])[1])
    for option in ('--pin "Folder=My own VMs"', "--pin 'cost=$5 a day'", "`cara-audit moves --lost h1`"):
        assert all(option in "\n".join(wrapped(f"{'x' * size} {option}.")) for size in range(70, 108))
