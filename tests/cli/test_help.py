from typing import Annotated

import pytest

from cara_audit.cli import keygen
from cara_audit.cli.commands import COMMANDS
from cara_audit.cli.main import dispatch
from cara_audit.cli.options import option


def test_options_stand_under_their_groups(monkeypatch, capsys):
    def command(
        loose: Annotated[int, option("N", "In no group.")] = 0,
        loads: Annotated[str, option("FILE", "First.", "Your fleet")] = "",
        pause: Annotated[bool, option(None, "Second.", "Stopping", flag="--pause")] = False,
        hosts: Annotated[str, option("FILE", "Third.", "Your fleet")] = "",
    ):
        pass

    monkeypatch.setattr(keygen, "command", command)
    assert dispatch(["keygen", "--help"]) == 0
    assert capsys.readouterr().out.split("\n\n")[1:] == [
        "Your fleet:\n  --loads FILE  First.\n  --hosts FILE  Third.",
        "Stopping:\n  --pause       Second.",
        "Other options:\n  --loose N     In no group.\n  --help        Show this message and exit.\n",
    ]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_plain_text_within_80_columns(name, capsys):
    assert dispatch([name, "--help"]) == 0
    text = capsys.readouterr().out
    assert text.isascii() and max(map(len, text.splitlines())) <= 80
