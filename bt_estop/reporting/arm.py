"""The arm that a run was made on, as far as its files say."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bt_estop.arm.franka import FRANKAS
from bt_estop.arm.limits import Limits
from bt_estop.arm.model import Part
from bt_estop.quantities import Array
from bt_estop.reporting.events import Event, Events


class RecordedArm(NamedTuple):
    """As in `Arm`. Each of `links` has its first three rows."""

    name: str
    joint_names: tuple[str, ...]
    links: Array
    limits: Limits
    parts: tuple[Part, ...]


def recorded_arm(events: Events, joints: int | None) -> RecordedArm | None:
    """That of a trace with so many `joints`; None if unknown. A bare trace may be a Panda's."""
    for event in events.of("arm"):
        return _described(events.model or "", event, joints)
    model = FRANKAS.get(events.model or "panda")
    if model is None or joints not in (None, model.size):
        return None
    name = {"panda": "Panda", "fr3": "FR3"}[model.name] if events.model else "Arm"
    return RecordedArm(name, model.joint_names, model.links[:, :3], model.limits, model.parts)


def _described(name: str, event: Event, joints: int | None) -> RecordedArm | None:
    parts = tuple(Part(it["name"], it["joint"], np.array(it["balls"])) for it in event["parts"])
    if {len(event[key]) for key in ("joints", "links", "limits")} != {joints} or not joints:
        return None
    low, high, velocity, acceleration, jerk = np.transpose(event["limits"])
    sound = all(0 <= part.frame <= joints and len(part.balls) for part in parts)
    if not (sound and np.min([high - low, velocity, acceleration, jerk]) > 0):
        return None
    limits = Limits(low, high, velocity, acceleration, jerk, np.full(4, np.inf))
    return RecordedArm(name, tuple(event["joints"]), np.array(event["links"]), limits, parts)
