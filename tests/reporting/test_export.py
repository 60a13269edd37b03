"""Exports, read back with the reference reader, which shares no code with our encoders."""

import errno
from collections import defaultdict

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer
from mcap_ros2.decoder import DecoderFactory

import bt_estop as bt

MS = 10**6
POSE, SLOPE = "/bt_estop/container_pose", "/bt_estop/slosh_slope"


def export(trace):
    """Each topic's messages by their stamps, and the warnings."""
    output = trace.with_suffix(".mcap")
    warnings, topics, stamps = bt.write_mcap(trace, output), defaultdict(list), []
    with output.open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        assert reader.get_header().profile == "ros2"
        for _, channel, record, message in reader.iter_decoded_messages(log_time_order=False):
            if stamp := getattr(getattr(message, "header", message), "stamp", None):
                assert stamp.sec * 10**9 + stamp.nanosec == record.log_time == record.publish_time
            topics[channel.topic].append((record.log_time, message))
            stamps.append(record.log_time)
    assert stamps == sorted(stamps)
    return dict(topics), warnings


def changes(topics, name):
    """Each millisecond at which a status has a new level or state."""
    found = []
    for stamp, array in topics["/diagnostics"]:
        (status,) = [each for each in array.status if each.name == f"bt_estop: {name}"]
        state = status.level, "" if name == "slosh" else status.message
        if not found or found[-1][1:] != state:
            found.append((stamp // MS, *state))
    return found


def log(topics):
    return [(stamp // MS, line.level, line.msg) for stamp, line in topics["/rosout"]]


def test_every_value_equals_the_trace(record, monkeypatch):
    monkeypatch.setattr("bt_estop.reporting.export._BLOCK_ROWS", 300)
    run = record(arm=True)
    run.columns["slosh_y"] = run.columns["slosh_x"] / 3
    topics, warnings = export(run.write())
    read = {
        "/joint_states": ("q1 q2 q3 q4 q5 q6 q7", lambda it: it.position),
        POSE: (
            "x y z qx qy qz qw",
            lambda it: (
                [getattr(it.pose.position, axis) for axis in "xyz"]
                + [getattr(it.pose.orientation, axis) for axis in "xyzw"]
            ),
        ),
        "/bt_estop/stopping": ("stopping", lambda it: [it.data]),
        "/bt_estop/slosh_deg": ("slosh_deg", lambda it: [it.data]),
        SLOPE: ("slosh_x slosh_y", lambda it: [it.vector.x, it.vector.y]),
    }
    assert not warnings and set(topics) == {*read, "/diagnostics", "/rosout"}
    for topic, (names, values) in read.items():
        assert [stamp for stamp, _ in topics[topic]] == [row * MS for row in range(701)]
        expected = np.column_stack([run.columns[name] for name in names.split()])
        assert np.array_equal([values(message) for _, message in topics[topic]], expected)
    joints = topics["/joint_states"][0][1]
    assert joints.name == [f"panda_joint{number}" for number in range(1, 8)]
    assert not len(joints.velocity) and not len(joints.effort)
    assert topics[POSE][0][1].header.frame_id == "world"


def test_the_log_has_what_happened_at_fitting_levels(record):
    run = record()
    run.add(0.1, "warning", reason="someone comes", slow_to=0.5)
    run.add(0.5, "fault", message="reflex")
    run.add(0.6, "log", message="thé\0\x1b\n\udc80")
    run.event("summary").update(faults=["reflex", "late"], failed_transports=["too far"])
    assert log(export(run.write())[0]) == [
        (100, 30, "Warning: someone comes"),
        (200, 30, "Hazard: a person is near"),
        (445, 20, "At rest after 0.245 s and 62 mm"),
        (450, 30, "Serve failed"),
        (500, 40, "Fault: reflex"),
        (600, 20, r"thé\x00\x1b\n\udc80"),
        (700, 40, "Failed: too far"),
        (700, 20, "The tree ended with SUCCESS"),
        (700, 40, "Fault: late"),
    ]


def test_diagnostics_show_a_stop_a_fault_and_one_row_over_the_limit(record):
    run = record()
    run.columns["slosh_deg"][[333, 350]] = 5.04, 5.02
    run.event("summary")["peak_slosh_deg"] = 5.04
    run.add(0.46, "status", id=0, status="FAILURE", message="latched: a person is near")
    run.add(0.555, "fault", message="bad\ud800")
    run.add(0.65, "reset")
    topics, _ = export(run.write())
    assert changes(topics, "slosh") == [(0, 0, ""), (333, 2, ""), (334, 0, "")]
    assert changes(topics, "arm") == [
        (0, 0, "moving"),
        (445, 0, "at rest"),
        (555, 2, r"bad\ud800"),
        (650, 0, "at rest"),
    ]
    assert changes(topics, "Serve") == [
        (0, 0, "watching"),
        (200, 1, "stopping: a person is near"),
        (445, 1, "waiting: a person is near"),
        (460, 2, "latched: a person is near"),
    ]
    arrays = dict(topics["/diagnostics"])
    assert {tenth * 100 * MS for tenth in range(8)} <= set(arrays)
    assert {pair.key: pair.value for it in arrays[333 * MS].status for pair in it.values} == {
        "at_rest": "false", "slosh_deg": "5.04", "max_slosh_deg": "5.00",
        "state": "stopping", "cause": "a person is near",
    }  # fmt: skip


def test_a_stop_is_shown_on_its_own_decorator_until_transport_resumes(record):
    run = record()
    run.event("tree")["nodes"] += [
        {"id": 3, "parent": 1, "name": "Inner", "type": "EmergencyStop"},
        {"id": 4, "parent": 3, "name": "Brake", "type": "MpcStop"},
    ]
    run.columns["stopping"][650:] = False
    topics, _ = export(run.write())
    assert changes(topics, "Inner") == [(0, 0, "watching")]
    assert [each[:2] for each in changes(topics, "Serve")] == [(0, 0), (200, 1), (445, 1), (650, 0)]


def test_a_trace_that_starts_within_a_stop_names_its_cause(record):
    run = record()
    run.columns = {name: values[350:] for name, values in run.columns.items()}
    run.event("summary")["peak_slosh_deg"] = run.columns["slosh_deg"].max()
    assert changes(export(run.write())[0], "Serve")[0] == (350, 1, "stopping: a person is near")


def test_a_bare_trace_of_a_free_container(record):
    topics, (warning,) = export(record().write_bare())
    assert set(topics) == {POSE, "/bt_estop/stopping", "/diagnostics", "/rosout"}
    assert changes(topics, "stop") == [
        (0, 0, "watching"),
        (200, 1, "stopping"),
        (445, 1, "waiting"),
    ]
    assert "motion alone" in warning and log(topics) == [(0, 30, warning)]


@pytest.mark.parametrize("described", [True, False])
def test_six_joints(record, described):
    run = record(arm=True, duration=0.5)
    del run.columns["q7"]
    names = [f"{'axe_é' if described else 'joint'}{number}" for number in range(1, 7)]
    if described:
        links, limits = [np.eye(4)[:3].tolist()] * 6, [[-3, 3, 2, 10, 1000]] * 6
        run.add(0.0, "arm", joints=names, links=links, limits=limits, parts=[])
    _, last = export(run.write())[0]["/joint_states"][-1]
    assert last.name == names
    assert list(last.position) == [run.columns[f"q{number}"][-1] for number in range(1, 7)]


def test_each_cup_of_a_tray_has_a_topic(record):
    run = record(duration=0.5)
    run.add(0.01, "cups", slopes=[[0.001, 0.002], [0.003, -0.004]])
    ((stamp, slope),) = export(run.write())[0]["/bt_estop/cup2/slosh_slope"]
    assert (stamp, slope.vector.x, slope.vector.y) == (10 * MS, 0.003, -0.004)


def test_a_trace_that_is_cut_short_keeps_its_whole_rows_and_later_faults(record):
    run = record()
    run.add(0.6, "fault", message="reflex")
    lines = run.write().read_text().splitlines()
    run.path.write_text("\n".join(lines[:302])[:-3])
    topics, (warning,) = export(run.path)
    assert "cut short" in warning and len(topics[POSE]) == 300
    assert (600, 40, "Fault: reflex") in log(topics)
    assert changes(topics, "arm") == [(0, 0, "moving")]


@pytest.mark.parametrize(
    ("start", "first"), [(1234.5, 1234_500), (1.7e9, 1700_000_000_000), (-0.25, 0), (4e9, 0)]
)
def test_stamps_are_exact_on_any_clock(record, start, first):
    run = record(duration=0.5)
    for timed in (run.columns, *run.events):
        timed["t"] = (round(1000 * start) + np.round(1000 * timed["t"])) / 1000
    run.add(-1e11, "log", message="long ago")
    topics, warnings = export(run.write())
    assert [stamp for stamp, _ in topics[POSE]] == [(first + row) * MS for row in range(501)]
    assert (first + 200, 30, "Hazard: a person is near") in log(topics)
    assert ["count from the first row" in each for each in warnings] == [True] * (first == 0)
    with run.path.with_suffix(".mcap").open("rb") as file:
        (about,) = make_reader(file).iter_metadata()
    assert int(about.metadata["time_offset_ns"]) == (first - round(1000 * start)) * MS


def test_the_command_exports_a_single_row(record, command, tmp_path):
    trace = record(duration=0).write_bare()
    status, out, err = command("export", trace, "--output", tmp_path / "o.mcap")
    assert (status, out) == (0, f"Wrote {tmp_path / 'o.mcap'}\n") and err.startswith("warning: ")


@pytest.mark.parametrize(
    ("trace", "output", "cause"),
    [
        ("t.csv", "t.csv", "another kind of file"),
        ("t.csv", "link", "another kind of file"),
        ("t.csv", "t.csv.events.jsonl", "kept for the events"),
        ("t.csv", "missing/o.mcap", "No such file"),
        ("t.csv", ".", "it is a directory"),
        ("missing.csv", "o.mcap", "cannot read"),
        ("t.csv.events.jsonl", "o.mcap", "lacks the columns"),
        ("ages.csv", "o.mcap", "68 years"),
    ],
)
def test_bad_input_is_one_message_and_harms_nothing(
    record, command, tmp_path, trace, output, cause
):
    (tmp_path / "link").symlink_to(record().write())
    bt.write_mcap(tmp_path / "t.csv", tmp_path / "o.mcap")
    ages = record(duration=0.001, name="ages.csv")
    ages.columns["t"][1] = 3e9
    ages.write_bare()

    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.iterdir()}

    before = files()
    status, _, err = command("export", tmp_path / trace, "-o", tmp_path / output)
    assert status == 2 and cause in err and err.count("\n") == 1
    assert files() == before


@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(errno.ENOSPC, "No space"), bt.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_keeps_the_earlier_output(record, tmp_path, monkeypatch, error, raised):
    def fail(_):
        raise error

    trace, output = record().write(), tmp_path / "o.mcap"
    bt.write_mcap(trace, output)
    earlier = output.read_bytes()
    monkeypatch.setattr(Writer, "finish", fail)
    with pytest.raises(raised):
        bt.write_mcap(trace, output)
    assert output.read_bytes() == earlier and len(list(tmp_path.iterdir())) == 3
