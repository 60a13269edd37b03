import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from bt_estop.reporting import palette
from bt_estop.reporting.page import write_report
from bt_estop.reporting.run import read_run

MARKUP = "</script><b>%{x}</b>&lt;$name<!--<img src=x>"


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


@pytest.mark.parametrize(("angles", "shown"), [(True, "4.62°"), (False, "4.59°")])
def test_each_cup_of_a_tray_is_judged_against_its_own_limit(show, record_tray, angles, shown):
    page = show(record_tray(peak=6.16, share=0.75, angles=angles).write(), width=1280)
    expect(page.locator("#verdict h2")).to_have_text("Slosh over the limit")
    expect(page.locator("#verdict li")).to_contain_text([f"Slosh in espresso reaches {shown}"])
    expect(page.locator("#figures")).to_contain_text(f"{shown}espresso, of 3° allowed")
    expect(page.locator("#figures")).not_to_contain_text("of 9°")
    scrub(page, 0.3)
    expect(page.locator("#readout .over")).to_have_text([f"espresso: {shown} of 3°"])
    limits = page.evaluate("plot.data.filter((it) => it.name === 'limit').map((it) => it.y[0])")
    colours = page.evaluate(
        "closeup.data.filter((it) => it.name === 'surface').map((it) => it.color)"
    )
    assert (limits[:2], colours) == ([9, 3], [palette.LIQUID, palette.LIMIT])


def test_a_real_spill_is_told_once_with_its_peak(show, command, tmp_path):
    assert command("run lissajous --method baseline --trace", tmp_path / "t.csv")[0] == 3
    peak = read_run(tmp_path / "t.csv").motion.slosh_deg.max()
    page = show(tmp_path / "t.csv", width=1280)
    assert peak > 15
    expect(page.locator("#events .breach span")).to_contain_text([f"slosh reached {peak:.2f}°"])
    expect(page.locator("#events .breach")).to_have_count(1)


def test_an_incident_gives_its_causes_at_the_top_and_marks_its_own_stops(show, record):
    recording = record(duration=3)
    times = recording.columns["t"]
    recording.columns["stopping"] = (times >= 0.2) & (np.round(1000 * times) % 600 >= 200)
    for time, reason in [(0.8, "a door"), (0.9, MARKUP), (1.4, "a door"), (2.0, "a cat")]:
        recording.add(time, "hazard", reason=reason)
    recording.header["incident"] = {"t": 0.8, "until": 1.4, "time": "2026-03-01T09:15:00+00:00"}
    page = show(recording.write(), width=1280)
    expect(page.locator("#causes li")).to_have_text(
        ["Hazard 2 times, first at 0.800 s: a door", f"Hazard at 0.900 s: {MARKUP}"]
    )
    assert (
        page.locator("#causes").bounding_box()["y"] < page.locator("#verdict").bounding_box()["y"]
    )
    expect(page.locator("#verdict")).to_contain_text("2 stops, and no limit broken.")
    expect(page.locator("#events .own button")).to_have_text(["0.800 s", "0.900 s", "1.400 s"])
    expect(page.locator("#timeline")).to_contain_text("This incident")
    shades = page.evaluate("plot.layout.shapes.map((it) => [it.fillcolor, it.path])")
    starts = {colour: re.findall(r"M([\d.]+)", path) for colour, path in reversed(shades)}
    assert starts == {palette.BRAKING: ["0.8", "1.4"], palette.MUTED: ["0.2", "2.0", "2.6"]}
    page.locator("#next-stop").click()
    expect(page.locator("#clock")).to_have_text("0.800 s")
