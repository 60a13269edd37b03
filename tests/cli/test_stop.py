import pytest
from oracle import Trace

TWIST = "stop --twist -0.12 0.32 0.35 0.35 0.06 -1e-2"
CUP = "--max-slosh-deg 5 --cylinder 0.04 0.1"


def test_the_first_row_is_the_hazard_with_the_cup_upright_in_any_posture(command, tmp_path):
    arm = "--arm panda --joints 0.3 0.1 -0.4 -2 0.8 2.4 0"
    status, figures, _ = command(TWIST, CUP, arm, "--json --trace", tmp_path / "t.csv")
    trace = Trace(tmp_path / "t.csv")
    trace.assert_safe()
    assert status == 0
    assert trace.stopping.all()
    assert trace.rotation[0].apply([0, 0, 1]) == pytest.approx([0, 0, 1])
    assert (trace.position[1] - trace.position[0]) * 1e3 == pytest.approx(
        [-0.12, 0.32, 0.35], abs=1e-5
    )
    assert figures["stop_time"] == pytest.approx(trace.stop_time, abs=0.002)


def test_a_container_at_rest_stays_so(command):
    status, figures, _ = command("stop --twist 0 0 0 0 0 0 --json", CUP)
    assert (status, figures["stop_time"], figures["peak_slosh_deg"]) == (0, 0, 0)


def test_a_spill_exits_with_3_and_says_so(command):
    status, _, error = command(TWIST, CUP, "--method baseline")
    assert status == 3
    assert "over the limit of 5.00°" in error


@pytest.mark.parametrize(("words", "message"), [
    (f"stop --twist nan 0 0 0 0 0 {CUP}", "twist must be 6 finite numbers"),
    (f"stop --twist 50 0 0 0 0 0 {CUP}", "times the speed limit"),
    (f"{TWIST} --max-slosh-deg 5 --cylinder -0.04 0.1", "radius must be positive"),
    (f"{TWIST} --max-slosh-deg 0 --rod-length 0.02", "must be positive"),
    (f"{TWIST} --rod-length 0.02", "--max-slosh-deg is needed"),
    (f"{TWIST} {CUP} --arm panda", "--arm and --joints go together"),
    (f"{TWIST} {CUP} --arm panda --joints 0 0 0 0 0 0 0", "joint 4 starts at 0"),
    (f"{TWIST} {CUP} --rod-range 0.03 0.01", "smaller value first"),
    (f"{TWIST} {CUP} --avoid 0 0 0", "avoid must not be zero"),
    (f"{TWIST} {CUP} --avoid 0 1 0 --method paper", "cannot avoid"),
    (f"{TWIST} {CUP} --wall 0 1 0 -0.1", "distance must be non-negative"),
    (f"{TWIST} {CUP} --trace /", "cannot write /"),
    (f"{TWIST} --preset mug", "--fill-height goes with"),
])  # fmt: skip
def test_bad_input(command, words, message):
    status, out, error = command(words)
    assert (status, out) == (2, "")
    assert message in error
    assert error.count("\n") == 1
