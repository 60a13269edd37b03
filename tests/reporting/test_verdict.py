import pytest

from bt_estop.reporting.run import read_run
from bt_estop.reporting.verdict import headline_figures, judge


def test_a_clean_run_and_its_figures(record):
    run = read_run(record().write())
    assert (judge(run).headline, run.warnings) == ("No spill", [])
    assert {figure.label: figure.value for figure in headline_figures(run)} == {
        "Stop time": "0.245 s",
        "Stop distance": "62 mm",
        "Peak slosh": "4.00°",
        "Reaction": "8 ms",
        "Peak tilt": "3.0°",
        "Limit use": "29 %",
        "Solve time": "5.0 ms",
    }


def test_slosh_in_the_trace_outweighs_a_clean_summary(record):
    verdict = judge(read_run(record(peak=5.2).write()))
    assert verdict.level == "bad"
    assert verdict.reasons == ["Slosh reaches 5.20° at 0.300 s; 5° is allowed."]


def test_faults_are_listed_once(record):
    recording = record()
    recording.add(0.3, "fault", message="the wall was crossed")
    recording.event("summary")["faults"] = ["the wall was crossed", "the robot was lost"]
    verdict = judge(read_run(recording.write()))
    assert (verdict.level, verdict.reasons) == ("bad", recording.event("summary")["faults"])


def test_events_cut_anywhere_give_a_warning_and_no_verdict(record):
    recording = record()
    recording.write()
    content = recording.events_path.read_bytes()
    for length in range(0, len(content) - 1, 97):
        recording.events_path.write_bytes(content[:length])
        run = read_run(recording.path)
        assert (judge(run).level, len(run.warnings)) == ("unknown", 1)


def _keep(recording, rows):
    recording.columns = {name: values[rows] for name, values in recording.columns.items()}


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        (lambda r: _keep(r, slice(500)), "does not cover the whole run"),
        (lambda r: _keep(r, abs(r.columns["t"] - 0.55) > 0.02), "does not cover the whole run"),
        (lambda r: r.columns["stopping"][300:].fill(0), "does not end at rest"),
        (lambda r: r.add(0.3, "fault"), "events are lost"),
        (lambda r: r.events.remove(r.event("container")), "do not say what was carried"),
        (lambda r: r.columns.update(x=8 * r.columns["x"]), "speed reaches 235 % of its limit"),
    ],
)
def test_no_spill_is_not_claimed_without_evidence(record, change, doubt):
    recording = record()
    change(recording)
    verdict = judge(read_run(recording.write()))
    assert verdict.headline == "No verdict"
    assert doubt in verdict.reasons[0]


def test_a_bare_trace_gives_the_motion_and_no_verdict(record):
    run = read_run(record(arm=True).write_bare())
    assert judge(run).headline == "No verdict"
    assert [figure.label for figure in headline_figures(run)] == [
        *["Stop time", "Stop distance", "Peak tilt", "Limit use"]
    ]


def test_an_empty_hand_cannot_spill(record):
    recording = record(peak=0.0)
    recording.event("container")["container"] = None
    assert judge(read_run(recording.write())).headline == "No fault"


@pytest.mark.parametrize(("rows", "peak"), [(701, "4.60°"), (500, "4.00°")])
def test_the_peak_counts_the_ring_down_unless_the_trace_is_cut(record, rows, peak):
    recording = record()
    recording.event("summary")["peak_slosh_deg"] = 4.6
    _keep(recording, slice(rows))
    assert headline_figures(read_run(recording.write()))[2].value == peak


@pytest.mark.parametrize(
    ("status", "words"), [("FAILURE", "failed"), ("INVALID", "did not finish")]
)
def test_it_is_not_green_unless_the_tree_succeeded(record, status, words):
    recording = record()
    recording.event("summary")["status"] = status
    verdict = judge(read_run(recording.write()))
    assert (verdict.level, verdict.headline) == ("warning", f"No spill, but the tree {words}")


def test_the_figures_are_the_summarys_though_a_shorter_stop_reacted_later(record):
    recording = record()
    recording.add(0.6, "rest", stop_time=0.1, stop_distance=0.2, reaction_ms=21.0)
    recording.event("summary").update(solve_ms={"p50": 4.2, "p99": 9, "max": 9}, stop_time=0.246)
    figures = {it.label: it.value for it in headline_figures(read_run(recording.write()))}
    assert [figures[label] for label in ("Reaction", "Stop time", "Solve time")] == [
        *["8 ms", "0.246 s", "4.2 ms"]
    ]


@pytest.mark.parametrize("angles", [True, False])
@pytest.mark.parametrize("peak", [5.95, 6.0, 6.04])
def test_a_cup_at_its_limit_is_no_spill_however_its_slope_was_rounded(record_tray, angles, peak):
    recording = record_tray(peak=peak, share=0.5, angles=angles)
    assert judge(read_run(recording.write())).headline == "No spill"


def test_the_peak_is_that_of_the_container_nearest_to_its_limit(record):
    recording = record(peak=4.0)
    recording.event("container")["container"]["allowed_slosh_deg"] = 9
    recording.event("summary")["max_slosh_deg"] = 9
    strict = recording.event("container")["container"] | {"allowed_slosh_deg": 1}
    recording.add(0.55, "container", container=strict)
    figure = headline_figures(read_run(recording.write()))[2]
    highest = recording.columns["slosh_deg"][550:].max()
    assert (figure.value, figure.note) == (f"{highest:.2f}°", "of 1° allowed")


def test_a_limit_broken_before_the_run_was_killed_is_a_fault(record):
    recording = record()
    recording.events[-1] = {"t": 0.3, "event": "breach", "message": "a wall was crossed by 9 mm"}
    verdict = judge(read_run(recording.write()))
    assert (verdict.level, verdict.reasons) == ("bad", ["a wall was crossed by 9 mm"])
