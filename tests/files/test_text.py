import tracemalloc

import pytest

from bt_estop.errors import InputError
from bt_estop.files.text import printable, read_recording, read_source, read_text

TEXT = "tilt: 5°\nname: café\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ["utf-8", "cp1252", *WIDE]),
        *(("\ufeff" + TEXT).encode(encoding) for encoding in ["utf-8", *WIDE]),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_encodings_and_line_ends_give_the_same_text(tmp_path, content):
    (tmp_path / "f").write_bytes(content)
    assert read_text(tmp_path / "f", len(content)) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"x" * 21, "larger than the limit of 20 bytes"),
        (b"PK\x03\x04" + bytes(30), "is a workbook .* export the sheet as CSV"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "is a workbook"),
        (b"\xff\xfea\x00b", "not text in a known encoding"),
    ],
)
def test_refusals(tmp_path, content, message):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "f", 20)


def test_unreadable_paths_are_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*gone\\x1b: No such file"):
        read_text(tmp_path / "gone\x1b", 10)
    with pytest.raises(InputError, match="Is a directory"):
        read_text(tmp_path, 10)


def test_printable_escapes_only_what_a_terminal_would_obey():
    assert printable("é 5°\x1b[2J\n\u202e") == "é 5°\\x1b[2J\\n\\u202e"


@pytest.mark.parametrize(
    ("content", "warned"),
    [
        ("a: 1\nname: Стоп\n".encode("cp1251"), True),
        ("a: 1\nname: Стоп\n".encode(), False),
        ("tilt: 5°\n".encode("cp1251"), False),
    ],
)
def test_names_in_a_guessed_code_page_get_a_warning(tmp_path, caplog, content, warned):
    (tmp_path / "f").write_bytes(content)
    read_source(tmp_path / "f", 100)
    assert ("line 2 was read in Windows code page 1252 as 'name: Ñòîï'" in caplog.text) == warned
    assert len(caplog.records) == warned


def test_only_a_recording_may_have_zero_bytes_and_only_at_its_end(tmp_path):
    (tmp_path / "f").write_bytes(b"1,2,3\n\0\0")
    assert read_recording(tmp_path / "f", 20) == ("1,2,3\n", True)
    with pytest.raises(InputError, match="not text"):
        read_text(tmp_path / "f", 20)
    (tmp_path / "f").write_bytes(b"1,2,3\n\0\0,4\n")
    with pytest.raises(InputError, match="not text"):
        read_recording(tmp_path / "f", 20)


@pytest.mark.parametrize(
    ("line", "size", "message"),
    [(0, 3 * 10**9, "larger than the limit"), (2**24, 10**9, "has a line longer than the limit")],
)
def test_what_is_oversize_is_refused_before_it_is_held(tmp_path, line, size, message):
    with open(tmp_path / "f", "wb") as file:
        file.write(b"t,x\n" + b"1" * line)
        file.truncate(size)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read_recording(tmp_path / "f", 2 * 10**9)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_a_long_recording_is_read_whole_without_its_lost_end(tmp_path):
    with open(tmp_path / "f", "w") as file:
        file.write("1,2,3\n" * 2_000_000)
        file.truncate(50_000_001)
    assert read_recording(tmp_path / "f", 10**8) == ("1,2,3\n" * 2_000_000, True)
