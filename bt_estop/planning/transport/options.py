"""The ways in which a path may be done, in the order of trying, and the advice if none will."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bt_estop.arm.distance import PRECISION
from bt_estop.arm.geometry import POSITION
from bt_estop.errors import InputError
from bt_estop.planning.transport.line_timing import LinesTiming, Pieces
from bt_estop.planning.transport.lines import Lines
from bt_estop.planning.transport.poses import target_at
from bt_estop.planning.transport.postures import Postures
from bt_estop.planning.transport.reference import Stream
from bt_estop.planning.transport.route import Route
from bt_estop.planning.transport.shaping import Gains
from bt_estop.planning.transport.targets import JOINTS, LEAN, PLACE, YAW, tilt_of
from bt_estop.planning.transport.timing import RouteTiming, Timing, route_sketch
from bt_estop.planning.transport.tracker import Tracker
from bt_estop.planning.transport.ways import Way, Ways
from bt_estop.quantities import Array

_UPRIGHT = 0.2  # of the slosh limit, by which given joints may tilt the container
_LEVEL = math.radians(2)  # the same for an empty hand that is to be kept level on the way
_AT_THE_END = 0.01  # rad from the end of a joint's range
_SINGULAR = 0.005  # of the arm's usual dexterity


class Started(NamedTuple):
    """A path, and the way that was chosen for it, which it takes up again after a stop."""

    path: Route | Lines
    way: Way

    @property
    def joints(self) -> Array | None:
        """The posture at its end, if the user gave that."""
        return getattr(self.path, "joints", None)

    @property
    def anchor(self) -> Array | None:
        """The posture at its end, if the user chose the heading there."""
        path = self.path
        steered = path.steered if isinstance(path, Route) else path.yaw is not None
        return self.way.targets[-1, JOINTS] if steered or self.joints is not None else None


Path = Route | Lines | Stream | Started


class Options:
    """Iterates over the ways for what is left of a path, each with whether it is `in_joints`."""

    def __init__(self, planner: Tracker, path: Route | Lines | Started, progress: float) -> None:
        self._planner, self._pieces, self._goal = planner, None, None
        self._path = path.path if isinstance(path, Started) else path
        self._before = path.way if isinstance(path, Started) else None
        path, here, liquid = self._path, planner.target, planner.problem.liquid
        free = not liquid.whole.turns
        if isinstance(path, Route):
            sketch = route_sketch(path, here, progress, free)
            self._yaw = None if sketch.turns else float(sketch.targets[-1, YAW])
        else:
            steered = path.yaw is not None or path.joints is not None
            self._pieces = Pieces(path, here, progress, free or steered)
            sketch = self._pieces.sketch
            kept = self._before.targets[-1] if self._before else here
            self._yaw = path.yaw if free or steered else float(kept[YAW])
            if path.joints is not None:
                self._goal = target_at(planner.chain, path.joints, planner.mass_depth)
                sketch.targets[:, LEAN] = np.outer(sketch.shares, self._goal[LEAN])
            # An empty hand is levelled on the way. So is an arm with a joint at the end of its
            # range, since levelling it where it stands could push that joint farther out.
            if not liquid.gauges or planner.chain.limits.room(planner.joints).min() < _AT_THE_END:
                sketch.targets[:, LEAN] += np.outer(1 - sketch.shares, here[LEAN])
        self.ways = Ways(planner.chain, planner.body, planner.mass_depth, planner.joints, sketch)
        self._postures = Postures(
            planner.chain, planner.body, planner.anchor, sketch.targets[-1, PLACE], self._yaw
        )

    def __iter__(self) -> Iterator[tuple[Way, bool]]:
        ways, goal = self.ways, self._goal
        resumed = ways.resumed(self._before) if self._before else ()
        if goal is None:
            level = ways.to(self._postures), ways.drifting(self._yaw)
            yield from ((way, False) for way in itertools.chain(resumed, *level))
            return
        liquid, here = self._planner.problem.liquid, self._planner.target
        if liquid.gauges and tilt_of(goal) > (most := _UPRIGHT * liquid.allowed_slosh):
            raise InputError(
                f"these joints tilt the container by {math.degrees(tilt_of(goal)):.1f}°, and with "
                f"liquid it must be upright within {math.degrees(most):.2g}°: correct `joints`, or "
                "the mount's axis"
            )
        if ways.body and (contact := ways.body.contact(goal[None, JOINTS], PRECISION)):
            raise InputError(f"these joints put {contact[1]}: correct `joints` or `obstacles`")
        if liquid.gauges or max(tilt_of(here), tilt_of(goal)) < _LEVEL:
            yield from ((way, False) for way in itertools.chain(resumed, ways.to([goal])))
        if not liquid.gauges:
            sketch, targets = ways.sketch, np.tile(here, (len(ways.sketch.shares), 1))
            targets[:, JOINTS] += np.outer(sketch.shares, (goal - here)[JOINTS])
            targets[:, PLACE] = self._planner.chain.poses(targets[:, JOINTS])[:, POSITION]
            yield Way(targets, sketch.progress), True

    def timing(self, way: Way, gains: Gains, residual: float, pace: float) -> Timing:
        """The first try at timing one of its ways."""
        if self._pieces is None:
            return RouteTiming(way, pace)
        problem = self._planner.problem
        ease = problem.transport_softness, problem.chain.limits.ramp
        return LinesTiming(self._pieces, way, gains, residual, pace, *ease)

    def started(self, way: Way) -> Started:
        """The path, once it has set off on `way`."""
        return Started(self._path, way)

    def refusal(self) -> InputError:
        """Why none will do, and the setting that may help."""
        if self._goal is not None:
            ends = self._planner.chain.volumes(np.array([self._planner.joints, self._goal[JOINTS]]))
            if ends.prod() < 0:
                return InputError(
                    "these joints are on another branch of the arm, past a singularity that it "
                    "cannot take liquid through: go with an empty hand, or give other `joints`"
                )
            # Only for what it finds in the way.
            next(self.ways.drifting(self._goal[YAW]), None)
        if not self.ways.refusals:
            return InputError(
                "no way to these joints keeps the container upright and touches nothing: go by way "
                "of a MoveThrough, or give `joints` that are nearer to the arm's posture"
            )
        first, *others = self.ways.refusals
        others = [
            it for it in others if it.share > first.share + 0.1 or it.collides > first.collides
        ]
        other = max(others, key=lambda it: (it.collides, it.share), default=None)
        turned = f"; at another heading, {other}" if other else ""
        return InputError(f"{first}{turned}; {self._advice(first.collides)}")

    def _advice(self, collides: bool) -> str:
        if self._goal is not None:
            return "give other `joints`, or go part of the way with a MoveThrough"
        if (posture := self._best(self._postures)) is not None:
            joints = ", ".join(f"{angle:.3f}" for angle in posture[JOINTS].round(3) + 0.0)
            return (
                "the goal itself can be reached, so give waypoints that lead round, or start from "
                f"a posture like its own, whose `joints` are [{joints}]"
            )
        if (posture := self._best(replace(self._postures, yaw=None))) is not None:
            yaw = math.degrees(math.remainder(posture[YAW], math.tau))
            return f"the goal can be reached with a `yaw` of {yaw:.0f}°"
        if collides:
            return "no posture at the goal is clear, so move it, or correct `obstacles` or `mount`"
        return "no posture reaches the goal, so move it, or correct `mount`"

    def _best(self, postures: Postures) -> Array | None:
        """Return the best of `postures` to recommend, which is none that is all but singular."""
        chain = self._planner.chain
        least = _SINGULAR * chain.dexterity
        return next((it for it in postures if abs(chain.volumes(it[None, JOINTS])) > least), None)
