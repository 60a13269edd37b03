"""Records what a running tree does, for reports and the live page."""

from __future__ import annotations

import math
from typing import Any

from py_trees.behaviour import Behaviour
from py_trees.common import Status

from bt_estop.behaviours.emergency_stop import EmergencyStop
from bt_estop.behaviours.person import SimulatedPerson
from bt_estop.execution.robot import Robot

_EVERY = 0.1  # s between looks at the nodes' feedback
_MOST_NAMED = 3  # nodes that run side by side


class Narrator:
    """Notes the tree, each change of a node's status or feedback, and what the arm is doing."""

    def __init__(self, root: Behaviour, robot: Robot) -> None:
        self._robot, self._rig = robot, robot._rig
        self._nodes = [root]
        for node in self._nodes:  # grows as it goes, parents first
            self._nodes += node.children
        ids = {node: index for index, node in enumerate(self._nodes)}
        self._guards = [node for node in self._nodes if isinstance(node, EmergencyStop)]
        self._statuses = [node.status for node in self._nodes]
        self._messages = [""] * len(self._nodes)
        self._doing, self._looked = ("", ""), -math.inf
        described = [
            {"id": index, "parent": node.parent and ids.get(node.parent), "name": node.name,
             "type": type(node).__name__}
            for node, index in ids.items()
        ]  # fmt: skip
        self._rig.note("tree", nodes=described)

    def look(self) -> bool:
        """Call it after each tick. Returns whether a status has changed."""
        before, self._statuses = self._statuses, [node.status for node in self._nodes]
        changed, now = before != self._statuses, self._robot.time
        if self._rig.recorder.listening and (changed or now >= self._looked + _EVERY):
            self._looked = now
            for index, node in enumerate(self._nodes):
                self._note(index, node, node.status is not before[index])
            if (doing := self._what_it_does()) != self._doing:
                self._doing = doing
                self._rig.note("doing", state=doing[0], text=doing[1])
        return changed

    def _note(self, index: int, node: Behaviour, changed: bool) -> None:
        if not (changed or node.status is Status.RUNNING):
            return
        said, self._messages[index] = self._messages[index], str(node.feedback_message)
        if changed:
            self._rig.note(
                "status", id=index, status=node.status.name, message=self._messages[index]
            )
        elif said != self._messages[index]:
            self._rig.note("message", id=index, message=self._messages[index])

    def _what_it_does(self) -> tuple[str, str]:
        """`fault`, `stopped` or `running`, and a sentence."""
        if fault := self._robot.fault:
            return "fault", fault
        # A latch holds no other branch back.
        holds = [it for it in self._rig.holds.values() if not it["latched"] or self._robot.at_rest]
        if holds:
            return "stopped", " ".join(f"{_in_words(hold)}." for hold in holds)
        tips = [
            f"{node.name}: {node.feedback_message}" if node.feedback_message else node.name
            for node in self._nodes
            if node.status is Status.RUNNING
            and not any(child.status is Status.RUNNING for child in node.children)
            and not isinstance(node, SimulatedPerson)
        ]
        slowed = [f"'{it.name}' is slowed by a warning" for it in self._guards if it._slow_to < 1]
        return "running", "; ".join(tips[:_MOST_NAMED] + slowed[:1])


def _in_words(hold: dict[str, Any]) -> str:
    return ". ".join(filter(None, ["; ".join(hold["causes"]), hold["release"]]))
