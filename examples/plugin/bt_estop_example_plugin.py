"""One hazard and one behaviour that YAML trees can use once this package is installed.

The constructors' annotations and `Args:` sections give the YAML parameters, their units and
what `bt-estop list` shows.
"""

import math

from py_trees.behaviour import Behaviour
from py_trees.common import Access, Status

from bt_estop import Alarm, Situation
from bt_estop.quantities import Speed, require_number


class SpeedLimit:
    """Fires while the container moves faster than a limit.

    Args:
        limit: The highest speed allowed.
    """

    def __init__(self, limit: Speed) -> None:
        self.limit = require_number("limit", limit, "positive")

    def check(self, situation: Situation) -> Alarm | None:
        speed = math.hypot(*situation.velocity)
        # Asking whether all is well makes NaN fire too.
        if speed <= self.limit:
            return None
        return Alarm(f"moving at {speed:.2f} m/s, above {self.limit:g} m/s")


class Count(Behaviour):
    """Adds one to a counter on the blackboard, and succeeds.

    Args:
        name: The node's name.
        key: The counter's blackboard key.
    """

    def __init__(self, name: str, key: str = "count") -> None:
        super().__init__(name)
        self.key = key
        self.blackboard = self.attach_blackboard_client()
        self.blackboard.register_key(key, Access.WRITE)

    def update(self) -> Status:
        count = 1 + (self.blackboard.get(self.key) if self.blackboard.exists(self.key) else 0)
        self.blackboard.set(self.key, count)
        self.feedback_message = f"{self.key} = {count}"
        return Status.SUCCESS
