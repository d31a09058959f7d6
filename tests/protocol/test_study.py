"""Study files: any constant can be set, and a bad one is named."""

import random
import re
from decimal import Decimal
from pathlib import Path

import pytest

from cara_audit.errors import InputError
from cara_audit.protocol.design import design
from cara_audit.protocol.study import RANGES, parse_study
from cara_audit.request import read_study

GOOD = """preset = "paper"
environments = 3
kappa = 2e-2
horizons = [8, 12]
correlations = [0.40, 1]
bound = "paper"
policies = ["cara", "incumbent", "ils"]
"""


def designed(text):
    keys = parse_study(text, "study.toml")
    return design(keys.pop("preset", "demo"), keys, None)


def test_values_are_registered_in_one_spelling():
    chosen = designed(GOOD)
    assert (chosen.settings.kappa, chosen.settings.to_json()["kappa"]) == (Decimal("0.02"), "0.02")
    assert chosen.law.to_json()["correlations"] == ["0.4", "1"]
    assert designed("guard_threshold = 1e3\nz = -0.0").settings.to_json().items() >= {
        ("guard_threshold", "1000"),
        ("z", "0"),
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    (tmp_path / "study.toml").write_bytes(GOOD.replace("\n", "\r\n").encode(encoding))
    assert read_study(tmp_path / "study.toml") == parse_study(GOOD, "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("kapa = 1", "unknown key 'kapa'; did you mean 'kappa'?"),
        ("[search]\nm = 3", "unknown key 'search'"),
        ("certification_scenes = 1000", "n_C = 1000) must be a multiple of search_scenes (n_B = 256)"),
        ("cover_scenes = 10", "multiple of folds"),
        ("kappa = 0", "kappa must be a number from"),
        ("kappa = nan", "kappa must be a number from"),
        ("kappa = 0,01", "not valid TOML"),
        ("vms = true", "vms must be an integer"),
        ("vms = 10.5", "vms must be an integer"),
        ("level = 0.1875", "binary fraction"),
        ("base = [0.3, 0.2]", "base must be [low, high]"),
        ("horizons = [8, 8]", "horizons repeats"),
        ("horizons = 8", "horizons must be a list"),
        ('policies = ["cara", "ils"]', "policies must start"),
        ('generators = ["ils", "ils", "ils", "ils", "ils"]', "each of the five"),
        ("vms = 4096\nhorizons = [256]", "the limit is"),
        ("cohort = 10", "trace preset"),
    ],
)
def test_the_cause_is_named(text, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        designed(text)


@pytest.mark.parametrize(("data", "cause"), [(b"", "is empty"), (b"# Zo\xeb", "save the file as UTF-8$")])
def test_an_empty_or_legacy_file_is_refused(tmp_path, data, cause):
    (tmp_path / "study.toml").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_study(tmp_path / "study.toml")


def test_fuzzed_files_give_only_our_own_errors():
    rng, outcomes = random.Random(7), set()
    values = [
        "1e999999999",
        "-1",
        "0x" + "f" * 5000,
        "9" * 5000,
        "[" * 3000,
        "[[1]]",
        "{a = 1}",
        "[{}, {}]",
        "inf",
    ]
    values += [
        "1979-05-27",
        '"x"',
        "1e-40",
        "[]",
        "4",
        "0.5",
        "[0.1, 0.2]",
        "0e-999999999",
        "[0x" + "f" * 5000 + "]",
    ]
    for _ in range(4000):
        text = list(GOOD * rng.randrange(2) + f"{rng.choice([*RANGES, 'preset'])} = {rng.choice(values)}\n")
        for _ in range(rng.randrange(3)):
            text[rng.randrange(len(text))] = rng.choice(['"', "[", "]", "\x00", "\n", "=", ".", "7", "é", ""])
        try:
            outcomes.add(type(designed("".join(text))).__name__)
        except InputError as error:
            outcomes.add("refused")
            assert "\n" not in str(error)
    assert outcomes == {"Design", "refused"}


def test_the_format_page_lists_every_key():
    page = (Path(__file__).parents[2] / "docs" / "format.md").read_text()
    assert [key for key in RANGES if f"`{key}`" not in page] == []
