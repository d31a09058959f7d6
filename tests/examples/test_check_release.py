"""examples/check_release.py says what `verify` says, on honest fleets and on forged ones."""

import ast
import dataclasses
import functools
import json
import operator
import random
import re
import runpy
import sys
from collections import Counter
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest
from scipy.stats import t as student

from cara_audit.cli.main import dispatch
from examples import check_release
from tests import studies
from tests.examples.consolidations import varied
from tests.verify import ledgers
from tests.verify.catalog import cases
from tests.verify.conftest import honest, ledger_path  # noqa: F401
from tests.verify.decision.test_rules import random_page, step
from tests.verify.forger import Forgery, Item
from tests.verify.literal import some_of

ROOT = Path(__file__).parents[2]
SCRIPT = ROOT / "examples" / "check_release.py"
EXAMPLE = ROOT / "examples" / "fleet"
FLEETS = sorted(
    {*ledgers.FLEETS, "guarded", "stamped", "vetoed", "clustered", "growing", "served", "crowded"}
)

# Forgeries that fail only these checks of `verify`, or have these names, lie in what the script disclaims.
UNCHECKED = {
    *("model", "feasibility", "rerank", "prefix", "work", "plans", "scores", "cover", "route"),
    *("guard", "totals", "tables", "results_digest", "timestamp", "saved", "least", "growth"),
}
UNCHECKED_NAMES = (
    "weaker_evacuation",
    "caveat_softened",
    "block_test_caveat_dropped",
    "wrong_count_of_repeats",
    *("stop_at_", "room_of_today_", "restart_of_today_"),
    *("nowhere_twice_", "nowhere_with_cores", "agent_to_be_made", "cost_in_a_repair"),
)
FORGERIES = [
    case
    for case in cases(FLEETS)
    if not case.checks <= UNCHECKED and not case.name.startswith(UNCHECKED_NAMES)
]


def check(folder):
    """The script's exit code, and what it prints."""
    return check_release.answer([str(folder)])


def example(folder):
    files = {name: EXAMPLE / f"{name}.csv" for name in ("loads", "placement", "hosts")}
    return studies.run_in(folder, max_moves=12, **files)


def swap(folder):
    """Two full hosts exchange VMs, by way of a third."""
    simulator = studies.Simulator(count=8, level=0.24)
    placement = {vm: {"host": host, "memory": 1} for vm, host in simulator.crowded(4).items()}
    hosts = {name: {"capacity": 1, "memory": 4} for name in ("host-0", "host-1", "spare")}
    candidate = {vm: f"host-{k % 2}" for k, vm in enumerate(simulator.vms)}
    hosts["spare"]["memory"] = 1
    arguments = {"placement": placement, "hosts": hosts, "candidate": candidate, "capacity": None}
    return studies.fleet(folder, simulator=simulator, **arguments)


def too_few_scenes(folder):
    return studies.ruled(folder, {"claims": "all", "certification_scenes": 8})


def j_not_halved(folder):
    class Spiking(studies.Simulator):
        def scene(self, k):
            loads = super().scene(k)
            loads[:5] *= 1.5
            loads[5:15] *= 0.4
            loads[15] = 0.9 if k % 5 < 2 else 1.01
            return loads

    result = studies.fleet(folder, simulator=Spiking())
    assert "V" in result.claims and "J" not in result.claims
    return result


STUDIES = [
    (example, "released"),
    (swap, "released"),
    (j_not_halved, "released"),
    (too_few_scenes, "rejected"),
    (lambda folder: studies.ahead(folder, witness=False, scenes=160), "released"),
    (lambda folder: studies.fleet(folder, simulator=studies.Simulator(level=0.05)), "raw_direction"),
    (
        lambda folder: studies.interrupted(folder, lambda f: studies.ruled(f, {"interrupted": "recover"})),
        "recovered",
    ),
]
IDS = ["example", "swap", "halved", "few", "ahead", "idle", "recovered"]


def exported(folder):
    assert dispatch(["export", str(folder / "ledger.db"), "--out", str(folder / "export")]) == 0
    return folder / "export"


def assert_it_agrees(folder, result):
    code, text = check(exported(folder))
    assert code == 0, text
    moves = [line.strip() for line in text.splitlines() if line.startswith("  Move")]
    assert moves == [f"Move {move.vm!r} to {move.target!r}." for move in result.moves]
    assert f"Signer  {result.signer}" in text
    return text


@pytest.mark.parametrize(("run", "outcome"), STUDIES, ids=IDS)
def test_it_finds_what_a_repair_decided(run, outcome, tmp_path):
    text = assert_it_agrees(tmp_path, run(tmp_path))
    assert text.startswith(
        "RELEASED" if outcome == "released" else f"KEPT the incumbent: the outcome is {outcome!r}"
    )


def test_it_finds_what_random_consolidations_decided(tmp_path):
    seen = set()
    for seed in (3, 9, 10, 12, 13, 35):  # each kind of loss, an oversize VM, memory, and Evaluation
        folder = tmp_path / str(seed)
        folder.mkdir()
        result = varied(folder, seed)
        text = assert_it_agrees(folder, result)
        assert sorted(re.findall(r"'(host-\d)'[],]", text)) == sorted(result.freed)
        for cluster in Forgery.read(folder / "export", ledgers.SIGNER).find("decision").body["clusters"]:
            failures = [failure for rung in cluster["rungs"] for failure in rung["failures"]]
            seen.update(test for failure in failures for test in failure["tests"])
            seen.update("holds" if tried["holds"] else "steps back" for tried in cluster["newest"])
    assert seen == {"bet", "blocks", "hosts", "memory", "holds", "steps back"}


@pytest.mark.parametrize(
    "name", ["format1/fleet", "format2/drained", "format3/rules", "format3/consolidated"]
)
def test_it_says_that_it_checks_no_earlier_format(name):
    code, text = check(ledgers.KEPT / name)
    assert (code, "only format 4" in text) == (3, True)


def test_it_says_what_the_baseline_was(honest, tmp_path):  # noqa: F811
    assert "Baseline: the registered placement." in check(honest("ruled").publish(tmp_path))[1]
    assert "Baseline: NOT the registered placement" in check(honest("drained").publish(tmp_path))[1]


def places(value, path=()):
    """The path of each object and each text in a body. Of a list, only the first item."""
    if isinstance(value, dict | str):
        yield path
    if isinstance(value, dict):
        for key, item in value.items():
            yield from places(item, (*path, key))
    elif isinstance(value, list) and value:
        yield from places(value[0], (*path, 0))


# Free text, what is compared whole with a recomputed value, and what the script disclaims.
FREE = {
    "vms",
    "hosts",
    "cluster",
    "clusters",
    "label",
    "name",
    "unit",
    "values",
    "token",
    "authority",
    "origin",
    "generator",
    "strays",
    "lifted",
}
WHOLE = {"banks", "blocks", "policies"}


def is_shaped(shape, path):
    """Whether a shape says anything of the value at a path."""
    for key in path:
        shape = shape[-1] if type(shape) is tuple else shape
        if isinstance(shape, type):
            return False
        shape = shape[key]
    return shape is not object


@pytest.mark.parametrize("name", ["guarded", "stamped", "clustered"])
def test_any_unknown_key_or_word_is_refused(name, honest):  # noqa: F811
    """On the shapes alone, which is quick. Tests are compared whole, and the analysis is disclaimed."""
    forgery = honest(name)
    sizes = len(forgery.source["vms"]), len(forgery.source["placement"]["hosts"])
    shapes = check_release.entry_shapes(*sizes, forgery.settings["budget"])
    tried = 0
    for item in forgery.items:
        check_release.check_shape(item.body, shapes[item.kind], item.kind)
        for path in places(item.body):
            if WHOLE & set(path) or not is_shaped(shapes[item.kind], path):
                continue
            holder = {"body": item.copy().body}
            *parents, last = "body", *path
            parent = functools.reduce(operator.getitem, parents, holder)
            if isinstance(parent[last], dict):
                parent[last]["unknown"] = 0
            elif FREE & set(path) or item.kind == "open":
                continue
            else:
                parent[last] += " "
            with pytest.raises(check_release.Failed):
                check_release.check_shape(holder["body"], shapes[item.kind], item.kind)
            tried += 1
    assert tried > 35


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda f: f.source.update(kind="history "), "source.kind"),
        (lambda f: f.settings.update(claims="All"), "settings.claims"),
        (lambda f: f.find("commit").body["policies"]["cara"].update(unknown=0), "commit.policies.cara"),
        (lambda f: f.find("commit").body["policies"]["cara"].update(outcome="Forwarded"), "cara.outcome"),
        (lambda f: f.put(Item("note", {}), before=f.find("close")), "kind of entry"),
        (lambda f: f.find("decision").body["policies"]["incumbent"].update(test={"x": 1}), "incumbent"),
    ],
    ids=range(6),
)
def test_what_it_does_not_know_is_refused(edit, cause, honest, tmp_path):  # noqa: F811
    forgery = honest("ruled")
    edit(forgery)
    forgery.registration["study"] = check_release.hashed(
        check_release.canonical({"settings": forgery.settings, "source": forgery.source})
    )
    code, text = check(forgery.publish(tmp_path))
    assert (code, cause in text) == (1, True), text


def test_as_a_script_it_prints_and_exits(honest, tmp_path, monkeypatch, capfd):  # noqa: F811
    monkeypatch.setattr(sys, "argv", [str(SCRIPT), str(honest("ruled").publish(tmp_path))])
    capfd.readouterr()
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(SCRIPT), run_name="__main__")
    assert (stop.value.code, capfd.readouterr().out[:8]) == (0, "RELEASED")


@pytest.mark.parametrize("name", FLEETS)
def test_the_ledgers_that_are_forged_pass_as_they_are(name, honest, tmp_path):  # noqa: F811
    code, text = check(honest(name).publish(tmp_path))
    assert (code, text[:8]) == (0, "KEPT the" if name == "vetoed" else "RELEASED"), text


@pytest.mark.parametrize("case", FORGERIES, ids=lambda case: case.name)
def test_a_forgery_fails(case, honest, tmp_path):  # noqa: F811
    forgery = honest(case.ledger)
    ending = forgery.items[forgery.items.index(forgery.find("decision")) + 1 :]
    case.edit(forgery)
    if forgery.items[-1].kind == "decision":  # the script checks only finished ledgers
        forgery.items += ending
    code, text = check(forgery.publish(tmp_path))
    is_its_format = forgery.registration["format"] == check_release.FORMAT
    assert (code, text[:7]) == ((1, "FAILED:") if is_its_format else (3, "CANNOT "))


def test_a_rejection_cannot_be_called_a_release(tmp_path):
    too_few_scenes(tmp_path)
    forgery = Forgery.read(tmp_path / "ledger.db", ledgers.SIGNER)
    forgery.registration["signer"] = ledgers.SIGNER.public_key().public_bytes_raw().hex()
    assert check(forgery.publish(tmp_path / "export"))[0] == 0
    terminal = forgery.find("decision").body["policies"]["cara"]
    terminal.update(outcome="released", action=1)
    assert check(forgery.publish(tmp_path / "export"))[0] == 1
    terminal["test"].update(passes=[True] * 4, block_passes=[True] * 4)
    assert check(forgery.publish(tmp_path / "export"))[0] == 1


@pytest.mark.parametrize("field", ["body", "prev_hash", "hash", "signature"])
def test_a_broken_chain_fails(field, honest, tmp_path):  # noqa: F811
    forgery = honest("ruled")
    entries = forgery.signed()
    entries[3] = dataclasses.replace(entries[3], **{field: getattr(entries[1], field)})
    assert check(forgery.write(tmp_path, entries))[0] == 1


def test_a_cosignature_of_another_key_fails(honest, tmp_path):  # noqa: F811
    forgery = honest("ahead")
    forgery.registration["witness"] = ledgers.STRANGER.public_key().public_bytes_raw().hex()
    witness = forgery.find("witness")
    cosignature = witness.body["note"].splitlines()[-1]
    size = forgery.items.index(forgery.find("commit")) + 1
    witness.body["note"] = f"{forgery.checkpoint(size)}{cosignature}\n"
    assert check(forgery.publish(tmp_path)) == (1, "FAILED: a signature does not hold")


def test_what_it_cannot_check_is_no_failure(honest, tmp_path):  # noqa: F811
    unfinished, newer = honest("ruled"), honest("ruled")
    unfinished.cut_after(unfinished.find("commit"))
    newer.registration["format"] = 5
    folders = [unfinished.write(tmp_path / "a"), newer.write(tmp_path / "b"), tmp_path / "nothing"]
    assert {check(folder)[0] for folder in (*folders, honest("trace").write(tmp_path / "c"))} == {3}


@pytest.mark.parametrize("level", [0.2, 0.05, 0.0025, 1e-6, 1e-9])
def test_its_bar_is_that_of_students_law(level):
    square = student.isf(level, 7) ** 2
    assert 0 <= check_release.bar(level) - 424 * square / (7 + square) < 1


def test_it_imports_none_of_our_code():
    modules = set()
    for node in ast.walk(ast.parse(SCRIPT.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules |= (
                {node.module} if isinstance(node, ast.ImportFrom) else {name.name for name in node.names}
            )
    assert {name.partition(".")[0] for name in modules} - sys.stdlib_module_names == {
        "cryptography",
        "pyarrow",
    }


def holds(function, *arguments):
    try:
        function(*arguments)
    except check_release.Failed:
        return False
    return True


def test_its_rules_follow_the_page_on_random_inventories():
    seen = Counter()
    for seed in range(100):
        rng = random.Random(seed)
        page = random_page(rng, [-1, 0, 1, 3, 5, 20], drain=seed % 7 == 0, mend=seed % 5 == 0)
        ledger = SimpleNamespace(
            inventory=json.loads(msgspec.json.encode(page.inventory)),
            source={"placement": {"action": list(page.home)}},
            settings={"max_vms_per_host": page.most},
        )
        rules = check_release.Rules(ledger)
        action = page.home
        for _ in range(6):
            for vm, host in product(page.vms, page.hosts):
                assert rules.is_legal(action, vm, host) == page.legal(action, vm, host)
            stranded = [host for host in page.hosts if not rules.finds_restarts(action, host)]
            assert stranded == page.stranded(action)
            lost = some_of(rng, len(page.hosts), rng.randint(1, 2))
            guessed = [rng.choice([None, *page.hosts]) for host in action if host in lost]
            for loss in (page.restart(action, lost)[0], SimpleNamespace(lost=lost, hosts=guessed)):
                if loss:
                    right = page.are_restarts(action, loss)
                    assert holds(rules.restart, action, {"lost": lost, "hosts": loss.hosts}) == right
                    seen["restarts", right] += 1
            goal = step(rng, page, action)
            moves = page.order(goal) or [(vm, goal[vm]) for vm in page.vms if goal[vm] != page.home[vm]]
            right = page.order(goal) is not None
            assert holds(rules.follow, moves, page.vms, page.hosts) == right
            seen["action", right] += 1
            action = goal if right else action
    assert len(seen) == 4 and min(seen.values()) >= 20, seen
