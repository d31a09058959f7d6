import os
import random

import pytest

from cara_audit.errors import InputError
from cara_audit.inputs.series import sources
from tests.inputs.fleets import read, refusal, values, write


def month(folder):
    """A file a VM, with the flaws of a real trace: jitter, repeats, gaps, a sentinel and a VM made late."""
    draw = random.Random(1)
    for vm in range(4):
        steps = [step for step in range(50 * (vm == 3), 60) if (vm, step) != (1, 20)] + [55] * (vm == 2)
        rows = [
            f"{1700000000 + 300 * step + draw.randrange(5)};{draw.randrange(200, 900)}\n" for step in steps
        ]
        rows[5] = rows[5].partition(";")[0] + ";-1\n"
        write(folder, "Timestamp;CPU usage [MHZ]\n" + "".join(rows), f"month/{vm}.csv")
    return folder / "month"


def test_one_error_names_every_flaw_and_options_that_work(tmp_path, monkeypatch):
    opened, open_table = [], sources.open_table
    monkeypatch.setattr(sources, "open_table", lambda *given: opened.append(given) or open_table(*given))
    message = refusal(tmp_path, month(tmp_path))
    assert message.startswith("4 things to settle. (1) month/0.csv, line 7: the load -1 is negative")
    assert message.endswith(
        "These options read it: --negatives gap --repeats max --partial zero --gaps previous"
    )
    assert ("trim" in message, len(opened)) == (False, 4)
    fleet = read(
        tmp_path, tmp_path / "month", negatives="gap", repeats="max", partial="zero", gaps="previous"
    )
    assert fleet.loads.shape == (4, 60)


def test_a_choice_is_left_to_the_user(tmp_path):
    content = "vm;time;load\né;01/02/2024 10:00;1,250\né;01/02/2024 11:00;off\né;01/02/2024 12:00;900\n"
    message = refusal(tmp_path, content.encode("cp1252"))
    assert message.endswith(
        "Besides your choice for --encoding and --date-order and --decimal, these options read it: "
        "--missing off --gaps previous"
    )


def test_a_flaw_with_no_remedy_ends_the_list_and_no_options_are_promised(tmp_path):
    message = refusal(tmp_path, "time,a,b\n0,3,4\n1,,4\n2,3,4\n", horizon=5)
    assert ("--gaps previous" in message, "fewer than the horizon" in message) == (True, True)
    assert "These options" not in message


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs /dev/fd")
def test_a_pipe_is_read_once(tmp_path):
    def piped(content, **options):
        source, sink = os.pipe()
        os.write(sink, content)
        os.close(sink)
        try:
            return read(tmp_path, tmp_path / f"/dev/fd/{source}", **options)
        finally:
            os.close(source)

    assert values(piped(b"vm,time,load\na,0,3\n")) == [[3]]
    with pytest.raises(InputError, match=r"^/dev/fd/\d+, line 2: byte 0xe9"):
        piped(b"vm,time,load\n\xe9,0,3\n")


def test_the_placements_flaws_are_listed_with_the_loads(tmp_path):
    message = refusal(tmp_path, "time,a:1,b:1\n0,3,4\n1,,4\n2,3,4\n", placement={"a": "x", "b": "x"})
    assert {"--vm-pattern", "--gaps"} <= set(message.partition("These options read it:")[2].split())
