"""Each export gives its right reading, with no options or with those that our own first message names."""

import json
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import pytest

from cara_audit.cli.main import dispatch

EXPORTS = Path(__file__).with_name("exports")
CORES, PERCENT, MHZ = [6.24, 6.56, 7.2], [39, 41, 45], [14976, 15744, 17280]
CSV, JSON, STATS = (
    f"--loads {name} --placement placement.csv" for name in ("loads.csv", "loads.json", "stats.csv")
)
ALIBABA = f"{CSV} --no-header --vm-column 1 --time-column 3 --load-column 4"
SIZES = "vm,size\nalder,16\nbirch,8\ncedar,8\ndahlia,2\nelm,2\nfern,1\n"
ADVICE = re.compile(
    r"--(?:counter|percent)\b|--(?:where|share-of|missing|vm-column|time-unit|step|repeats|gaps|partial|negatives)"
    r""" (?:"[^"]*"|[\w=./]*\w)"""
)


@dataclass
class Case:
    given: str
    vms: int
    steps: int
    first: list
    vm: str = "alder"
    seconds: int = 300
    advised: str = ""  # What the first error names.
    choice: str = ""  # What the user must say of loads that look like shares.


CASES = {
    "alibaba-irregular": Case(
        ALIBABA, 6, 80, [39, 43, 40], "c_1", 60, "--time-unit s --step 60s --repeats mean", "--absolute"
    ),
    "alibaba-sentinels": Case(
        ALIBABA,
        6,
        80,
        [39, 39, 45],
        "c_1",
        10,
        "--negatives gap --missing 101 --gaps previous --time-unit s",
        "--absolute",
    ),
    "azure-off-grid": Case(
        f"{CSV} --no-header --time-column 1 --vm-column 2 --load-column 5",
        6,
        80,
        PERCENT,
        advised="--time-unit s",
        choice="--absolute",
    ),
    "cloudwatch-json": Case(JSON, 6, 80, PERCENT, choice="--absolute"),
    "grafana-label-headers": Case(CSV, 6, 80, CORES),
    "grafana-percent": Case(CSV, 6, 192, CORES, choice="--share-of SIZES"),
    "grafana-units": Case(CSV, 6, 80, [14.98, 15.74, 17.28]),
    "hosts-unequal": Case(CSV, 6, 192, CORES),
    "influx1": Case(CSV, 6, 80, CORES, advised="--vm-column host"),
    "inventory-blank-host": Case("--loads loads.csv --placement vInfo.csv", 6, 192, CORES),
    "kubectl-get-pods": Case("--loads loads.csv --placement pods.txt", 6, 80, CORES),
    "names-differ-in-case": Case(CSV, 6, 192, CORES),
    "one-late-vm": Case(CSV, 6, 192, CORES),
    "placement-empty-host": Case(CSV, 6, 192, CORES),
    "powercli-entity": Case(STATS, 4, 40, MHZ),
    "powercli-percent": Case(STATS, 6, 40, CORES, choice="--share-of SIZES"),
    "powercli-two-metrics": Case(STATS, 3, 40, MHZ, advised="--where MetricId=cpu.usagemhz.average"),
    "prometheus-containers": Case(JSON, 6, 80, CORES, advised="--repeats sum"),
    "prometheus-counter": Case(JSON, 6, 80, CORES, advised="--counter"),
    "prometheus-two-metrics": Case(
        JSON,
        6,
        80,
        CORES,
        "qemu/100",
        advised="--where __name__=pve_cpu_usage_ratio --share-of pve_cpu_usage_limit",
    ),
    "promtool-json": Case(JSON, 6, 80, CORES),
    "proxmox-csv-fraction": Case(CSV, 6, 192, CORES, "100", advised="--share-of maxcpu"),
    "proxmox-resources": Case("--loads loads.csv --placement resources-api.json", 7, 80, CORES),
    "proxmox-rrddata": Case(
        "--loads loads --placement placement.csv", 6, 69, CORES, "100", 1800, "--share-of maxcpu"
    ),
    "pve-guest-info": Case("--loads loads.json --placement placement.json", 6, 80, CORES, "qemu/100"),
    "pve-node-series": Case("--loads loads.json", 6, 80, CORES, "qemu/100", advised='--where "vm!=node/*"'),
    "pve-ratio": Case(JSON, 6, 192, CORES, "qemu/100", choice="--share-of vcpus.csv"),
    "rvtools-clusters": Case("--loads loads.csv --placement vInfo.csv", 6, 192, CORES),
    "rvtools-vhost": Case(f"{CSV} --hosts vHost.csv", 6, 80, CORES),
    "rvtools-xlsx": Case("--loads loads.csv --placement inventory.xlsx", 6, 80, CORES),
    "zabbix-ndjson": Case(
        "--loads history.ndjson --placement placement.csv",
        5,
        40,
        [x * 1e6 for x in MHZ],
        advised="--vm-column host",
    ),
}


@pytest.fixture
def inspect(monkeypatch, capsys):
    def run(name, options=""):
        monkeypatch.chdir(EXPORTS / name)
        code = dispatch(
            ["inspect", *shlex.split(f"{CASES[name].given} {options}"), "--horizon", "1", "--json"]
        )
        answer = json.loads(capsys.readouterr().out)
        assert code == (2 if "error" in answer else 0)
        return answer

    return run


def test_every_folder_is_a_case():
    assert {path.name for path in EXPORTS.iterdir() if path.is_dir()} == set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_following_our_advice_gives_the_right_reading(name, inspect, tmp_path):
    case, answer = CASES[name], inspect(name)
    (tmp_path / "sizes.csv").write_text(SIZES)
    choice = case.choice.replace("SIZES", shlex.quote(str(tmp_path / "sizes.csv")))
    if choice:
        assert "look like shares" in answer["error"]
        answer = inspect(name, choice)
    advice = " ".join(dict.fromkeys(ADVICE.findall(answer.get("error", ""))))
    assert advice == case.advised
    if advice:
        answer = inspect(name, f"{choice} {advice}")
    assert (answer["vms"], answer["steps"], answer["step_seconds"]) == (case.vms, case.steps, case.seconds)
    assert answer["first"][case.vm] == pytest.approx(case.first, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "options", "remedy"),
    [
        ("azure-off-grid", "--partial trim --gaps zero", "--time-unit s"),
        ("influx1", "--repeats mean", "--vm-column host"),
        ("powercli-two-metrics", "--vm-column Entity --repeats mean", "--where MetricId="),
        ("powercli-two-metrics", "--repeats sum", "--where MetricId="),
        ("prometheus-two-metrics", "--vm-column id --repeats mean", "--where __name__="),
        ("prometheus-two-metrics", "--where __name__=pve_cpu_usage_ratio", "--share-of pve_cpu_usage_limit"),
        ("prometheus-containers", "--vm-column pod --repeats mean", "--repeats sum"),
        ("proxmox-csv-fraction", "--capacity 2.3", "--share-of maxcpu"),
        ("rvtools-vhost", "--capacity vHost.csv", "--capacity"),
    ],
)
def test_options_that_would_misread_are_refused(name, options, remedy, inspect):
    assert remedy in inspect(name, options)["error"]


def test_one_late_vm_does_not_cost_most_of_the_history(inspect):
    trimmed, whole = inspect("one-late-vm", "--partial trim"), inspect("one-late-vm", "")
    assert (trimmed["steps"], trimmed["hosts"]) == (192, whole["hosts"])


def test_with_sizes_the_proxmox_fleet_shows_its_overloaded_host(inspect):
    a, b = inspect("proxmox-csv-fraction", "--share-of maxcpu --capacity 13")["hosts"]
    assert (a["host"], a["capacity"], b["host"]) == ("node-a", 13, "node-b")
    assert a["mean_load"] > 12.5 > 4.5 > b["mean_load"]
