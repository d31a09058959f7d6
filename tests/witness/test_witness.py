"""`witness --ledger`, played against an operator who wants a second chance."""

import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import pytest

import cara_audit
from cara_audit.errors import MalformedError
from cara_audit.ledger import keys, merkle, notes
from cara_audit.witness import memory
from cara_audit.witness.commitment import read_commitment
from tests import studies
from tests.engine.run.tools import drafts_of, entries, write_ledger
from tests.ledger.support import WITNESS, edit

PUBLIC = keys.public_bytes(WITNESS)
STUDY = studies.TINY | {"policies": ["cara", "incumbent"]}


def waiting(folder, seed="tiny7", **changes):
    """A synthetic run that waits for the witness. Each folder has a signing key of its own."""
    return Path(studies.run_in(folder, STUDY | changes, seed=seed, witness=PUBLIC.hex()).ledger)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return waiting(tmp_path_factory.mktemp("first"))


def old_form(ledger):
    return f"{ledger}.checkpoint", "--signer", ledger.with_name("signer.pub")


def copy_of(ledger, folder):
    return shutil.copytree(ledger.parent, folder) / ledger.name


def test_it_shows_what_it_signs_and_the_run_goes_on(ask, first, tmp_path):
    ledger = copy_of(first, tmp_path / "run")
    answer = ask("--ledger", ledger, "--out", tmp_path / "answer")
    assert answer["departures"]["resamples"] == {"registered": 50, "preset": 10000}
    commits = [json.loads(entry.body) for entry in entries(ledger) if entry.kind == "commit"]
    expected = {c["cell"]: c["actions"][1] for c in commits if c["bank"]}
    assert expected and expected == {c["cell"]: c["action"] for c in answer["commitments"] if c["claims"]}
    assert any("Who signed" in gap for gap in answer["not_checked"])

    printed = ask("--ledger", ledger, "--signer", ledger.with_name("signer.pub"), as_json=False)
    assert printed.out == answer["note"]
    assert all(text in printed.err for text in ("resamples is 50", "forwarded", "J V R S", "Repeated"))
    assert "Who signed" not in printed.err

    studies.run_in(ledger.parent, resume=True, cosignature=tmp_path / "answer")
    assert cara_audit.verify(ledger, witness=PUBLIC.hex(), workers=1).verdict == "verified"
    assert ask("--ledger", ledger)["note"] == answer["note"]
    shutil.rmtree(tmp_path / "memory")
    assert "no record of it" in ask("--ledger", ledger, code=2)["error"]


@pytest.mark.parametrize(
    "change",
    [
        {"resamples": 51},
        {"gate_level": 0.1},
        {"evaluation_scenes": 33},
        {"guard_scenes": 32},
        {"environments": 1},
        {"environments": 3},
        {"policies": ["cara", "incumbent", "ils"]},
    ],
    ids=str,
)
def test_the_same_actions_under_other_constants_are_refused(ask, first, tmp_path, change):
    ask("--ledger", first)
    before = sorted((tmp_path / "memory").iterdir())
    second = waiting(tmp_path / "second", **change)
    assert "same committed action" in ask("--ledger", second, "--out", tmp_path / "x", code=1)["error"]
    assert sorted((tmp_path / "memory").iterdir()) == before and not (tmp_path / "x").exists()


def test_another_seed_is_cosigned_and_counted_whoever_signs(ask, first, tmp_path):
    ask("--ledger", first)
    answer = ask("--ledger", waiting(tmp_path / "second", "another", resamples=51))
    assert (answer["other_studies"], answer["same_signer"], answer["warnings"]) == (1, 0, [])
    assert "different commitment" in ask("--ledger", waiting(tmp_path / "third", "third"), code=1)["error"]


def test_the_old_form_says_what_it_cannot_check(ask, first, tmp_path):
    assert "Give --ledger" in ask(*old_form(first), as_json=False).err
    other = ask("--ledger", waiting(tmp_path / "other", "another", resamples=52))
    assert any("1 commitment cosigned without a ledger" in gap for gap in other["not_checked"])
    assert ask("--ledger", first)["repeated"]  # and its actions are known from now on
    ask("--ledger", waiting(tmp_path / "second", resamples=51), code=1)


def test_only_a_sound_ledger_with_its_own_last_checkpoint_is_cosigned(ask, first, tmp_path):
    key = keys.load_private(first.with_name("signer.key"))

    def checkpoint(ledger, size):
        hashes = [bytes.fromhex(entry.hash) for entry in entries(ledger)[:size]]
        head = notes.Checkpoint(json.loads(entries(ledger)[0].body)["origin"], size, merkle.root(hashes))
        (tmp_path / "note").write_bytes(notes.sign_checkpoint(head, key).encode())
        return tmp_path / "note"

    def refusal(*arguments):
        return ask(*arguments, code=1)["error"]

    drafts = drafts_of(first)
    assert "last commitment" in refusal(checkpoint(first, len(drafts) - 1), "--ledger", first)
    cut = write_ledger(tmp_path / "cut.db", first.with_name("signer.key"), drafts[:-1])
    assert "every cell" in refusal(checkpoint(cut, len(drafts) - 1), "--ledger", cut)
    next(draft for draft in drafts if draft.kind == "model").body["mean"][0][0] += 1
    forged = write_ledger(tmp_path / "forged.db", first.with_name("signer.key"), drafts)
    assert "check model" in refusal(checkpoint(forged, len(drafts)), "--ledger", forged)
    assert "check checkpoint" in refusal(tmp_path / "note", "--ledger", first)
    assert "check signer" in refusal("--ledger", first, "--signer", PUBLIC.hex())
    edit(changed := copy_of(first, tmp_path / "changed"), "UPDATE burdens SET steps = steps + 1")
    assert "rows" in refusal("--ledger", changed)
    assert not (tmp_path / "memory").exists()


def test_bad_usage(ask, first, tmp_path):
    assert "give --ledger" in ask(f"{first}.checkpoint", code=2)["error"]
    stranger = studies.key_in(tmp_path, "stranger.key")
    assert "but your key is" in ask("--ledger", first, "--key", stranger, code=2)["error"]
    assert "l.db.checkpoint" in ask("--ledger", tmp_path / "l.db", code=2)["error"]


def test_a_damaged_record_of_tests_is_not_an_empty_one(ask, first, tmp_path):
    ask("--ledger", first)
    next((tmp_path / "memory").glob("*.tests")).write_text("[[")
    assert "damaged" in ask("--ledger", waiting(tmp_path / "second", resamples=51), code=3)["error"]


def test_of_two_that_ask_at_once_one_is_refused(first, tmp_path):
    ledgers = first, waiting(tmp_path / "second", resamples=51)
    commitments = [read_commitment(p, notes.read_note(f"{p}.checkpoint"), PUBLIC, workers=1) for p in ledgers]
    together = threading.Barrier(2)

    def cosign(commitment):
        together.wait()
        return memory.cosign(commitment, WITNESS, tmp_path / "memory")

    with ThreadPoolExecutor(2) as pool:
        errors = [task.exception() for task in [pool.submit(cosign, c) for c in commitments]]
    assert {type(error) for error in errors} == {type(None), MalformedError}


def test_a_study_of_format_1_is_known_again(ask, first, tmp_path):
    old = Path(__file__).parents[1] / "format1" / "witnessed.db"  # of the same seed
    public = keys.load_public(old.with_name("witness.pub"))
    earlier = read_commitment(old, notes.read_note(old.with_suffix(".checkpoint")), public, workers=1)
    memory.cosign(
        replace(earlier, facts=msgspec.structs.replace(earlier.facts, cosigned_at=None)),
        WITNESS,
        tmp_path / "memory",
    )
    assert "same committed action" in ask("--ledger", first, code=1)["error"]


@dataclass
class Edited(studies.Simulator):
    """The same fleet, as an operator might disguise it."""

    prefix: str = "vm-"
    nudged: tuple = ()

    @property
    def vms(self):
        return [f"{self.prefix}{k}" for k in range(self.count)]

    def scene(self, k):
        return super().scene(k) + 0.01 * (k in self.nudged)


def waiting_fleet(folder, simulator, study=None, **arguments):
    result = studies.fleet(folder, study, simulator, witness=PUBLIC.hex(), **arguments)
    return Path(result.ledger)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    return waiting_fleet(tmp_path_factory.mktemp("fleet"), Edited())


@pytest.mark.parametrize(
    ("simulator", "study", "arguments"),
    [
        (Edited(nudged=(399,)), None, {}),
        (Edited(nudged=(300,)), {"level": 0.1}, {}),
        (Edited(nudged=(399,), prefix="renamed-"), None, {}),
        (Edited(scene_count=401), None, {}),
        (Edited(), None, {"capacity": 1.000001}),
    ],
    ids=["a load in Evaluation", "a load in Certification", "names", "one more scene", "capacity"],
)
def test_a_disguised_fleet_is_refused(ask, fleet, tmp_path, simulator, study, arguments):
    assert ask("--ledger", fleet)["moves"]
    second = waiting_fleet(tmp_path / "second", simulator, study, **arguments)
    assert "same committed action" in ask("--ledger", second, code=1)["error"]


def test_the_same_action_on_other_loads_is_another_test(ask, fleet, tmp_path):
    (cell,) = ask("--ledger", fleet)["commitments"]
    candidate = {vm: f"host-{host}" for vm, host in zip(Edited().vms, cell["action"], strict=True)}
    second = waiting_fleet(tmp_path / "second", Edited(seed=2), candidate=candidate)
    assert ask("--ledger", second)["commitments"] == [cell]
