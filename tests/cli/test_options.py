import inspect
import json
from dataclasses import fields

import pytest

import cara_audit
from cara_audit import ReadOptions, api
from cara_audit.arguments import RunOptions
from cara_audit.cli.main import dispatch
from cara_audit.errors import InputError


@pytest.mark.parametrize(
    "words",
    [
        "run --loads a.csv --load-column cpu --load-column mem",
        "run --loads a.csv --loads=b.csv",
        "run --failover --no-failover",
        "inspect --gaps zero --gaps previous",
        "verify a.db --key a.pub --key b.pub",
        "moves a.db --placement a.csv --placement b.csv",
        "export a.db --out a --out b",
    ],
)
def test_an_option_with_one_value_is_refused_when_repeated(words, capsys):
    assert dispatch([*words.split(), "--json"]) == 2
    assert json.loads(capsys.readouterr().out)["code"] == "repeated-option"


@pytest.mark.parametrize("command", ["verify", "moves", "export", "replicate"])
def test_a_missing_argument_is_bad_usage(command):
    assert dispatch([command]) == 2


def test_a_command_gives_the_function_the_same_options(monkeypatch):
    seen = []

    def run(*arguments, notify, progress, **keywords):
        seen.append(RunOptions(*arguments, **keywords))
        raise InputError

    monkeypatch.setattr(api, "run", run)
    dispatch(["run", "--ledger", "ledger.db"])
    words = "run --drain a --drain b --no-failover --max-moves 3 --no-header --gaps zero --pause --pause"
    dispatch(words.split())
    reading = ReadOptions(header=False, gaps="zero")
    ledger = seen[0].ledger
    assert seen == [
        RunOptions(ledger=ledger),
        RunOptions(ledger=ledger, drain=["a", "b"], failover=False, max_moves=3, pause=True, reading=reading),
    ]


def test_a_function_shows_its_options_as_keywords():
    assert set(inspect.signature(cara_audit.run).parameters) == {field.name for field in fields(RunOptions)}
    with pytest.raises(TypeError, match="max_move"):
        cara_audit.run(max_move=3)


@pytest.mark.parametrize(
    ("given", "texts"),
    [
        ("a=1", ("a=1",)),
        (7, ("7",)),
        ({"b", "a"}, ("a", "b")),
        ({"type": ["lxc", "ct"], "id": 1}, ("type=lxc", "type=ct", "id=1")),
        (None, ()),
    ],
)
def test_a_repeatable_option_takes_one_value_or_many(given, texts):
    assert RunOptions(pin=given).pin == texts
