import numpy as np
import pytest

from bt_estop.errors import InputError
from bt_estop.files.timed_path import read_timed_path

TIMES = np.linspace(0, 2, 21)
POSITIONS = np.column_stack([TIMES / 4, -TIMES / 8, np.full(21, 0.3)])
YAW = 0.5 + 7 * TIMES
QUATERNIONS = np.column_stack([0 * YAW, 0 * YAW, np.sin(YAW / 2), np.cos(YAW / 2)])


@pytest.mark.parametrize(
    ("header", "turn"),
    [
        ("", QUATERNIONS),
        ("", QUATERNIONS * np.where(np.arange(21) % 3, 1, -1)[:, None]),
        ("t;x;y;z;qw;qx;qy;qz", np.roll(QUATERNIONS, 1, axis=1)),
        ("", YAW),
        ("t;x;y;z;yaw", (YAW + np.pi) % (2 * np.pi) - np.pi),
        ("Time (s);X;Y;Z;Yaw (deg)", np.degrees(YAW) % 360),
    ],
)
def test_yaw_comes_unwrapped(tmp_path, header, turn):
    rows = np.column_stack([TIMES, POSITIONS, turn])
    np.savetxt(tmp_path / "p.csv", rows, delimiter=";", header=header, comments="")
    times, positions, yaw = read_timed_path(tmp_path / "p.csv")
    assert times == pytest.approx(TIMES)
    assert positions == pytest.approx(POSITIONS)
    assert yaw == pytest.approx(YAW)


def test_units_and_no_yaw(tmp_path):
    (tmp_path / "p.csv").write_text("t [ms],x [mm],y [mm],z [mm],x_vel\n0,1,2,3,9\n500,4,5,6,9\n")
    times, positions, yaw = read_timed_path(tmp_path / "p.csv")
    assert times == pytest.approx([0, 0.5])
    assert positions[1] == pytest.approx([0.004, 0.005, 0.006])
    assert yaw is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x,y,z\n0,0,0,0\n", "at least two rows"),
        ("t,x,y,z\n0,0,0,0\n1,0,0,0\n1,1,0,0\n", "line 4: times must rise, but 1 s follows 1 s"),
        ("t,x,y\n0,0,0\n1,0,0\n", "lacks z"),
        ("t,x,y,z,qx,qy,qz\n0,0,0,0,0,0,0\n", "lacks qw"),
        ("0,0,0,0,0\n1,0,0,0,90\n", r"line 2: yaw jumps .* 'yaw \(deg\)'"),
        ("0,0,0,0,0,0,0,1\n1,0,0,0,0,0,0,2\n", "line 2: the quaternion has length 2"),
        ("0,0,0,0,1,0,0,0\n1,0,0,0,1,0,0,0\n", "line 1: .* by 180°; .* order is qx,qy,qz,qw"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_timed_path(tmp_path / "p.csv")
