import math

import pytest

from bt_estop.hazards.protocol import Alarm
from bt_estop.hazards.touch import Contact, ExternalForce


def test_force_fires_on_its_magnitude_and_points_at_what_pushes(at):
    assert ExternalForce(10).check(at(force=(6, 8, 0))) is None
    alarm = ExternalForce(9).check(at(force=(6, 8, 0)))
    assert alarm == Alarm("external force of 10.0 N, above 9 N", (-0.6, -0.8, 0))


def test_contact(at):
    assert Contact().check(at(force=(0, 0, 5))) is None
    assert Contact().check(at(contact=True)) == Alarm("the robot reports contact")
    assert Contact().check(at(contact=True, force=(0, 0, 5))).direction == (0, 0, -1)


@pytest.mark.parametrize("hazard", [ExternalForce(10, timeout=0.1), Contact(timeout=0.1)])
@pytest.mark.parametrize("state", [{"state_age": 0.2}, {"force": (math.nan, 0, 0)}])
def test_a_stale_or_nan_state_is_a_fault(at, hazard, state):
    alarm = hazard.check(at(**state))
    assert alarm.fault
    assert alarm.reason.startswith("the robot's state")


def test_force_fires_on_contact_where_the_robot_reads_no_force(at):
    assert "cannot tell its force" in ExternalForce(10).check(at(contact=True)).reason
