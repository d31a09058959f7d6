import pytest

from cara_audit.inputs.tables import text
from cara_audit.inputs.tables.text import read_text
from tests.inputs.fleets import write, zipped
from tests.inputs.tables.opening import refused

TEXT = 'name = "Zürich"\nsize = 4\n'


@pytest.mark.parametrize("pack", [bytes, zipped])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_needs_no_option(tmp_path, codec, mark, end, pack):
    assert read_text(write(tmp_path, pack((mark + TEXT.replace("\n", end)).encode(codec)))) == TEXT


def test_a_code_page_is_never_guessed(tmp_path):
    path = write(tmp_path, ("\r\n" + TEXT).encode("cp1252"))
    assert refused(tmp_path, path) == ("encoding", {"line": 2})
    assert read_text(path, "cp1252") == "\n" + TEXT


def test_utf_16_that_starts_with_no_mark_and_no_latin_letter_needs_the_option(tmp_path):
    path = write(tmp_path, "имя,host\n".encode("utf-16-le"))
    assert refused(tmp_path, path) == ("not-text", {})
    assert read_text(path, "utf-16-le") == "имя,host\n"


def test_a_byte_order_mark_outranks_the_option(tmp_path):
    assert read_text(write(tmp_path, TEXT.encode("utf-8-sig")), "cp1252") == TEXT


def test_what_is_not_text_is_named(tmp_path):
    assert refused(tmp_path, zipped(b"x" * 99)[:-6]) == ("damaged", {})
    assert refused(tmp_path, b"abcdefgh\0") == ("not-text", {})


def test_the_size_limit_counts_unpacked_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    assert len(read_text(write(tmp_path, zipped(b"x" * 2**20)))) == 2**20
    assert refused(tmp_path, zipped(b"x" * (2**20 + 1))) == ("too-large", {"limit": 2**20})


def test_a_missing_file_and_a_folder_are_bad_input(tmp_path):
    assert refused(tmp_path, tmp_path / "absent") == refused(tmp_path, tmp_path) == ("unreadable", {})


def test_a_small_file_that_unpacks_without_end_is_refused_early(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_ALWAYS_UNPACKED", 2**20)
    assert refused(tmp_path, zipped(b"x" * 2**21)) == ("too-large", {"limit": 2**20})
