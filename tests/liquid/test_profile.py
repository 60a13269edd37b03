import math

import pytest

from bt_estop.errors import InputError
from bt_estop.liquid.shapes import Profile


def test_volume_and_level_are_inverses():
    shape = Profile([0, 0.03, 0.03, 0.05, 0.08], [0, 0.03, 0.04, 0.04, 0.01])
    assert shape.volume(0.04) == pytest.approx(math.pi * (0.03**3 / 3 + 0.04**2 * 0.01))
    for level in (0.001, 0.03, 0.04, 0.07, 0.08):
        assert shape.level_of(shape.volume(level)) == pytest.approx(level)


def test_a_file_may_give_diameters(tmp_path):
    (tmp_path / "p.csv").write_text("Height (cm);Diameter (cm)\n0;5\n10;8\n")
    assert Profile.from_csv(tmp_path / "p.csv") == Profile([0, 0.1], [0.025, 0.04])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,0.03\n\n0.05,-0.01\n0.1,0.03", r"line 4: the radius is negative \(-0.01 m\)"),
        ("0,0.03\n0.05,0.03\n0.04,0.03", "line 4: the height goes back, from 0.05 m to 0.04 m"),
        ("0.01,0.03\n0.1,0.03", "line 2: heights start from 0"),
        ("0,0.03\n0.05,0\n0.1,0.03", "line 3: a radius of 0 closes the container"),
        ("0,30\n100,40", r"line 2: 30 m is too large .* 'height \(mm\)'"),
        ("0,0.03", "line 2: the profile holds nothing"),
        ("0,0\n0.1,0", "line 3: the profile holds nothing"),
        ("0,0.03\n0.06,0.03", r"0.07 m is above the rim at 0.06 m \(.*p.csv, line 3\)"),
        ("0,0.03\n0.07,0", "leaves no free surface"),
    ],
)
def test_an_impossible_profile_names_its_line(tmp_path, rows, message):
    (tmp_path / "p.csv").write_text(f"height,radius\n{rows}\n")
    with pytest.raises(InputError, match=message):
        Profile.from_csv(tmp_path / "p.csv").fill_level(0.07, None)
