"""Any py_trees condition as a hazard."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from py_trees.behaviour import Behaviour
from py_trees.common import ComparisonExpression, Status

from bt_estop.errors import InputError
from bt_estop.hazards.answers import PENDING, SensorError
from bt_estop.hazards.base import DEFAULT_TIMEOUT
from bt_estop.hazards.function import require_synchronous
from bt_estop.hazards.protocol import Alarm, Situation
from bt_estop.hazards.reading import MissingError
from bt_estop.hazards.simple import Flag
from bt_estop.quantities import Duration, require_number


class Condition:
    """Fires while a py_trees behaviour or subtree returns SUCCESS, and is clear on FAILURE.

    It is ticked on a thread of its own. While it is RUNNING, its last result stands. A value
    that one of py_trees' own nodes compares must be there, and goes stale as a `Flag`'s does.

    Args:
        behaviour: The condition, which must not be part of another tree.
        timeout: Fire if a tick takes longer than this, or it stays RUNNING for longer.
    """

    def __init__(self, behaviour: Behaviour, timeout: Duration = DEFAULT_TIMEOUT) -> None:
        if not isinstance(behaviour, Behaviour):
            raise InputError(f"behaviour must be a py_trees behaviour, not {behaviour!r}")
        if behaviour.parent is not None:
            raise InputError(
                f"'{behaviour.name}' is already a child of '{behaviour.parent.name}': "
                "a condition needs a behaviour of its own"
            )
        for node in behaviour.iterate():
            require_synchronous(f"update of '{node.name}'", node.update)
        self.behaviour = behaviour
        self.name = behaviour.name
        self.check_timeout = require_number("timeout", timeout, "positive")
        self._result: Alarm | None = PENDING
        self._running_since: float | None = None
        self._inputs: dict[str, Flag] = {}  # each keeps the age of a compared value

    def setup(self, **kwargs: object) -> None:
        """Set up the behaviour and its descendants, which `tree.setup` does not reach."""
        for node in self.behaviour.iterate():
            node.setup(**kwargs)

    def restart(self) -> None:
        """Forget the last result, and any evaluation that was under way."""
        self._result, self._running_since = PENDING, None
        self._interrupt()

    def shutdown(self) -> None:
        """Shut the behaviour and its descendants down."""
        self._interrupt()
        for node in self.behaviour.iterate():
            node.shutdown()

    def check(self, situation: Situation) -> Alarm | None:
        """Tick the behaviour once."""
        # py_trees takes a missing field, or a silent topic's last message, for an answer.
        for key in self._keys():
            with contextlib.suppress(KeyError):
                situation.read(key)
        for key in [key for node in self.behaviour.tick() for key in _compared(node)]:
            self._require_value(key, situation)
        status = self.behaviour.status
        if status == Status.RUNNING:
            if self._running_since is None:
                self._running_since = situation.time
            if situation.time - self._running_since > self.check_timeout:
                reason = f"{self.name} stayed RUNNING for over {self.check_timeout:g} s"
                return Alarm(reason, fault=True)
            return self._result
        self._running_since = None
        if status == Status.SUCCESS:
            message = self.behaviour.feedback_message
            self._result = Alarm(f"{self.name}: {message}" if message else self.name)
        elif status == Status.FAILURE:
            self._result = None
        else:
            self._result = Alarm(f"{self.name} returned no valid status", fault=True)
        return self._result

    def _require_value(self, key: str, situation: Situation) -> None:
        """Raise `SensorError` if `key` is absent or stale, which py_trees takes for an answer."""
        try:
            situation.read(key)
        except KeyError:
            raise SensorError(f"'{key}' is missing from the blackboard") from None
        with contextlib.suppress(MissingError):  # None is a value that can be compared
            self._inputs.setdefault(key, Flag(key))._read(situation)

    def _keys(self) -> Iterator[str]:
        """What the behaviours say that they read from the blackboard."""
        for node in self.behaviour.iterate():
            yield from _compared(node)
            for client in node.blackboards:
                yield from (client.remappings[key] for key in client.read)

    def _interrupt(self) -> None:
        if self.behaviour.status == Status.RUNNING:
            self.behaviour.stop(Status.INVALID)


def _compared(node: Behaviour) -> list[str]:
    """The blackboard keys whose values `node` compares, if it is one of py_trees' own checks."""
    checks = [getattr(node, "check", None), *getattr(node, "checks", ())]
    return [each.variable for each in checks if isinstance(each, ComparisonExpression)]
