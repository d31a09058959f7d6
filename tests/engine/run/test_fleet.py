"""An operator's own fleet: the repair, its moves, and the reason when there is none."""

import csv
import itertools
import json

import numpy as np
import pytest

import cara_audit
from cara_audit.cli.main import dispatch
from cara_audit.protocol.design import design
from cara_audit.protocol.fleet import Fleet
from tests import studies
from tests.engine.run.tools import bodies
from tests.shared import SHARED
from tests.studies import Simulator

DATA = SHARED / "data"


def verified(result):
    return cara_audit.verify(result.ledger, workers=1).verdict == "verified"


def test_a_repair_keeps_the_operators_names_and_moves_the_fewest_vms(tmp_path):
    before, result = Simulator().crowded(), studies.fleet(tmp_path)
    after, hosts = result.placement, sorted(set(before.values()))
    assert result.released == 1 and result.means["cara"]["J"] < result.means["incumbent"]["J"]
    assert sorted(set(after.values())) == hosts and verified(result)
    assert {(m.vm, m.source, m.target) for m in result.moves} == {
        (v, before[v], h) for v, h in after.items() if h != before[v]
    }
    renamings = (dict(zip(hosts, names, strict=True)) for names in itertools.permutations(hosts))
    assert len(result.moves) == min(sum(name[after[vm]] != before[vm] for vm in before) for name in renamings)


@pytest.mark.parametrize("limit", [1, 2, 4])
def test_max_moves_bounds_the_moves(tmp_path, limit):
    result = studies.fleet(tmp_path, max_moves=limit)
    assert 0 < len(result.moves) <= limit and verified(result)


def test_another_optimisers_placement_is_certified_or_refused(tmp_path):
    mixed = {vm: f"h{k % 4}" for k, vm in enumerate(Simulator().vms)}
    good = studies.fleet(tmp_path / "good", candidate=mixed)
    assert good.released == 1 and len(set(zip(mixed.values(), good.placement.values(), strict=True))) == 4
    bad = studies.fleet(tmp_path / "bad", placement=mixed, candidate=Simulator().crowded())
    assert (bad.released, bad.placement, bad.moves) == (0, mixed, ())
    far = studies.fleet(tmp_path / "far", candidate=mixed, max_moves=1)
    assert far.outcomes == {"empty": 1} and "more hosts or moves" in far.advice[0]
    assert all(map(verified, (good, bad, far)))
    with pytest.raises(cara_audit.InputError, match="adding hosts"):
        studies.fleet(tmp_path / "many", candidate={vm: vm for vm in mixed})


class WithGiant(Simulator):
    def scene(self, k):
        return np.vstack([super().scene(k)[:-1], np.full((1, self.horizon), 0.95 + 0.1 * (k % 2))])


def heaped(count):
    return {vm: f"host-{max(k + 1 - count, 0)}" for k, vm in enumerate(Simulator().vms)}


class Repeating(Simulator):
    def scene(self, k):
        return super().scene(k % 100)


@pytest.mark.parametrize("placed", [True, False])
def test_a_vm_too_large_for_any_host_is_named_and_does_not_sink_the_run(tmp_path, placed):
    result = studies.fleet(tmp_path, simulator=WithGiant(), **{} if placed else {"placement": None})
    assert "Too large for any host" in result.advice[0] and "vm-15" in result.advice[0]
    assert verified(result) and (result.released == 1 or not placed)


def test_scenes_repeated_between_roles_are_reported(tmp_path):
    result = studies.fleet(tmp_path, simulator=Repeating())
    assert any(warning.fields.get("tested") == 160 for warning in result.warnings)
    assert bodies(result.ledger, "register")[0]["source"]["repeats"] == 300 and verified(result)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"capacity": 5}, "Nothing overloads"),
        ({"capacity": 0.5}, "Capacity is lacking"),
        ({"preset": "strong", "placement": heaped(12), "max_moves": 1}, "J is 1 in every Search scene"),
        ({"preset": "strong", "placement": heaped(9), "max_moves": 1}, "S saturates at kappa"),
        ({"simulator": Simulator(scene_count=30, horizon=8), "capacity": 1.25}, "threshold of 20 in"),
        (
            {"preset": "paper", "placement": Simulator().crowded(8), "capacity": 1.8, "max_moves": 1},
            "No eligible block",
        ),
        ({"study": {"node_cap": 10}}, "work cap"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_kept_incumbent_is_explained_before_certification(tmp_path, arguments, reason):
    paused = studies.fleet(tmp_path, pause=True, **arguments)
    assert any(reason in line for line in paused.advice)
    result = studies.run_in(tmp_path, resume=True)
    assert result.released == 0 and any(reason in line for line in result.advice) and verified(result)


def test_the_suggested_number_of_scenes_is_about_enough(tmp_path):
    few = studies.fleet(
        tmp_path / "few", simulator=Simulator(scene_count=30, horizon=8), capacity=1.25, pause=True
    )
    needed = int(few.advice[0].split("which is about ")[1].split()[0])
    assert studies.fleet(
        tmp_path, simulator=Simulator(scene_count=2 * needed, horizon=8), capacity=1.25
    ).released


def test_out_writes_files_that_read_back_and_run_no_formula(tmp_path, capsys):
    class Hostile(Simulator):
        vms = ("=1+1", "\x1b[2J<b>", *Simulator().vms[2:])

    with open(tmp_path / "placement.csv", "w", newline="") as file:
        csv.writer(file).writerows(
            [("vm", "host"), *((vm, f"@{host}") for vm, host in Hostile().crowded().items())]
        )
    common = [
        "run",
        "--loads",
        Hostile().write_history(tmp_path / "loads.csv"),
        "--capacity",
        1,
        "--horizon",
        2,
    ]
    common += ["--key", studies.key_in(tmp_path), "--json", "--placement"]
    first = [
        *common,
        tmp_path / "placement.csv",
        "--out",
        tmp_path / "new.csv",
        "--ledger",
        tmp_path / "a.db",
    ]
    assert dispatch(list(map(str, first))) == 0
    out, err = capsys.readouterr()
    result = json.loads(out)
    assert "\x1b" not in err
    moves = list(csv.reader((tmp_path / "new.moves.csv").read_text().splitlines()))
    assert len(moves) == 1 + len(result["moves"]) > 1 and moves[1][1].startswith("'@host")
    assert "'=1+1," in (tmp_path / "new.csv").read_text()
    assert dispatch(list(map(str, [*first[:-1], tmp_path / "b.db"]))) == 2  # new.csv is never overwritten
    assert dispatch(list(map(str, [*common, tmp_path / "new.csv", "--ledger", tmp_path / "c.db"]))) == 0
    again = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert again["means"]["incumbent"] == result["means"]["cara"]


@pytest.mark.parametrize("windows", [19, 24, 100, 1440, 4097, 10**6])
def test_about_half_the_windows_certify(windows):
    fleet = Fleet("scenes", ("a",), np.zeros((1, 2 * windows), np.int64), 2, None, None, ())
    for preset in ("strong", "fleet"):
        settings = design(preset, {}, fleet).settings
        assert settings.first_scene("evaluation") + settings.evaluation_scenes == windows
        assert 0.33 <= settings.certification_scenes / windows <= 0.5


def test_bank_sizes_from_a_study_file_still_hold_under_the_default_preset(tmp_path):
    sizes = studies.SMALL_BANKS | {"certification_scenes": 256}
    settings = bodies(studies.fleet(tmp_path, sizes).ledger, "register")[0]["settings"]
    assert settings.items() >= sizes.items()


def test_too_short_a_history_is_refused_with_the_count(tmp_path):
    with pytest.raises(cara_audit.InputError, match="need 17 scenes, and there are 10"):
        studies.fleet(tmp_path, simulator=Simulator(scene_count=10))


@pytest.mark.skipif(not DATA.is_dir(), reason="the public traces are not part of the repository")
def test_the_google_trace_releases_within_twenty_moves(tmp_path):
    files = {
        "loads": DATA / "traces/google2011_5min.parquet",
        "placement": DATA / "placements/google2011.csv",
    }
    result = studies.run_in(tmp_path, capacity=1.5, horizon=2, max_moves=20, **files)
    assert result.released == 1 and len(result.moves) <= 20 and verified(result)
    assert all(result.means["cara"][name] < result.means["incumbent"][name] for name in "JVRS")
