import base64
import json
import random
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from itertools import count

import pytest

from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.ledger import merkle, notes
from cara_audit.ledger.keys import public_bytes
from cara_audit.witness.records import witness
from tests.ledger.support import KEY, ORIGIN, ROOT, STRANGER, WITNESS, mutations

VECTORS = json.loads((ROOT / "tests/vectors/checkpoint.json").read_text(encoding="utf-8"))
HEAD = notes.Checkpoint(ORIGIN, 7, bytes(range(32)))
NOTE = notes.sign_checkpoint(HEAD, KEY)
COSIGNED = notes.cosign(NOTE, WITNESS, 1000)
SIGNER, AUDITOR = public_bytes(KEY), public_bytes(WITNESS)


@pytest.mark.parametrize("name", ["signed_note", "checkpoint"])
def test_published_notes_verify(name):
    key_name, _, encoded = VECTORS[name]["vkey"].split("+", 2)
    note, public = VECTORS[name]["note"], base64.b64decode(encoded)[1:]
    assert notes.signed_by(note, public, key_name)
    assert not notes.signed_by("x" + note, public, key_name)
    assert not notes.signed_by(note, SIGNER, key_name)


def test_the_published_root():
    root = merkle.root(leaf.encode() for leaf in VECTORS["checkpoint"]["leaves"])
    head = notes.read_checkpoint(VECTORS["checkpoint"]["note"])
    assert head == notes.Checkpoint("example.com/log/testdata", 15, root)


def test_roots_match_the_recursive_definition():
    def root(leaves):
        if len(leaves) < 2:
            return sha256(b"\0" + leaves[0] if leaves else b"").digest()
        split = 1 << (len(leaves) - 1).bit_length() - 1
        return sha256(b"\1" + root(leaves[:split]) + root(leaves[split:])).digest()

    for size in range(70):
        leaves = [bytes([n]) for n in range(size)]
        assert merkle.root(leaves) == root(leaves)


def test_a_cosignature_has_the_c2sp_layout():
    _, name, encoded = COSIGNED.removeprefix(NOTE).split()
    data = base64.b64decode(encoded)
    assert name == "cara-audit-witness/" + sha256(AUDITOR).hexdigest()[:16]
    assert data[:12] == sha256(name.encode() + b"\n\4" + AUDITOR).digest()[:4] + (1000).to_bytes(8, "big")
    assert data[12:] == WITNESS.sign(b"cosignature/v1\ntime 1000\n" + NOTE.split("\n\n")[0].encode() + b"\n")
    assert notes.cosignature(COSIGNED, AUDITOR) == data[4:]


def test_only_one_valid_line_is_a_cosignature():
    line = COSIGNED.removeprefix(NOTE)
    later = notes.cosign(NOTE, WITNESS, 1001).removeprefix(NOTE)
    for note in (NOTE, COSIGNED + line, COSIGNED + later, COSIGNED.replace("\n7\n", "\n8\n")):
        assert notes.cosignature(note, AUDITOR) is None
    assert notes.cosignature(COSIGNED, SIGNER) is None


@pytest.mark.parametrize(
    "note",
    [
        "",
        NOTE[:-1],
        NOTE + "\n",
        NOTE.replace("\n7\n", "\n07\n"),
        NOTE.replace("\n7\n", "\n\u0667\n"),
        NOTE.replace("\n7\n", f"\n{2**63}\n"),
        NOTE.replace("\n\n", "\nextension\n\n"),
        NOTE.replace("\n", "\r\n"),
        NOTE.replace("Hh8=", "Hh9="),
        NOTE.replace("AAEC", ""),
        NOTE + NOTE.split("\n\n")[1] * 100,
        NOTE.replace("—", "-"),
    ],
    ids=range(12),
)
def test_checkpoints_are_parsed_strictly(note):
    with pytest.raises(MalformedError):
        notes.read_checkpoint(note)


def test_fuzzed_notes_never_vary_what_was_signed():
    parsed, honest = 0, notes.cosignature(COSIGNED, AUDITOR)
    for data in mutations(COSIGNED.encode(), random.Random(3), 6000):
        note = data.decode(errors="surrogateescape")
        try:
            head = notes.read_checkpoint(note)
        except MalformedError:
            continue
        parsed += 1
        assert head == HEAD or not notes.signed_by(note, SIGNER)
        assert notes.cosignature(note, AUDITOR) in ((None, honest) if head == HEAD else (None,))
    assert parsed > 200


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_notes_survive_windows(tmp_path, encoding):
    (tmp_path / "note").write_bytes(NOTE.replace("\n", "\r\n").encode(encoding))
    assert notes.read_note(tmp_path / "note") == NOTE


def test_missing_and_huge_notes_are_bad_input(tmp_path):
    (tmp_path / "huge").write_bytes(bytes(1 << 18))
    for name in ("absent", "huge"):
        with pytest.raises(InputError, match=name):
            notes.read_note(tmp_path / name)


@pytest.fixture
def ticking(monkeypatch):
    clock = count(1000)
    monkeypatch.setattr("cara_audit.clock.seconds", lambda: next(clock))


def test_the_witness_repeats_its_first_answer_even_in_a_race(tmp_path, ticking):
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: witness(NOTE, SIGNER, WITNESS, tmp_path / "m"), range(8)))
    padded = witness(notes.cosign(NOTE, STRANGER, 5), SIGNER, WITNESS, tmp_path / "m")
    assert {answer.record.note for answer in answers} == {padded.record.note}
    assert sum(not answer.repeated for answer in answers) == 1


@pytest.mark.parametrize(("size", "key"), [(8, KEY), (8, STRANGER), (7, STRANGER)])
def test_the_witness_refuses_a_second_commitment(tmp_path, size, key):
    witness(NOTE, SIGNER, WITNESS, tmp_path)
    other = notes.sign_checkpoint(notes.Checkpoint(ORIGIN, size, HEAD.root), key)
    with pytest.raises(MalformedError, match="different commitment"):
        witness(other, public_bytes(key), WITNESS, tmp_path)


def test_the_witness_remembers_nothing_unsigned(tmp_path):
    with pytest.raises(MalformedError, match="not signed by"):
        witness(notes.sign_checkpoint(HEAD, STRANGER), SIGNER, WITNESS, tmp_path)
    with pytest.raises(InputError, match="key of its own"):
        witness(NOTE, SIGNER, KEY, tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_the_witness_counts_the_other_studies_of_every_signer(tmp_path):
    counts = []
    for origin, key in [("a", KEY), ("b", STRANGER), ("../c", KEY), ("a", KEY)]:
        note = notes.sign_checkpoint(notes.Checkpoint(origin, 1, HEAD.root), key)
        answer = witness(note, public_bytes(key), WITNESS, tmp_path)
        counts.append((answer.other_studies, answer.same_signer))
    assert counts == [(0, 0), (1, 0), (2, 1), (2, 1)]


def test_a_damaged_memory_is_not_an_empty_one(tmp_path):
    witness(NOTE, SIGNER, WITNESS, tmp_path)
    next(tmp_path.iterdir()).write_bytes(b"")
    with pytest.raises(UndecidedError, match="damaged"):
        witness(NOTE, SIGNER, WITNESS, tmp_path)
