import re
from pathlib import Path

import numpy as np
import pytest

import bt_estop as bt
from bt_estop.calibration.file import Calibration

SAMPLE = Path(__file__).with_name("lagging.yaml")  # version 1, of gains 450, 450, 350, 350, 100…
TEXT = SAMPLE.read_text(encoding="utf-8")


def test_the_first_version_opens_and_is_saved_alike(tmp_path):
    calibration = Calibration.read(SAMPLE)
    gains = [450, 450, 350, 350, 100, 100]
    assert 1 / calibration.servo.softness[:6] == pytest.approx(gains, rel=0.03)
    calibration.save(tmp_path / "again.yaml")
    assert (tmp_path / "again.yaml").read_text(encoding="utf-8") == TEXT
    assert len(list(tmp_path.iterdir())) == 1


def test_the_second_version_opens_and_is_saved_alike(tmp_path):
    sample = SAMPLE.with_name("through_ros.yaml")  # of a UR5e on mock hardware
    calibration = Calibration.read(sample)
    assert (calibration.model, calibration.ros, calibration.servo.delay) == ("ur5e", True, 0.0)
    calibration.save(tmp_path / "again.yaml")
    assert (tmp_path / "again.yaml").read_bytes() == sample.read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editor_may_save_it_as_it_likes(tmp_path, encoding):
    (tmp_path / "a.yaml").write_text(TEXT.replace("\n", " \t\r\n"), encoding=encoding)
    assert Calibration.read(tmp_path / "a.yaml").model == "fr3"


@pytest.mark.parametrize(("text", "message"), [
    ("", "damaged, or is not a calibration"),
    ("[" * 5000, "damaged, or is not a calibration"),
    ("version: 1\ntree: {}", "not a calibration"),
    (TEXT[: TEXT.index("scatter")], "damaged, as 'scatter' is not a list of 7"),
    (TEXT[:-4], "do not match its checksum"),
    (TEXT.replace("softness: [0.002", "softness: [0.003"), "do not match its checksum"),
    (re.sub(r"delay: \[.*\]", "delay: [nan]", TEXT), "'delay' is not a list of 1"),
    (TEXT.replace("version: 1", "version: 3"), "version 3 .* upgrade bt-estop"),
    (TEXT.replace("model: fr3", "model: panda"), "is for the panda, and this arm is the fr3"),
], ids=range(9))  # fmt: skip
def test_a_file_that_cannot_be_used_is_bad_input(command, tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text, encoding="utf-8")
    status, _, error = command("run lissajous --arm fr3 --calibration", tmp_path / "a.yaml")
    assert status == 2
    assert re.search(message, error)


def test_a_tree_finds_it_beside_itself_and_takes_its_model(tmp_path):
    (tmp_path / "arm.yaml").write_text(TEXT, encoding="utf-8")
    (tmp_path / "t.yaml").write_text("version: 1\nrobot: {calibration: arm.yaml}\ntree: {Wait: 1}")
    assert bt.load(tmp_path / "t.yaml").settings.model == "fr3"


def test_a_ripple_in_tune_with_the_second_mode_is_kept_free_too():
    calibration = Calibration.read(SAMPLE)
    calibration.leftover[:] = np.where(np.geomspace(1, 12, 26) > 5, 0.2, 0.0)
    assert calibration.reserve(2.0) == 0
    assert calibration.reserve(3.4) >= 0.073 * 0.2  # that mode's share of the wave
