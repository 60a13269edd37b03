import json
import math

import pytest

from bt_estop.cli.main import main


@pytest.fixture
def facts(capsys):
    def facts(words):
        assert main(["container", "--json", *words.split()]) == 0
        return json.loads(capsys.readouterr().out)

    return facts


def test_a_profile_filled_to_its_top(facts, tmp_path):
    (tmp_path / "cone.csv").write_text("height,radius\n0,0\n0.05,0.05\n")
    found = facts(f"--profile {tmp_path}/cone.csv --fill-height 0.05")
    assert found["frequency_hz"] == pytest.approx(math.sqrt(9.81 / 0.05) / math.tau, rel=1e-5)
    assert found["allowed_slosh_deg"] == 0
    assert found["warnings"] == ["the container is full to the rim, so it cannot be carried"]


def test_a_cylinder_without_a_rim(facts):
    found = facts("--cylinder 0.04 0.1")
    assert found == facts("--cylinder 0.04 --fill-height 0.1")
    assert found["frequency_hz"] == pytest.approx(3.38, abs=0.005)
    assert found["allowed_slosh_deg"] is None
    assert facts("--cylinder 0.04 0.1 --max-slosh-deg 5")["allowed_slosh_deg"] == pytest.approx(5)


def test_a_box_by_volume(facts):
    found = facts("--box 0.06 0.08 --height 0.06 --fill-ml 240 --margin 0.5")
    assert [mode["axis"] for mode in found["modes"][:2]] == ["y", "x"]
    assert found["allowed_slosh_deg"] == pytest.approx(math.degrees(math.atan(0.1)))


@pytest.mark.parametrize("shape", ["--preset wine_glass", "--box 0.1 0.05"])
def test_text_warning_and_drawing(capsys, tmp_path, shape):
    words = f"container {shape} --max-slosh-deg 20 --fill-volume 2e-4 --draw {tmp_path}/a.png"
    assert main(words.split()) == 0
    printed = capsys.readouterr()
    assert "200.0 ml" in printed.out
    assert "warning: the allowed slosh" in printed.err
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--preset mug", "give the fill once"),
        ("--preset mug --fill-ml 0", "an empty container has no liquid"),
        ("--cylinder 0.04 0.1 --fill-ml 100", "give the fill once"),
        ("--box 0.1 --fill-ml 100", "--box takes LENGTH WIDTH"),
        ("--preset mug --fill-height 0.1", "above the rim at 0.09 m"),
        ("--preset mug --fill-height nan", "fill_height must be a finite number"),
        ("--preset mug --fill-ml 100 --height 0.2", "--height is for --cylinder and --box"),
        ("--cylinder 0.04 0.1 --margin 2", "margin is a share"),
        ("--profile missing.csv --fill-height 0.1", "cannot read missing.csv"),
        ("--cylinder 0.04 0.1 --draw cup.csv", "--draw needs a name ending in .png"),
        ("--cylinder 0.04 0.1 --draw missing/cup.png", "cannot write missing/cup.png"),
    ],
)
def test_bad_input(capsys, monkeypatch, tmp_path, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(["container", *words.split()]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.out == ""
