import math
from pathlib import Path

import pytest

from bt_estop.loading.document import parse
from bt_estop.loading.kinds import Context
from bt_estop.loading.limits import Budget
from bt_estop.loading.location import LoadError
from bt_estop.loading.signatures import kind_of
from bt_estop.quantities import (
    Angle,
    Coordinate,
    Duration,
    Force,
    Frequency,
    Point,
    Ratio,
    Ref,
    Size,
    Speed,
    Volume,
)


def read(annotation, text):
    value = parse(f"x: {text}", Path("in/t.yaml"), Budget()).entries["x"].value
    return kind_of(annotation).read(value, "x", Context())


@pytest.mark.parametrize(
    ("annotation", "text", "expected"),
    [
        (Size, "80 mm", 0.08),
        (Size, "70CM", 0.7),
        (Size, "2 in", 0.0508),
        (Size, "1e-3", 0.001),
        (Size, "0,080", 0.08),
        (Size, "'0.5'", 0.5),
        (Coordinate, "-.5", -0.5),
        (Coordinate, "−5 cm", -0.05),
        (Duration, "1,5 min", 90.0),
        (Duration, "010", 10.0),
        (Angle, "180°", math.pi),
        (Angle, "90 deg", math.pi / 2),
        (Speed, "250 mm/s", 0.25),
        (Force, "20 N", 20.0),
        (Volume, "250 mL", 0.00025),
        (Volume, "1 m³", 1.0),
        (Frequency, "50 Hz", 50.0),
        (Ratio, "30 %", 0.3),
        (int, "010", 10),
        (bool, "Off", False),
        (str, "no", "no"),
        (str, "1.50", "1.50"),
        (str | None, "none", "none"),
        (Size | None, "none", None),
        (str | float, "2", 2.0),
        (Path, r"paths\a.csv", Path("in/paths/a.csv")),
        (Path | str, "/a.csv", Path("/a.csv")),
        (Point | Ref, "[1, 20 cm, 0]", (1.0, 0.2, 0.0)),
        (Point | Ref, "{goal}", Ref("goal")),
        (Point | Ref, "'{ /table/goal }'", Ref("/table/goal")),
        (list[Point | Ref] | Ref, "[{a}, [0, 0, 1]]", [Ref("a"), (0.0, 0.0, 1.0)]),
        (tuple[int, ...], "[1, 2]", (1, 2)),
        (dict[str, Size], "{on: 1 cm}", {"on": 0.01}),
        (object, "[010, 1e-3, 1:30]", [10, 1e-3, "1:30"]),
        (object, "[5 cm, '5 cm', 2 cups]", [0.05, "5 cm", "2 cups"]),
        (object, "{a: null, no: TRUE, b: 'no'}", {"a": None, "no": True, "b": "no"}),
    ],
)
def test_reads(annotation, text, expected):
    value = read(annotation, text)
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("annotation", "text", "cause"),
    [
        (Size, "-1 mm", "x must be positive, not '-1 mm'"),
        (Size, "0", "x must be positive, not '0'"),
        (Size, ".nan", "x must be finite, not '.nan'"),
        (Duration, "1e308 h", "x must be finite, not '1e308 h'"),
        (Size, "5 deg", "x: 'deg' is a unit of angle, not of length; use m, cm, mm, in"),
        (Duration, "5 sec", "x: unknown unit 'sec'; use s, ms, min, h"),
        (Size, "1,250 mm", "x: '1,250' is ambiguous; write 1.250 or 1250"),
        (Duration, "1:30", "x must be a number (s, ms, min, h), not '1:30'"),
        (Duration, "true", "x must be a number (s, ms, min, h), not 'true'"),
        (Duration, "{t}", "x must be a number (s, ms, min, h), not the blackboard reference {t}"),
        (float, "1 m", "x takes no unit, but has 'm'"),
        (int, "1.5", "x must be a whole number, not '1.5'"),
        (bool, "maybe", "x must be true or false, not 'maybe'"),
        (str, "", "x must be text, not empty"),
        (str, "'{a}'", "x must be text, not the blackboard reference {a}"),
        (Point | Ref, "[0,5, 0, 1]", "x must be a list of 3, [3 x length], not a list of 4"),
        (object, "no", "x: 'no' is ambiguous; write false, or quote it to mean the text"),
    ],
)
def test_refuses(annotation, text, cause):
    with pytest.raises(LoadError) as caught:
        read(annotation, text)
    assert caught.value.cause == cause
