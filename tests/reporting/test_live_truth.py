"""In a real browser, the live page says what is so now, and says when it does not know."""

import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect
from py_trees.common import ParallelPolicy
from py_trees.composites import Parallel

import bt_estop as bt
from bt_estop.reporting.live import server, view
from bt_estop.reporting.live.sources import follow_pipe
from bt_estop.reporting.live.window import Window

RED, AMBER, GREY = "rgb(252, 233, 233)", "rgb(255, 244, 220)", "rgb(229, 233, 238)"
SPILL = "slosh reached 20.00°, over the limit of 5.00°"
# Holds back each drawing of the 3D views until `release` is called.
HOLD_DRAWINGS = """() => {
  const react = Plotly.react, gate = new Promise((done) => (window.release = done));
  Plotly.react = (...given) => {
    if (given[0].id === "timeline") return react(...given);
    window.held = true;
    return gate.then(() => react(...given));
  };
}"""


@pytest.fixture
def page(browser):
    opened, problems = browser.new_page(), []
    opened.on("pageerror", lambda error: problems.append(str(error)))
    opened.set_default_timeout(60_000)
    expect.set_options(timeout=60_000)
    yield opened
    opened.close()
    assert problems == []


@pytest.fixture
def words(page, monkeypatch):
    """The page without its pictures, which take seconds to load and draw."""
    monkeypatch.setattr("bt_estop.reporting.page.get_plotlyjs", str)
    page.route("**/pictures", lambda route: route.abort())
    return page


def unfinished(recording):
    """As a run that is still going has written it so far."""
    end = recording.columns["t"][-1]
    recording.events = [it for it in recording.events[:-1] if it["t"] <= end]
    return recording


def pictures_of(page):
    return page.locator("#pictures").element_handle().content_frame()


def carry():
    return bt.MoveTo("Carry", (0.5, -0.4, 0.3), speed=0.3)


def test_every_cause_that_holds_the_arm_is_shown_until_it_goes(words, bench, watch, serve):
    person, door = bt.Manual(), bt.Manual()
    run = bench(bt.EmergencyStop("Guard", carry(), [person, door], resume_after=0.5))
    release = "'Guard' resumes once its hazards have been clear for 0.5 s"
    run.tick(0.6)
    words.goto(serve(watch(run._path)).url)
    for change, shown in [
        (lambda: person.trigger("a person"), f"a person. {release}"),
        (lambda: door.trigger("a door"), f"a person; a door. {release}"),
        (person.clear, f"a door. {release}"),
    ]:
        change()
        run.tick(0.4)
        watch(run._path)
        expect(words.locator("#detail")).to_have_text(shown)
    expect(words.locator("#verdict")).not_to_contain_text("a person")
    door.clear()
    run.tick(0.3)
    watch(run._path)
    expect(words.locator("#detail")).to_have_text(release)
    run.tick(0.4)
    watch(run._path)
    expect(words.locator("#verdict")).to_have_class("good")
    expect(words.locator("#last")).to_have_text("Last stop, at 0.6 s: a person")


def test_the_tree_and_nested_guards_do_not_blame_a_person_who_has_gone(
    words, cup, tmp_path, watch, serve
):
    trace, seen = tmp_path / "t.csv", []
    words.goto(serve(watch(trace)).url)

    class Look(bt.Wait):
        def update(self):
            if self.robot.time > 1.5 and not seen:
                watch(trace)
                expect(words.locator("#detail")).to_contain_text("a door")
                seen.extend(words.locator(part).inner_text() for part in ("#verdict", "#tree"))
            return super().update()

    inner = bt.EmergencyStop(
        "Inner", carry(), [lambda now: 0.6 < now.time < 1.2 and bt.Alarm("a person")], 0.1
    )
    hazard = [lambda now: now.time > 0.9 and bt.Alarm("a door")]
    outer = bt.EmergencyStop("Outer", inner, hazard, resume_on_reset=True, reset_key="ack")
    root = Parallel("Both", ParallelPolicy.SuccessOnOne(), [outer, Look("Look", 1.6)])
    with bt.Robot(cup, clock="virtual", trace=trace) as robot:
        bt.run(root, robot)
    top, tree = seen
    assert "a door. 'Outer' needs a reset (turn 'ack' from false to true) while its" in top
    assert "'Inner' checks its hazards again once the decorator above it resumes" in top
    assert ("a person" in top, "a person" in tree) == (False, False), tree


def test_a_spill_is_announced_at_its_peak_and_stays_on_show(words, record, watch, serve):
    recording = unfinished(record(peak=20))
    for time, message in [(0.1, SPILL.replace("20.00", "7.50")), (0.3, SPILL)]:
        recording.add(time, "breach", message=message, since=0.1)
    words.goto(serve(watch(recording.write())).url)
    expect(words.locator("#detail")).to_contain_text(f"At 0.1 s: {SPILL}")
    expect(words.locator("#events .breach span")).to_have_text([SPILL])
    expect(words.locator("main")).not_to_contain_text("7.50°")

    later = unfinished(record(peak=20, duration=12))
    later.events = [*recording.events, {"t": 12.0, "event": "log", "message": "much later"}]
    watch(later.write())
    expect(words.locator("#breach")).to_have_text(f"Last limit broken, at 0.1 s: {SPILL}")


@pytest.mark.parametrize(
    ("summary", "headline", "colour"),
    [
        ({}, "The run has ended", GREY),
        ({"status": "FAILURE"}, "The run has ended", AMBER),
        ({"faults": ["the tree stalled", SPILL]}, "The run has ended, after a spill", RED),
        ({"faults": ["the tree stalled"]}, "The run has ended, after a fault", RED),
        (None, "Not connected", RED),  # it was killed after a fault
    ],
)
def test_how_a_run_ended_outlasts_its_server(
    words, record, watch, serve, summary, headline, colour
):
    recording = record()
    recording.event("summary").update(summary or {})
    if summary is None:
        recording.events[-1] = {"t": 0.5, "event": "fault", "message": "the tree stalled"}
    words.goto(serve(watch(recording.write())).url)
    expect(words.locator("#name")).to_have_text("tea")
    words.route(re.compile("/(words|ending)"), lambda route: route.abort())
    for _ in range(2):  # the second is asked for only once the page has taken in the first failure
        words.wait_for_event("requestfailed", lambda request: request.url.endswith("/words"))
    assert words.locator("#headline").inner_text() == headline
    expect(words.locator("#verdict")).to_have_css("background-color", colour, timeout=1000)


def test_a_tab_whose_timers_stand_still_learns_how_a_piped_run_ended(words, record):
    recording = record(peak=20)
    recording.event("summary")["faults"] = [SPILL]
    rows = recording.write().read_text()
    *events, summary = recording.events_path.read_text().splitlines(keepends=True)
    command = [sys.executable, "-m", "bt_estop", "watch", "-", "--port", "0"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        url = process.stdout.readline().split()[-1]
        process.stdin.write("".join(events) + rows)
        process.stdin.flush()
        words.goto(url)
        expect(words.locator("#clock")).to_have_text("1 s")
        words.evaluate("new Promise((done) => { window.setTimeout = () => done(); })")
        process.communicate(summary, timeout=60)
    assert process.returncode == 0
    assert words.locator("#headline").inner_text() == "The run has ended, after a spill"


def test_no_picture_is_older_than_its_heading_or_of_the_last_run(page, record, watch, serve):
    first, whole = unfinished(record(duration=0.1)), unfinished(record(duration=4))
    whole.events[:0] = first.events  # so that its files are the first's, grown
    page.goto(serve(watch(first.write())).url)
    frame = pictures_of(page)
    expect(frame.locator("#span")).to_have_text("The ten seconds up to 0.1 s")
    frame.evaluate(HOLD_DRAWINGS)
    watch(whole.write())
    frame.wait_for_function("window.held")
    assert frame.locator("#moment").inner_text() == "At 0.1 s"
    expect(page.locator("#lag")).to_have_text("The pictures are 4 s behind the run")
    frame.evaluate("release()")
    expect(frame.locator("#moment")).to_have_text("At 4.0 s")
    expect(frame.locator("#span")).to_have_text("The ten seconds up to 4.0 s")
    expect(page.locator("#lag")).to_be_hidden()

    # The next run has come just as far by the time that the page hears of it.
    frame.evaluate(HOLD_DRAWINGS)
    second = unfinished(record(duration=4, peak=2))
    second.header["name"] = "coffee"
    second.columns["y"] = second.columns["y"] + 0.2
    watch(second.write())
    expect(page.locator("#name")).to_have_text("coffee")
    assert page.evaluate("getComputedStyle(pictures).opacity") == "0"
    frame.evaluate("release()")
    expect(page.locator("#pictures")).to_have_css("opacity", "1")
    assert frame.evaluate("overview.data[0].y[0]") == 0.2
    assert frame.evaluate("Math.max(...timeline.data.find((it) => it.name === 'slosh').y)") == 2


def test_each_cup_of_a_tray_is_shown_against_its_own_limit(page, record_tray, watch, serve):
    recording = record_tray(peak=6.16, share=0.75)
    recording.columns = {name: values[:301] for name, values in recording.columns.items()}
    page.goto(serve(watch(unfinished(recording).write())).url)
    frame = pictures_of(page)
    expect(frame.locator("#readout span")).to_have_text(
        ["mug: 6.16° of 9°", "espresso: 4.62° of 3°"]
    )
    expect(frame.locator("#readout .over")).to_have_text(["espresso: 4.62° of 3°"])
    expect(frame.locator("#timeline")).to_contain_text("peak 4.62° of 3° allowed")


def test_a_failure_in_the_server_is_shown_and_the_page_recovers(
    page, record, watch, serve, monkeypatch
):
    def fail(*_):
        raise ZeroDivisionError("on purpose")

    window = watch(unfinished(record(duration=0.1)).write())
    monkeypatch.setitem(server._VIEWS, "/pictures", fail)
    page.goto(serve(window).url)
    expect(page.locator("#lag")).to_contain_text("out of date: the page's server failed: Zero")
    monkeypatch.setitem(server._VIEWS, "/words", fail)
    expect(page.locator("#verdict")).to_contain_text("ZeroDivisionError('on purpose')")
    monkeypatch.setitem(server._VIEWS, "/words", view.words)
    expect(page.locator("#headline")).to_have_text("Moving")

    monkeypatch.setattr(Window, "take_events", fail)
    follow_pipe(["{}\n", record().write().read_text().splitlines(True)[200]], window)
    expect(page.locator("#headline")).to_have_text("The run cannot be read")
    assert window.motion().times[-1] == 0.199  # the reader carried on
