import os
import random
import shutil
from pathlib import Path

import pytest

from cara_audit.errors import CaraError, InputError, MalformedError, UndecidedError
from cara_audit.ledger import limits
from cara_audit.ledger.reader import open_ledger
from cara_audit.ledger.tables import ROW_LIMITS
from cara_audit.ledger.writer import Draft, Writer
from tests.ledger.support import BURDENS, KEY, LOADS, build, child, edit, read_all, registration, snapshot

LOADS_AS = "DROP TABLE loads; CREATE TABLE loads "
HOSTILE = {
    "extra view": ("CREATE VIEW v AS SELECT 1", "view 'v'"),
    "view for a table": ("ALTER TABLE entries RENAME TO e; CREATE VIEW entries AS FROM e", "view 'entries'"),
    "macro": ("CREATE MACRO strlen(x) AS 0", "macro 'strlen'"),
    "table macro": ("CREATE MACRO duckdb_views() AS TABLE SELECT 1 WHERE false", "macro 'duckdb_views'"),
    "generated column": (LOADS_AS + "(vm INTEGER, step INTEGER, load BIGINT AS (vm + 1))", "table loads"),
    "default": ("ALTER TABLE loads ALTER vm SET DEFAULT 1", "table loads"),
    "constraint": (LOADS_AS + "(vm INTEGER CHECK (vm > 0), step INTEGER, load BIGINT)", "table loads"),
    "collation": ("ALTER TABLE entries ALTER kind TYPE VARCHAR COLLATE nocase", "table entries"),
    "extra table": ("CREATE TABLE results (j DOUBLE)", "unknown table 'results'"),
    "missing table": ("DROP TABLE loads", "no table loads"),
    "extra schema": ("CREATE SCHEMA s; CREATE TABLE s.entries AS FROM entries", "schema 's'"),
    "extra column": ("ALTER TABLE burdens ADD rowid BIGINT", "table burdens"),
    "wrong type": ("ALTER TABLE burdens ALTER excess TYPE DOUBLE", "table burdens"),
    "index": ("CREATE INDEX i ON burdens (seq)", "index 'i'"),
    "sequence": ("CREATE SEQUENCE s", "sequence 's'"),
    "type": ("CREATE TYPE t AS ENUM ('a')", "type 't'"),
    "comment": ("COMMENT ON TABLE entries IS 'verified'", "comment"),
    "null body": ("UPDATE entries SET body = NULL WHERE seq = 2", "NULL"),
    "null kind": ("UPDATE entries SET kind = NULL WHERE seq = 2", "NULL"),
    "null seq": ("UPDATE entries SET seq = NULL WHERE seq = 2", "NULL"),
    "null burden": ("UPDATE burdens SET hosts = NULL WHERE scene = 1", "NULL"),
    "stray null burden": ("INSERT INTO burdens VALUES (NULL, 0, 0, 0, 0, 0)", "NULL"),
    "null load": ("UPDATE loads SET load = NULL WHERE vm = 1", "NULL"),
    "missing row": ("DELETE FROM burdens WHERE scene = 1 AND action = 1", "1 of its rows are missing"),
    "repeated row": ("INSERT INTO burdens FROM burdens LIMIT 1", "extra rows"),
    "row for another": ("UPDATE burdens SET scene = 0 WHERE scene = 1", "2 of its rows are missing"),
    "wrapping row": ("UPDATE burdens SET action = 0, scene = scene + 3 WHERE action = 1", "outside"),
    "negative row": ("UPDATE loads SET vm = -1 WHERE vm = 1", "outside"),
}


@pytest.mark.parametrize("form", ["database", "folder"])
def test_what_was_written_is_read(form, request):
    path = request.getfixturevalue(form)
    entries, *rest = read_all(path)
    assert [entry.kind for entry in entries] == ["register", "rows", "note", "close"]
    assert rest == [BURDENS.tolist(), LOADS.tolist(), {1: 6}, 8]
    with open_ledger(path) as ledger:
        assert ledger.fetch([3, 0, 1, 3]) == [entries[n] for n in (3, 0, 1, 3)]
        assert [ledger.fetch([entry.seq])[0] for entry in ledger.entries()] == entries
        assert ledger.burdens(2, 0, 5).shape == (0, 5, 3)
        for wrong in (lambda: ledger.fetch([4]), lambda: ledger.burdens(1, 3, 2), lambda: ledger.loads(0, 0)):
            with pytest.raises(MalformedError):
                wrong()
        for huge in (lambda: ledger.burdens(1, 2, 2**23), lambda: ledger.loads(2**40, 2**40)):
            with pytest.raises(UndecidedError, match="limit"):
                huge()


@pytest.mark.parametrize("name", HOSTILE)
def test_hostile_containers_are_malformed(database, name):
    sql, cause = HOSTILE[name]
    edit(database, sql)
    with pytest.raises(MalformedError, match=cause):
        read_all(database)


def test_the_order_of_rows_does_not_matter(database, original):
    for table in ("entries", "burdens", "loads"):
        edit(database, f"CREATE OR REPLACE TABLE {table} AS FROM {table} ORDER BY rowid DESC")
    assert read_all(database) == read_all(original)


def test_stray_entries_and_rows_are_shown(database, monkeypatch):
    monkeypatch.setattr("cara_audit.ledger.database._BATCH_BYTES", 16)
    edit(
        database,
        "INSERT INTO entries FROM entries WHERE seq = 2; UPDATE entries SET seq = -5 WHERE seq = 3;"
        "INSERT INTO burdens VALUES (99, 0, 0, 0, 0, 0)",
    )
    with open_ledger(database) as ledger:
        assert [entry.seq for entry in ledger.entries()] == [-5, 0, 1, 2, 2]
        assert ledger.burden_counts() == {1: 6, 99: 1}
        with pytest.raises(MalformedError, match="more than once"):
            ledger.fetch([2])


def test_a_newer_format_is_undecided_whatever_its_tables(database):
    edit(
        database,
        """UPDATE entries SET body = '{"format":99,"x":0.5}' WHERE seq = 0;"""
        "CREATE TABLE more (x INT); ALTER TABLE entries ADD y INT",
    )
    with pytest.raises(UndecidedError, match="format 99"):
        open_ledger(database)


def test_what_is_no_ledger(tmp_path, database):
    with pytest.raises(InputError, match="no such ledger"):
        open_ledger(tmp_path / "absent.db")
    (tmp_path / "empty.db").touch()
    (tmp_path / "table.csv").write_text("seq,kind\n0,register\n")
    (tmp_path / "lite.db").write_bytes(b"SQLite format 3\0" + bytes(8192))
    (tmp_path / "half.db").write_bytes(database.read_bytes()[: database.stat().st_size // 2])
    edit(tmp_path / "other.db", "CREATE TABLE t (x INT); CREATE VIEW v AS FROM t")
    edit(database, "DELETE FROM entries")
    os.mkfifo(tmp_path / "pipe")
    for path in (*tmp_path.iterdir(), tmp_path):
        with pytest.raises(UndecidedError):
            read_all(path)
    assert len(list(tmp_path.iterdir())) == 7


def test_damaged_files_give_our_errors_or_the_same_content(database, original):
    generator, data, honest = random.Random(4), database.read_bytes(), read_all(original)
    refused = 0
    for _ in range(12):
        at = generator.randrange(len(data))
        database.write_bytes(generator.choice([data[:at], data[:at] + b"\xa5" + data[at + 1 :]]))
        try:
            assert read_all(database) == honest
        except CaraError:
            refused += 1
    assert refused >= 6


@pytest.mark.parametrize("form", ["database", "folder"])
@pytest.mark.parametrize("limit", ["MAX_BODY_BYTES", "MAX_FIELD_BYTES", "burdens", "loads"])
def test_limits(form, limit, request, monkeypatch):
    path = request.getfixturevalue(form)
    if limit in ROW_LIMITS:
        monkeypatch.setitem(ROW_LIMITS, limit, 5)
    else:
        monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(UndecidedError, match="past the limit of 5"):
        read_all(path)


@pytest.mark.parametrize(
    "name", ["main.db", "src.db", "memory", ":memory:", "md:x", "~", 'it\'s "é" *[1]%20#;--.db', "x.csv"]
)
def test_any_name_is_only_a_name(tmp_path, monkeypatch, original, name):
    monkeypatch.chdir(tmp_path)
    assert read_all(build(Path(name))) == read_all(original)
    assert os.listdir() == [name]


def test_a_question_mark_is_read_but_not_written(tmp_path, original):
    with pytest.raises(InputError, match=r"'\?'"):
        build(tmp_path / "why?.db")
    assert read_all(shutil.copy(original, tmp_path / "why?.db")) == read_all(original)


def test_a_backslash_never_leads_to_another_file(tmp_path, original):
    (tmp_path / "a").mkdir()
    shutil.copy(original, tmp_path / "a" / "l.db")
    (tmp_path / "a\\l.db").write_text("not a ledger")
    with pytest.raises(InputError, match="backslash"):
        open_ledger(tmp_path / "a\\l.db")
    with pytest.raises(InputError, match="backslash"):
        build(tmp_path / "a\\new.db")


def test_readers_share_a_file(database):
    with open_ledger(database):
        assert child("print(len(read_all(path)[0]))", database).stdout == "4\n"


def test_a_copy_made_mid_run_is_a_prefix_and_reading_changes_nothing(tmp_path):
    copies = tmp_path / "copies"
    copies.mkdir()
    with Writer.create(tmp_path / "l.db", KEY, registration()) as writer:
        writer.append([Draft("note", {})])
        for source, name in [("l.db", "alone.db"), ("l.db", "pair.db"), ("l.db.wal", "pair.db.wal")]:
            shutil.copy(tmp_path / source, copies / name)
    before = snapshot(copies)
    for name, kinds in [("alone.db", ["register"]), ("pair.db", ["register", "note"])]:
        with open_ledger(copies / name) as ledger:
            assert [entry.kind for entry in ledger.entries()] == kinds
    assert snapshot(copies) == before


@pytest.mark.parametrize(
    ("sql", "error"),
    [("UPDATE burdens SET hosts = 0", UndecidedError), ("CREATE VIEW v AS SELECT 1", MalformedError)],
)
def test_a_log_cannot_change_a_finished_ledger(database, original, sql, error):
    edit(database, f"PRAGMA disable_checkpoint_on_shutdown; {sql}")
    assert database.read_bytes() == original.read_bytes()
    with pytest.raises(error):
        open_ledger(database)
    link = database.with_name("link.db")
    link.symlink_to(database)
    with pytest.raises(error):
        open_ledger(link)


@pytest.mark.parametrize("size", [100, 4096, 12288, 300_000, -1])
def test_a_cut_database_is_named_as_such(database, size):
    database.write_bytes(database.read_bytes()[:size])
    with pytest.raises(UndecidedError, match="cut short") as caught:
        read_all(database)
    assert "IO Error" not in str(caught.value)


def test_a_changed_byte_is_named_as_damage(database):
    data = bytearray(database.read_bytes())
    data[12288 + 100 :: 1 << 18] = bytes(byte ^ 1 for byte in data[12288 + 100 :: 1 << 18])
    database.write_bytes(data)
    with pytest.raises(UndecidedError, match="is damaged"):
        read_all(database)
