import gzip
import os

import pytest

from dualmode_env.errors import InputError
from dualmode_env.files.text import read_text
from dualmode_env.files.toml import read_toml

TEXT = "name = 'café – 3'\nusers = 4\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mon scénario.toml"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(path, encoding, line_end):
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_toml(path, "scenario file") == ({"name": "café – 3", "users": 4}, TEXT)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04rest", "a .zip file"),
        (b"{\\rtf1\\ansi users = 4}", "a .rtf file"),
        (gzip.compress(b"1,2"), "a .gz file"),
        (bytes(range(256)), "binary"),
        (b"1\n" * 3000 + b"\0\0", "line 3001"),
        (TEXT.encode("utf-16")[:-1], "binary or damaged"),
        (b"1" * 10_001, "too large.*0.01 MB"),
    ],
    ids=["archive", "rich text", "gzip", "binary", "zeros", "cut off", "large"],
)
def test_what_is_no_text_is_refused(path, data, cause):
    path.write_bytes(data)
    with pytest.raises(InputError, match=f"trace file .*scénario.*{cause}"):
        read_text(path, "trace file", 10_000)


@pytest.mark.parametrize("encoding", ["utf-16-be", "utf-32-be"])
def test_a_big_endian_byte_order_mark_is_read(path, encoding):
    path.write_bytes(f"\ufeff{TEXT}".encode(encoding))
    assert read_text(path, "file", 1000) == TEXT


@pytest.mark.parametrize("text", ["", "BM1,BM2\n1,0\n", "MZ\n1\n", '<?xml encoding="koi8-r"?> é\n'])
def test_text_is_not_judged_by_how_it_begins(path, text):
    path.write_bytes(text.encode("cp1252"))
    assert read_text(path, "file", 1000) == text


def test_what_is_no_file_is_refused(path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(path, "file", 10)
    with pytest.raises(InputError, match="folder"):
        read_text(path.parent, "file", 10)
    if hasattr(os, "mkfifo"):
        os.mkfifo(path)
        with pytest.raises(InputError, match="not a regular file"):
            read_text(path, "file", 10)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("base = “street”", "straight quotes"),
        ("load_mbit = 0,5", "decimal point"),
        ("load_mbit = .5", "both sides"),
        ("base = cell-edge", "in quotes"),
        ("on = True", "lower case"),
        ("base: street", "key = value"),
        ("radius_m\u00a0= 3", "non-breaking"),
        ("power_dbm = −3", "hyphen"),
        ("radius_m = 200 m", "number alone"),
        ("users = 5", "already set"),
        ("radius_m =", "missing"),
        (r'files = ["C:\Users\me\a.csv"]', "forward slashes"),
        (r'files = ["data\trace.csv"]', "forward slashes"),
        (r'files = ["my data\new run.csv"]', "forward slashes"),
    ],
)
def test_a_typing_mistake_gets_its_line_and_a_hint(path, line, hint):
    path.write_text(f"users = 4\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"(?s)scénario.toml, line 2.*Hint.*{hint}"):
        read_toml(path, "scenario file")


def test_backslashes_that_are_meant_are_kept(path):
    path.write_text('a = \'data\\trace.csv\'\nb = "data\\\\trace.csv"\nc = "two short\\nlines"\n')
    assert read_toml(path, "file")[0] == {"a": "data\\trace.csv", "b": "data\\trace.csv", "c": "two short\nlines"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [("a = " + "[" * 9999, "nested"), ("a." * 99_999 + "a = 1", "nested"), ("a = " + "9" * 9999, "digits")],
    ids=["lists", "keys", "digits"],
)
def test_extreme_toml_is_refused(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        read_toml(path, "file")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_a_file_without_a_mark_may_begin_in_any_script(path, encoding):
    path.write_bytes("时间,Дб\n1,2\n".encode(encoding))
    assert read_text(path, "file", 1000) == "时间,Дб\n1,2\n"


@pytest.mark.parametrize(("data", "text"), [(b"", ""), (b"Stra\xdfe \x81", "Straße \x81")])
def test_odd_bytes_spoil_no_others_and_print_nothing(path, caplog, data, text):
    path.write_bytes(data)
    assert (read_text(path, "file", 1000), caplog.text) == (text, "")
