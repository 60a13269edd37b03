import math
from types import SimpleNamespace as Message

import numpy as np
import pytest
from matplotlib.path import Path
from scipy.spatial.transform import Rotation

from bt_estop.errors import InputError
from bt_estop.hazards.scan import Scan
from bt_estop.hazards.sensor import Sensor

BOX = [(1, -0.5), (2, -0.5), (2, 0.5), (1, 0.5)]
CROSSED = [
    [(1, -1), (2, -1), (1, 1), (2, 1)],  # row by row
    [(1, -1), (2, -1), (1.5, 0), (1, 1), (2, 1), (1.5, 0)],  # the same, through a corner
    [(1, -1), (2, -1), (1.5, 0), (1, 1), (2, 1)],  # the same, with a corner on the other edge
    [(math.cos(0.8 * math.pi * n), math.sin(0.8 * math.pi * n)) for n in range(5)],
    BOX * 2,
    BOX + BOX[::-1],
]


def scan(ranges, frame="panda_link0", start=-0.1, step=0.1):
    header = Message(frame_id=frame)
    limits = {"range_min": 0.05, "range_max": 10.0}
    return Message(header=header, angle_min=start, angle_increment=step, ranges=ranges, **limits)


@pytest.mark.parametrize("seed", range(10))
def test_hits_are_those_of_a_point_in_zone_test(at, board, seed):
    random = np.random.default_rng(seed)
    pose = Sensor(
        "laser", random.uniform(-1, 1, 3), (seed % 2 * math.pi, 0.2, random.uniform(-3, 3))
    )
    angles, ranges = np.arange(1080) * math.tau / 1080, random.uniform(0.1, 3, 1080)
    local = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]) * ranges[:, None]
    points = (Rotation.from_euler("xyz", pose.rpy).apply(local) + pose.position)[:, :2]
    board["scan"] = scan(ranges, "laser", 0, math.tau / 1080)
    star = np.column_stack([np.cos(angles[::120]), np.sin(angles[::120])])
    star *= random.uniform(0.4, 2, (9, 1))
    for zone, inside in [
        ({"polygon": star}, Path(star).contains_points(points)),
        ({"radius": 0.8, "centre": (0.5, 0)}, np.hypot(*(points - (0.5, 0)).T) < 0.8),
    ]:
        alarm = Scan("scan", sensor=pose, max_blind=0.9, **zone).check(at())
        assert f"({inside.sum()} rays)" in alarm.reason
        nearest = min(points[inside], key=np.linalg.norm)
        assert alarm.direction == pytest.approx([*nearest / np.linalg.norm(nearest), 0])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "corners",
    [
        [*BOX, BOX[0]],  # closed, as drawing tools write it
        [BOX[0], BOX[0], (1.3, -0.5), *BOX[1:]],
        [*BOX, (1, 0.1), (1.2, 0), (1, -0.1)],
        [*BOX, BOX[0], (1.1, -0.4), (1.1, -0.3), (1.3, -0.3), (1.1, -0.4)],  # with a hole
    ],
)
def test_a_polygon_that_only_touches_itself_is_watched(at, board, corners, order):
    board["scan"] = scan([1.5, 1.5, 5])
    assert "(2 rays)" in Scan("scan", corners[::order]).check(at()).reason


def test_min_points_and_a_slow_zone(at, board):
    hazard = Scan("scan", BOX, min_points=2, slow_to=0.4)
    board["scan"] = scan([1.5, 5, math.nan])
    assert hazard.check(at()) is None
    board["scan"] = scan([1.5, 1.5, math.inf])
    assert hazard.check(at()).slow_to == 0.4


def test_open_space_is_clear_and_too_near_to_measure_is_not(at, board):
    board["scan"] = scan([math.inf, 2.0, math.nan])
    assert Scan("scan", radius=1).check(at()) is None
    board["scan"] = scan([math.inf, -math.inf, math.inf])
    assert "(1 rays)" in Scan("scan", radius=1).check(at()).reason


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (scan([5, 5, 5], "laser"), "is in the frame 'laser', which is none of the arm's fixed"),
        (scan([math.nan, 0, 0]), "is blind"),
        (scan([]), "only 0 rays"),
        (scan([5, 5, 5], start=2), "only 0 rays of 'scan' reach the scanner's zone"),
        (scan([5, 5, 5], step=math.nan), "no valid angles"),
        ([5, 5, 5], "must be a laser scan"),
    ],
)
def test_a_scan_that_cannot_tell_is_a_fault(at, board, value, cause):
    board["scan"] = value
    alarm = Scan("scan", BOX).check(at())
    assert alarm.fault
    assert cause in alarm.reason


@pytest.mark.parametrize(
    ("zone", "cause"),
    [
        ({}, "either polygon or radius"),
        ({"polygon": BOX, "radius": 1}, "either polygon or radius"),
        ({"polygon": [(0, 0), (1, 1), (2, 2)]}, "not on one line"),
        *[({"polygon": corners}, "polygon crosses itself") for corners in CROSSED],
        ({"radius": 1, "max_blind": 50}, "must be below 1"),
        ({"radius": 1, "no_echo": "far"}, "no_echo"),
        ({"radius": 1, "sensor": "laser"}, "sensor must be a Sensor"),
    ],
)
def test_a_bad_zone_is_refused(zone, cause):
    with pytest.raises(InputError, match=cause):
        Scan("scan", **zone)
