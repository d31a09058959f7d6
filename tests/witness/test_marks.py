import numpy as np
import pytest

from cara_audit.witness import marks
from cara_audit.witness.marks import of_fleet, of_loads, of_names

LOADS = np.random.default_rng(1).integers(1 << 40, 1 << 42, (12, 3000))
INCUMBENT = np.arange(12) // 4
ACTION = np.array([2, *INCUMBENT[1:]])
EARLIER = of_loads("fleet", LOADS[:, :2000], INCUMBENT, ACTION).sample()


def growth(loads, incumbent=INCUMBENT, action=ACTION):
    return of_loads("fleet", loads, incumbent, action).growth_since(EARLIER)


def test_a_test_is_known_in_any_order_unit_or_numbering():
    loads, order = LOADS[:, :2000], np.random.default_rng(2).permutation(12)
    assert growth(loads[order], (7 - INCUMBENT)[order], (7 - ACTION)[order]) == 0
    assert growth(np.rint(loads * 0.731).astype(np.int64)) == 0
    assert growth(loads + np.random.default_rng(3).integers(0, 2, loads.shape)) == 0
    idle = np.zeros((1, 2000), np.int64)
    assert growth(np.vstack([loads, idle]), [*INCUMBENT, 3], [*ACTION, 3]) == 0
    assert growth(loads[:, ::-1]) is not None


@pytest.mark.parametrize(("start", "stop"), [(0, 2500), (500, 2500), (0, 1200), (1700, 2000), (0, 2001)])
def test_growth_is_measured_at_the_end_of_the_history(start, stop):
    assert growth(LOADS[:, start:stop]) == stop - 2000


def test_another_action_or_other_loads_are_another_test():
    assert growth(LOADS, action=[1, *INCUMBENT[1:]]) is None
    assert growth(LOADS, incumbent=np.roll(INCUMBENT, 1)) is None
    assert growth(LOADS[:, 2000:]) is None
    assert growth(LOADS[:, 1995:]) is None
    assert growth(0 * LOADS) is None


def test_marks_do_not_depend_on_how_the_loads_are_cut(monkeypatch):
    monkeypatch.setattr(marks, "_VALUES_AT_ONCE", 12 * 7)
    assert (
        of_loads("fleet", LOADS[:, :2000], INCUMBENT, ACTION).sample().values.tolist()
        == EARLIER.values.tolist()
    )


def test_a_fleet_is_known_by_some_of_its_vms_in_any_order_or_unit(monkeypatch):
    earlier = of_fleet(LOADS[:, :2000]).sample()
    assert of_fleet(np.rint(LOADS[:2:-1, 300:2100] * 0.731).astype(np.int64)).growth_since(earlier) == 100
    assert of_fleet(LOADS[:, 2000:]).growth_since(earlier) is None
    assert of_fleet(LOADS[:, :1]).growth_since(earlier) is None
    whole = of_fleet(LOADS).values.tolist()
    monkeypatch.setattr(marks, "_VALUES_AT_ONCE", 3000)
    assert of_fleet(LOADS).values.tolist() == whole


def test_quiet_fleets_are_not_taken_for_each_other():
    one, other = (np.random.default_rng(4).random((2, 12, 3000)) < 0.02).astype(np.int64) << 40
    assert of_fleet(one).growth_since(of_fleet(other).sample()) is None


def test_a_few_common_names_do_not_make_one_fleet():
    earlier = of_names([f"web-{k}" for k in range(40)])
    assert of_names([f"WEB-{k}" for k in range(10)]).growth_since(earlier, marks.SHARED_NAMES) == 0
    assert of_names([f"web-{k}" for k in range(9)]).growth_since(earlier, marks.SHARED_NAMES) is None
