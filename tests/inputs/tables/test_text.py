import pytest

from cara_audit.errors import InputError
from cara_audit.inputs.tables import text
from cara_audit.inputs.tables.text import read_text
from tests.inputs.fleets import write, zipped

TEXT = 'name = "Zürich"\nsize = 4\n'


@pytest.mark.parametrize("pack", [bytes, zipped])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_needs_no_option(tmp_path, codec, mark, end, pack):
    assert read_text(write(tmp_path, pack((mark + TEXT.replace("\n", end)).encode(codec)))) == TEXT


def test_a_code_page_is_never_guessed(tmp_path):
    path = write(tmp_path, ("\r\n" + TEXT).encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2: byte 0xfc is not UTF-8.*--encoding"):
        read_text(path)
    assert read_text(path, "cp1252") == "\n" + TEXT


def test_a_byte_order_mark_outranks_the_option(tmp_path):
    assert read_text(write(tmp_path, TEXT.encode("utf-8-sig")), "cp1252") == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped(b"x" * 99)[:-6], "damaged gzip"),
        (b"abcdefgh\0", "NUL"),
    ],
    ids=["gzip", "binary"],
)
def test_what_is_not_text_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(write(tmp_path, content))


def test_the_size_limit_counts_unpacked_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    assert len(read_text(write(tmp_path, zipped(b"x" * 2**20)))) == 2**20
    with pytest.raises(InputError, match="more than 1 MiB"):
        read_text(write(tmp_path, zipped(b"x" * (2**20 + 1))))


def test_a_missing_file_and_a_folder_are_bad_input(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match=path.name):
            read_text(path)


def test_a_small_file_that_unpacks_without_end_is_refused_early(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_ALWAYS_UNPACKED", 2**20)
    with pytest.raises(InputError, match="more than 1 MiB unpacked, over 100 times its size"):
        read_text(write(tmp_path, zipped(b"x" * 2**21)))
