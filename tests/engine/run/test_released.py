"""Unfinished ledgers of earlier formats verify as far as they go, and name the commit that resumes them.

Each archive in `released/` holds folders as a release left them, each with a test key. `unfinished.tar.xz` is
of commit 59678a3: a paused fleet, a fleet that awaits its witness, and a study killed with a Certification
bank open. `unfinished-2.tar.xz` is of commit 386ef89: four fleets with rules, the last awaiting later loads.
"""

import tarfile
from pathlib import Path

import pytest

import cara_audit
from cara_audit.cli.main import dispatch
from tests import studies
from tests.engine.run.tools import entries

HERE = Path(__file__).parent / "released"
ARCHIVES = {"59678a3": "unfinished.tar.xz", "386ef89": "unfinished-2.tar.xz"}
CASES = [(commit, name) for commit in ARCHIVES for name in ("paused", "awaiting", "killed")]


def unpack(commit, name, folder):
    with tarfile.open(HERE / ARCHIVES[commit]) as archive:
        for member in archive:
            if member.isfile() and Path(member.name).parent.name == name:
                (folder / Path(member.name).name).write_bytes(archive.extractfile(member).read())
                (folder / Path(member.name).name).chmod(0o600)
    return folder / "ledger.db"


@pytest.mark.parametrize(("commit", "name"), [*CASES, ("386ef89", "ahead")])
def test_it_is_left_whole_for_the_commit_that_wrote_it(tmp_path, commit, name):
    ledger = unpack(commit, name, tmp_path)
    before = entries(ledger)
    with pytest.raises(cara_audit.UndecidedError) as refusal:
        studies.run_in(tmp_path, resume=True)
    assert (refusal.value.code, refusal.value.fields["commit"]) == ("earlier-format", commit)
    assert entries(ledger) == before
    assert cara_audit.verify(ledger, quick=True, workers=1).verdict == "incomplete"
    assert dispatch(["export", str(ledger), "--out", str(tmp_path / "export")]) == 0
