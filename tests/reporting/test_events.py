import pytest

from bt_estop.errors import InputError
from bt_estop.reporting.events import read_events


def test_unknown_events_and_keys_are_ignored(record):
    recording = record()
    recording.header["colour"] = recording.event("hazard")["colour"] = "red"
    recording.add(0.1, "teleport", where=[1])
    recording.write()
    events, warnings = read_events(recording.events_path)
    assert warnings == []
    assert len(events.entries) == len(recording.events) - 1


def test_a_newer_version_is_refused(record):
    recording = record()
    recording.header = {"format": "bt-estop-run", "version": 2}
    recording.write()
    with pytest.raises(InputError, match="version 2, and this release reads up to 1: upgrade"):
        read_events(recording.events_path)


@pytest.mark.parametrize(
    "line",
    [
        "not json",
        "[1]",
        pytest.param("[" * 100_000, id="deep"),
        '{"t": NaN, "event": "resume"}',
        '{"t": 0, "event": ["log"]}',
        '{"t": 0, "event": "solve", "ms": "fast", "kind": "stop"}',
        '{"t": 0, "event": "tree", "nodes": [{"id": []}]}',
        '{"t": 0, "event": "container", "container": {"shape": "rod", "fill_height": -1}}',
    ],
)
def test_a_damaged_line_is_left_out_and_named(record, line):
    recording = record()
    recording.write()
    header, rest = recording.events_path.read_text().split("\n", 1)
    recording.events_path.write_text(f"{header}\n{line}\n{rest}")
    events, warnings = read_events(recording.events_path)
    assert len(events.entries) == len(recording.events)
    assert warnings == [
        "t.csv.events.jsonl is damaged: left out 1 of its lines, starting with line 2"
    ]


@pytest.mark.parametrize("content", [b"", b"\x00\xff\x81", b'{"format": "other"}\n'])
def test_another_kind_of_file_gives_no_events(tmp_path, content):
    path = tmp_path / "events"
    path.write_bytes(content)
    events, (warning,) = read_events(path)
    assert events.model is None
    assert warning.startswith("showing the motion alone")


def test_zero_bytes_left_by_a_crash_lose_only_the_last_event(record):
    recording = record()
    recording.write()
    recording.events_path.write_bytes(recording.events_path.read_bytes()[:-5] + bytes(4096))
    events, (warning,) = read_events(recording.events_path)
    assert len(events.entries) == len(recording.events) - 1
    assert "cut short" in warning
