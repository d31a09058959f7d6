import pyarrow as pa
import pytest

from cara_audit.errors import InputError
from cara_audit.inputs.headers import header_unit
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.numeric import NumberReader


def amounts(cells, **options):
    reader = NumberReader("load", lambda row: f"row {row}", ReadOptions(**options), Notes())
    found = reader.read(pa.array(cells))
    return [None if x != x else x for x in found.values.tolist()], found.unit and found.unit.name


@pytest.mark.parametrize(
    ("cells", "expected", "unit"),
    [
        (["14.98 GHz", "984 MHz", "0", "undefined"], [14.98, 0.984, 0, None], "GHz"),
        (["14,98\u00a0GHz", "1,5 GHz"], [14.98, 1.5], "GHz"),
        (["6240m", "2", "1500000n"], [6.24, 2, 0.0015], "cores"),
        (["512Mi", "2Gi", "1 GiB"], [0.5, 2, 1], "GiB"),
        (["1.2 K", "900"], [1200, 900], ""),
        (["39.0%", "1e2 %"], [0.39, 1], "shares"),
        (["1e3", "+2", ""], [1000, 2, None], None),
    ],
)
def test_units(cells, expected, unit):
    assert amounts(cells) == (expected, unit)


@pytest.mark.parametrize(
    ("cells", "code", "row", "missing"),
    [
        (["1 GHz", "900"], "mixed-units", 1, None),
        (["1 GHz", "2 MiB"], "mixed-units", 1, None),
        (["1,5", "2.5", "3,5"], "decimal-mark", 1, None),
        (["1", "3 furlongs"], "not-number", 1, None),
        (["1", "1", "about 3"], "not-number", 2, None),
        (["1", "off", "ERR", "off"], "not-number", 1, {"missing": ("off", "ERR")}),
    ],
)
def test_refusals(cells, code, row, missing):
    with pytest.raises(InputError) as caught:
        amounts(cells)
    error = caught.value
    assert (error.code, error.fields) == (code, {"place": f"row {row}", "text": cells[row]})
    assert (error.fix and error.fix.changes) == missing


@pytest.mark.parametrize("cells", [[101, -1, 50], ["101.0", "-1", "50"], ["101%", "Off", "50%"]], ids=str)
def test_a_sentinel_is_compared_as_written(cells):
    assert amounts(cells, missing=[101, "-1", "off"], percent=True)[0] == [None, None, 0.5]


@pytest.mark.parametrize(
    ("header", "unit"),
    [("CPU usage [MHZ]", "MHz"), ("cpu_mhz", "MHz"), ("CPU %", "%"), ("max cpu", None), ("load_m", None)],
)
def test_units_in_headers(header, unit):
    assert (header_unit(header) and header_unit(header).name) == unit
