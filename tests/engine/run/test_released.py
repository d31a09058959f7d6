"""Unfinished ledgers that commit 59678a3 wrote resume as format 1, to the digests that it reached from them.

`released/unfinished.tar.xz` holds three folders as that release left them, each with a test key: a paused
fleet, a fleet that awaits its witness (with the cosignature), and a study killed with a Certification
bank open.
"""

import json
import tarfile
from pathlib import Path

import pytest

import cara_audit
from tests import studies
from tests.engine.run.tools import bodies

HERE = Path(__file__).parent / "released"
DIGESTS = json.loads((HERE / "digests.json").read_text())


def unpack(name, folder):
    with tarfile.open(HERE / "unfinished.tar.xz") as archive:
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
