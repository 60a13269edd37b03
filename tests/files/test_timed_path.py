import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bt_estop.errors import InputError
from bt_estop.files.timed_path import TimedPath

TIMES = np.linspace(0, 2, 21)
POSITIONS = np.column_stack([TIMES / 4, -TIMES / 8, np.full(21, 0.3)])
YAW = 0.5 + 7 * TIMES
QUATERNIONS = np.column_stack([0 * YAW, 0 * YAW, np.sin(YAW / 2), np.cos(YAW / 2)])


def read_timed_path(file, turning=True):
    path = TimedPath.read(file, turning)
    return path.times, path.positions, path.yaw() if turning and path.has_yaw else None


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
        ("t (s),x,y,z\n1.7e12,0,0,0\n1.8e12,0,0,0\n", "too large for a Unix time in s"),
        ("".join(f"{20 * i},{i / 500},0,0\n" for i in range(21)), r"crawl for 400 s.*t \(ms\)"),
        ("__time,/a/x,/a/y,/a/z,/b/x\n0,0,0,0,0\n", "two columns give x: '/a/x' and '/b/x'"),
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


FIELDS = [f"position.{axis}" for axis in "xyz"] + [f"orientation.{axis}" for axis in "xyzw"]
ROSTOPIC = "%time,field.header.seq,field.header.stamp,field.header.frame_id," + ",".join(
    f"field.pose.{field}" for field in FIELDS
)
JUGGLER = "__time,/cup/header/stamp," + ",".join(f"/cup/pose/{f.replace('.', '/')}" for f in FIELDS)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (ROSTOPIC, "{late},7,{ns},panda_link0,{pose}"),
        (ROSTOPIC, "{uptime},7,0,,{pose}"),
        (JUGGLER + ",/cup/twist/linear/x", "{s:.6f},{s:.6f},{pose},\n{s:.6f},,,,,,,,,0.3"),
        ("# ground truth trajectory\n# timestamp tx ty tz qx qy qz qw", "{s:.4f} {spaced}"),
        ("", "{s:.18e} {spaced}"),
        ("", "{sec},{nanosec},panda_link0,{pose}"),
        ("timestamp,x,y,z,qx,qy,qz,qw", "{ms},{pose}"),
        ("timestamp,x,y,z,qx,qy,qz,qw", "{ms}000,{pose}"),
        ("stamp,pos_x,pos_y,pos_z,qx,qy,qz,qw", "{ns},{pose}"),
        ("Unix time (ms),X position,Y position,Z position,qx,qy,qz,qw", "{ms},{pose}"),
    ],
)
def test_exports_give_the_clean_path(tmp_path, header, row):
    lines = [header]
    for index, pose in enumerate(np.column_stack([POSITIONS, QUATERNIONS]).astype(str)):
        uptime = index * 10**8
        ns = 1_700_000_000 * 10**9 + uptime
        stamps = {"ns": ns, "ms": ns // 10**6, "s": ns / 1e9, "uptime": uptime}
        stamps |= {"late": ns + index % 3 * 10**7, "sec": ns // 10**9, "nanosec": ns % 10**9}
        lines.append(row.format(pose=",".join(pose), spaced=" ".join(pose), **stamps))
    (tmp_path / "p.csv").write_text("\n".join(lines))
    times, positions, yaw = read_timed_path(tmp_path / "p.csv")
    assert times == pytest.approx(TIMES, abs=1e-6)
    assert positions == pytest.approx(POSITIONS)
    assert yaw == pytest.approx(YAW)


def test_a_tool_that_points_down_turns_the_container_with_it(tmp_path):
    tool = Rotation.from_quat(QUATERNIONS) * Rotation.from_euler("xyz", [2.9, 0.3, 1])
    rows = np.column_stack([TIMES, POSITIONS, tool.as_quat()])
    np.savetxt(tmp_path / "p.csv", rows, header="t x y z qx qy qz qw")
    assert read_timed_path(tmp_path / "p.csv")[2] == pytest.approx(YAW - YAW[0])
    np.savetxt(tmp_path / "p.csv", rows)
    assert read_timed_path(tmp_path / "p.csv", turning=False)[1] == pytest.approx(POSITIONS)
