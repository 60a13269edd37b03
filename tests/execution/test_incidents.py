import errno
import json
import os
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
from bt_estop.execution.recording.incidents import Incident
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


def stand_and_stop(folder, *reasons, apart=0.1, **options):
    """Stops of an arm at rest, which cost no planning."""
    with bt.Robot(None, clock="virtual", incidents=folder, **options) as robot:
        for reason in reasons:
            robot._rig.recorder.moves_on(robot._rig.executor.now())
            robot.sleep(apart)
            if reason.startswith("fault"):
                robot._rig.owner.fail(reason)
                robot.sleep(0.1)
                robot.reset()
            else:
                robot.stop(reason)
    return robot.summary()


def first_causes(folder):
    events = [path.read_text() for path in sorted(folder.glob("incident-2*.jsonl"))]
    return [json.loads(it.splitlines()[-1])["causes"][0] for it in events]


def size(folder):
    return sum(path.stat().st_size for path in folder.glob("incident-2*"))


def test_each_incident_is_a_piece_of_the_whole_trace_with_its_own_figures(tmp_path, cup):
    folder, trace = tmp_path / "new" / "incidents", tmp_path / "t.csv"
    with bt.Robot(cup, clock="virtual", trace=trace, incidents=folder) as robot:
        bt.run(to_and_fro(1.0, 9.0, 11.6), robot, time_limit=13.0)
    whole, incidents = read_run(trace), kept(folder)
    stops, rests = whole.motion.stops, whole.events.of("rest")
    assert len(rests) == 4  # the last is the time limit's
    for run, own in zip(incidents, (slice(0, 1), slice(1, 4)), strict=True):
        times, summary, about = run.motion.times, run.events.summary, run.events.incident
        assert -1e-9 <= max(stops[own][0].start - 5, 0) - times[0] < 0.05
        assert 2 - 1e-9 <= times[-1] - rests[own][-1]["t"] <= 2.05
        rows = slice(round(1000 * times[0]), round(1000 * times[-1]) + 1)
        for column in ("joints", "position", "slosh_deg", "stopping"):
            assert np.array_equal(getattr(run.motion, column), getattr(whole.motion, column)[rows])
        assert (run.warnings, run.whole, summary["stops"]) == ([], True, len(stops[own]))
        assert (about["t"], about["until"]) == (stops[own][0].start, stops[own][-1].start)
        assert run.events.of("rest") == rests[own]
        assert summary["peak_slosh_deg"] == pytest.approx(run.motion.slosh_deg.max(), abs=1e-5)
        figures = {figure.label: figure.value for figure in headline_figures(run)}
        longest = max(rests[own], key=lambda rest: rest["stop_time"])
        assert figures["Stop time"] == f"{longest['stop_time']:.3f} s"
        assert figures["Reaction"] == f"{longest['reaction_ms']:.0f} ms"
        assert set(run.allowed_slosh_deg) == {5.0}
        assert judge(run).headline.startswith("No spill")
    second = incidents[1]
    assert judge(second).headline == "No spill, but the tree did not finish"
    assert second.motion.moving[0]
    assert second.events.summary["causes"][:2] == ["guest 9.0", "guest 11.6"]
    assert [event["event"] for event in second.events.entries].count("tree") == 1


@pytest.mark.parametrize(("cap", "counts"), [(1000, [61, 9]), (10, [12] * 5 + [10])])
def test_endless_chatter_is_cut_into_bounded_incidents_that_own_each_stop_once(
    tmp_path, monkeypatch, cap, counts
):
    saved = []
    monkeypatch.setattr(
        incident_folder.IncidentFolder, "save", lambda _, it, chain: saved.append(it)
    )
    stand_and_stop(tmp_path, *map(str, range(70)), apart=0.5, incidents_cap_mb=cap)
    summaries = [incident.events[-1] for incident in saved]
    assert [summary["stops"] for summary in summaries] == counts
    assert [cause for it in summaries for cause in it["causes"] if cause.isdigit()] == [
        *map(str, range(70))
    ]
    longest = max(sum(len(rows.joints) for rows in incident.rows) for incident in saved)
    assert longest <= 37_100 and 400 * longest < 0.51e6 * cap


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


def test_a_fault_with_no_stop_and_a_spill_with_no_stop_are_incidents(tmp_path, monkeypatch):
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
    Path(f"{first}.0123abcd.part").write_text("a draft that a killed process left")
    for reason in "second", "third", "fourth":
        stand_and_stop(tmp_path, reason, incidents_cap_mb=2.9 * one / 1e6)
    assert first_causes(tmp_path) == ["third", "fourth"]
    assert len([*tmp_path.glob("incident-2*")]) == 4
    assert size(tmp_path) <= 2.9 * one
    assert {path: path.read_bytes() for path in theirs} == theirs


def test_faults_are_the_last_to_be_removed_across_runs(tmp_path):
    stand_and_stop(tmp_path, "fault 1")
    cap = 2.9 * size(tmp_path) / 1e6
    for reason, left in [
        ("stop 1", ["fault 1", "stop 1"]),
        ("stop 2", ["fault 1", "stop 2"]),
        ("fault 2", ["fault 1", "fault 2"]),
        ("stop 3", ["fault 1", "fault 2"]),
        ("fault 3", ["fault 2", "fault 3"]),
    ]:
        warnings = stand_and_stop(tmp_path, reason, incidents_cap_mb=cap).warnings
        assert first_causes(tmp_path) == left
        assert ["full of faults" in it for it in warnings] == [True] * (reason not in left)


def test_an_incident_that_cannot_be_written_costs_no_earlier_one(tmp_path, monkeypatch):
    stand_and_stop(tmp_path, "first")
    before, write = sorted(tmp_path.iterdir()), incident_folder.IncidentFolder._write
    monkeypatch.setattr(
        incident_folder.IncidentFolder, "_write",
        lambda self, path, trace, *rest: write(self, path, "not bytes, so this fails", *rest),
    )  # fmt: skip
    summary = stand_and_stop(tmp_path, "second", incidents_cap_mb=1.5 * size(tmp_path) / 1e6)
    assert (len(summary.warnings), sorted(tmp_path.iterdir())) == (1, before)


def test_the_writers_thread_outlives_an_error_even_in_telling_of_one(tmp_path, caplog):
    folder = incident_folder.IncidentFolder(tmp_path, 1e9, threaded=True)
    threads = []
    folder.on_loss = lambda _: (threads.append(threading.current_thread().name), 1 / 0)
    for _ in range(2):
        folder.save(Incident(None, [], [{"faults": []}]), chain=None)
    folder.close()
    assert threads == ["bt-estop incidents"] * 2
    assert [it.message.startswith("an incident was not kept") for it in caplog.records] == [
        True
    ] * 2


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
        robot.stop("a guest")
        robot.sleep(3)
        window = Window("t.csv")
        window.take_events(Path(f"{trace}.events.jsonl").read_text().splitlines())
    time, kind, text = words(window)["events"][0]
    assert (time, kind) == (pytest.approx(2, abs=0.1), "warning")
    assert text.startswith("an incident was not kept")


def test_a_full_disk_loses_the_incident_and_stops_nothing(tmp_path, cup, monkeypatch, caplog):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    guard = bt.EmergencyStop(
        "Guard",
        bt.MoveTo("Move", (0.5, -0.4, 0.3), speed=0.15),
        [lambda now: 0.6 < now.time < 0.7],
        0.1,
    )
    # So small a cap has the incident written 2 s after rest, with no wait for further stops.
    with bt.Robot(cup, clock="virtual", incidents=tmp_path, incidents_cap_mb=5) as robot:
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
    with bt.Robot(None, incidents=tmp_path, incidents_cap_mb=5) as robot:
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
