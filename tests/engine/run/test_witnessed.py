"""A witnessed run stops for the cosignature, and draws its deciding scenes from it."""

import pytest

import cara_audit
from cara_audit.ledger import keys, notes
from tests import studies
from tests.engine.run.tools import bodies, entries


def waiting(folder, seed="tiny7"):
    folder.mkdir(exist_ok=True)
    witness = keys.public_path(studies.key_in(folder, "witness.key"))
    return studies.run_in(folder, studies.TINY, seed=seed, witness=witness)


def test_nothing_goes_on_without_the_witness(tmp_path):
    result = waiting(tmp_path)
    before = entries(result.ledger)
    assert (result.status, before[-1].kind) == ("awaiting_witness", "commit")
    assert studies.run_in(tmp_path, resume=True) == result
    assert entries(result.ledger) == before


def test_the_cosignature_changes_only_the_scenes_that_follow_it(tmp_path):
    plain, witnessed = studies.synthetic(tmp_path / "plain"), studies.witnessed(tmp_path)
    assert bodies(plain.ledger, "commit") == bodies(witnessed.ledger, "commit")
    for kind in ("decision", "evaluation", "shifted"):
        ours, theirs = (
            {body["rows"] for body in bodies(r.ledger, kind)} - {None} for r in (plain, witnessed)
        )
        assert ours and not ours & theirs
    witness = tmp_path / "witness.pub"
    assert cara_audit.verify(witnessed.ledger, witness=witness, workers=1).verdict == "verified"
    assert cara_audit.verify(plain.ledger, witness=witness, workers=1).verdict == "failed"


def test_only_the_registered_witness_on_this_checkpoint_will_do(tmp_path):
    result = waiting(tmp_path)
    note, before = notes.read_note(result.checkpoint), entries(result.ledger)
    witness, stranger = (keys.load_private(studies.key_in(tmp_path, n)) for n in ("witness.key", "x.key"))
    elsewhere = notes.read_note(waiting(tmp_path / "other", "another").checkpoint)
    for text, cause in [
        (note, "valid cosignature"),
        (notes.cosign(note, stranger, 1), "valid cosignature"),
        (notes.cosign(notes.cosign(note, witness, 1), stranger, 1), "valid cosignature"),
        (notes.cosign(elsewhere, witness, 1), "another checkpoint"),
        ("hello\n", "damaged"),
    ]:
        (tmp_path / "answer").write_text(text, encoding="utf-8")
        with pytest.raises(cara_audit.InputError, match=cause):
            studies.run_in(tmp_path, resume=True, cosignature=tmp_path / "answer")
    assert entries(result.ledger) == before


def test_the_signer_cannot_be_the_witness(tmp_path):
    with pytest.raises(cara_audit.InputError, match="someone else"):
        studies.run_in(tmp_path, studies.TINY, witness=keys.public_path(studies.key_in(tmp_path)))
