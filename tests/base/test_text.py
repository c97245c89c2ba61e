import gzip

import pytest

from coupledda.base.errors import InputError
from coupledda.base.text import read_text

TEXT = "station,t (°C)\nZürich,1\n"


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "a.txt").write_bytes(data)
        return tmp_path / "a.txt"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_unicode_encoding_and_line_ending_gives_the_same_text(saved, encoding, newline, caplog):
    assert read_text(saved(TEXT.replace("\n", newline).encode(encoding))) == TEXT
    assert not caplog.records


def test_western_windows_text_is_read_with_a_warning_that_shows_the_guess(saved, caplog):
    assert read_text(saved(TEXT.encode("cp1252"))) == TEXT
    assert "line 1" in caplog.text and "Zürich" in caplog.text


@pytest.mark.parametrize(("word", "encoding"), [("Москва", "cp1251"), ("東京都", "cp932"), ("北京", "gbk")])
def test_other_code_pages_must_be_named(saved, word, encoding):
    path = saved(f"a\n{word}\n".encode(encoding))
    with pytest.raises(InputError, match=r"line 2.*encoding"):
        read_text(path)
    assert read_text(path, encoding) == f"a\n{word}\n"


def test_a_byte_order_mark_overrules_the_named_encoding(saved):
    assert read_text(saved(TEXT.encode("utf-8-sig")), "cp1251") == TEXT


def test_gzip_is_unpacked(saved):
    assert read_text(saved(gzip.compress(TEXT.encode()))) == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(TEXT.encode(), mtime=0)[:-12], "truncated"),
        (b"PK\x03\x04rest", "workbook"),
        (b"some text\nmore\0text", "line 2: a zero byte"),
        (bytes(64), "zero byte"),
        (TEXT.encode() + b"\xe9\n", "line 3"),
        (TEXT.encode("utf-16")[:-1], "not utf-16"),
    ],
)
def test_what_is_not_text_is_refused_by_name(saved, data, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(data))


def test_an_absent_file_a_folder_and_an_unknown_encoding_are_bad_input(saved, tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            read_text(path)
    with pytest.raises(InputError, match="not an encoding"):
        read_text(saved(b"a"), "klingon")
