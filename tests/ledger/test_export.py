import os
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cara_audit.errors import CaraError, InputError, MalformedError, UndecidedError
from cara_audit.ledger.export import export
from cara_audit.ledger.folder import parse_line
from cara_audit.ledger.reader import open_ledger
from cara_audit.ledger.writer import Writer
from tests.ledger.support import KEY, child, edit, mutations, read_all, registration


def exported(source, out):
    with open_ledger(source) as ledger:
        export(ledger, out)
    return out


def test_an_export_equals_its_source_across_row_groups(original, tmp_path, monkeypatch):
    monkeypatch.setattr("cara_audit.ledger.export._ROW_GROUP", 4)
    first = exported(original, tmp_path / "it's *[é]?")
    assert pq.ParquetFile(first / "burdens.parquet").num_row_groups == 2
    assert read_all(first) == read_all(exported(first, tmp_path / "again")) == read_all(original)


def test_empty_tables_are_exported(tmp_path):
    Writer.create(tmp_path / "l.db", KEY, registration()).close()
    with open_ledger(exported(tmp_path / "l.db", tmp_path / "out")) as ledger:
        assert (ledger.burden_counts(), ledger.load_count(), ledger.loads(0, 0).size) == ({}, 0, 0)
        with pytest.raises(MalformedError, match="missing"):
            ledger.burdens(0, 1, 1)


def test_an_export_does_not_launder_stray_rows(database, tmp_path):
    edit(database, "INSERT INTO burdens VALUES (9, 0, 0, 0, 0, 0); INSERT INTO entries FROM entries LIMIT 1")
    entries, _, _, counts, _ = read_all(exported(database, tmp_path / "out"))
    assert ([entry.seq for entry in entries], counts) == ([0, 0, 1, 2, 3], {1: 6, 9: 1})


def test_export_is_all_or_nothing_and_never_overwrites(database, tmp_path):
    with pytest.raises(InputError, match="already exists"):
        exported(database, tmp_path)
    edit(database, "UPDATE loads SET load = NULL")
    with pytest.raises(MalformedError):
        exported(database, tmp_path / "out")
    assert os.listdir(tmp_path) == ["ledger.db"]


def test_an_export_is_read_without_duckdb(folder):
    code = """
        for name in [name for name in sys.modules if name.startswith("cara_audit")]:
            del sys.modules[name]
        sys.modules["duckdb"] = None
        from cara_audit.ledger.reader import open_ledger
        with open_ledger(path) as ledger:
            print(len(list(ledger.entries())), ledger.burdens(1, 2, 3).size, ledger.load_count())
    """
    assert child(code, folder).stdout == "4 18 8\n"


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.append_column("note", t["hosts"]),
        lambda t: t.set_column(3, "hosts", t["hosts"].cast("float64")),
        lambda t: t.set_column(3, "hosts", pa.nulls(6, pa.int32())),
        lambda t: pa.concat_tables([t, t.slice(0, 1)]),
        lambda t: t.slice(1),
    ],
)
def test_changed_parquet_is_malformed(folder, change):
    pq.write_table(change(pq.read_table(folder / "burdens.parquet")), folder / "burdens.parquet")
    with pytest.raises(MalformedError):
        read_all(folder)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"kind":"note"', b'"kind":"note","kind":"note"'),
        (b'"kind":"note"', b'"hash":"note"'),
        (b'"kind":"note"', b'"kind":null'),
        (b'"kind":"note"', b'"kind":["note"]'),
        (b'"kind":"note"', b'"kind":"\\ud800"'),
        (b'"seq":2', b'"seq":2.0'),
        (b'"seq":2', b'"seq":0'),
        (b'{"seq":2', b'\n{"seq":2'),
    ],
)
def test_changed_lines_are_malformed(folder, old, new):
    lines = folder / "entries.jsonl"
    lines.write_bytes(lines.read_bytes().replace(old, new))
    with pytest.raises(MalformedError):
        read_all(folder)


def test_unknown_files_are_malformed_unless_the_format_is_newer(folder):
    (folder / "results.csv").touch()
    with pytest.raises(MalformedError, match="unknown file"):
        open_ledger(folder)
    lines = folder / "entries.jsonl"
    lines.write_bytes(lines.read_bytes().replace(b'format\\":1', b'format\\":99'))
    with pytest.raises(UndecidedError, match="format 99"):
        open_ledger(folder)


@pytest.mark.parametrize("name", ["entries.jsonl", "burdens.parquet", "loads.parquet"])
def test_cut_missing_and_fuzzed_files_give_only_our_errors(folder, name):
    data = (folder / name).read_bytes()
    (folder / name).unlink()
    with pytest.raises(UndecidedError):
        read_all(folder)
    (folder / name).write_bytes(data[:-9])
    with pytest.raises(UndecidedError):
        read_all(folder)
    refused = 0
    for changed in mutations(data, random.Random(5), 400):
        (folder / name).write_bytes(changed)
        try:
            read_all(folder)
        except CaraError:
            refused += 1
    assert refused > 100


def test_fuzzed_lines_are_entries_or_malformed(folder):
    accepted = 0
    for line in mutations((folder / "entries.jsonl").read_bytes().split(b"\n")[1], random.Random(6), 10_000):
        try:
            seq, *texts = vars(parse_line(line)).values()
        except MalformedError:
            continue
        assert type(seq) is int and [type(text) for text in texts] == [str] * 5
        accepted += 1
    assert 100 < accepted < 9000


def test_what_a_desktop_leaves_in_the_folder_is_ignored(folder, original):
    names = [".DS_Store", "._entries.jsonl", "Thumbs.db", "Desktop.ini", ".directory", "entries.jsonl~"]
    for name in (*names, ".entries.jsonl.swp", "loads.parquet:Zone.Identifier", "Icon\r"):
        (folder / name).write_bytes(b"\0\1")
    for name in ("__MACOSX", ".ipynb_checkpoints", "@eaDir"):
        (folder / name).mkdir()
    assert read_all(folder) == read_all(original)
    (folder / "Thumbs.db.csv").touch()
    with pytest.raises(MalformedError, match="unknown file"):
        open_ledger(folder)


@pytest.mark.parametrize("name", ["entries.jsonl", "burdens.parquet", "loads.parquet"])
def test_a_cut_file_is_named_as_such(folder, name):
    (folder / name).write_bytes((folder / name).read_bytes()[:-9])
    with pytest.raises(UndecidedError, match=f"{name} is cut short"):
        read_all(folder)
