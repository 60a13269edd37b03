import numpy as np
import pytest

from bt_estop.reporting.run import read_run


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda r: r.header.update(arm=True), "only one of the two has an arm"),
        (lambda r: r.event("hazard").update(t=0.05), "a stop at 0.050 s, and it has none"),
        (lambda r: r.events.remove(r.event("hazard")), "a stop at 0.200 s, and they have none"),
        (lambda r: r.event("summary").update(t=0.5), "they end at 0.500 s"),
        (lambda r: r.event("summary").update(peak_slosh_deg=2), "slosh peaks at 2.0°"),
        (lambda r: r.event("summary").update(peak_slosh_deg=9), "slosh peaks at 9.0°"),
    ],
)
def test_another_runs_events_are_set_aside(record, change, reason):
    recording = record()
    change(recording)
    run = read_run(recording.write())
    (warning,) = run.warnings
    assert "the events are not those of t.csv" in warning
    assert reason in warning
    assert run.events.entries == []


@pytest.mark.parametrize(
    ("bare", "warning"),
    [
        (False, "t.csv is cut short: it ends at 0.249 s, and the run went on to 0.700 s"),
        (True, "t.csv may be cut short: it ends at 0.249 s, still moving"),
    ],
)
def test_a_cut_between_two_rows_is_noticed(record, bare, warning):
    recording = record()
    recording.columns = {name: values[:250] for name, values in recording.columns.items()}
    run = read_run(recording.write_bare() if bare else recording.write())
    assert run.warnings[0] == warning
    assert not run.whole


def test_the_limit_follows_the_container(record):
    recording = record()
    wider = recording.event("container")["container"] | {"allowed_slosh_deg": 8}
    recording.add(0.5, "container", container=None)
    recording.add(0.6, "container", container=wider)
    allowed = read_run(recording.write()).allowed_slosh_deg
    np.testing.assert_allclose(allowed[[0, 499, 500, 599, 600]], [5, 5, np.nan, np.nan, 8])
