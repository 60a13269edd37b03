"""Hazards made of other hazards. A fault in any part passes straight through all of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bt_estop.errors import InputError
from bt_estop.hazards.answers import PENDING, is_stop, severity, worst
from bt_estop.hazards.base import Host, Notify, Quick, ask, call_hook, causes, name_of, require_text
from bt_estop.hazards.function import require_hazard, require_hazards
from bt_estop.hazards.protocol import Alarm, Hazard, Situation
from bt_estop.hazards.reading import TIME_TOLERANCE
from bt_estop.quantities import Delay, Duration, require_number


class _Combination(Quick):
    """Evaluates every part on every tick, so that none hides a fault or loses track of time."""

    def __init__(self, hazards: Sequence[Hazard]) -> None:
        self.hazards = require_hazards(hazards)
        if not self.hazards:
            raise InputError("hazards must list at least one hazard")

    def restart(self) -> None:
        for hazard in self.hazards:
            call_hook(hazard, "restart")

    def reset(self) -> None:
        for hazard in self.hazards:
            call_hook(hazard, "reset")

    def _ask(self, situation: Situation) -> list[Alarm | None]:
        return [ask(hazard, situation) for hazard in self.hazards]

    def _early(self, index: int, alarm: Alarm | None) -> Alarm | None:
        """The stop, if any, that follows from an answer of part `index` between ticks."""
        return None

    def _attach(self, host: Host, notify: Notify) -> None:
        def forward(index: int, alarm: Alarm | None) -> None:
            verdict = _fault([alarm]) or self._early(index, alarm)
            if is_stop(verdict):
                notify(verdict)

        self.hazards = tuple(
            host.adopt(hazard, partial(forward, index)) for index, hazard in enumerate(self.hazards)
        )


def _fault(alarms: Sequence[Alarm | None]) -> Alarm | None:
    return next((alarm for alarm in alarms if alarm is not None and alarm.fault), None)


class AnyOf(_Combination):
    """Fires while at least one of its hazards does.

    Args:
        hazards: The alternatives.
    """

    _latest: Sequence[Alarm | None] = ()

    def _evaluate(self, situation: Situation) -> Alarm | None:
        self._latest = self._ask(situation)
        return worst(self._latest)

    def _causes(self, answer: Alarm | None) -> list[Alarm]:
        return causes(self.hazards, self._latest)

    def _early(self, index: int, alarm: Alarm | None) -> Alarm | None:
        return alarm


class AllOf(_Combination):
    """Fires while all of its hazards do. If some only warn, it gives the mildest warning.

    Args:
        hazards: The conditions that must hold together.
    """

    def __init__(self, hazards: Sequence[Hazard]) -> None:
        super().__init__(hazards)
        self._forget()

    def restart(self) -> None:
        super().restart()
        self._forget()

    def reset(self) -> None:
        super().reset()
        self._forget()

    def _forget(self) -> None:
        self._latest: list[Alarm | None] = [None] * len(self.hazards)

    def _attach(self, host: Host, notify: Notify) -> None:
        self._forget()
        super()._attach(host, notify)

    def _evaluate(self, situation: Situation) -> Alarm | None:
        self._latest = self._ask(situation)
        return self._combine(self._latest)

    def _early(self, index: int, alarm: Alarm | None) -> Alarm | None:
        self._latest[index] = alarm
        return self._combine(self._latest)

    @staticmethod
    def _combine(alarms: Sequence[Alarm | None]) -> Alarm | None:
        if fault := _fault(alarms):
            return fault
        stops = [alarm for alarm in alarms if is_stop(alarm)]
        if len(stops) < len(alarms):
            return min(alarms, key=severity)
        direction = next((stop.direction for stop in stops if stop.direction), None)
        return Alarm(" and ".join(stop.reason for stop in stops), direction)


class Not(_Combination):
    """Fires unless its hazard asks for a stop, as for a switch that must be held.

    Args:
        hazard: The condition that must hold for the arm to move.
        reason: What the alarm says.
    """

    def __init__(self, hazard: Hazard, reason: str | None = None) -> None:
        super().__init__([require_hazard("hazard", hazard)])
        if reason is None:
            key = getattr(hazard, "key", None)
            subject = f"'{key}'" if isinstance(key, str) else name_of(self.hazards[0])
            reason = f"{subject} is not active"
        self.reason = require_text("reason", reason)

    def _evaluate(self, situation: Situation) -> Alarm | None:
        (alarm,) = self._ask(situation)
        if alarm is PENDING or _fault([alarm]):
            return alarm
        return self._early(0, alarm)

    def _early(self, index: int, alarm: Alarm | None) -> Alarm | None:
        return None if is_stop(alarm) else Alarm(self.reason)


class Debounce(_Combination):
    """Fires once its hazard has asked for a stop without a break for some time.

    Args:
        hazard: The noisy condition.
        duration: How long it must last. This adds to the reaction time, and so to the predicted
            stop that its hazard sees.
    """

    def __init__(self, hazard: Hazard, duration: Duration) -> None:
        super().__init__([require_hazard("hazard", hazard)])
        self.duration = require_number("duration", duration, "positive")
        self._since: float | None = None
        # What to answer while the time runs. A hazard active from the start must let nothing
        # move, and a warning that turns into a stop must not speed the arm up.
        self._meanwhile: Alarm | None = PENDING

    def restart(self) -> None:
        super().restart()
        self._since, self._meanwhile = None, PENDING

    def _evaluate(self, situation: Situation) -> Alarm | None:
        (alarm,) = self._ask(self._delayed(situation))
        if _fault([alarm]):
            self._meanwhile = PENDING
            return alarm
        if not is_stop(alarm):
            self._since, self._meanwhile = None, alarm
            return alarm
        if self._since is None:
            self._since = situation.time
        if situation.time - self._since + TIME_TOLERANCE < self.duration:
            return self._meanwhile
        return alarm

    def _delayed(self, situation: Situation) -> Situation:
        """Return the situation with a predicted stop that begins `duration` later."""
        if not situation.stop_time:
            return situation
        farther = self.duration * math.hypot(*situation.velocity.tolist())
        return replace(
            situation,
            stop_time=situation.stop_time + self.duration,
            stop_distance=situation.stop_distance + farther,
        )


class Hysteresis(_Combination):
    """Fires with its hazard, and clears later: after a delay, or past a wider threshold.

    Args:
        hazard: The condition that fires it.
        clear_after: How long all must have been clear before it clears.
        hold_while: A wider condition, such as a longer distance, that keeps a stop on but does not
            start one.
    """

    def __init__(
        self, hazard: Hazard, clear_after: Delay = 0.0, hold_while: Hazard | None = None
    ) -> None:
        wider = [] if hold_while is None else [require_hazard("hold_while", hold_while)]
        super().__init__([require_hazard("hazard", hazard), *wider])
        self.clear_after = require_number("clear_after", clear_after, "non-negative")
        if not self.clear_after and not wider:
            raise InputError("hysteresis needs clear_after, hold_while or both")
        self._held: Alarm | None = None
        self._eased_at: float | None = None

    def restart(self) -> None:
        super().restart()
        # The alarm stays on: nobody watched during the pause, so it does not count as clear.
        self._eased_at = None

    def reset(self) -> None:
        super().reset()
        self._held = self._eased_at = None

    def _evaluate(self, situation: Situation) -> Alarm | None:
        alarms = self._ask(situation)
        alarm = _fault(alarms) or alarms[0]
        if not is_stop(alarm) and any(part is PENDING for part in alarms):
            return worst((self._held, PENDING))
        if is_stop(alarm) or severity(alarm) >= severity(self._held):
            self._held, self._eased_at = alarm, None
        elif is_stop(self._held) and is_stop(alarms[-1]):
            self._eased_at = None
        else:
            if self._eased_at is None:
                self._eased_at = situation.time
            if situation.time - self._eased_at + TIME_TOLERANCE >= self.clear_after:
                self._held, self._eased_at = alarm, None
        return self._held

    def _early(self, index: int, alarm: Alarm | None) -> Alarm | None:
        return alarm if index == 0 else None
