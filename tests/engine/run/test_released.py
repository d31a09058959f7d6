"""Unfinished ledgers of released versions resume in their own format, to the digests that those reached.

Each archive in `released/` holds folders as a release left them, each with a test key. `unfinished.tar.xz` is
of commit 59678a3: a paused fleet, a fleet that awaits its witness (with the cosignature), and a study killed
with a Certification bank open. `unfinished-2.tar.xz` is of commit 386ef89: four fleets with rules, of which
the fourth awaits later loads.
"""

import json
import tarfile
from pathlib import Path

import pytest

import cara_audit
from cara_audit import request
from tests import studies
from tests.engine.run.tools import bodies

HERE = Path(__file__).parent / "released"
DIGESTS = json.loads((HERE / "digests.json").read_text())
DIGESTS_2 = json.loads((HERE / "digests-2.json").read_text())
EXAMPLE = Path(__file__).parents[3] / "examples" / "fleet"


def unpack(name, folder, file="unfinished.tar.xz"):
    with tarfile.open(HERE / file) as archive:
        for member in archive:
            if member.isfile() and Path(member.name).parent.name == name:
                (folder / Path(member.name).name).write_bytes(archive.extractfile(member).read())
                (folder / Path(member.name).name).chmod(0o600)


def first_arguments(name, folder):
    if name == "killed":
        return {"study": studies.TINY, "seed": "tiny7"}
    files = {"loads": folder / "loads.csv", "placement": folder / "placement.csv"}
    return files | {"capacity": 1, "horizon": 2, "max_moves": 4}


@pytest.mark.parametrize("again", [False, True], ids=["alone", "with its first arguments"])
@pytest.mark.parametrize("name", DIGESTS)
def test_it_resumes_as_format_1(tmp_path, name, again):
    unpack(name, tmp_path)
    arguments = first_arguments(name, tmp_path) if again else {}
    arguments |= {"cosignature": tmp_path / "cosignature"} if name == "awaiting" else {}
    result = studies.run_in(tmp_path, resume=True, **arguments)
    assert result.results_digest == DIGESTS[name] and result.released
    assert ("recovered" in result.outcomes) == (name == "killed")
    assert any("keep no limit" in warning for warning in result.warnings) == (name != "killed")
    assert bodies(result.ledger, "register")[0]["format"] == 1
    assert cara_audit.verify(result.ledger, workers=1).results_digest == DIGESTS[name]


def test_format_1_takes_no_inventory(tmp_path):
    unpack("paused", tmp_path)
    with pytest.raises(cara_audit.InputError, match="format 1, which knows no"):
        studies.run_in(tmp_path, resume=True, drain="host-0", **first_arguments("paused", tmp_path))


@pytest.mark.parametrize("again", [False, True], ids=["alone", "with its first arguments"])
@pytest.mark.parametrize("name", DIGESTS_2)
def test_it_resumes_as_format_2(tmp_path, name, again):
    unpack(name, tmp_path, "unfinished-2.tar.xz")
    arguments = {}
    if again:
        arguments = {"study": {"prefix_size": 4}, **studies.ruled_inputs(tmp_path)}
        arguments |= {"killed": {"drain": "host-1"}, "ahead": {"ahead": 320}}.get(name, {})
    if name == "awaiting":
        arguments["cosignature"] = tmp_path / "cosignature"
    if name == "ahead":
        later = studies.Simulator(240, seed=2)
        arguments["later"] = later.write_history(tmp_path / "later.csv", studies.START + 300 * 800)
    result = studies.run_in(tmp_path, resume=True, **arguments)
    assert result.results_digest == DIGESTS_2[name] and result.released
    assert bodies(result.ledger, "register")[0]["format"] == 2


def test_format_2_takes_no_newer_rule(tmp_path):
    unpack("paused", tmp_path, "unfinished-2.tar.xz")
    with pytest.raises(cara_audit.InputError, match="format 2, which knows no --mend"):
        studies.run_in(tmp_path, resume=True, mend=True, **studies.ruled_inputs(tmp_path))


def test_the_example_fleet_in_format_2_has_the_digest_of_that_release(tmp_path, monkeypatch):
    monkeypatch.setattr(request, "FORMAT", 2)
    files = {name: EXAMPLE / f"{name}.csv" for name in ("loads", "placement", "hosts")}
    result = studies.run_in(tmp_path, max_moves=12, **files)
    assert result.results_digest == "f6f6adaceae733627839864859945326863e8fb9904834b076571a17c12191bf"
