import math

import numpy as np
import pytest

import bt_estop as bt
from bt_estop.arm.chain import Chain
from bt_estop.liquid.described import held_from
from bt_estop.liquid.tolerance import USUAL
from bt_estop.safety.corners import Corners
from bt_estop.safety.grip import grip_use

TANK = bt.Container(bt.Box(0.08, 0.06, 0.07), 0.04, max_slosh=0.1)
TIMES = np.arange(400)[:, None] / 1000


def tray(*cups, friction=0.3):
    return bt.Tray(0.3, 0.22, friction, [bt.Cup(*each) for each in cups])


@pytest.mark.parametrize(("cups", "message"), [
    ([("cup", (0, 0)), ("cup", (0.07, 0))], "cup 1 and cup 2 overlap by 10 mm"),
    ([("cup", (0.12, 0))], "cup 1 is 10 mm over the tray's edge"),
    ([("tank", (0, 0)), ("tank", (0.07, 0.05))], "overlap by 10 mm"),
    ([("tank", (0, 0)), ("cup", (0.058, 0.054))], "overlap by 10 mm"),
    ([("tank", (0, 0.09))], "10 mm over"),
    ([("cup", (0, 0), "tea"), ("cup", (0.1, 0), "tea")], "two cups are called tea"),
    ([("cup", (0.1, 0), "", 0.06)], "cup 1 is 10 mm over the tray's edge"),
    ([("cup", (0, 0), "", 0.07), ("tank", (0.1, 0))], "overlap by 10 mm"),
    ([("cup", (0, 0))] * 7, "6 cups at most"),
    ([("rod", (0, 0))], "cannot stand on a tray"),
    ([("cup", (0, math.nan))], "at must"),
])  # fmt: skip
def test_bad_trays(cup, cups, message):
    kinds = {"cup": cup, "tank": TANK, "rod": bt.Container(bt.Rod(0.02), max_slosh=0.1)}
    with pytest.raises(bt.InputError, match=message):
        tray(*((kinds[kind], *rest) for kind, *rest in cups))


def test_cups_may_touch_each_other_and_the_edge(cup):
    assert len(tray((cup, (0.11, 0.07)), (cup, (0.03, 0.07))).cups) == 2


def test_each_cup_sloshes_as_it_would_if_held_where_it_stands(cup):
    joints = [0, -0.3, 0, -2.2, 0, 1.9, 0.8] + np.sin(9 * TIMES) ** 3 * np.linspace(0.02, 0.2, 7)
    held = tray((cup, (0.1, 0.02)), (TANK, (-0.08, -0.05)), friction=1.0)
    chain, liquid = Chain.arm("panda", bt.Mount((0, 0, 0.3))), Corners.of(held, 8, 0.0, USUAL)
    response = liquid.run(chain, joints, liquid.still(chain, joints[0]))[1]
    flange = Chain.arm("panda", bt.Mount((0, 0, 0), (0, 0, 1), (1, 0, 0))).poses(joints[:1])[0]
    pose = chain.poses(joints[:1])[0]
    for index, each in enumerate(held.cups):
        place = pose[0] + np.array([*each.at, each.container.level]) @ pose[1:4]
        own = Chain.arm("panda", bt.Mount(tuple(flange[1:4] @ (place - flange[0]))))
        alone = Corners.of(each.container, 8, 0.0, USUAL)
        expected = alone.worst(alone.run(own, joints, alone.still(own, joints[0]))[1])
        assert expected.max() > 0.05
        assert liquid.worst(response, index) == pytest.approx(expected, abs=1e-6)


def poses_of(x=0.0, yaw=0.0):
    rows = np.hstack([x + 0 * TIMES, np.zeros((len(TIMES), 4)), yaw + 0 * TIMES])
    return Chain.free("panda").poses(rows)


def test_a_low_cup_slides_at_the_friction_and_a_tall_one_tips_first():
    low, tall = (bt.Container(bt.Cylinder(0.03, height), 0.0) for height in (0.05, 0.3))
    stands = tray((low, (0, 0)), (tall, (0.1, 0)))._stands
    use, seating = grip_use(stands, poses_of(x=TIMES**2))
    assert use[0] == pytest.approx([2 / 9.81 / (0.9 * ratio) for ratio in (0.3, 0.03 / 0.15)])
    assert seating == pytest.approx(1.0)


def test_a_cup_of_unknown_height_is_tall_and_a_wave_is_no_steeper_than_the_grip_bears():
    glass, mug = bt.Container(bt.Cylinder(0.03), 0.0), bt.Container(bt.PRESETS["mug"], 0.05)
    use = grip_use(tray((glass, (0, 0)), friction=1.0)._stands, poses_of(x=TIMES**2))[0]
    assert use == pytest.approx(2 / 9.81 / (0.9 * 0.03 / 0.06))
    limit = tray((mug, (0, 0)), friction=0.1).outline()["cups"][0]["allowed_slosh_deg"]
    assert limit == pytest.approx(math.degrees(math.atan(0.8 * 0.9 * 0.1)))


def test_a_spinning_tray_flings_a_cup_outward():
    stands = tray((bt.Container(bt.Cylinder(0.03, 0.05), 0.0), (0.1, 0)))._stands
    use = grip_use(stands, poses_of(yaw=3 * TIMES))[0]
    assert use == pytest.approx(0.1 * 3**2 / 9.81 / (0.9 * 0.3), rel=1e-4)


def test_a_mapping_describes_what_a_file_does(cup):
    keys = {"shape": "cylinder", "diameter": 0.08, "fill_height": 0.1, "max_slosh": cup.max_slosh}
    assert held_from(keys) == cup
    sizes = {"shape": "tray", "length": 0.3, "width": 0.22, "friction": 0.3}
    assert held_from(sizes | {"cups": [keys | {"at": [0, 0]}]}) == tray((cup, (0, 0)))
    for wrong in (3, {}, keys | {"colour": 1}, keys | {"radius": 0.04}, sizes | {"cups": [1]}):
        with pytest.raises(bt.InputError):
            held_from(wrong)
