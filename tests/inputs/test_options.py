import re
from dataclasses import fields
from pathlib import Path

import pytest

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import flags
from cara_audit.inputs.options import ReadOptions
from tests.inputs.fleets import read
from tests.inputs.shapes import answer


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gaps", "next"),
        ("encoding", "klingon"),
        ("encoding", "hex"),
        ("separator", ";;"),
        ("step", "0"),
        ("step", "soon"),
        ("vm_pattern", "("),
        ("vm_pattern", ".*"),
        ("vm_column", 1),
        ("percent", "no"),
    ],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(InputError) as caught:
        ReadOptions(**{name: value})
    assert (caught.value.code, caught.value.fields) == (
        "bad-option",
        {"option": "--" + name.replace("_", "-")},
    )


def test_the_manual_lists_every_option():
    manual = (Path(__file__).parents[2] / "docs/inputs.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"`--(?:no-)?([a-z-]+)", manual))
    assert {field.name.replace("_", "-") for field in fields(ReadOptions)} <= listed


JSON = '[{"vm": "a", "time": 1700000000, "load": 300}]'
DATED = "time,a,b\n2024-01-01T00:00Z,300,400\n"


@pytest.mark.parametrize(
    ("content", "given"),
    [
        (JSON, {"separator": ";"}),
        (JSON, {"header": False}),
        (JSON, {"decimal": "comma"}),
        (JSON, {"date_order": "dmy"}),
        (JSON, {"timezone": "Europe/Berlin"}),
        (DATED, {"timezone": "Europe/Berlin"}),
        (DATED, {"time_unit": "ms"}),
        (DATED, {"host_column": "node"}),
        (answer([({"vm": "a"}, [300, 400])]), {"time_unit": "ms"}),
    ],
)
def test_an_option_that_a_file_has_no_use_for_gets_a_warning(tmp_path, content, given):
    name, value = list(given.items())[-1]
    [warning] = read(tmp_path, content, **given).warnings
    assert warning.startswith(f"{flags(**{name: value})} had no effect")


@pytest.mark.parametrize("given", [{"sheet": "cpu"}, {"layout": "wide", "load_column": "a"}])
def test_an_option_that_chooses_data_is_refused_if_it_chose_none(tmp_path, given):
    with pytest.raises(InputError) as caught:
        read(tmp_path, DATED, **given)
    assert caught.value.code == "unused-option"


def test_options_that_apply_get_none(tmp_path):
    given = {
        "separator": ";",
        "decimal": "comma",
        "date_order": "dmy",
        "timezone": "UTC",
        "encoding": "cp1252",
    }
    given |= {"vm_column": "1", "time_column": "2", "load_column": "3", "header": False, "layout": "long"}
    assert read(tmp_path, "a;01/02/2024;300,5\n", **given).warnings == ()
