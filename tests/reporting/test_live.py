import http.client
import io
import json
import socket
import subprocess
import sys
import time

import pytest
from oracle import real_time
from playwright.sync_api import expect
from py_trees.common import ParallelPolicy
from py_trees.composites import Parallel

import bt_estop as bt
from bt_estop.execution.recording import live_feed
from bt_estop.reporting.live import sources, view
from bt_estop.reporting.live.sources import follow_pipe
from bt_estop.reporting.live.window import Window

MARKUP = "</script><b>%{x}</b>&lt;<img src=x>"
# It holds its thread for longer than a test waits.
SLOW_DRAWING = "() => { console.log('drawing'); for (let t = Date.now(); Date.now() < t + 9e4;); }"


def top(window):
    words = view.words(window)
    return words["level"], words["headline"], words["detail"]


def asked(url, path="/words", method="GET", host=None):
    connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=20)
    connection.request(method, path, headers={"Host": host} if host else {})
    answer = connection.getresponse()
    return answer.status, answer.read()


def test_the_top_says_what_the_arm_does_or_why_it_waits(cup, tmp_path, watch):
    trace, said = tmp_path / "t.csv", []
    assert top(watch(trace))[1] == "Waiting for a run"

    def hazard(now):
        if round(100 * now.time) % 5 == 1:
            words = top(watch(trace))
            said.append((*words[:2], words[2].partition(",")[0]))
        return bt.Alarm("a guest") if 0.9 < now.time < 1.7 else None

    guard = bt.EmergencyStop(
        "Guard", bt.MoveTo("Carry", (0.5, -0.4, 0.3), speed=0.3), [hazard], 0.2
    )
    with bt.Robot(cup, clock="virtual", trace=trace) as robot:
        bt.run(guard, robot)
    why = "a guest. 'Guard' resumes once its hazards have been clear for 0.2 s"
    stop = said.index(("warning", "Braking", why))
    assert said[stop - 1] == ("good", "Moving", "Carry: moving")
    assert ("warning", "Stopped", why) in said[stop:]
    assert ("warning", "Stopped", why.removeprefix("a guest. ")) in said[stop:]
    assert ("good", "Moving", "Carry: moving") in said[stop:]
    assert top(watch(trace)) == ("unknown", "The run has ended", "The tree ended with SUCCESS.")
    assert view.words(watch(trace))["last_stop"] == "Last stop, at 0.9 s: a guest"
    assert view.words(watch(trace))["tree"][:2] == [
        [0, "Guard", "SUCCESS", ""],
        [1, "Carry", "SUCCESS", "arrived"],
    ]


def test_a_loop_of_the_users_own_shows_its_stops_and_faults(bench, watch):
    run = bench(bt.EmergencyStop("Guard", bt.MoveTo("Carry", (0.5, -0.4, 0.3)), [bt.Manual()]))
    run.tick(0.8)
    assert top(watch(run._path)) == ("good", "Moving", "")
    run.robot.sleep(1.5)
    why = "the tree stalled: no tick for 0.26 s\nIt needs a reset, or a new Robot if the robot is"
    assert top(watch(run._path)) == ("bad", "Fault", f"{why} lost")
    run.robot.sleep(12)
    run.robot._rig.note("log", message="much later")
    run.robot.sleep(0.1)
    assert top(watch(run._path))[:2] == ("bad", "Fault")
    run.robot.reset()
    run.robot.sleep(0.1)
    assert top(watch(run._path)) == ("good", "At rest", "")


def test_a_stop_by_no_decorator_a_spill_and_a_second_tree(record, watch):
    recording = record(duration=0.3)
    recording.events = [event for event in recording.events if event["t"] <= 0.2]
    recording.events.append({"t": 0.21, "event": "doing", "state": "running", "text": "Carry"})
    assert top(watch(recording.write())) == ("warning", "Braking", "a person is near")
    recording.events.append({"t": 0.25, "event": "breach", "message": "slosh reached 6°"})
    recording.events.append(recording.event("tree") | {"t": 0.26})
    window = watch(recording.write())
    assert top(window) == ("bad", "Braking", "At 0.2 s: slosh reached 6°\na person is near")
    assert [status for _, _, status, _ in view.words(window)["tree"]] == ["INVALID"] * 3


def test_the_last_stop_outlasts_the_list_of_events_and_not_the_run(record, watch):
    recording = record()
    recording.add(0.5, "resume")
    recording.add(0.6, "hazard", reason="a door")
    recording.add(0.62, "hazard", reason="a guest, during that stop")
    recording.add(0.7, "resume")
    for second in range(1, 40):
        recording.add(second, "log", message="served")
    assert view.words(watch(recording.write()))["last_stop"] == "Last stop, at 0.6 s: a door"
    recording.events = recording.events[:4]
    assert view.words(watch(recording.write()))["last_stop"] == ""


def test_rows_that_cannot_be_read_are_not_taken_for_none(record, watch):
    recording = record()
    recording.columns["x"][-1] = float("nan")
    cause = "t.csv has a bad row: 'bt-estop report' says where"
    assert top(watch(recording.write())) == ("bad", "The run cannot be read", cause)


def test_a_run_that_falls_silent_is_not_shown_as_moving(record, watch, monkeypatch):
    recording = record(duration=0.15)
    recording.events = recording.events[:4]
    window = watch(recording.write())
    assert top(window)[1] == "Moving"
    monkeypatch.setattr(view, "SILENT", -1.0)
    assert top(window) == ("unknown", "No news from the run", "Last seen: moving.")


@pytest.mark.parametrize("duration", [0.5, 0.7, 2.0])
def test_a_run_that_restarts_replaces_the_last_whatever_its_length(record, watch, duration):
    assert view.words(watch(record().write()))["name"] == "tea"
    again = record(duration=duration, peak=3.0)
    again.header["name"] = "coffee"
    window = watch(again.write())
    assert view.words(window)["name"] == "coffee"
    assert len(view.words(window)["events"]) == 3
    assert window.motion().times.tolist() == pytest.approx(
        [n / 100 for n in range(round(100 * duration) + 1)]
    )
    assert window.motion().slosh_deg.max() == 3.0


def test_a_long_run_is_joined_at_its_end_and_half_a_line_waits(record, watch, monkeypatch):
    monkeypatch.setattr(sources, "_BLOCK", 50_000)
    recording = record(duration=30)
    recording.events[-1:] = [{"t": 29.0, "event": "log", "message": "late"}]
    content = recording.write().read_bytes()
    recording.path.write_bytes(content[:-40])
    window = watch(recording.path)
    assert 29 < window.motion().times[0] < window.motion().times[-1] < 30
    assert top(window) == ("warning", "Stopped", "a person is near")
    assert view.pictures(window)["replay"]["cups"][0]["allowed"] == 5


def test_it_answers_only_to_loopbacks_names_and_only_to_reading(record, watch, serve):
    server = serve(watch(record().write()))
    assert server.server_address[0] == "127.0.0.1"
    for host, status in [("localhost:9", 200), ("127.0.0.1.example.test", 403), ("arm.test", 403)]:
        assert asked(server.url, host=host)[0] == status
    assert asked(server.url, method="POST")[0] == 501
    assert asked(server.url, "/t.csv")[0] == 404


@pytest.mark.parametrize(
    ("content", "cause"),
    [("height,radius\n", "lacks the columns t, stopping"), (None, "its folder is missing")],
)
def test_bad_input(command, tmp_path, content, cause):
    path = tmp_path / ("t.csv" if content else "gone/t.csv")
    if content:
        path.write_text(content)
    status, _, error = command("watch", path, "--port 0")
    assert (status, cause in error) == (2, True), error


def test_a_port_that_is_taken_is_refused_before_anything_moves(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, out, error = command("run lissajous --watch --port", taken.getsockname()[1])
    assert (status, out, "choose another port" in error) == (2, "", True), error


def test_a_reader_that_freezes_holds_nothing_up_and_is_told_afresh(cup, monkeypatch, watch):
    stand_in = "import time; print('Watch at nowhere', flush=True); time.sleep(60)"
    popen, sent = subprocess.Popen, io.BytesIO()
    monkeypatch.setattr(live_feed, "_BACKLOG", 1000)
    monkeypatch.setattr(live_feed, "_CLOSE_PATIENCE", 0.01)
    monkeypatch.setattr(
        subprocess, "Popen", lambda _, **k: popen([sys.executable, "-c", stand_in], **k)
    )
    with bt.Robot(cup, clock="virtual", watch_port=0) as robot:
        feed = robot._rig.recorder.outputs.live
        robot.sleep(6)  # which fills a real pipe
        assert 0 < len(feed._unsent) < 5000
        robot.stop("a guest")
        robot.sleep(1)
        feed._unsent = b""
        monkeypatch.setattr(feed, "_send", sent.write)
        robot.sleep(0.1)
        follow_pipe(io.StringIO(sent.getvalue().decode()), window := Window("the run"))
    assert robot.summary().faults == ()
    assert top(window) == ("warning", "Stopped", "a guest")
    assert view.pictures(window)["replay"]["cups"][0]["allowed"] == 5


def test_a_reader_that_is_behind_at_the_end_is_still_told_how_the_run_ended(
    cup, monkeypatch, tmp_path
):
    go, kept = tmp_path / "go", tmp_path / "kept"
    stand_in = (
        "import os, sys, time; print('Watch at nowhere', flush=True)\n"
        f"while not os.path.exists({str(go)!r}): time.sleep(0.01)\n"
        f"open({str(kept)!r}, 'w').write(sys.stdin.read())"
    )
    popen, close = subprocess.Popen, live_feed.LiveFeed.close
    monkeypatch.setattr(live_feed, "_BACKLOG", 1000)
    monkeypatch.setattr(live_feed, "_CLOSE_PATIENCE", 60)
    monkeypatch.setattr(live_feed.LiveFeed, "close", lambda feed: (go.touch(), close(feed)))
    monkeypatch.setattr(
        subprocess, "Popen", lambda _, **k: popen([sys.executable, "-c", stand_in], **k)
    )
    with bt.Robot(cup, clock="virtual", watch_port=0) as robot:
        robot.sleep(6)
        robot._rig.owner.fail("a failure")
    follow_pipe(io.StringIO(kept.read_text()), window := Window("the run"))
    assert top(window) == ("bad", "The run has ended, after a fault", "a failure")


def test_a_server_that_dies_is_told_of_once(cup, caplog):
    with bt.Robot(cup, clock="virtual", watch_port=0) as robot:
        process = robot._rig.recorder.outputs.live._process
        process.kill()
        process.wait()
        robot.sleep(0.3)
    assert caplog.text.count("the live page's server has ended") == 1
    assert robot.summary().faults == ()


@real_time
def test_a_robot_serves_its_page_from_another_process(cup):
    with bt.Robot(cup, watch_port=0, name="tea") as robot:
        feed = robot._rig.recorder.outputs.live
        robot.stop("a guest")
        deadline = time.monotonic() + 20
        while (words := json.loads(asked(feed.url)[1]))["detail"] != "a guest":
            assert time.monotonic() < deadline, words
        assert words["name"] == "tea"
    assert feed._process.returncode == 0


def test_the_page_draws_the_cell_keeps_text_as_text_and_recovers(
    browser, cup, tmp_path, watch, serve
):
    people = bt.SimulatedPerson("Guest", "people", [(1.5, 0, 1.0), (1.4, 0, 1.0)])
    zones = [
        bt.KeepOut((0.8, 0.5, 0), (1, 0.7, 0.3), name=MARKUP),
        bt.KeepOut(centre=(0, 0.9, 0.2), radius=0.1),
    ]
    hazards = [bt.Person("people", 0.2), *zones, lambda now: now.time > 0.7 and bt.Alarm(MARKUP)]
    guard = bt.EmergencyStop(MARKUP, bt.MoveTo("Carry", (0.5, -0.4, 0.3)), hazards, 1.0)
    root = Parallel("Both", ParallelPolicy.SuccessOnAll(), [people, guard])
    problems, trace, page = [], tmp_path / "t.csv", browser.new_page()
    page.on("pageerror", lambda error: problems.append(str(error)))
    expect.set_options(timeout=60_000)
    with bt.Robot(cup, clock="virtual", trace=trace, name=MARKUP) as robot:
        bt.run(root, robot, time_limit=1.5)
        robot.stop(MARKUP)
    server = serve(window := watch(trace))
    page.goto(server.url)
    expect(page.locator("#name")).to_have_text(MARKUP)
    expect(page.locator("#detail")).to_contain_text(MARKUP)
    expect(page.locator("#last")).to_contain_text(MARKUP)
    expect(page.locator("#tree")).to_contain_text(MARKUP)
    expect(page.locator("#events .hazard").last).to_contain_text(MARKUP)
    frame = page.locator("#pictures").element_handle().content_frame()
    expect(frame.locator("#timeline")).to_contain_text("Slosh")
    assert page.locator("main img").count() == 0
    replay = view.pictures(window)["replay"]
    assert replay["people"][10] == [[pytest.approx(1.45, abs=0.051), 0]]
    names = frame.evaluate(
        "(it) => makeViews(it, colours)[0](10).then(() => overview.data.map(({name}) => name))",
        replay,
    )
    assert [names.count(name) for name in ("arm", "surface", "people", "zone")] == [1, 1, 1, 2]

    window.restart_events()
    expect(page.locator("#headline")).to_have_text("Stopped")
    page.route("**/words", lambda route: route.abort())
    expect(page.locator("#headline")).to_have_text("Not connected")
    window.restart_rows()
    page.unroute("**/words")
    expect(page.locator("#headline")).to_have_text("Waiting for a run")
    page.close()
    assert problems == []


def test_a_slow_drawing_does_not_hold_the_words_up(browser, record, watch, serve):
    recording, page = record(duration=0.15), browser.new_page()
    recording.events = recording.events[:4]
    expect.set_options(timeout=60_000)
    page.goto(serve(watch(recording.write())).url)
    expect(page.locator("#headline")).to_have_text("Moving")
    frame = page.locator("#pictures").element_handle().content_frame()
    with page.expect_console_message(lambda it: it.text == "drawing", timeout=60_000):
        frame.evaluate(f"() => {{ Plotly.react = {SLOW_DRAWING}; }}")
        watch(record(duration=0.16).write())
    recording = record(duration=0.3)
    recording.events = [event for event in recording.events if event["t"] <= 0.2]
    watch(recording.write())
    expect(page.locator("#verdict")).to_contain_text("Braking a person is near")
    page.close()
