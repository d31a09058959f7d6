"""What all files share: the names of columns, empty cells, and the remedies that a command may offer."""

import shlex

import pytest

from cara_audit.inputs.flaws import Flaw, flags, offering, use
from cara_audit.inputs.headers import key_of, split_header
from cara_audit.inputs.names import EMPTY
from tests.inputs.fleets import read, values


@pytest.mark.parametrize(
    "header", ["CPU usage [MHZ]", "cpu_usage", "CpuUsage %", " #cpu-usage (GHz) ", "cpu.usage"]
)
def test_one_key_for_every_spelling(header):
    assert key_of(header) == "cpuusage"


def test_punctuation_counts_only_where_it_tells_columns_apart():
    assert len({key_of(header) for header in ("name", "__name__", "item_id", "itemid", "time", "_time")}) == 6
    assert {split_header(one) for one in ("Memory (MiB)", "memory_MiB", "MemoryMiB")} == {("memory", "MiB")}
    assert split_header("Memory (used)") == ("memoryused", "")


@pytest.mark.parametrize("cell", sorted({*EMPTY, "NA", "<NA>", "NULL"}))
def test_an_empty_cell_is_one_in_every_column_but_the_names(tmp_path, cell):
    content = f"vm,time,load,unit\nNA,0,300,MHz\nNA,1,{cell},MHz\nNA,2,500,{cell}\n"
    content += "b,0,1,MHz\nb,1,1,MHz\nb,2,1,MHz\n"
    placement = {vm: {"host": "x", "apart": cell} for vm in ("NA", "b")}
    fleet = read(tmp_path, content, gaps="zero", placement=placement)
    assert (fleet.vms, values(fleet)[0], fleet.inventory.apart) == (("NA", "b"), [300, 0, 500], ())


@pytest.mark.parametrize(
    ("options", "otherwise", "message"),
    [
        (("--gaps", "--hosts"), "", "a gap; use --gaps zero, or give --hosts; it has 2"),
        (("--hosts",), "mend it", "a gap; give --hosts; it has 2"),
        ((), "mend it", "a gap; mend it; it has 2"),
        ((), "", "a gap; it has 2"),
    ],
)
def test_a_command_offers_only_its_own_options(options, otherwise, message):
    with pytest.raises(Flaw) as caught, offering(*options, otherwise=otherwise):
        raise Flaw("a gap", use(gaps="zero"), "give --hosts", listing="it has 2")
    assert (str(caught.value), caught.value.cause) == (message, "a gap")


@pytest.mark.parametrize("value", ["a=b c", "mode!=idle", "vm=web*", r"(.+)\.x", "a=$b", 'a="b"', "a=b\\"])
def test_an_option_is_quoted_for_windows_too_where_that_is_safe(value):
    written = flags(where=(value,))
    assert shlex.split(written) == ["--where", value]
    assert ("'" in written) == (value in ("a=$b", 'a="b"', "a=b\\"))
