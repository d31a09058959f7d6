"""Ledgers of every released format, kept for good in format*/. Never write them again.

Format 2: `drained` has unlike hosts, rules and a drain; `blocks` has the paper's rule with the block test;
`ahead.db` is witnessed, and certified on later loads.

Format 3: `rules` has every kind of rule, mending and failover; `consolidated` has a ladder whose last rung
fails; `stamped` has a time stamp, and later loads in which one VM has gone and one is new.

Format 4: `clusters` has two, tested after the loss of a host or a room, with an agent, a stand-in, a VM to be
made and an accepted doubt; `memory` has memory in use and a cost; `stamped` is a consolidation that was
stamped and then tested on later loads; `drained` is a repair with a drain.
"""

import json
from pathlib import Path

import pytest

import cara_audit
from cara_audit.cli.main import dispatch
from cara_audit.protocol import registration

HERE = Path(__file__).parent
DIGESTS = {
    f"{listing.parent.name}/{name}": digest
    for listing in sorted(HERE.glob("format*/digests.json"))
    for name, digest in json.loads(listing.read_text()).items()
}
SYNTHETIC = ["format1/witnessed.db", "format1/recovered"]
COMMITS = {"format1": "59678a3", "format2": "386ef89", "format3": "cce4c41"}


@pytest.mark.parametrize("name", DIGESTS)
def test_it_verifies_exports_and_reports(tmp_path, name):
    ledger = HERE / name
    verdict = cara_audit.verify(ledger, workers=1)
    assert (verdict.verdict, verdict.results_digest) == ("verified", DIGESTS[name])
    export, page = tmp_path / "export", tmp_path / "page"
    assert dispatch(["export", str(ledger), "--out", str(export)]) == 0
    assert dispatch(["report", str(export), "--out", str(page), "--quick", "--workers", "1"]) == 0
    assert DIGESTS[name] in (page / "report.html").read_text()


@pytest.mark.parametrize("name", ["format1/witnessed.db", "format2/ahead.db"])
def test_a_witnessed_one_verifies_against_its_keys_and_checkpoint(name):
    ledger = HERE / name
    pins = {"key": ledger.with_name("signer.pub"), "witness": ledger.with_name("witness.pub")}
    verdict = cara_audit.verify(ledger, checkpoint=ledger.with_suffix(".checkpoint"), workers=1, **pins)
    assert (verdict.verdict, verdict.pinned, verdict.witnessed) == ("verified", True, True)


@pytest.mark.parametrize("folder", [HERE / "format3", HERE / "format4"], ids=lambda path: path.name)
def test_a_stamped_one_verifies_against_its_authority(folder):
    pins = {"key": folder / "signer.pub", "timestamp_root": folder / "authority.pem"}
    verdict = cara_audit.verify(folder / "stamped", workers=1, **pins)
    assert verdict.verdict == "verified"
    assert verdict.to_json()["stamp_pinned"]


def test_those_of_format_4_hold_what_they_are_kept_for():
    names = ("clusters", "memory", "stamped", "drained")
    clusters, memory, stamped, drained = (
        cara_audit.verify(HERE / "format4" / name, workers=1).to_json() for name in names
    )
    assert [bool(cluster["freed"]) for cluster in clusters["clusters"]] == [True, True]
    assert [doubt["code"] for doubt in clusters["accepted"]] == ["stand-ins"]
    assert clusters["fleet"]["new"] == ["web-new"]
    assert memory["saved"]["cost"] and stamped["stamped_at"] and stamped["fleet"]["freed"]
    assert (drained["fleet"]["baseline"], drained["fleet"]["freed"]) == ("evacuation", ["h5"])


@pytest.mark.parametrize("name", SYNTHETIC)
def test_a_synthetic_one_replicates_bit_for_bit(name):
    assert cara_audit.replicate(HERE / name, workers=1).results_digest == DIGESTS[name]


@pytest.mark.parametrize("name", [name for name in DIGESTS if name not in SYNTHETIC and name[:7] in COMMITS])
def test_to_replicate_an_earlier_fleet_the_commit_is_named(name, monkeypatch):
    monkeypatch.setattr(registration, "FORMAT", registration.FORMAT + 1)  # as the next format will see them
    with pytest.raises(cara_audit.UndecidedError) as refusal:
        cara_audit.replicate(HERE / name, workers=1)
    assert (refusal.value.code, refusal.value.fields["commit"]) == ("earlier-format", COMMITS[name[:7]])
