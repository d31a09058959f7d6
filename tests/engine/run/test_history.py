"""Claims, the block test, and what an operator is told about a history."""

import numpy as np
import pytest

import cara_audit
from tests import studies
from tests.engine.run.tools import bodies
from tests.studies import Simulator


def history(folder, change, **arguments):
    """The usual fleet over 400 windows, with `change(window, loads)` applied to each."""

    class Changed(Simulator):
        def scene(self, k):
            return change(k, super().scene(k))

    loads = Changed().write_history(folder / "loads.csv", studies.START)
    defaults = {"loads": loads, "horizon": 2, "capacity": 1, "placement": Simulator().crowded()}
    result = studies.run_in(folder, **defaults | arguments)
    assert cara_audit.verify(result.ledger, workers=1).verdict == (
        "incomplete" if "pause" in arguments else "verified"
    )
    return result


ROOMY = {f"host-{k}": {"capacity": 1} for k in range(9)}


def hopeless(k, loads):
    loads[15] += 3
    return loads


def test_a_host_that_cannot_be_cured_blocks_neither_the_moves_nor_the_release(tmp_path):
    result = history(tmp_path, hopeless)
    assert result.means["cara"]["J"] == 1 and result.means["cara"]["V"] < result.means["incumbent"]["V"]
    assert result.released == 1 and "V" in result.claims and "J" not in result.claims
    assert any("(J)" in line.partition("Only observed")[2] for line in result.findings)
    assert any("within 3.33 hours" in line for line in result.findings)


def test_the_load_of_a_hopeless_host_is_not_spread_over_hosts_that_could_be_cured(tmp_path):
    def tight(k, loads):
        loads[10:15] *= 0.7
        loads[15] *= 4
        loads[5:10] *= 1.05
        loads[0] += 3
        return loads

    result = history(tmp_path, tight)
    assert result.released == 1 and "host-0" not in {move.source for move in result.moves}
    assert result.means["cara"]["V"] < result.means["incumbent"]["V"]


def test_the_papers_rule_still_needs_all_four(tmp_path):
    result = history(tmp_path, hopeless, preset="strong", hosts=ROOMY, capacity=None)
    assert result.released == 0 and any("J is 1 in every" in line for line in result.advice)


def test_a_gain_in_one_stretch_of_time_is_not_released(tmp_path):
    result = history(tmp_path, lambda k, loads: loads * (0.5 if k >= 240 else 1.05))
    test = bodies(result.ledger, "decision")[0]["policies"]["cara"]["test"]
    assert test["passes"][0] and not any(test["block_passes"]) and result.outcomes == {"rejected": 1}
    assert any("was not steady" in line for line in result.advice)


def test_certification_is_not_spent_on_a_repair_that_is_projected_to_fail(tmp_path):
    result = history(tmp_path, lambda k, loads: loads * (1 if k < 4 else 0.6))
    assert result.outcomes == {"unpromising": 1} and any("not spent" in line for line in result.advice)
    assert "fleet/certification" not in [body["bank"] for body in bodies(result.ledger, "open")]


def test_a_move_must_pay(tmp_path):
    result = history(tmp_path, lambda k, loads: loads * np.where(np.arange(16) < 5, 1.1, 0.4)[:, None])
    assert (
        result.released == 1
        and {move.source for move in result.moves} == {"host-0"}
        and len(result.moves) <= 3
    )


def test_later_overload_is_not_called_nothing(tmp_path):
    result = history(tmp_path, lambda k, loads: loads * (0.5 if k < 200 else 1))
    assert any("of the later ones do overload" in line and "--ahead" in line for line in result.advice)
    assert not any("Fewer hosts" in line for line in result.advice)


def test_fewer_hosts_are_advised_when_nothing_overloads(tmp_path):
    result = history(
        tmp_path, lambda k, loads: loads, capacity=5, reading=cara_audit.ReadOptions(absolute=True)
    )
    assert "Fewer hosts" in result.advice[0]


def test_a_repair_that_passes_but_is_worse_on_evaluation_is_not_released(tmp_path):
    def turning(k, loads):
        return loads if k < 360 else np.where(np.arange(16)[:, None] == 15, 0.9, 0.7 * loads)

    result = history(tmp_path, turning)
    test = bodies(result.ledger, "decision")[0]["policies"]["cara"]["test"]
    assert min(map(int, test["newest"])) < 0 < min(map(int, test["gains"]))
    assert result.outcomes == {"rejected": 1} and not result.moves


@pytest.mark.parametrize(("level", "bar"), [(0.05, 144), (0.001, 325)])
def test_the_block_test_follows_the_level(tmp_path, level, bar):
    result = history(tmp_path, lambda k, loads: loads, study={"level": level}, pause=True)
    assert bodies(result.ledger, "commit")[0]["blocks"] == {"bar": bar, "edges": list(range(0, 161, 20))}


@pytest.mark.parametrize(("cured", "claimed"), [(2, False), (3, True)])
def test_j_is_claimed_only_if_the_repair_halves_it_where_it_was_fitted(tmp_path, cured, claimed):
    def cured_in_some_early_windows(k, loads):
        loads[:5] *= 1.5
        loads[5:15] *= 0.4
        loads[15] = 0.9 if k < 200 and k % 5 < cured else 1.01
        return loads

    result = history(tmp_path, cured_in_some_early_windows)
    assert "V" in result.claims and ("J" in result.claims) == claimed
    assert result.released == (not claimed)  # later, some host overloads in every window


def test_overload_before_the_learning_banks_is_not_called_nothing(tmp_path):
    study = {f"{role}_scenes": 100 for role in ("fit", "search", "cover", "route", "guard")}
    result = history(tmp_path, lambda k, loads: loads * (1 if k < 50 else 0.5), study=study)
    assert result.advice == ("Only the earliest scenes overload, so there is no gain to certify.",)
