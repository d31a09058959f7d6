"""The recipes for Proxmox: from a mock of `pvesh`, and from a real Prometheus server."""

import contextlib
import json
import re
import socket
import subprocess
import sys
import time
import urllib.parse
import urllib.request
from pathlib import Path

import pytest

from tests.recipes.cluster import GONE, STOPPED, TEMPLATE, Cluster, node_rule, resource_rule
from tests.recipes.support import BASH, blocks, follow, needs, planned, section
from tests.report.support import cli_json

DATA = ["--loads", "loads", "--share-of", "maxcpu", "--gaps", "previous", "--placement"]


def assert_safe(cluster):
    """Both plans keep the rules, and the second was carried out in its order."""
    for ledger in ("repair.db", "fewer.db"):
        moves = [(int(vm.removeprefix("qemu/")), target) for vm, target in planned(ledger)]
        homes = {vmid: guest["node"] for vmid, guest in Cluster().guests.items()} | dict(moves)
        assert moves and "fir" not in homes.values()
        assert homes[100] == homes[101] == "ash" and homes[102] != homes[105]
        assert homes[103] in ("ash", "cedar")
    assert cluster.made == moves


def doubts(*data):
    code, answer = cli_json("run", *data, "--ledger", "doubted.db")
    assert code == 2
    return [doubt["code"] for doubt in answer["doubts"]]


@needs("bash")
def test_the_recipe(cluster, python3):
    follow(
        ["bash"], "".join([BASH, *blocks("Proxmox VE"), *blocks("Making the moves")]), {"python3": python3}
    )
    assert_safe(cluster)
    assert {int(file.stem) for file in Path("loads").iterdir()} == {*cluster.guests, GONE} - {TEMPLATE}

    Path("bare.json").write_text(json.dumps(Cluster().resources()))
    assert doubts(*DATA, "bare.json") == ["rules"]


def exported(python3, vmid):
    python3("proxmox.py", "inventory", "resources.json")
    return next(row for row in json.loads(Path("resources.json").read_text()) if row.get("vmid") == vmid)


NODE_RULES = [  # of a guest on ash: the nodes, whether strict, whether it fails back; and its columns
    ("ash:2,cedar:2,elm:1", 0, 1, "ash;cedar", "no"),
    ("ash:2,cedar:2,elm:1", 1, 0, "ash;cedar;elm", "no"),
    ("ash:2,cedar:2,elm:1", 0, 0, "", "no"),
    ("ash:10,cedar:9", 1, 1, "ash;cedar", "yes"),
    ("ash", 0, 1, "", "yes"),
    ("fir:3,ash,elm,removed:9", 0, 1, "ash;elm", "no"),
    ("fir", 0, 1, "", "no"),
]


@pytest.mark.parametrize("version", ["8.4.1", "9.0.10"])
@pytest.mark.parametrize(("nodes", "strict", "failback", "allowed", "pinned"), NODE_RULES)
def test_groups_and_node_rules(cluster, python3, version, nodes, strict, failback, allowed, pinned):
    cluster.version = version
    cluster.rules = [node_rule(nodes, "ct:100", strict=strict)]
    cluster.groups = [{"group": "near", "nodes": nodes, "restricted": strict, "nofailback": 1 - failback}]
    cluster.managed = {"ct:100": {"group": "near"} if version < "9" else {"failback": failback}}
    guest = exported(python3, 100)
    assert (guest["allowed"], guest["pinned"]) == (allowed, pinned)


def test_only_rules_in_force_are_exported(cluster, python3):
    cluster.rules = [
        node_rule("birch,cedar,elm,hazel", "vm:102", affinity="negative"),
        resource_rule("a", "negative", "vm:102,vm:105", disable=0),
        resource_rule("b", "negative", "vm:102,vm:106"),
        resource_rule("c", "positive", "ct:100,vm:102"),
        resource_rule("off", "negative", "vm:102,vm:107", disable=1),
        resource_rule("dropped", "positive", "vm:102,vm:105", errors={"resources": ["in conflict"]}),
        resource_rule("lone", "negative", "vm:102,vm:999"),
    ]
    guest = exported(python3, 102)
    assert (guest["allowed"], guest["apart"], guest["together"]) == ("ash;larch", "ha-a;ha-b", "ha-c")


def test_guests_under_ha_in_a_cluster_with_no_rules_raise_no_doubt(cluster, python3):
    cluster.rules = []
    python3("proxmox.py", "inventory", "resources.json")
    python3("proxmox.py", "loads", "loads")
    assert cli_json("run", *DATA, "resources.json", "--consolidate")[0] == 0


@needs("sh")
def test_it_runs_as_a_program_and_writes_nothing_if_pvesh_fails(cluster, monkeypatch):
    Path("pvesh").write_text('#!/bin/sh\n[ "$2" != "$BROKEN" ] && echo \'[]\' || exit 255\n')
    Path("pvesh").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()))
    monkeypatch.setenv("BROKEN", "/cluster/ha/resources")
    done = subprocess.run([sys.executable, "proxmox.py", "inventory", "resources.json"], capture_output=True)
    assert b"/cluster/ha/resources" in done.stderr and not Path("resources.json").exists()
    assert done.returncode == 1


def migrate(python3, *rows):
    Path("todo.csv").write_text("\n".join(["vm,from,to,note", *rows, ""]))
    python3("proxmox.py", "migrate", "todo.csv")


def test_every_kind_of_move(cluster, python3, capsys):
    stopped = [f"{STOPPED},hazel,elm,offline", f"qemu/{TEMPLATE},larch,elm,offline; untested"]
    migrate(python3, '"new, $(one)",,elm,', "lxc/100,ash,elm,", *stopped, "103,ash,elm,", "103,elm,cedar,")
    assert cluster.made == [(100, "elm"), (STOPPED, "elm"), (TEMPLATE, "elm"), (103, "elm"), (103, "cedar")]
    assert "new, $(one) on elm" in capsys.readouterr().out


@pytest.mark.parametrize(
    "failing", ["102,ash,elm,", "103,ash,elm,", "105,ash,elm,", "999,ash,elm,", "106,cedar,elm,offline"]
)
def test_a_move_that_fails_is_the_last(cluster, python3, failing):
    cluster.refused, cluster.stuck = 102, 103
    with pytest.raises(SystemExit, match=failing[:3]):
        migrate(python3, "110,larch,elm,", failing, "104,ash,elm,")
    assert cluster.made == [(110, "elm")]


def other_exporters(times):
    """Each of two clusters has a VM and a pod called `web`. Ours uses one core."""
    for job, cores in (("prod", 1), ("lab", 3)):
        domain = f'libvirt_domain_info_cpu_time_seconds_total{{job="{job}",domain="web"}}'
        pod = f'container_cpu_usage_seconds_total{{job="{job}",namespace="shop",pod="web",container="app"}}'
        for series in (domain, pod):
            yield from (f"{series} {cores * (at - times[0])} {at}" for at in range(times[-6], times[-1], 60))


@pytest.fixture
def prometheus(cluster):
    """The address of a server with two weeks of `prod`, from two nodes, and of a `lab` with the same ids."""
    for guest in cluster.guests.values():
        guest.pop("hastate", None)
    for vmid, tag in {102: "plb_anti_affinity_db", 105: "plb_anti_affinity_db", 103: "plb_pin_ash"}.items():
        cluster.guests[vmid]["tags"] = tag
    lab = Cluster()
    lab.guests[102]["node"] = "larch"
    now = int(time.time())
    times = range(now - 14 * 86400 - 900, now + 900, 300)
    lines = [*lab.samples("lab", "a-lab", times, busy=True), *other_exporters(times)]
    lines += [*cluster.samples("prod", "ash", times), *cluster.samples("prod", "birch", times)]
    Path("metrics").write_text("\n".join([*lines, "# EOF\n"]))
    fill = "promtool tsdb create-blocks-from openmetrics --quiet --max-block-duration=1000h metrics data"
    subprocess.run(fill.split(), check=True)
    Path("prometheus.yml").write_text("")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    options = [f"--web.listen-address={address}", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with subprocess.Popen(["prometheus", *options], stderr=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None and not ask(address, "/-/ready"):
                time.sleep(0.1)
            yield address
        finally:
            server.terminate()


def ask(address, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with contextlib.suppress(OSError), direct.open(f"http://{address}{path}") as answer:
        return answer.read()


@needs("bash", "jq", "curl", "prometheus", "promtool")
def test_the_recipe_for_prometheus(cluster, python3, prometheus):
    def recipe(name):
        script = "".join(blocks("Prometheus")).replace("cluster/prod", f"cluster/{name}")
        return f"{BASH}export no_proxy=127.0.0.1\n{script.replace('127.0.0.1:9090', prometheus)}"

    follow(["bash"], recipe("prod") + blocks("Making the moves")[0], {"python3": python3})
    assert_safe(cluster)
    series = json.loads(Path("loads.json").read_text())["data"]["result"]
    peaks = {one["metric"]["id"]: max(float(value) for _, value in one["values"]) for one in series}
    assert max(peaks.values()) < 2.5 and peaks[f"qemu/{GONE}"] > 0 and peaks[f"qemu/{STOPPED}"] > 0

    # The other cluster has guests under HA, whose rules only a node knows.
    follow(["bash"], recipe("lab").partition("cara-audit inspect")[0].replace("loads.json", "lab.json"), {})
    data = ["--loads", "loads.json", "--absolute", "--gaps", "previous", "--placement", "resources.json"]
    assert doubts(*data) == ["rules"]
    python3("proxmox.py", "inventory", "resources.json")
    assert cli_json("run", *data, "--ledger", "ruled.db")[0] == 0

    queries = re.findall(r"`(sum by .*)`", section("Prometheus"))
    answers = [ask(prometheus, f"/api/v1/query?query={urllib.parse.quote(query)}") for query in queries]
    assert [float(json.loads(one)["data"]["result"][0]["value"][1]) for one in answers] == pytest.approx(
        [1, 1]
    )
