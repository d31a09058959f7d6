"""The blocks of docs/recipes.md, in a real shell. The programs that they call answer from this process."""

import contextlib
import json
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest

from tests.recipes.cluster import NODES, Cluster
from tests.report.support import cli, cli_json

PAGE = Path(__file__).parents[2] / "docs/recipes.md"
BASH = r"""
set -e
exec 8>&1 9<&0
ask() { (IFS=$'\t'; printf '?\t%s\n' "$*" >&8); read -r code <&9; cat answer; return "$code"; }
cara-audit() { ask cara-audit "$@"; }
pvesh() { ask pvesh "$@"; }
ssh() { ask ssh "$@"; }
sleep() { :; }
"""


def needs(*programs):
    absent = sys.platform == "win32" or not all(map(shutil.which, programs))
    return pytest.mark.skipif(absent, reason=f"needs {', '.join(programs)}, and not Windows")


def blocks(heading):
    """The code from this heading to the next."""
    text = re.split(r"\n#+ ", PAGE.read_text(encoding="utf-8").partition(f"# {heading}\n")[2])[0]
    return "".join(re.findall(r"```\w+\n(.*?)```", text, re.DOTALL))


def cara_audit(*arguments):
    code, out, err = cli(*arguments)
    assert code == 0, out + err
    return code, out


def follow(shell, script, programs):
    """Runs a script, and returns what it printed."""
    Path("recipe.ps1").write_text(script, encoding="utf-8")
    printed = []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*shell, "recipe.ps1"], **pipes) as process:
        for line in process.stdout:
            if not line.startswith("?\t"):
                printed.append(line)
                continue
            program, *arguments = line.rstrip("\n").split("\t")[1:]
            code, answer = ({"cara-audit": cara_audit} | programs)[program](*arguments)
            Path("answer").write_text(answer, encoding="utf-8")
            print(code, file=process.stdin, flush=True)
    assert process.returncode == 0
    return "".join(printed)


def planned(ledger):
    fleet = cli_json("verify", ledger, "--quick")[1]["fleet"]
    assert fleet["outcome"] == "released"
    return [(move["vm"], move["target"]) for move in fleet["moves"]]


def assert_safe(cluster):
    """Both plans keep the rules, and the second was carried out in its order."""
    for ledger in ("repair.db", "fewer.db"):
        moves = [(int(vm.removeprefix("qemu/")), target) for vm, target in planned(ledger)]
        homes = {vmid: guest["node"] for vmid, guest in Cluster().guests.items()} | dict(moves)
        assert moves and "fir" not in homes.values()
        assert homes[100] == homes[101] == "ash" and homes[102] != homes[105]
    assert cluster.made == moves


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    return Cluster()


@needs("bash", "jq")
def test_proxmox(cluster):
    script = BASH + blocks("Proxmox VE") + blocks("Making the moves")
    follow(["bash"], script, {"pvesh": cluster.pvesh, "ssh": cluster.ssh})
    assert_safe(cluster)


@needs("bash", "jq")
def test_a_move_that_fails_is_the_last(cluster):
    Path("todo.csv").write_text("vm,from,to\n103,ash,elm\n104,ash,elm\n")
    printed = follow(["bash"], BASH + blocks("Making the moves"), {"ssh": lambda *_: (255, "")})
    assert printed == "Stopped: 103 has not reached elm\n"


@contextlib.contextmanager
def prometheus(cluster):
    """The address of a server that holds two weeks of the cluster."""
    now = int(time.time())
    Path("metrics").write_text(cluster.open_metrics(range(now - 14 * 86400 - 900, now + 900, 300)))
    fill = "promtool tsdb create-blocks-from openmetrics --quiet --max-block-duration=1000h metrics data"
    subprocess.run(fill.split(), check=True)
    Path("prometheus.yml").write_text("")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    options = [f"--web.listen-address={address}", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with subprocess.Popen(["prometheus", *options], stderr=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None and not _ready(address):
                time.sleep(0.1)
            yield address
        finally:
            server.terminate()


def _ready(address):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with contextlib.suppress(OSError), direct.open(f"http://{address}/-/ready"):
        return True
    return False


@needs("bash", "jq", "curl", "prometheus", "promtool")
def test_prometheus(cluster):
    with prometheus(cluster) as address:
        script = BASH + blocks("Prometheus").replace("127.0.0.1:9090", address) + blocks("Making the moves")
        follow(["bash"], script, {"pvesh": cluster.pvesh, "ssh": cluster.ssh})
    assert_safe(cluster)


@needs("pwsh")
def test_vsphere(cluster):
    names = {100: "vCLS-1", 101: "vCLS-2", 106: "web[1]", 107: "web*"}
    vms = [
        {
            "Name": names.get(vmid, f"web{vmid}"),
            "VMHost": guest["node"],
            "PowerState": "PoweredOn" if guest["status"] == "running" else "PoweredOff",
            "NumCpu": 4,
            "MemoryGB": 4,
            "Loads": (8000 * cluster.shares(vmid, 672)).round().tolist(),
        }
        for vmid, guest in cluster.guests.items()
    ]
    states = {"online": "Connected", "maintenance": "Maintenance"}
    sizes = {"NumCpu": 8, "CpuTotalMhz": 16000, "MemoryTotalGB": 64}
    hosts = [{"Name": name, "ConnectionState": states[state]} | sizes for name, state in NODES.items()]
    Path("cluster.json").write_text(json.dumps({"vms": vms, "hosts": hosts}))
    made = []

    def move_vm(*move):
        made.append(move)
        return 0, ""

    script = Path(__file__).with_name("powercli.ps1").read_text() + blocks("vSphere")
    follow(["pwsh", "-NoProfile", "-File"], script, {"Move-VM": move_vm})
    assert made == planned("fewer.db") and "web*" in dict(made)
    for vm, target in (*made, *planned("repair.db")):
        assert target != "fir" and not vm.startswith("vCLS")
