import errno
import os
import shutil
import signal

import numpy as np
import pytest

from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.ledger import connection
from cara_audit.ledger import writer as module
from cara_audit.ledger.chain import checked
from cara_audit.ledger.export import export
from cara_audit.ledger.keys import public_bytes
from cara_audit.ledger.reader import open_ledger
from cara_audit.ledger.writer import Draft, Writer
from tests.ledger.support import (
    BURDENS,
    KEY,
    LOADS,
    STRANGER,
    build,
    child,
    edit,
    read_all,
    registration,
    snapshot,
)


def kinds(path):
    with open_ledger(path) as ledger:
        return [entry.kind for entry in checked(ledger.entries(), public_bytes(KEY))]


def test_resume_continues_the_chain_and_leaves_one_file(tmp_path, monkeypatch):
    monkeypatch.setattr("cara_audit.ledger.rows._CHUNK_ROWS", 2)
    monkeypatch.setattr(module, "_INSERT_ROWS", 3)
    path = tmp_path / "l.db"
    Writer.create(path, KEY, registration(LOADS)).close()
    grids = [np.asfortranarray(BURDENS), BURDENS.astype(np.uint8), BURDENS.astype(">i8")[::-1], BURDENS[:0]]
    with Writer.resume(path, KEY) as writer:
        assert writer.append([]) == []
        entries = writer.append([Draft("rows", {}, grid) for grid in grids])
        assert writer.reader.fetch([1, 2, 3, 4]) == entries
        assert writer.reader.loads(2, 4).tolist() == LOADS.tolist()
        for entry, grid in zip(entries, grids, strict=True):
            assert writer.reader.burdens(entry.seq, len(grid), 3).tolist() == grid.tolist()
    assert kinds(path) == ["register"] + ["rows"] * 4
    assert os.listdir(tmp_path) == ["l.db"]


@pytest.mark.parametrize("name", ["l.db", "l.db.wal"])
def test_create_never_overwrites(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        build(tmp_path / "l.db")
    assert snapshot(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize("hard_links", [True, False])
def test_create_loses_a_race_cleanly(tmp_path, monkeypatch, hard_links):
    def no_link(*_):
        raise OSError(errno.EPERM, "no hard links here")

    if not hard_links:
        monkeypatch.setattr(os, "link", no_link)
        assert len(kinds(build(tmp_path / "first.db"))) == 4
        (tmp_path / "first.db").unlink()
    real = module._build
    monkeypatch.setattr(module, "_build", lambda *a: (real(*a), (tmp_path / "l.db").write_text("rival")))
    with pytest.raises(InputError, match="already exists"):
        build(tmp_path / "l.db")
    assert snapshot(tmp_path) == {"l.db": b"rival"}


@pytest.mark.parametrize(
    ("step", "exists"), [("_insert", False), ("files.publish", False), ("_connect", True)]
)
def test_a_kill_during_create_leaves_all_or_nothing(tmp_path, step, exists):
    path = tmp_path / "l.db"
    code = f"""
        from cara_audit.ledger import writer
        writer.{step} = lambda *a, **k: os.kill(os.getpid(), signal.SIGKILL)
        build(path)
    """
    assert child(code, path).returncode == -signal.SIGKILL
    assert path.exists() == exists
    with Writer.resume(path, KEY) if exists else Writer.create(path, KEY, registration(LOADS)) as writer:
        assert writer.reader.loads(2, 4).tolist() == LOADS.tolist()


def test_a_kill_keeps_what_was_committed_and_no_more(tmp_path):
    path = tmp_path / "l.db"
    code = """
        from cara_audit.ledger import writer
        ledger = Writer.create(path, KEY, registration())
        ledger.append([Draft("kept", {}, BURDENS)])
        store = writer._store
        writer._store = lambda *a: (store(*a), os.kill(os.getpid(), signal.SIGKILL))
        ledger.append([Draft("lost", {}, BURDENS)])
    """
    assert child(code, path).returncode == -signal.SIGKILL
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="not the ledger's signer"):
        Writer.resume(path, STRANGER)
    assert snapshot(tmp_path) == before
    with Writer.resume(path, KEY) as writer:
        assert writer.reader.burden_counts() == {1: 6}
        writer.append([Draft("close", {})])
    assert kinds(path) == ["register", "kept", "close"]
    assert os.listdir(tmp_path) == ["l.db"]


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("UPDATE entries SET body = '{}' WHERE seq = 2", "entry 2 does not match its hash"),
        ("UPDATE entries SET prev_hash = hash WHERE seq = 2", "entry 2 does not link"),
        ("UPDATE entries SET signature = upper(signature) WHERE seq = 3", "entry 3 has a bad signature"),
        ("UPDATE entries SET signature = reverse(signature) WHERE seq = 3", "entry 3 has a bad signature"),
        ("DELETE FROM entries WHERE seq = 2", "expected entry 2"),
        ("CREATE VIEW v AS SELECT 1", "view"),
        ("CREATE MACRO m() AS 1", "macro"),
    ],
)
def test_resume_refuses_a_changed_ledger(database, sql, cause):
    edit(database, sql)
    with pytest.raises(MalformedError, match=cause):
        Writer.resume(database, KEY)


def test_resume_never_creates(tmp_path):
    with pytest.raises(InputError, match="no such ledger"):
        Writer.resume(tmp_path / "typo.db", KEY)
    (tmp_path / "empty.db").touch()
    with pytest.raises(UndecidedError):
        Writer.resume(tmp_path / "empty.db", KEY)
    assert snapshot(tmp_path) == {"empty.db": b""}


def test_a_writer_locks_out_this_process_and_others(database):
    code = """
        for attempt in (lambda: Writer.resume(path, KEY), lambda: open_ledger(path)):
            try:
                attempt()
            except Exception as error:
                print(type(error).__name__, error.exit_code, "locked" in str(error))
    """
    with Writer.resume(database, KEY):
        with pytest.raises(InputError, match="one writer"):
            Writer.resume(database, KEY)
        with pytest.raises(UndecidedError, match="already open"):
            open_ledger(database)
        assert child(code, database).stdout == "InputError 2 True\nInUseError 3 True\n"


@pytest.mark.parametrize(
    "bad",
    [Draft("x", {"v": 0.5}), Draft("a\nb", {}), Draft("x", {}, BURDENS / 2), Draft("x", {}, BURDENS << 31)],
)
def test_a_bad_draft_stores_nothing(tmp_path, bad):
    with Writer.create(tmp_path / "l.db", KEY, registration()) as writer:
        with pytest.raises(ValueError):
            writer.append([Draft("first", {}, BURDENS), bad])
        writer.append([Draft("next", {})])
        assert writer.reader.burden_counts() == {}
    assert kinds(tmp_path / "l.db") == ["register", "next"]


def test_ctrl_c_waits_for_the_append(tmp_path, monkeypatch):
    real, handler = module._insert, signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with Writer.create(tmp_path / "l.db", KEY, registration()) as writer:
            with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
                patch.setattr(module, "_insert", lambda *a: (signal.raise_signal(signal.SIGINT), real(*a)))
                writer.append([Draft("rows", {}, BURDENS)])
            writer.append([Draft("next", {})])
            assert writer.reader.burden_counts() == {1: 6}
    finally:
        signal.signal(signal.SIGINT, handler)
    assert kinds(tmp_path / "l.db") == ["register", "rows", "next"]


@pytest.mark.parametrize("appends", [100, 2], ids=["in append", "in close"])
def test_a_full_disk_keeps_committed_entries(tmp_path, appends):
    path = tmp_path / "l.db"
    code = f"""
        import resource
        from cara_audit.errors import UndecidedError
        stored = 1
        try:
            with Writer.create(path, KEY, registration()) as writer:
                resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(path),) * 2)
                for _ in range({appends}):
                    stored += len(writer.append([Draft("rows", {{}}, np.ones((4, 500, 3), int))]))
        except UndecidedError as error:
            print(stored, error)
    """
    stored, message = child(code, path).stdout.split(" ", 1)
    assert "committed entries are kept" in message and "--resume" in message
    with Writer.resume(path, KEY) as writer:
        assert writer.reader.burden_counts() == dict.fromkeys(range(1, int(stored)), 2000)
    assert len(kinds(path)) == int(stored) > 2


def test_a_finished_ledger_stands_alone(tmp_path, original):
    assert read_all(shutil.copy(build(tmp_path / "a.db"), tmp_path / "b.db")) == read_all(original)


def test_bodies_may_outgrow_the_memory_cap(tmp_path, monkeypatch):
    monkeypatch.setitem(connection._SETTINGS, "memory_limit", "32MB")
    monkeypatch.setitem(connection._SETTINGS, "checkpoint_threshold", "4MB")
    generator = np.random.default_rng(7)
    with Writer.create(tmp_path / "l.db", KEY, registration()) as writer:
        for _ in range(60):
            writer.append([Draft("big", {"v": generator.bytes(25_000).hex()}) for _ in range(20)])
    monkeypatch.undo()
    assert len(kinds(tmp_path / "l.db")) == 1201


def test_later_loads_follow_the_stored_steps_in_the_file_and_its_export(tmp_path):
    path, parts = tmp_path / "l.db", [LOADS, LOADS[:, :3] + 1, LOADS[:, :1] + 2, LOADS + 3]
    Writer.create(path, KEY, registration(parts[0], format=2)).close()
    with Writer.resume(path, KEY) as writer:
        writer.append([Draft("later", {}, loads=part) for part in parts[1:3]])
        writer.append([Draft("later", {}, BURDENS, parts[3])])
    with open_ledger(path) as ledger:
        export(ledger, tmp_path / "out")
    for stored in (path, tmp_path / "out"):
        with open_ledger(stored) as ledger:
            assert ledger.loads(2, 12).tolist() == np.hstack(parts).tolist()


def test_later_loads_that_do_not_fit_store_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("cara_audit.ledger.limits.MAX_LOADS", 16)
    with Writer.create(tmp_path / "l.db", KEY, registration(LOADS)) as writer:
        with pytest.raises(InputError, match="18 loads are past"):
            writer.append([Draft("later", {}, loads=LOADS), Draft("later", {}, loads=LOADS[:, :1])])
        with pytest.raises(ValueError, match="1 VMs cannot follow"):
            writer.append([Draft("later", {}, loads=LOADS[:1])])
        with pytest.raises(ValueError, match="does not fit"):  # found inside the transaction
            writer.append([Draft("later", {}, loads=np.full((2, 1), 1 << 63, np.uint64))])
        writer.append([Draft("later", {}, loads=LOADS)])
        assert writer.reader.loads(2, 8).tolist() == np.hstack([LOADS, LOADS]).tolist()
    assert kinds(tmp_path / "l.db") == ["register", "later"]


def test_the_name_of_the_log_is_on_the_disk_before_append_returns(tmp_path, monkeypatch):
    (tmp_path / "real").mkdir()
    Writer.create(tmp_path / "real/l.db", KEY, registration()).close()
    (tmp_path / "link.db").symlink_to("real/l.db")
    synced = []
    monkeypatch.setattr(module.files, "sync", lambda folder: synced.append(sorted(os.listdir(folder))))
    with Writer.resume(tmp_path / "link.db", KEY) as writer:
        writer.append([Draft("note", {})])
        assert synced == [["l.db", "l.db.wal"]]
