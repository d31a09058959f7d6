from types import SimpleNamespace

import numpy as np
import pytest

from cara_audit.errors import InputError
from cara_audit.inputs.options import ReadOptions
from cara_audit.protocol.fleet import Placement
from tests.inputs.fleets import CAPACITY, error, load, read, refusal, values, write

SCENES = "scene,time,a,b\ns10,1,4,8\ns10,0,3,7\ns2,0,1,5\ns2,1,2,6\n"
EXPECTED = [[1, 2, 3, 4], [5, 6, 7, 8]]


def test_scenes_are_in_natural_order_and_set_the_horizon(tmp_path):
    fleet = read(tmp_path, SCENES, kind="scenes")
    assert (fleet.kind, fleet.horizon, values(fleet)) == ("scenes", 2, EXPECTED)
    assert fleet.notes[0] == "Read 2 VMs over 2 scenes of 2 steps, numbered 0 to 1."
    assert "each scene has 2 steps, but --horizon is 4" in refusal(tmp_path, SCENES, kind="scenes", horizon=4)


def test_a_folder_with_a_file_a_scene(tmp_path):
    write(tmp_path, "vm,time,load\na,0,1\na,1,2\nb,0,5\nb,1,6\n", "draws/2.csv")
    write(tmp_path, "time,a,b\n0,3,7\n1,4,8\n", "draws/10.csv")
    assert values(read(tmp_path, tmp_path / "draws", kind="scenes")) == EXPECTED


def test_scenes_with_times_of_their_own(tmp_path):
    content = "scene,time,a,b\n0,0,1,5\n0,1,2,6\n1,2,3,7\n1,3,4,8\n"
    assert values(read(tmp_path, content, kind="scenes")) == EXPECTED
    assert error(tmp_path, content + "1,4,9,9\n", kind="scenes", gaps="zero").code == "uneven-scenes"


def test_a_gap_is_filled_only_from_its_own_scene(tmp_path):
    late, early = SCENES.replace("1,4,8", "1,,8"), SCENES.replace("0,3,7", "0,,7")
    assert values(read(tmp_path, late, kind="scenes", gaps="previous"))[0] == [1, 2, 3, 3]
    assert "none earlier in its scene" in refusal(tmp_path, early, kind="scenes", gaps="previous")


def test_a_vm_absent_from_a_scene(tmp_path):
    content = SCENES.replace(",8", ",").replace(",7", ",")
    assert error(tmp_path, content, kind="scenes", gaps="previous").fields == {"vms": ("b",)}
    assert values(read(tmp_path, content, kind="scenes", partial="zero"))[1] == [5, 6, 0, 0]


def test_a_simulator_that_reuses_its_buffer():
    buffer = np.zeros((2, 2))

    def scene(index):
        buffer[:] = np.array([[5, 6], [1, 2]]) + 2 * index
        return buffer

    source = SimpleNamespace(vms=["b", "a"], scene_count=2, scene=scene)
    fleet = load(scenes=source, capacity=CAPACITY, candidate={"a": "y", "b": "x"})
    assert (fleet.vms, fleet.horizon, values(fleet)) == (("a", "b"), 2, EXPECTED)
    assert fleet.candidate == Placement(("y", "x"), (0, 1))
    fleet = load(scenes=source, capacity=CAPACITY, placement={"b": "x"}, reading=ReadOptions(unplaced="drop"))
    assert values(fleet) == EXPECTED[1:]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"vms": "ab"}, "sequence of names"),
        ({"vms": ["a", "a "]}, "two VMs are called 'a'"),
        ({"scene_count": 0}, "positive whole number"),
        ({"scene_count": 2**25, "scene": lambda k: np.ones((2, 3))}, "the limit is 134,217,728"),
        ({"scene": lambda k: np.ones((2, 1025))}, "horizon of 1,025"),
        ({"scene": lambda k: np.ones((2, 1 + k))}, r"scene 1: the shape is \(2, 2\), not \(2, 1\)"),
        ({"scene": lambda k: np.ones(2)}, "shape"),
        ({"scene": lambda k: [[1], [1, 2]]}, "rectangular"),
        ({"scene": lambda k: [["1"], ["2"]]}, "real numbers"),
        ({"scene": lambda k: [[1], [np.nan]]}, "'b' at time 0 is nan"),
        ({"scene": lambda k: [[1], [-k]]}, "scene 1: the load of 'b' at time 0 is -1"),
    ],
)
def test_what_a_simulator_returns_is_checked(change, cause):
    source = SimpleNamespace(**{"vms": ["a", "b"], "scene_count": 2, "scene": lambda k: [[1], [2]], **change})
    with pytest.raises(InputError, match=cause):
        load(scenes=source, capacity=1)
