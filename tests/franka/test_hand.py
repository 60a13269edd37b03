"""Against a stand-in with the habits that libfranka's users report, which franky-sim lacks."""

from unittest import mock

import franky
import pytest

import bt_estop as bt
from bt_estop.arm.grip import Grip
from bt_estop.execution.playing.franka.hand import Hand


class Gripper:
    """There is a cup 60 mm wide between its fingers."""

    max_width, width, holding = 0.0, 0.08, False

    def homing(self):
        self.max_width = 0.08
        return True

    def move(self, width, speed):
        return True

    def grasp(self, width, speed, force, inner, outer):
        self.width, self.holding = 0.06, width - inner < 0.06 < width + outer
        return self.holding


@pytest.fixture
def gripper(monkeypatch):
    monkeypatch.setattr(franky, "Gripper", lambda host, one=Gripper(): one)  # noqa: B008
    return franky.Gripper("")


def test_a_hand_is_only_homed_on_request(gripper):
    with pytest.raises(bt.RobotError, match="has not been homed"):
        Hand("").grip(Grip(0.06, 30.0)).result(10)
    assert gripper.max_width == 0
    assert Hand("").grip(Grip(0.08, home=True)).result(10)


def test_a_cup_of_another_width_fails_the_grasp_but_is_not_dropped(gripper):
    gripper.homing()
    with pytest.raises(bt.RobotError, match="closed to 60 mm and not 70 mm"):
        Hand("").grip(Grip(0.07, 30.0)).result(10)
    assert gripper.holding
    assert Hand("").grip(Grip(0.07, 30.0, tolerance=0.012)).result(10)


def test_a_force_that_the_hand_cannot_apply_gets_a_warning(caplog):
    assert bt.Grasp("Plain", 0.07).force == 30 and not caplog.text
    bt.Grasp("Soft", 0.07, 10)
    assert "'Soft' asks for 10 N, but the Franka Hand grips with 30" in caplog.text


@pytest.mark.parametrize("error", [franky.NetworkException("cut"), SystemExit(3)])
def test_any_exception_fails_that_command_and_leaves_the_hand_usable(monkeypatch, error):
    working, broken = Gripper(), mock.Mock(**{"homing.side_effect": [error, True]}, max_width=0.08)
    monkeypatch.setattr(franky, "Gripper", mock.Mock(side_effect=[broken, working]))
    hand = Hand("")
    assert hand.grip(Grip(0.08, home=True)).exception(10) is error
    assert hand.grip(Grip(0.08, home=True)).result(10)
    assert (working.max_width > 0) == isinstance(error, franky.NetworkException)  # a new connection
