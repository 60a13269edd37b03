import json
import math
import re
import subprocess
import sys

import numpy as np
import pytest

from bt_estop.errors import InputError
from bt_estop.liquid.container import Container
from bt_estop.liquid.modes import Pendulum
from bt_estop.liquid.presets import PRESETS
from bt_estop.liquid.shapes import Box, Cylinder, Profile, Rod

CUP, LIMIT = Cylinder(0.04, 0.11), math.radians(5)


def frequencies(pendulums):
    return np.sort([math.sqrt(9.81 / pendulum.rod_length) for pendulum in pendulums])


def test_the_papers_cup():
    container = Container(Cylinder(0.04), 0.1, max_slosh=LIMIT)
    (pendulum,) = container.pendulums()
    assert pendulum.rod_length == pytest.approx(0.0217, abs=5e-5)
    assert pendulum.hinge_depth == pytest.approx(0.0209, abs=5e-5)
    assert container.mass_depth == pytest.approx(0.0426, abs=5e-5)
    assert container.allowed_slosh == LIMIT
    assert container.warnings() == []


def test_a_rod_is_one_pendulum_at_the_origin():
    container = Container(Rod(0.021), max_slosh=LIMIT)
    assert container.modes(5) == ()
    assert container.pendulums() == (Pendulum(0.021, 0.0),)
    assert container.mass_depth == 0.021
    assert container.outline()["profile"] is None


def test_a_box_has_modes_and_no_pendulum():
    container = Container(Box(0.06, 0.08, 0.06), fill_volume=240e-6)
    assert container.level == pytest.approx(0.05)
    assert container.pendulums() == ()
    assert container.mass_depth == container.modes(1)[0].depth[1, 0]
    assert container.outline()["box"] == [0.06, 0.08, 0.06]


@pytest.mark.parametrize(
    ("shape", "fill", "slope"),
    [
        (CUP, {"fill_height": 0.1}, 0.01 / 0.04),
        (CUP, {"fill_height": 0.09, "fill_range": (0.05, 0.105)}, 0.005 / 0.04),
        (Box(0.06, 0.08, 0.06), {"fill_height": 0.05}, 0.01 / 0.05),
        (Profile([0, 0.05], [0, 0.05]), {"fill_height": 0.04}, 0.01 / 0.05),
        (Profile([0, 0.1], [0.07, 0.02]), {"fill_height": 0.096}, 0.004 / 0.022),
    ],
)
def test_the_limit_follows_from_the_room(shape, fill, slope):
    assert math.tan(Container(shape, **fill, margin=0).allowed_slosh) == pytest.approx(slope)
    assert math.tan(Container(shape, **fill).allowed_slosh) == pytest.approx(0.85 * slope)


@pytest.mark.parametrize(("fill", "slope"), [(0.055, math.tan(math.radians(15))), (0.004, 0.05)])
def test_a_limit_from_the_rim_is_capped_where_the_model_holds(fill, slope):
    container = Container(CUP, fill)
    assert math.tan(container.allowed_slosh) == pytest.approx(slope)
    assert container.warnings() == []


@pytest.mark.parametrize("fill", [{"fill_height": 0}, {"fill_volume": 0.0}])
@pytest.mark.parametrize(
    "shape", [CUP, Cylinder(0.04), Box(0.1, 0.1), Profile([0, 0.1], [0, 0.05])]
)
def test_an_empty_container_has_no_liquid_and_no_limit(shape, fill):
    container = Container(shape, **fill)
    assert (container.modes(3), container.pendulums(), container.warnings()) == ((), (), [])
    assert container.allowed_slosh == math.inf
    assert container.outline()["allowed_slosh_deg"] is None


def test_fillings_span_the_range_in_the_nominal_frame():
    container = Container(CUP, 0.06, fill_range=(0.015, 0.1))
    fillings = container.modes(3)
    levels = [0.06 - modes.surface_depth for modes in fillings]
    assert [levels[0], min(levels), max(levels)] == pytest.approx([0.06, 0.015, 0.1])
    for level, modes, pendulum in zip(levels, fillings, container.pendulums(), strict=True):
        assert modes.depth == pytest.approx(CUP.modes(level, 3).depth + 0.06 - level)
        assert pendulum.hinge_depth + pendulum.rod_length == pytest.approx(modes.depth[0, 0])
    assert np.diff(frequencies(container.pendulums())).max() < 0.65


def test_fillings_cover_a_frequency_that_falls_and_rises_again():
    hourglass = Profile([0, 0.1, 0.2], [0.02, 0.04, 0.02])
    container = Container(hourglass, 0.06, max_slosh=LIMIT, fill_range=(0.06, 0.14))
    slowest = math.sqrt(9.81 / hourglass.modes(0.1, 1).rod_length[0, 0])
    assert frequencies(container.pendulums())[0] == pytest.approx(slowest, abs=0.35)


@pytest.mark.parametrize(("ends", "count"), [((0.0105, 0.0315), 23), ((0.002, 0.2), 32)])
def test_rods_are_evenly_spaced_in_frequency(ends, count):
    container = Container(CUP, 0.1, rod_range=list(ends))
    (nominal,), rods = container.pendulums(), container.range_pendulums()
    assert (rods[0].rod_length, rods[-1].rod_length, len(rods)) == (*ends, count)
    assert np.ptp(np.diff(frequencies(rods))) < 1e-9
    assert {rod.hinge_depth for rod in rods} == {nominal.hinge_depth}


@pytest.mark.parametrize(
    ("name", "millilitres"),
    [("mug", 398), ("paper_cup", 277), ("wine_glass", 381), ("beaker", 328)],
)
def test_presets(name, millilitres):
    shape = PRESETS[name]
    assert shape.volume(shape.rim) * 1e6 == pytest.approx(millilitres, abs=0.5)
    container = Container(shape, fill_volume=200e-6, max_slosh=LIMIT)
    assert container.warnings() == []
    assert json.loads(json.dumps(container.outline()))["profile"][-1][0] == shape.rim


def test_a_missing_rim_is_drawn_above_the_waves():
    outline = Container(Cylinder(0.04), 0.1, max_slosh=math.radians(30)).outline()
    assert outline["profile"][-1][0] > 0.1 + 0.04 * math.tan(math.radians(30))


@pytest.mark.parametrize(
    ("container", "warning"),
    [
        (
            Container(CUP, 0.08, max_slosh=math.radians(30)),
            "30° is past the 15° up to which the model holds",
        ),
        (Container(CUP, 0.005, max_slosh=LIMIT), "more than half as high as the liquid is deep"),
        (Container(CUP, 0.1, max_slosh=math.radians(13)), "margin of 15% .* 12° would keep it"),
        (Container(Profile([0, 0.03], [0, 0.06]), 0.02, max_slosh=LIMIT), "leans more than 50°"),
        (Container(Cylinder(4), 9, max_slosh=LIMIT), "8 m across: plain numbers are metres"),
    ],
)
def test_warnings(container, warning):
    (found,) = container.warnings()
    assert re.search(warning, found)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ("mug", {}, "shape must be a Cylinder, Box, Profile or Rod, not 'mug'"),
        (CUP, {}, "exactly one of fill_height and fill_volume"),
        (CUP, {"fill_height": 0.1, "fill_volume": 1e-4}, "exactly one of"),
        (CUP, {"fill_height": 0.12}, "fill_height of 0.12 m is above the rim at 0.11 m"),
        (CUP, {"fill_volume": 6e-4}, "600 ml is more than the 552.9 ml that fit"),
        (CUP, {"fill_height": 0.11}, "full to the rim"),
        (CUP, {"fill_volume": CUP.volume(0.11)}, "full to the rim"),
        (CUP, {"fill_height": 0.1, "max_slosh": 0.3}, "would spill: .* reaches the rim at 14°"),
        (CUP, {"fill_height": 0.1, "max_slosh": 5}, "below 90°, not 286.479°"),
        (CUP, {"fill_height": 0.1, "max_slosh": 0}, "above 0°"),
        (CUP, {"fill_height": 0.1, "margin": 15}, "margin is a share and must be below 1"),
        (CUP, {"fill_height": 0.1, "fill_range": (0.05, 0.09)}, "must include the fill, 0.1 m"),
        (CUP, {"fill_height": 0.1, "fill_range": (0.05, 0.2)}, "fill_range of 0.2 m is above"),
        (CUP, {"fill_height": 0.1, "rod_range": (0.03, 0.01)}, "smaller value first"),
        (CUP, {"fill_height": 0.1, "rod_range": 0.03}, "rod_range must be 2 finite numbers"),
        (Cylinder(0.04), {"fill_height": 0.1}, "needs max_slosh, or the height of its rim"),
        (Box(0.1, 0.1, 0.1), {"rod_range": (0.01, 0.02)}, "give fill_range, not rod_range"),
        (Rod(0.02), {}, "a rod needs max_slosh$"),
        (Rod(0.02), {"fill_height": 0.1}, "takes no fill_height"),
    ],
)
def test_refusals(shape, options, message):
    with pytest.raises(InputError, match=message):
        Container(shape, **options)


def test_checking_a_container_imports_nothing_slow():
    script = """
import sys
from bt_estop.liquid.container import Container
from bt_estop.liquid.presets import PRESETS
for shape in PRESETS.values():
    container = Container(shape, 0.07, fill_range=(0.05, 0.08))
    container.warnings(), container.outline()
print({"scipy", "numba", "matplotlib"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
