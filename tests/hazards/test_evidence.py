"""Bad or missing data never reads as clear, and healthy data never stops the arm.

Each row gives a hazard one value after another, 0.1 s apart. Under `.ci/ros` the messages are real
ones that have been through ROS's serialiser. Elsewhere they only have the same fields.
"""

import importlib
import math
import os
from types import SimpleNamespace

import numpy as np
import pytest

import bt_estop as bt

ROS = bool(os.getenv("BT_ESTOP_LOOPBACK"))
INF, NAN, SILENCE = math.inf, math.nan, object()
NEAR, FAR = (0.2, 0.1, 0.0), (3.0, 1.0, 0.0)


def make(kind, /, **fields):
    if not ROS:
        return SimpleNamespace(**fields)
    from rclpy.serialization import deserialize_message, serialize_message

    package, name = kind.split("/")
    real = getattr(importlib.import_module(f"{package}.msg"), name)
    return deserialize_message(serialize_message(real(**fields)), real)


def header(frame="fr3_link0"):
    return make("std_msgs/Header", frame_id=frame)


def point(place):
    return make("geometry_msgs/Point", **dict(zip("xyz", map(float, place), strict=True)))


def pose(place, z=0.0, w=1.0):
    turn = make("geometry_msgs/Quaternion", x=0.0, y=0.0, z=z, w=w)
    return make("geometry_msgs/Pose", position=point(place), orientation=turn)


def poses(*places, frame="fr3_link0"):
    return make("geometry_msgs/PoseArray", header=header(frame), poses=[*map(pose, places)])


def marker(place, *points, kind=2, frame="fr3_link0", turn=(0.0, 1.0), life=0, **fields):
    fields = {
        "action": 0,
        "id": 0,
        "pose": pose(place, *turn),
        "points": [*map(point, points)],
    } | fields
    lifetime = make("builtin_interfaces/Duration", sec=life, nanosec=0)
    return make(
        "visualization_msgs/Marker", header=header(frame), type=kind, lifetime=lifetime, **fields
    )


def markers(*each):
    return make("visualization_msgs/MarkerArray", markers=list(each))


def scan(ahead, behind=4.0, frame="fr3_link0", **fields):
    """360 rays. `ahead` is repeated over the half that faces the zone, and `behind` elsewhere."""
    angles = -math.pi + np.arange(360) * math.tau / 360
    ranges = np.where(np.cos(angles) > 0, np.resize(ahead, 360), np.resize(behind, 360))
    fields = {
        "angle_min": -math.pi, "angle_increment": math.tau / 360, "range_min": 0.05,
        "range_max": 12.0, "ranges": ranges.tolist(), **fields,
    }  # fmt: skip
    return make("sensor_msgs/LaserScan", header=header(frame), **fields)


def sector(first, last, inside, outside=4.0):
    """Ranges that are `inside` between two bearings in degrees."""
    bearings = np.arange(360) - 180
    return np.where((bearings >= first) & (bearings <= last), inside, outside)


def joy(*buttons):
    return make("sensor_msgs/Joy", buttons=list(buttons))


def switch(state):
    return make("std_msgs/Bool", data=state)


def zone(**options):
    return bt.Scan("seen", [(1, -1), (2, -1), (2, 1), (1, 1)], min_points=3, **options)


PERSON, ZONE, BEAT = bt.Person("seen"), zone(), bt.Heartbeat("seen")
FLAG, BUTTON = bt.Flag("seen.data", timeout=0.5), bt.Flag("seen.buttons[2]", "clear")
HUSH, WALLS = [SILENCE] * 6, scan(4.0)
STAMPED = make("geometry_msgs/PoseStamped", header=header(), pose=pose(FAR))
EVERY_WAY = {
    "a point": point,
    "a stamped point": lambda at: make(
        "geometry_msgs/PointStamped", header=header(), point=point(at)
    ),
    "a pose": pose,
    "a pose with covariance": lambda at: make("geometry_msgs/PoseWithCovariance", pose=pose(at)),
    "an array of poses": lambda at: poses(FAR, at),
    "numbers": list,
    "an array of numbers": lambda at: np.array([FAR, at]),
    "a sphere": marker,
    "a cylinder with stray points": lambda at: marker(at, (9, 9, 9), kind=3),
    "an arrow": lambda at: marker(at, kind=0),
    "a list of spheres": lambda at: marker((5, 0, 0), np.subtract(at, (5, 0, 0)), kind=7),
    "a turned list": lambda at: marker((0, 5, 0), (at[1] - 5, -at[0], 0), kind=8, turn=(0.5, 0.5)),
    "a list with no orientation": lambda at: marker((0, 0, 0), at, kind=8, turn=(0.0, 0.0)),
    "an array of markers": lambda at: markers(marker(FAR, action=3), marker(at), marker(FAR, id=1)),
}
OTHER_TYPES = {
    "geometry_msgs/Quaternion": {}, "geometry_msgs/Vector3": {}, "geometry_msgs/Twist": {},
    "geometry_msgs/PolygonStamped": {}, "sensor_msgs/PointCloud": {}, "sensor_msgs/PointCloud2": {},
    "std_msgs/Empty": {},
}  # fmt: skip

# A hazard, its values, and what the last answer must say. With a `!`, that is not a fault.
BAD = {
    **{
        f"someone near as {name}": (PERSON, [way(NEAR)], "!a person is 0.22 m")
        for name, way in EVERY_WAY.items()
    },
    **{
        f"NaN in {name}": (PERSON, [way((NAN, 0, 0))], "finite numbers")
        for name, way in EVERY_WAY.items()
    },
    **{f"an empty {kind}": (PERSON, [make(kind)], f"holds a {kind}" * ROS) for kind in OTHER_TYPES},
    "a far marker after a near one": (PERSON, [marker(NEAR), marker(FAR, id=1)], "!a person"),
    "another marker deleted": (PERSON, [marker(NEAR), marker(FAR, id=1, action=2)], "!a person"),
    "a marker within its lifetime": (PERSON, [marker(NEAR, life=2), *[markers()] * 9], "!a person"),
    "a marker of no known type": (PERSON, [marker(FAR, kind=99)], "of type 99"),
    "a marker in another frame": (PERSON, [markers(marker(FAR, frame="map"))], "frame 'map'"),
    "another namespace cleared": (
        PERSON,
        [marker(NEAR, ns="people"), marker(NEAR, id=1), marker(FAR, ns="labels", action=3)],
        "!a person",
    ),
    "someone's feet": (PERSON, [poses((0.2, 0.1, -0.9))], "!a person is 0.22 m"),
    "perhaps another arm's base": (PERSON, [poses(frame="left_fr3_link0")], "is none of the arm"),
    "nobody in another frame": (PERSON, [poses(frame="map")], "frame 'map'"),
    "an empty field beside a full one": (
        PERSON,
        [SimpleNamespace(points=[], position=NEAR)],
        "!a person",
    ),
    "people as text": (PERSON, [""], "must be a position"),
    "a tracker falls silent": (PERSON, [poses(), *HUSH], "stale"),
    "no tracker": (PERSON, [SILENCE], "missing"),
    "something in the zone": (ZONE, [scan(sector(0, 5, 1.5))], "!(6 rays)"),
    **{
        f"{it} toward the zone": (ZONE, [WALLS, scan(it)], "is blind")
        for it in (-INF, 0, NAN, -1, 0.01, 0.06)
    },
    **{
        f"{it} toward it from the start": (ZONE, [scan(it)], "is blind")
        for it in (-INF, 0, NAN, 0.06)
    },
    "most of it blocked": (ZONE, [scan(sector(-45, 10, 0.5))], "are blocked"),
    "a cloth over a slow zone": (zone(slow_to=0.5), [scan(0.06)], "is blind"),
    "NaN from a driver that says 0": (zone(no_echo="zero"), [scan(NAN)], "is blind"),
    **{
        f"a laser dies to {it}": (ZONE, [WALLS, *[scan(it, it)] * 3], "lost all")
        for it in (INF, 12, 65.5)
    },
    "it dies to 0": (zone(no_echo="zero"), [WALLS, scan(0, 0)], "lost all"),
    "it dies to NaN": (zone(no_echo="nan"), [WALLS, scan(NAN, NAN)], "lost all"),
    "it dies in a bare hall": (
        ZONE,
        [scan(sector(60, 66, 9, INF), INF), scan(INF, INF)],
        "lost all",
    ),
    "it dies after a slow start": (ZONE, [scan(INF, INF), WALLS, scan(INF, INF)], "lost all"),
    "it starts slowly in a bare hall": (
        ZONE,
        [scan(INF, INF), scan(sector(60, 66, 9, INF), INF), scan(INF, INF)],
        "lost all",
    ),
    "it dies in mid-sweep": (
        ZONE,
        [WALLS, *(scan(sector(60, 60 + n, 9, INF), INF) for n in (30, 1, -1))],
        "lost all",
    ),
    "a stuck echo": (ZONE, [WALLS, scan(sector(60, 60, 9, INF), INF)], "lost all"),
    "a scan cut short": (ZONE, [scan(4.0, angle_max=3.13, ranges=[4.0] * 140)], "140 of 359"),
    "someone with no position": (PERSON, [[SimpleNamespace(position=[]), FAR]], "a position"),
    "two markers with one id": (PERSON, [markers(marker(NEAR), marker(FAR))], "!a person"),
    "points beside a pose": (PERSON, [SimpleNamespace(points=[NEAR], pose=FAR)], "!a person"),
    "it is dead from the start": (zone(min_echoes=20), [scan(INF, INF)], "0 echoes"),
    "no rays": (ZONE, [scan(4.0, ranges=[])], "only 0 rays"),
    "no step": (ZONE, [scan(4.0, angle_increment=0.0)], "no valid angles"),
    "a zone out of range": (ZONE, [scan(INF, range_max=0.9)], "only 0 rays"),
    "a scan in another frame": (ZONE, [scan(4.0, frame="laser")], "frame 'laser'"),
    "poses for a scan": (ZONE, [poses()], "must be a laser scan"),
    "a scanner falls silent": (ZONE, [WALLS, *HUSH], "stale"),
    "no scanner": (ZONE, [SILENCE], "missing"),
    "a press": (FLAG, [switch(True)], "!is set"),
    "a joystick's press": (BUTTON, [joy(0, 0, 1)], "!is set"),
    "a joystick without that button": (BUTTON, [joy(0, 0)], "has 2 items"),
    "a flag as text": (FLAG, [make("std_msgs/String", data="")], "must be true, false"),
    "a flag of NaN": (FLAG, [make("std_msgs/Float64", data=NAN)], "must be true, false"),
    "a flag without its field": (FLAG, [joy()], "has no field"),
    "a flag falls silent": (FLAG, [switch(False), *HUSH], "stale"),
    "no flag": (FLAG, [SILENCE], "missing"),
    "a heart stops": (BEAT, [1, *HUSH], "stale"),
    "a beat of NaN": (BEAT, [NAN], "must be finite"),
    "no heart": (BEAT, [SILENCE], "missing"),
    "a stamp from the future": (BEAT, [bt.Reading(1, 9.0)], "ahead of"),
    "silence behind an early stamp": (BEAT, [bt.Reading(1, 0.45), *HUSH], "stale: 0.6 s"),
}
HEALTHY = {
    **{f"someone far as {name}": (PERSON, [way(FAR)]) for name, way in EVERY_WAY.items()},
    **{
        f"the base {it}": (PERSON, [poses(FAR, frame=f"{it}_link0")])
        for it in ("panda", "/fer", "fr3v2")
    },
    "nobody": (PERSON, [poses(), [], np.empty((0, 3)), markers(), marker(NEAR, kind=7)]),
    "a deleted marker": (PERSON, [marker(NEAR, action=2, frame="any"), marker(NEAR, action=3)]),
    "an item of an array": (bt.Person("seen.poses.1"), [poses(NEAR, FAR)]),
    "a slow tracker": (PERSON, [STAMPED, *HUSH[1:], STAMPED]),
    **{f"open space as {it}": (ZONE, [WALLS, scan(it)]) for it in (INF, 12, 65.5)},
    "open space as 0": (zone(no_echo="zero"), [WALLS, scan(0)]),
    "open space as NaN": (zone(no_echo="nan"), [WALLS, scan(NAN)]),
    "two thirds without an echo": (ZONE, [scan([INF, INF, 4], [INF, INF, 4])]),
    "dropouts": (ZONE, [scan([NAN, 4, 4, 0, 4, 4, -INF, 4])]),
    "a speck": (ZONE, [scan(sector(0, 1, 1.5))]),
    "the robot behind the scanner": (ZONE, [scan(4.0, it) for it in (0, NAN, -INF, 0.06)]),
    "a pedestal": (ZONE, [scan(sector(-10, 20, 0.4))]),
    "a wide pedestal that is expected": (zone(max_blind=0.8), [scan(sector(-45, 10, 0.4))]),
    "a zone half out of view": (ZONE, [scan(4.0, angle_min=0.0, ranges=[4.0] * 90)]),
    "a prefixed base that is named": (
        bt.Person("seen", sensor=bt.Sensor("left_fr3_link0")),
        [poses(FAR, frame="left_fr3_link0")],
    ),
    "someone leaves an open hall": (
        ZONE,
        [scan(sector(60, 60 + n, 9, INF), INF) for n in (9, 4, 1, -1)],
    ),
    "other fields": (
        PERSON,
        [SimpleNamespace(position=FAR, markers=4), SimpleNamespace(points=[], pose=None)],
    ),
    "numbers as arrays": (PERSON, [[*map(np.array, FAR)]]),
    "a hall that is known to be open": (zone(min_echoes=0), [WALLS, scan(INF, INF)]),
    "a released button": (FLAG, [switch(False), *HUSH[1:], make("std_msgs/Int32", data=0)]),
    "another button": (BUTTON, [joy(1, 1, 0, 1)]),
    "a heart": (BEAT, [1, *HUSH[1:], 2, switch(False)]),
    "stamps a little early": (BEAT, [bt.Reading(1, 0.3 + 0.1 * step) for step in range(9)]),
}


@pytest.fixture
def answers(watch, at, board):
    def feed(hazard, values):
        monitor, found = watch(hazard), []
        for step, value in enumerate(values):
            if value is not SILENCE:
                board["seen"] = value if isinstance(value, bt.Reading) else bt.Reading(value)
            found.append(monitor.check(at(0.1 * step)))
        return found

    return feed


@pytest.mark.parametrize("name", BAD)
def test_bad_data_is_never_clear(answers, name):
    hazard, values, reason = BAD[name]
    alarm = answers(hazard, values)[-1]
    assert (alarm.slow_to, alarm.fault) == (None, not reason.startswith("!"))
    assert reason.removeprefix("!") in alarm.reason


@pytest.mark.parametrize("name", HEALTHY)
def test_healthy_data_never_stops_the_arm(answers, name):
    assert not any(answers(*HEALTHY[name]))


@pytest.mark.parametrize(
    ("hazard", "values"),
    [
        (PERSON, [marker(NEAR), marker(FAR)]),
        (PERSON, [marker(NEAR), marker(FAR, action=2)]),
        (PERSON, [markers(marker(NEAR, life=9)), markers(marker(FAR, id=5, action=3))]),
        (PERSON, [marker(NEAR, ns="people"), marker(FAR, ns="people", id=5, action=3)]),
        (PERSON, [marker(NEAR, ns="people"), marker(FAR, ns="", action=3)]),
        (PERSON, [marker(NEAR), *[marker(FAR, id=1)] * 6]),
        (ZONE, [scan(0.06), WALLS]),
        (ZONE, [scan(sector(-20, 20, 1.5, INF), INF), scan(INF, INF)]),
        (ZONE, [WALLS, scan(INF, INF), WALLS]),
    ],
)
def test_it_clears_when_the_evidence_returns(answers, hazard, values):
    *_, before, after = answers(hazard, values)
    assert before and not after


@pytest.mark.parametrize(
    ("hazard", "nothing"),
    [
        (ZONE, INF), (ZONE, 12), (zone(no_echo="zero"), 0), (zone(slow_to=0.5), INF),
        (bt.Debounce(ZONE, 0.1), INF), (zone().check, INF),
    ],
)  # fmt: skip
def test_nothing_moves_until_a_scanner_has_shown_an_echo(watch, at, board, hazard, nothing):
    monitor = watch(hazard)
    for step, (value, ready) in enumerate([(scan(nothing, nothing), False)] * 2 + [(WALLS, True)]):
        board["seen"] = bt.Reading(value)
        assert (monitor.check(at(0.1 * step)), monitor.ready) == (None, ready)


def test_a_scanner_that_faces_open_space_is_not_waited_for(watch, at, board):
    board["seen"], monitors = bt.Reading(scan(INF, INF)), [watch(ZONE), watch(zone(min_echoes=0))]
    assert [monitor.check(at()) for monitor in monitors] == [None, None]
    assert "set 'min_echoes' to 0" in monitors[0].waiting_for
    assert monitors[1].ready


FEELING = {
    "force": bt.ExternalForce(10), "contact": bt.Contact(), "person": PERSON,
    "keep_out": bt.KeepOut(centre=FAR, radius=0.1),
}  # fmt: skip


@pytest.mark.parametrize("name", FEELING)
def test_the_robots_own_state_is_evidence_too(watch, at, board, name):
    board["seen"], monitor = bt.Reading(poses()), watch(FEELING[name])
    assert monitor.check(at(state_age=0.4, force=(3, 0, 0), stop_distance=0.1)) is None
    unknown = {"force" if name in ("force", "contact") else "position": (NAN, 0, 0)}
    for state in ({"state_age": 0.6}, {"state_age": NAN}, unknown):
        assert monitor.check(at(**state)).fault


def test_a_timer_without_a_time_is_a_fault(watch, at):
    assert watch(bt.Elapsed(1)).check(at(elapsed=NAN)).fault


@pytest.mark.parametrize(
    ("seen", "said"),
    [
        (WALLS, None),
        (scan(4.0, angle_min=0.0, ranges=[4.0] * 90), "cannot see 49 % of the scanner's zone"),
        (scan(sector(-10, 9, 0.4)), "cannot see 26 %"),  # (2² − 1²) tan 10° of 2 m²
        (scan(INF, INF), "waiting for a first echo"),
    ],
)
def test_what_a_scanner_cannot_see_is_said_once(answers, caplog, seen, said):
    answers(ZONE, [seen] * 3)
    assert [said in each.message for each in caplog.records] == [True] * bool(said)
