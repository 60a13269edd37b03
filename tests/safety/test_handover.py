"""What becomes of the waves when the arm is told that it holds something else."""

import math

import numpy as np
import py_trees
import pytest
from oracle import G, Trace, cylinder_pendulum

import bt_estop as bt
from bt_estop.arm.chain import Chain
from bt_estop.execution.payload import Payload
from bt_estop.execution.playing.executor import Samples
from bt_estop.execution.playing.observer import Observer

RADIUS, FREQUENCY = 0.04, math.sqrt(G / cylinder_pendulum(0.04, 0.1)[0])
DECAY = 0.79 * math.sqrt(1e-6 / math.sqrt(G * RADIUS**3)) * FREQUENCY  # ζ ω, in 1/s


def cup(fill=0.1, degrees=10):
    return bt.Container(bt.Cylinder(RADIUS), fill, max_slosh=math.radians(degrees))


def tray(*fills):
    cups = [bt.Cup(cup(fill), (0.1 * index - 0.05, 0)) for index, fill in enumerate(fills)]
    return bt.Tray(0.4, 0.2, 0.8, cups)


class Hand:
    """A container with no arm, which has been nudged sideways so that its liquid swings."""

    def __init__(self, held, wait=0.0):
        self.chain, self.place = Chain.free("panda"), np.zeros(6)
        self.observer = Observer(self.chain, Payload.of(held), np.zeros((3, 6)))
        self.move(0, 0.002 * np.sin(np.linspace(0, math.pi / 2, 200)) ** 4)
        self.stand(0.01 + wait)

    def move(self, axis, offsets):
        """Return each cup's peak slosh angle as it is reported, and note the worst corner's."""
        rows = self.place + np.outer(offsets, np.eye(6)[axis])
        self.place = rows[-1]
        seen = self.observer.feed(Samples(self.observer.estimate.tick + 1, rows, rows, np.zeros(3)))
        models = seen.payload.estimated
        self.worst = models.worst(seen.liquid).max()
        return [each.angle.max() for each in models.stated(seen.poses, seen.liquid)]

    def stand(self, seconds):
        return self.move(0, np.zeros(round(1000 * seconds)))

    def hold(self, held, depth=0.0):
        self.observer.hold(Payload.of(held, depth, self.observer.estimate.payload))
        return self


@pytest.mark.parametrize("held", [cup, lambda: tray(0.1, 0.05)])
def test_the_same_liquid_keeps_its_waves_exactly(held):
    assert Hand(held()).hold(held()).stand(0.05) == Hand(held()).stand(0.05)


def test_another_limit_is_the_same_liquid():
    assert Hand(cup()).hold(cup(degrees=7)).stand(0.05) == Hand(cup()).stand(0.05)


@pytest.mark.parametrize("empty", [None, cup(0.0), tray(), tray(0.0)])
def test_an_empty_hand_or_cup_ends_the_waves(empty):
    assert Hand(cup()).hold(empty).hold(cup()).stand(0.3) == pytest.approx([0], abs=1e-9)


@pytest.mark.parametrize(
    ("other", "depth"),
    [
        (cup(0.09), 0.0),
        (cup(), 0.01),
        (tray(0.1), 0.0),
        (bt.Container(bt.Box(0.08, 0.05), 0.05, max_slosh=0.2), 0.0),
        (bt.Container(bt.Rod(0.02), max_slosh=0.2), 0.0),
    ],
)
def test_other_liquid_has_the_size_of_the_waves_on_every_tick(other, depth):
    control, hand = Hand(cup()), Hand(cup()).hold(other, depth)
    (size,) = control.stand(0.3)
    assert size > 0.02
    for _ in range(3):
        assert 0.8 * size < hand.stand(0.002)[0] < 1.2 * size
        assert 0.8 * control.worst < hand.worst
        hand.stand(0.03)


def test_no_phase_of_the_old_wave_is_higher_than_is_reported():
    # A second nudge adds to the wave, and a bob at twice its frequency pumps it.
    nudge = 0.002 * np.sin(np.linspace(0, math.pi / 2, 200)) ** 4
    bob = 0.001 * np.sin(FREQUENCY * 0.001 * np.arange(round(4000 * math.pi / FREQUENCY))) ** 4
    for axis, offsets in ((0, nudge), (2, 4 * bob)):

        def peak(hand, axis=axis, offsets=offsets):
            return max(hand.move(axis, offsets) + hand.stand(0.3))

        known = [peak(Hand(cup(), wait)) for wait in np.arange(12) / 12 * math.tau / FREQUENCY]
        assert min(known) < 0.6 * max(known)
        # The known wave is the undamped pendulum's, and the other decays meanwhile.
        lowest = max(known) * math.exp(-DECAY * (0.001 * len(offsets) + 0.3))
        assert lowest < peak(Hand(cup()).hold(cup(0.1001))) < 1.2 * max(known)


def test_the_wave_decays_as_water_does_however_often_the_fill_changes():
    once, often = Hand(cup()).hold(cup(0.101)), Hand(cup())
    (size,) = once.stand(0.002)
    once.stand(2)
    assert once.stand(0.002)[0] / size == pytest.approx(math.exp(-2 * DECAY), rel=0.01)
    for step in range(40):
        (last,) = often.hold(cup(0.101 + 1e-5 * step)).stand(0.05)
    assert last / size == pytest.approx(math.exp(-1.95 * DECAY), rel=0.02)


def test_the_undamped_pendulum_does_not_outlast_the_water():
    fresh, old = (Hand(cup(), wait).hold(cup(0.09)).stand(0.002)[0] for wait in (0, 10))
    assert old / fresh == pytest.approx(math.exp(-10 * DECAY), rel=0.1)


def test_each_cup_on_a_tray_keeps_its_own_waves():
    kept, size = Hand(tray(0.1, 0.1)).stand(0.05)[0], Hand(tray(0.1, 0.1)).stand(0.3)[1]
    same, topped_up, added = Hand(tray(0.1, 0.1)).hold(tray(0.1, 0.11, 0.1)).stand(0.05)
    assert same == kept
    assert topped_up == pytest.approx(size, rel=0.1)
    assert added == pytest.approx(0, abs=1e-9)
    moved = bt.Tray(0.4, 0.2, 0.8, [bt.Cup(cup(), (0, 0.03))])
    assert Hand(tray(0.1, 0.1)).hold(moved).stand(0.002) == pytest.approx([size], rel=0.1)


def test_stops_between_changes_of_fill_keep_the_limit_and_the_arm_moves_on(tmp_path):
    steps = []
    for step in range(1, 5):
        guard = bt.EmergencyStop("guard", bt.MoveTo("go", (0.5, -0.4, 0.3)), [bt.Elapsed(0.2)])
        steps += [py_trees.decorators.FailureIsSuccess("try", guard)]
        steps += [bt.SetContainer("top up", cup(0.1 + 1e-5 * step, 5))]
    steps += [bt.MoveTo("arrive", (0.5, -0.1, 0.3))]
    with bt.Robot(cup(0.1, 5), clock="virtual", trace=tmp_path / "t.csv") as robot:
        bt.run(py_trees.composites.Sequence("all", True, steps), robot)
    trace, summary = Trace(tmp_path / "t.csv"), robot.summary()
    assert trace.position[-1] == pytest.approx((0.5, -0.1, 0.3), abs=1e-3)
    assert (summary.stops, summary.faults) == (4, ())
    assert trace.cup_slosh() <= 5
