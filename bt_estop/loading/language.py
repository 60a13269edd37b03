"""Everything that a tree file may name."""

from __future__ import annotations

from bt_estop.behaviours.condition import Condition
from bt_estop.execution.settings import RobotSettings
from bt_estop.hazards.discovery import BUILT_IN, HAZARD_GROUP
from bt_estop.hazards.protocol import Hazard
from bt_estop.loading.containers import Containers
from bt_estop.loading.kinds import Kind
from bt_estop.loading.nodes import Nodes
from bt_estop.loading.obstacles import OBSTACLES
from bt_estop.loading.signatures import define
from bt_estop.loading.vocabulary import Vocabulary


class Language:
    """The definitions behind loading, the schema and the listing."""

    def __init__(self) -> None:
        self.nodes = Nodes()
        self.hazards = Vocabulary(
            "hazard", HAZARD_GROUP, {**BUILT_IN, "condition": Condition}, Hazard
        )
        self.containers = Containers()
        in_ros_section = dict.fromkeys(("controller", "joint_states"))
        self.robot = define("robot", RobotSettings, {"obstacles": OBSTACLES, **in_ros_section})
        self.kinds: dict[str, Kind] = {
            "node": self.nodes,
            "hazard": self.hazards,
            "container": self.containers,
        }
