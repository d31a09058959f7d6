from datetime import datetime, timedelta

import pytest

from cara_audit.inputs.tables import workbooks
from tests.inputs.fleets import LOADS, ROWS, VMS, read, refusal, values
from tests.inputs.shapes import repacked, workbook
from tests.inputs.tables.opening import refused

HEADER = ("vm", "time", "load")
DATED = [(vm, datetime(2024, 3, 1) + timedelta(minutes=5 * step), load) for vm, step, load in ROWS]
BOOK = workbook(Loads=[HEADER, *ROWS])


def test_the_sheet_with_times_is_read_under_its_title(tmp_path):
    book = workbook(
        About=[["Made for", "us"], ["by", "them"]],
        Loads=[["March"], [], HEADER, *DATED],
        Old=[HEADER, ("a", 0, 3)],
    )
    fleet = read(tmp_path, book)
    assert (fleet.vms, values(fleet)) == (VMS, LOADS)
    assert "4 steps of 5 min, from 2024-03-01 00:00:00" in fleet.notes[0]
    assert "The sheet 'Loads' of a workbook is read, and not 'About', 'Old'." in fleet.notes
    assert values(read(tmp_path, book, sheet="old")) == [[3]]
    assert refused(tmp_path, book, sheet="New") == ("no-sheet", {"sheets": ["About", "Loads", "Old"]})


def test_numbers_are_numbers_whatever_the_decimal_mark_of_the_text(tmp_path):
    book = workbook(Loads=[HEADER, (100, 0, 1.125), (100, 1, "2,5")])
    fleet = read(tmp_path, book, decimal="comma")
    assert (fleet.vms, values(fleet)) == (("100",), [[1.125, 2.5]])


def test_a_place_is_a_sheet_and_a_row(tmp_path):
    assert "sheet 'L', line 4: the load 'x'" in refusal(
        tmp_path, workbook(L=[[], HEADER, ("a", 0, 1), ("a", 1, "x")])
    )


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (BOOK[:-40], "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (repacked(BOOK, lambda xml: xml[:300] + b"<<"), "damaged"),
        (workbook(Empty=[]), "empty"),
    ],
    ids=["cut", "xls", "xml", "empty"],
)
def test_refusals(tmp_path, content, code):
    assert refused(tmp_path, content) == (code, {})


def test_a_cell_in_the_far_corner_is_refused(tmp_path):
    book = repacked(BOOK, lambda xml: xml.replace(b'r="C25"', b'r="XFD1048576"'))
    assert refused(tmp_path, book)[0] in ("too-large", "damaged")  # Newer calamines refuse it themselves.


def test_the_limit_counts_unpacked_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_UNPACKED", 2**20)
    assert refused(tmp_path, repacked(BOOK, lambda xml: xml + b" " * 2**20)) == ("too-large", {})
