import pytest

from cara_audit.protocol.fleet import Placement
from tests.inputs.fleets import read, refusal, values, write

LOADS = "time,007,1023683,=1+1\n0,1,2,3\n"
PLACED = Placement(("-z", "ä"), (0, 1, 0))


@pytest.mark.parametrize(
    "content",
    [
        "vm,host\n1023683,ä\n007,-z\n=1+1,-z\n",
        "vm,host\r\n007,'-z\r\n1023683,ä\r\n'=1+1,'-z\r\n",
        "Inventory\n\nHypervisor;VM name;Owner\n-z;007;x\nä;1023683.0;x\n-z;=1+1;x\n-z;007;x\n".encode(
            "utf-16"
        ),
        "007,-z\n1023683,ä\n=1+1,-z\n",
        '{"007": "-z", "1023683": "ä", "=1+1": "-z"}',
    ],
    ids=["plain", "spreadsheet-safe", "exported", "no header", "json"],
)
def test_forms_of_a_placement(tmp_path, content):
    path = write(tmp_path, content, "placement")
    fleet = read(tmp_path, LOADS, placement=path, candidate=path)
    assert (fleet.placement, fleet.candidate) == (PLACED, PLACED)


def test_the_encoding_of_the_loads_does_not_garble_a_utf8_placement(tmp_path):
    loads = "vm,time,load\né,0,1\n".encode("cp1252")
    for codec in ("utf-8", "cp1252"):
        path = write(tmp_path, "vm,host\né,ä\n".encode(codec), "placement")
        assert read(tmp_path, loads, placement=path, encoding="cp1252").placement.hosts == ("ä",)


def test_a_name_that_really_starts_with_an_apostrophe(tmp_path):
    path = write(tmp_path, "vm,host\n'=a,'x\n'b,y\n", "placement")
    assert read(tmp_path, "time,'=a,'b\n0,1,2\n", placement=path).placement == Placement(("'x", "y"), (0, 1))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (
            "7,x\n1023683,x\n=1+1,x\n",
            "no host for '007', while it names '7', which the loads do not (a spread",
        ),
        ("007,x\n1.02368E+06,x\n=1+1,x\n", "no host for '1023683'"),
        (
            "007,x\n1023683,x\n=1+1,x\nold,y\n",
            "placement, line 5: no loads for 'old'",
        ),
        ("007,x\n007,y\n", "placement, line 3: the VM '007' is on 'y' and on 'x'"),
        ("007,x\n1023683,\n", "no host for '1023683', '=1+1'; add them"),
    ],
)
def test_mismatches_are_refused(tmp_path, rows, cause):
    placement = write(tmp_path, "vm,host\n" + rows, "placement")
    assert cause in refusal(tmp_path, LOADS, placement=placement, unplaced="refuse")


def test_unplaced_vms_are_dropped_before_their_gaps_matter(tmp_path):
    fleet = read(tmp_path, "time,a,b\n0,-1,2\n1,,3\n", placement={"b": "x", "old": "y"}, unplaced="drop")
    assert (fleet.vms, values(fleet), fleet.supply.strays) == (("b", "old"), [[2, 3], [2, 3]], ("a",))


def test_a_candidate_never_decides_which_vms_count(tmp_path):
    message = refusal(tmp_path, LOADS, candidate={"007": "x"}, unplaced="drop")
    assert "a candidate must place every VM" in message
