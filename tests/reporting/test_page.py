import json
import re

import pytest
from playwright.sync_api import expect

from bt_estop.reporting.page import write_report

MARKUP = "</script><b>%{x}</b>&lt;$name<!--<img src=x>"


@pytest.fixture
def show(browser, tmp_path):
    """Opens a trace's report offline. Any request or error on the page fails the test."""
    problems, output = [], tmp_path / "report.html"
    page = browser.new_page(offline=True)
    page.set_default_timeout(60_000)

    def refuse(route):
        problems.append(f"requested {route.request.url}")
        route.abort()

    page.route(lambda url: url != output.as_uri(), refuse)
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("console", lambda line: line.type == "error" and problems.append(line.text))

    def open_report(trace, width):
        write_report(trace, output)
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(output.as_uri())
        page.wait_for_selector("#clock:not(:empty)")
        return page

    yield open_report
    page.close()
    assert problems == []


def scrub(page, time):
    page.locator("#scrubber").fill(str(time))
    page.wait_for_selector(f"#clock:text-is('{time:.3f} s')")


def page_data(path):
    return json.loads(re.search(r'application/json">(.*?)</script>', path.read_text())[1])


def test_a_tray_is_drawn_with_each_cups_liquid(show, command, tmp_path):
    assert command("run tray --trace", tmp_path / "tray.csv")[0] == 0
    page = show(tmp_path / "tray.csv", width=1280)
    scrub(page, 0.8)
    names = page.evaluate("document.querySelector('#closeup').data.map((trace) => trace.name)")
    assert (names.count("wall"), names.count("surface")) == (4, 3)
    expect(page.locator("body")).to_contain_text("Worst cup")


def test_the_scrubber_moves_the_replay_and_the_cursor(show, record):
    page = show(record(arm=True).write(), width=1280)
    expect(page.locator("#verdict h2")).to_have_text("No spill")
    views = [page.locator("#overview"), page.locator("#closeup")]
    before = [view.screenshot() for view in views]
    scrub(page, 0.3)
    assert all(view.screenshot() != old for view, old in zip(views, before, strict=True))
    expect(page.locator("#readout")).to_contain_text("Slosh 4.00° of 5°")
    expect(page.locator("#phase")).to_have_text("braking")

    # 4° of slosh lifts the liquid by 40 mm × tan 4° at the wall.
    heights = page.evaluate("closeup.data.find((trace) => trace.name === 'surface').z")
    assert max(heights) - min(heights) == pytest.approx(2 * 0.002797, abs=2e-5)
    scrub(page, 0.4)
    tick = page.locator("#timeline .xtick text", has_text="0.4").bounding_box()
    cursor = page.locator("#cursor").bounding_box()
    assert cursor["x"] == pytest.approx(tick["x"] + tick["width"] / 2, abs=2)

    page.locator("#play").click()
    page.wait_for_selector("#clock:text-is('0.700 s')")
    expect(page.locator("#play")).to_have_text("Play")


def test_users_text_stays_text_on_a_phone(show, record):
    recording = record()
    recording.header["name"] = recording.event("hazard")["reason"] = MARKUP
    recording.event("tree")["nodes"][1].update(name=MARKUP[:40], type="<i>Move</i>")
    recording.add(0.1, "fault", message=MARKUP + "\x1b\ud800" + "w" * 200)
    recording.add(0.6, "container", container=None)
    cup = {"name": "<img src=x>", "peak_slosh_deg": 4.0, "max_slosh_deg": 5.0}
    recording.event("summary")["worst_cup"] = cup
    page = show(recording.write(), width=360)
    expect(page.locator("#figures")).to_contain_text("<img src=x>, of 5° allowed")
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator("#verdict li")).to_contain_text(MARKUP + r"\x1b\ud800")
    expect(page.locator("#events .hazard span")).to_contain_text(MARKUP)
    expect(page.locator("#timeline")).to_contain_text(f"{MARKUP[:40]} <i>Move</i>")
    page.evaluate("Plotly.Fx.hover('timeline', [{curveNumber: 0, pointNumber: 0}])")
    expect(page.locator("#timeline .hoverlayer")).to_contain_text("</script><b>%{x}</b>&lt;")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    scrub(page, 0.65)
    expect(page.locator("#caption")).to_have_text("No liquid is carried at this time.")


def test_a_bare_trace_shows_its_motion(show, record):
    page = show(record(arm=True).write_bare(), width=1280)
    expect(page.locator("#verdict h2")).to_have_text("No verdict")
    expect(page.locator("#warnings")).to_contain_text("showing the motion alone")
    expect(page.locator("#timeline")).to_contain_text("Joint limits")
    scrub(page, 0.6)
    expect(page.locator("#readout")).to_have_text("Speed 0.00 m/s · Tilt 0.0°")


def test_a_long_run_is_thinned_without_losing_a_peak(record, tmp_path):
    recording = record(duration=30)
    recording.columns["slosh_deg"][23_456] = 4.44
    write_report(recording.write(), tmp_path / "r.html")
    data = page_data(tmp_path / "r.html")
    slosh = next(trace for trace in data["timeline"]["data"] if trace.get("name") == "slosh")
    assert max(len(slosh["x"]), len(data["replay"]["t"])) < 10_000
    assert slosh["x"][slosh["y"].index(4.44)] == 23.456
    assert max(data["replay"]["slosh"]) == 4.44


@pytest.mark.parametrize("arm", [False, True])
@pytest.mark.parametrize("rows", [1, 2, 3])
def test_a_trace_cut_to_its_first_rows_is_still_reported(record, tmp_path, rows, arm):
    recording = record(arm=arm)
    recording.columns = {name: values[:rows] for name, values in recording.columns.items()}
    (warning,) = write_report(recording.write(), tmp_path / "r.html")
    assert "cut short" in warning
    assert len(page_data(tmp_path / "r.html")["replay"]["t"]) == rows
