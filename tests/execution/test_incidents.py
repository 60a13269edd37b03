import errno
import json
import threading
from pathlib import Path

import numpy as np
import pytest
from oracle import real_time
from py_trees.composites import Sequence
from py_trees.decorators import Repeat

import bt_estop as bt
from bt_estop.execution.recording import incident_folder
from bt_estop.execution.recording.findings import Findings
from bt_estop.reporting.live.view import words
from bt_estop.reporting.live.window import Window
from bt_estop.reporting.run import read_run
from bt_estop.reporting.verdict import headline_figures, judge


def to_and_fro(*times):
    """With a hazard for a moment at each of `times`."""
    moves = [bt.MoveTo("Move", (0.5, y, 0.35), speed=0.3) for y in (-0.4, 0.4)]

    def hazard(now):
        due = [time for time in times if time <= now.time < time + 0.1]
        return bt.Alarm(f"guest {due[0]}") if due else None

    again = Repeat("Again", Sequence("Moves", True, moves), -1)
    return bt.EmergencyStop("Guard", again, [hazard], resume_after=0.1)


def kept(folder):
    return [read_run(path) for path in sorted(folder.glob("incident-*Z.csv"))]


def stand_and_stop(folder, *reasons, **options):
    """Stops of an arm at rest, which cost no planning."""
    with bt.Robot(None, clock="virtual", incidents=folder, **options) as robot:
        for reason in reasons:
            robot._rig.recorder.moves_on(robot._rig.executor.now())
            robot.sleep(0.1)
            robot.stop(reason)
    return robot.summary()


def size(folder):
    return sum(path.stat().st_size for path in folder.glob("incident-2*"))


def test_each_stop_is_a_piece_of_the_whole_trace_with_its_own_figures(tmp_path, cup):
    folder, trace = tmp_path / "new" / "incidents", tmp_path / "t.csv"
    with bt.Robot(cup, clock="virtual", trace=trace, incidents=folder) as robot:
        bt.run(to_and_fro(1.0, 6.3, 8.6), robot, time_limit=10.0)
    whole, incidents = read_run(trace), kept(folder)
    rests = whole.events.of("rest")
    assert len(incidents) == len(rests) == 4  # the last is the time limit's
    for run, stop, rest in zip(incidents, whole.motion.stops, rests, strict=True):
        times, summary = run.motion.times, run.events.summary
        assert -1e-9 <= max(stop.start - 5, 0) - times[0] < 0.05
        assert 2 - 1e-9 <= times[-1] - rest["t"] <= 2.05
        rows = slice(round(1000 * times[0]), round(1000 * times[-1]) + 1)
        for column in ("joints", "position", "slosh_deg", "stopping"):
            assert np.array_equal(getattr(run.motion, column), getattr(whole.motion, column)[rows])
        assert (run.warnings, run.whole, run.events.incident["t"]) == ([], True, stop.start)
        assert summary["peak_slosh_deg"] == pytest.approx(run.motion.slosh_deg.max(), abs=1e-5)
        figures = {figure.label: figure.value for figure in headline_figures(run)}
        assert figures["Stop time"] == f"{rest['stop_time']:.3f} s"
        assert figures["Reaction"] == f"{rest['reaction_ms']:.0f} ms"
        assert set(run.allowed_slosh_deg) == {5.0}
        assert judge(run).headline.startswith("No spill")
    assert judge(incidents[-1]).headline == "No spill, but the tree did not finish"
    second = incidents[1]  # begins in motion, and ends while braking for the third
    assert second.motion.moving[0] and second.motion.stops[-1].rest is None
    assert (judge(second).level, second.events.summary["causes"][0]) == ("good", "guest 6.3")
    assert judge(second).reasons[:2] == [
        "1 stop, and no limit broken.",
        "The seconds around this incident show 2 more.",
    ]
    assert [event["event"] for event in second.events.entries].count("tree") == 1


def test_a_fault_is_in_its_stops_incident_each_time_it_comes(bench, tmp_path):
    run = bench(guard := to_and_fro(), incidents=tmp_path / "i")
    for _ in range(2):
        run.tick(0.8)
        run.robot.sleep(8)  # the tree stalls
        run.tick(0.02)
        guard.reset()
    run.robot.close()
    verdicts = [judge(each) for each in kept(tmp_path / "i")]
    assert [(it.headline, it.reasons[0][:16]) for it in verdicts] == [
        ("Fault", "the tree stalled")
    ] * 2


def test_a_fault_long_after_a_stop_and_a_spill_with_no_stop_are_incidents(tmp_path, monkeypatch):
    with bt.Robot(None, clock="virtual", incidents=tmp_path) as robot:
        robot.sleep(1)
        with monkeypatch.context() as patch:
            patch.setattr(Findings, "faults", lambda _: ["a spill"])
            robot.sleep(0.5)
        robot.sleep(8)
        robot.stop("a guest")
        robot.sleep(1.5)
        robot._rig.owner.fail("a cable")
        robot.sleep(1)
        robot.reset()
        robot.sleep(7)
        robot._rig.owner.fail("a cable")  # again, though it has not moved
    found = [(run.events.incident["t"], run.events.summary) for run in kept(tmp_path)]
    assert [(time, it["stops"], it["faults"]) for time, it in found] == [
        (1.0, 0, []),  # the patch is gone by the time that it is summed up
        (9.5, 1, ["a cable"]),
        (11.0, 0, ["a cable"]),
        (19.0, 0, ["a cable"]),
    ]


def test_a_lost_robots_incident_is_saved_with_the_rows_that_there_are(bench, tmp_path):
    run = bench(to_and_fro(), incidents=tmp_path / "i")
    run.tick(0.8)
    run.robot._rig.owner.lose("the connection was lost")
    run.robot.sleep(0.1)
    run.robot._rig.recorder.flush(lost=True)
    (incident,) = kept(tmp_path / "i")
    assert judge(incident).reasons == ["the connection was lost"]


def test_only_our_own_oldest_are_removed(tmp_path):
    stand_and_stop(tmp_path, "first")
    (first,) = tmp_path.glob("*.csv")
    one, events = size(tmp_path), Path(f"{first}.events.jsonl")
    lookalike = tmp_path / "incident-19990101T000000.000000Z.csv"
    theirs = {
        tmp_path / "notes.txt": b"mine",
        tmp_path / "keep.csv": first.read_bytes(),
        tmp_path / "keep.csv.events.jsonl": events.read_bytes(),
        lookalike: b"mine",
        Path(f"{lookalike}.events.jsonl"): b'{"format": "bt-estop-run", "version": 1}\n',
    }
    for path, content in theirs.items():
        path.write_bytes(content)
    stand_and_stop(tmp_path, "second", "third", "fourth", incidents_cap_mb=2.9 * one / 1e6)
    ours = [path.read_text() for path in sorted(tmp_path.glob("incident-2*.jsonl"))]
    assert [json.loads(it.splitlines()[-1])["causes"][0] for it in ours] == ["third", "fourth"]
    assert size(tmp_path) <= 2.9 * one
    assert {path: path.read_bytes() for path in theirs} == theirs


def test_one_that_is_over_the_cap_costs_no_other(tmp_path):
    stand_and_stop(tmp_path, "first")
    summary = stand_and_stop(tmp_path, "second", incidents_cap_mb=0.1)
    assert summary.warnings[0].endswith("it is larger than the cap of 0.1 MB")
    assert len(kept(tmp_path)) == 1


def test_a_lost_incident_is_among_the_events_that_the_live_page_lists(tmp_path):
    trace = tmp_path / "t.csv"
    with bt.Robot(
        None, clock="virtual", trace=trace, incidents=tmp_path, incidents_cap_mb=0.1
    ) as robot:
        robot._rig.recorder.begin()
        robot.stop("a guest")
        robot.sleep(3)
        window = Window("t.csv")
        window.take_events(Path(f"{trace}.events.jsonl").read_text().splitlines())
    time, kind, text = words(window)["events"][0]
    assert (time, kind) == (pytest.approx(2, abs=0.1), "warning")
    assert text.startswith("an incident was not kept")


def test_a_full_disk_loses_the_incident_and_stops_nothing(tmp_path, cup, monkeypatch, caplog):
    write = Path.write_bytes

    def full(path, content):
        write(path, content[:1000])
        if path.suffix == ".part":
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    guard = bt.EmergencyStop(
        "Guard",
        bt.MoveTo("Move", (0.5, -0.4, 0.3), speed=0.15),
        [lambda now: 0.6 < now.time < 0.7],
        0.1,
    )
    with bt.Robot(cup, clock="virtual", incidents=tmp_path) as robot:
        assert bt.run(guard, robot).name == "SUCCESS"
        assert "No space left on device" in caplog.text  # while it was moving again
    summary = robot.summary()
    assert (summary.stops, summary.faults, list(tmp_path.iterdir())) == (1, (), [])
    assert summary.warnings == (f"an incident was not kept in {tmp_path}: No space left on device",)


@real_time
def test_a_disk_that_hangs_holds_nothing_up(tmp_path, monkeypatch):
    writing, answers = threading.Event(), threading.Event()
    write = incident_folder.IncidentFolder._write
    monkeypatch.setattr(
        incident_folder.IncidentFolder, "_write",
        lambda *given: (writing.set(), answers.wait(), write(*given)),
    )  # fmt: skip
    with bt.Robot(None, incidents=tmp_path) as robot:
        robot.stop("a guest")
        assert writing.wait(20)
        assert (robot.summary().stops, kept(tmp_path)) == (1, [])
        answers.set()
    assert len(kept(tmp_path)) == 1


def test_what_is_held_in_memory_does_not_grow(tmp_path):
    with bt.Robot(None, clock="virtual", incidents=tmp_path) as robot:
        for second in range(20):
            robot._rig.note("log", message=str(second))
            robot.sleep(1)
        incidents = robot._rig.recorder._incidents
        assert sum(len(rows.joints) for rows, _ in incidents._spans) == 5050
        kinds = [event["event"] for event in incidents._events.all()]
        assert kinds == ["container", "cell", *["log"] * 5]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--incidents {}/file", "it is not a folder"),
        ("--incidents {}/file/below", "Not a directory"),
        ("--incidents {} --incidents-cap-mb 0", "--incidents-cap-mb must be"),
        ("--port 80", "--port goes with --watch"),
        ("--watch --port 70000", "from 0 to 65535"),
    ],
)
def test_bad_input(command, tmp_path, flags, cause):
    (tmp_path / "file").touch()
    status, _, error = command("run lissajous", flags.format(tmp_path))
    assert (status, cause in error) == (2, True), error
