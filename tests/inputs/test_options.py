import re
from dataclasses import fields
from pathlib import Path

import pytest
import typer

from cara_audit.cli.reading import with_reading_options
from cara_audit.errors import InputError
from cara_audit.inputs.options import ReadOptions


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
    with pytest.raises(InputError, match="--" + name.replace("_", "-")):
        ReadOptions(**{name: value})


def test_a_command_receives_the_options_as_one_value():
    seen, app = [], typer.Typer()

    @app.command()
    @with_reading_options
    def command(seed: int = 0, *, reading: ReadOptions):
        seen.append((seed, reading))

    app([], standalone_mode=False)
    app(
        ["--seed", "3", "--no-header", "--percent", "--gaps", "zero", "--vm-column", "2"],
        standalone_mode=False,
    )
    assert seen == [
        (0, ReadOptions()),
        (3, ReadOptions(header=False, percent=True, gaps="zero", vm_column="2")),
    ]


def test_the_manual_lists_every_option():
    manual = (Path(__file__).parents[2] / "docs/inputs.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"`--(?:no-)?([a-z-]+)", manual))
    assert {field.name.replace("_", "-") for field in fields(ReadOptions)} <= listed
