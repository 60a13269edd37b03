import numpy as np
import pytest

from bt_estop.errors import InputError
from bt_estop.reporting.trace import read_trace

RESAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "capitals": lambda text: text.upper().replace("_", " ").encode(),
    "title and empty rows": lambda text: f"Café run\n\n{text},,,\n\n".encode("cp1252"),
    "quoted": lambda text: ('"' + text.replace(",", '","').replace("\n", '"\n"'))[:-1].encode(),
    "notes column": lambda text: text.replace("\n", ",note\n").encode(),
}


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
def test_a_resaved_trace_gives_the_same_numbers(record, resave):
    recording = record(arm=True, duration=0.1)
    path = recording.write()
    path.write_bytes(resave(path.read_text()))
    motion, warnings = read_trace(path)
    assert warnings == []
    assert np.array_equal(motion.times, recording.columns["t"])
    assert np.array_equal(motion.joints[:, 0], recording.columns["q1"])
    assert np.array_equal(motion.slope[:, 0], recording.columns["slosh_x"])


def test_a_cut_anywhere_in_a_row_keeps_exactly_the_rows_before_it(record):
    recording = record(duration=0.003)
    recording.columns["slosh_y"] += 1.2345e-7
    path = recording.write()
    *kept, last = path.read_text().splitlines(keepends=True)
    for length in range(1, len(last)):
        path.write_text("".join(kept) + last[:length])
        motion, warnings = read_trace(path)
        assert motion.times.tolist() == [0, 0.001, 0.002]
        assert warnings == ["t.csv is cut short: reporting up to its last whole row, at 0.002 s"]


def test_a_short_last_row_is_a_cut_even_with_a_line_end(record):
    path = record(duration=0.003).write()
    path.write_text(path.read_text() + "0.004,0,0.1\n")
    motion, warnings = read_trace(path)
    assert len(motion.times) == 4
    assert "cut short" in warnings[0]


@pytest.mark.parametrize("names", ["stopping, z, qw", "q3, q6", "slosh_x, slosh_y"])
def test_missing_columns_are_named(record, names):
    recording = record(arm=True, duration=0.01)
    for name in names.split(", "):
        del recording.columns[name]
    with pytest.raises(InputError, match=f"lacks the columns {names}$"):
        read_trace(recording.write())


HEADER = "t,stopping,x,y,z,qw,qx,qy,qz\n"
FIRST, LAST = "0,0,0,0,0,1,0,0,0\n", "9,0,0,0,0,1,0,0,0\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "no whole row"),
        (HEADER.strip(), "no whole row"),
        (HEADER + "0,0,0.1", "no whole row"),
        (HEADER.replace(",", ";") + "0;", "no whole row"),
        (FIRST + LAST, "lacks the columns t, stopping, x, y, z, qw, qx, qy, qz"),
        ("x," + HEADER + "1," + FIRST, "more than one column named x"),
        (HEADER + FIRST + "1,0,nan,0,0,1,0,0,0\n" + LAST, "line 3: x must be a plain number"),
        (HEADER + FIRST + "1,0,1e300,0,0,1,0,0,0\n" + LAST, "line 3: x must be a plain number"),
        (HEADER + FIRST + "1,0,0,\x1b[2J,0,1,0,0,0\n" + LAST, r"y .* not '\\x1b\[2J'"),
        (HEADER + FIRST + "1,0,0\n" + LAST, "line 3: y is missing"),
        (HEADER + FIRST + "0,5,0,0,0,0,1,0,0,0\n", "line 3: found 10 values for 9 columns"),
        (HEADER + LAST + FIRST, "t must increase, but 0.0 follows 9.0"),
        (HEADER + "0,0,0,0,0,0,0,0,0\n", "not a unit quaternion at t = 0.0"),
    ],
)
def test_an_unusable_trace_is_refused_with_its_cause(tmp_path, text, message):
    path = tmp_path / "t.csv"
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_trace(path)


def test_a_bad_row_far_down_is_named_by_its_line(record):
    recording = record(duration=2.5)
    recording.columns["z"][2345] = np.inf
    with pytest.raises(InputError, match="line 2347: z"):
        read_trace(recording.write())


@pytest.mark.parametrize(("lost", "rows"), [(0, 4), (3, 3)])
def test_zero_bytes_left_by_a_crash_are_a_cut(record, lost, rows):
    path = record(duration=0.003).write()
    content = path.read_bytes()
    path.write_bytes(content[: len(content) - lost] + bytes(4096))
    motion, (warning,) = read_trace(path)
    assert len(motion.times) == rows
    assert "cut short" in warning
