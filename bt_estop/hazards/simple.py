"""Hazards from a timer, a blackboard flag and a heartbeat."""

from __future__ import annotations

import math
from numbers import Real
from typing import Literal

import numpy as np

from bt_estop.hazards.base import DEFAULT_TIMEOUT, Quick, require_text
from bt_estop.hazards.protocol import Alarm, Situation
from bt_estop.hazards.reading import TIME_TOLERANCE, BlackboardHazard, MissingError, Reading
from bt_estop.hazards.topics import Topic
from bt_estop.quantities import Delay, Duration, Ref, require_choice, require_number


class Elapsed(Quick):
    """Fires a set time after the decorator was entered, not counting time spent planning.

    Args:
        after: When it fires.
        lasting: How long it stays active; for ever if left out.
    """

    def __init__(self, after: Delay, lasting: Duration | None = None) -> None:
        self.after = require_number("after", after, "non-negative")
        self.lasting = None if lasting is None else require_number("lasting", lasting, "positive")
        self._previous = math.inf

    def restart(self) -> None:
        self._previous = math.inf

    def _evaluate(self, situation: Situation) -> Alarm | None:
        elapsed = require_number("the elapsed time", situation.elapsed) + TIME_TOLERANCE
        # A window shorter than a tick must not slip between two of them.
        crossed = self._previous < self.after
        self._previous = elapsed
        if elapsed >= self.after and (
            self.lasting is None or crossed or elapsed < self.after + self.lasting
        ):
            return Alarm(f"{self.after:g} s elapsed")
        return None


class Flag(BlackboardHazard):
    """Fires while a blackboard value is true, or a number other than zero.

    Args:
        key: The blackboard key.
        missing: What a key that is absent, or holds None, means.
        timeout: Fire if the value is older than this. By default its topic's time-out, 0.5 s for
            any other `Reading`, and never for a plain value.
        reason: What the alarm says.
    """

    def __init__(
        self,
        key: str | Ref,
        missing: Literal["fire", "clear"] = "fire",
        timeout: Duration | None = None,
        reason: str | None = None,
    ) -> None:
        super().__init__(key, timeout)
        require_choice("missing", missing, ("fire", "clear"))
        self.missing = missing
        self.reason = f"'{self.key}' is set" if reason is None else require_text("reason", reason)

    def _usual_timeout(self, reading: Reading | None, topic: Topic | None) -> float | None:
        # A plain value is a setting, and a topic with no time-out is sent only when it changes.
        if topic is not None:
            return topic.timeout
        return None if reading is None else DEFAULT_TIMEOUT

    def _evaluate(self, situation: Situation) -> Alarm | None:
        try:
            value = self._read(situation).values[-1]
        except MissingError:
            if self.missing == "clear":
                return None
            raise
        if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
            raise self._refuse(value, "true, false or a finite number")
        return Alarm(self.reason) if value else None


class Heartbeat(BlackboardHazard):
    """Fires when a blackboard value stops being renewed.

    Args:
        key: The blackboard key, which holds a counter, a time or a `Reading`.
        timeout: The longest gap between beats. By default its topic's time-out, or 0.5 s.
    """

    def __init__(self, key: str | Ref, timeout: Duration | None = None) -> None:
        super().__init__(key, timeout)

    def _evaluate(self, situation: Situation) -> Alarm | None:
        value = self._read(situation).values[-1]
        if isinstance(value, Real) and not math.isfinite(value):
            raise self._refuse(value, "finite")
        return None
