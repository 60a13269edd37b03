"""Random trees of the real nodes on the toy arm, all that can happen to them, and the rules.

The rules are kept from outside, by what was done to the nodes and what the arm was handed.
"""

from __future__ import annotations

import contextlib
import itertools
import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace

from py_trees import composites, decorators
from py_trees.common import ParallelPolicy, Status

import bt_estop as bt
from benchmarks import toy_world
from bt_estop.arm.chain import Chain
from bt_estop.execution.deciding import states

_POLICIES = [{}, {"resume_after": 0.0}, {"resume_after": 0.02}, {"resume_on_reset": True}]
_ALARM = replace(bt.Alarm("scripted"), source=1)

_CHAIN = Chain.arm("panda", bt.Mount())  # only for the nodes' set-up, which asks for its frames


class Broken(BaseException):
    """A rule was broken. No handler in the product takes this for a node's failure."""


def require(holds: object, rule: str) -> None:
    if not holds:
        raise Broken(rule)


@dataclass(eq=False)
class Run:
    """One entry of a transport. Once it is `over`, it may never move the arm again."""

    node: Move
    length: int
    moved: bool = False
    over: bool = False


class Move(bt.Transport):
    def __init__(self, world: World) -> None:
        super().__init__("Move")
        self.world, self.run = world, Run(self, 0, over=True)

    def initialise(self) -> None:
        self.run = Run(self, self.world.random.randrange(8, 70))

    def terminate(self, new_status: Status) -> None:
        self.run.over = True
        self.world.require_braking(self.run)
        self.world.seen["arrivals"] += new_status is Status.SUCCESS

    def _lay_out(self, start):
        run = self.run
        return lambda planner: run

    def _steer(self, seconds: float) -> None:
        self.world.meanwhile()
        if self.world.random.random() < 0.002 * self.world.stormy:
            raise LookupError("scripted")


class Sensor:
    """A hazard and its monitor in one. It is `owed` a wait or a reset before anything moves."""

    waiting_for, ready, alarms = "", True, ()

    def __init__(self, world: World) -> None:
        self.world, self.active, self.live, self.owed = world, False, False, False
        self.clear_since, self.victims = None, []

    def open(self, announce, **arguments) -> None:
        self._announce = announce

    close = reset = restart = lambda self: None

    def check(self, situation):
        self.live, owed = True, self.owed
        self.world.meanwhile()
        if self.active:
            if self.owed or not owed:  # a reset in this very tick counts, at the next one
                self._note()
            return _ALARM
        now, wait = self.world.robot.time, self.node.resume_after
        self.clear_since = now if self.clear_since is None else self.clear_since
        self.owed &= wait is None or now - self.clear_since < wait
        self.world.meanwhile()
        if self.node.state == "waiting" and self.world.random.random() < 0.05 * self.world.stormy:
            self.pulse()  # just as it may resume
        return None

    def pulse(self) -> None:
        if self.live:
            self._note()
        self._announce(_ALARM)
        if self.holds:
            self.world.require_braking()

    @property
    def holds(self) -> bool:
        return self.live and self.owed and self.node.state != "latched"

    def _note(self) -> None:
        self.owed, self.clear_since = True, None
        runs = [move.run for move in self.world.moves]
        self.victims = [run for run in runs if run.moved and self.holds and not run.over]


class Guard(bt.EmergencyStop):
    def _situation(self) -> SimpleNamespace:
        return SimpleNamespace(_sights=None)

    def _end(self, status: Status) -> None:
        super()._end(status)
        sensor = self.hazards[0]
        for run in sensor.victims if sensor.owed else ():
            run.over = True
        sensor.live, sensor.victims = False, []


class World:
    """A random tree on the toy arm."""

    def __init__(self, seed: int, seen: Counter) -> None:
        self.random, self.seen, self.stormy = random.Random(seed), seen, True
        self.moves, self.sensors, self.answer, self.faulty = [], [], None, False
        self._excused = None  # a plan that the arm holds as it could be told no other
        self.arm = toy_world.Arm(self.random.choice([0, 2]), self._inspect)
        ignore = lambda *_, **__: None  # noqa: E731
        notes = dict.fromkeys(
            ["begin", "stopped", "brakes", "moves_on", "was_reset", "slowed", "was_clear"], ignore
        )
        recorder = SimpleNamespace(**notes, failed=self._failed)
        problem = SimpleNamespace(chain=_CHAIN)
        self.owner = toy_world.ToyOwner(
            self.arm, self.arm, recorder, problem, toy_world.PATIENCE, True
        )
        self.robot = bt.Robot.__new__(bt.Robot)
        self.robot.settings = bt.RobotSettings()
        self.robot._rig = SimpleNamespace(
            owner=self.owner, executor=self.arm, estimate=self.arm.estimate, realtime=True,
            path_time=0.0, note=ignore, show=ignore, warn=ignore, transport_failed=ignore,
            recorder=recorder, holds={},
        )  # fmt: skip
        self.root = self._guarded(self._grow(2)) if seed % 2 else self._grow(3)
        self.nodes = [node for node in self.root.iterate() if isinstance(node, Move | Guard)]
        for node in self.root.iterate():
            node.setup(robot=self.robot)
        self._outside = {
            self.passes: 28, self.solves: 36, self.flips: 0.5, self.pulses: 0.7, self.resets: 2,
            self.stops: 0.15, self.loses_packets: 0.6, self.freezes: 0.1, self.user_moves: 0.2,
            self.disconnects: 0.01,
        }  # fmt: skip
        self.steps = {self.ticks: 24, self.ends_a_node: 0.6, **self._outside}

    def pick(self, steps: dict) -> None:
        """Take a random step, and check what must hold after any."""
        step = self.random.choices(list(steps), list(steps.values()))[0]
        step()
        self.seen[step.__name__.replace("_", " ")] += 1
        self.seen[type(self.owner.motion.activity)] += 1
        if self.owner.at_rest and not self.owner.lost:
            require(self.arm.plan.end <= self.arm.tick, "it said at rest while the arm moved")

    def meanwhile(self) -> None:
        """Another thread may act in the middle of a tick."""
        if self.stormy and self.random.random() < 0.1:
            self.pick(self._outside)

    def ticks(self) -> None:
        with contextlib.suppress(LookupError):
            self.root.tick_once()
        if any(sensor.holds for sensor in self.sensors):
            self.require_braking()

    def passes(self) -> None:
        self.arm.tick += self.random.randint(1, 3)
        self.arm.report()
        self.owner.supervise(self.arm.tick)
        if self.arm.external and not self.owner.lost and any(each.holds for each in self.sensors):
            require(isinstance(self.owner.motion.activity, states.TakingOver), "a user moved on")

    def solves(self) -> None:
        """Answers come a step or more after their questions, and so are often late."""
        answer, self.answer = self.answer, None
        if answer:
            answer()
        chance = self.random.random() if self.stormy else 1.0
        blocked = self.stormy and self.arm.tick % 400 > 350
        mishap = "raises" if chance < 0.002 else "refuses" if chance < 0.03 else None
        self.answer = toy_world.solve(self.owner, self.arm, "objects" if blocked else mishap)

    def flips(self) -> None:
        active = [sensor for sensor in self.sensors if sensor.active]
        for sensor in active or self._some(self.sensors):
            sensor.active = not sensor.active

    def pulses(self) -> None:
        for sensor in self._some(self.sensors):
            sensor.pulse()

    def resets(self) -> None:
        for sensor in self._some(self.sensors):
            sensor.node.reset()
            sensor.owed = False
        self.faulty = False
        if self.random.random() < 0.3:
            self.owner.reset()

    def stops(self) -> None:
        self.robot.stop()
        self._cancel(lambda run: True)
        self.require_braking()

    def ends_a_node(self) -> None:
        node = self.random.choice(self.nodes)
        self.random.choice([node.terminate, node.terminate, node.stop])(Status.INVALID)

    def loses_packets(self) -> None:
        """The arm takes no plan for a while, and its reports come late."""
        self.arm.deaf = True
        for _ in range(self.random.randint(1, 4)):
            self.arm.tick += 1
            self.random.choice([self.solves, self.pulses, self.solves])()
        self.arm.deaf, self._excused = False, self.arm.plan

    def freezes(self) -> None:
        self.arm.tick += self.random.choice([10, 40, 100, 40_000])

    def user_moves(self) -> None:
        self.arm.external = SimpleNamespace(commands="velocities") if self.owner.at_rest else None

    def disconnects(self) -> None:
        self.owner.lose("the connection was lost")

    def calms_down(self) -> None:
        """With every hazard gone and a reset given, a transport must get to its end."""
        self.stormy, self.arm.external, arrivals = False, None, self.seen["arrivals"]
        for _ in range(600):
            if self.owner.lost or self.seen["arrivals"] > arrivals:
                return
            for sensor in self.sensors:
                sensor.active = sensor.owed = self.faulty = False
                sensor.node.reset()
            self.owner.reset()
            self.faulty = False
            for step in (self.ticks, self.solves, self.solves, self.passes):
                step()
        require(False, "it hung")

    def require_braking(self, run: Run | None = None) -> None:
        """The arm leaves the path (of `run`) at its next chance, unless it could not be told."""
        arm, plan = self.arm, self.arm.plan
        if arm.deaf or self.owner.lost or plan is self._excused or run not in (None, plan.run):
            return
        ending = toy_world.TOP_SPEED + toy_world.SPACING if plan.leaves == plan.end else 0
        soon = arm.tick + arm.lead + max(toy_world.SPACING, ending) + 6 * (not plan.at(arm.tick))
        require(plan.leaves <= soon, "the arm carried on along its path")

    def _inspect(self, old: toy_world.Plan, new: toy_world.Plan, parts_at: int) -> None:
        now, run = self.arm.tick, new.run
        speeds = [old.at(now), *(new.at(tick) for tick in range(now + 1, new.end + 1))]
        same = all(old.at(tick) == new.at(tick) for tick in range(now, parts_at + 1))
        smooth = all(abs(a - b) <= 1 for a, b in itertools.pairwise(speeds))
        require(same and smooth, "the arm was handed a plan that was checked for another state")
        require(speeds[-1] == 0, "the arm was handed a plan that does not end at rest")
        if run is None:
            return
        require(not run.over, "a transport that had ended moved again")
        require(not self.faulty, "the arm moved after a fault, with no reset")
        for sensor in self.sensors:
            guarded = sensor.owed and run.node in sensor.below
            require(not guarded and not sensor.holds, "the arm moved on after a hazard, unbidden")
        run.moved = True
        if self.stormy and self.random.random() < 0.002:  # a signal handler, in mid-transition
            self.robot.stop()
            self._cancel(lambda run: True)

    def _failed(self, tick: int, message: str) -> None:
        self.faulty = True
        self._cancel(lambda run: run.moved)

    def _cancel(self, chosen: Callable[[Run], bool]) -> None:
        for move in self.moves:
            move.run.over |= chosen(move.run)

    def _some(self, items: list) -> list:
        return self.random.sample(items, min(len(items), 1))

    def _guarded(self, child):
        sensor = Sensor(self)
        sensor.node = Guard("Guard", child, [sensor], **self.random.choice(_POLICIES))
        sensor.below = set(child.iterate())
        self.sensors.append(sensor)
        return sensor.node

    def _grow(self, depth: int):
        kind = self.random.randrange(7) if depth else None
        if kind is None:
            self.moves.append(Move(self))
            return self.moves[-1]
        if kind < 2:
            return self._guarded(self._grow(depth - 1))
        if kind == 2:
            return decorators.Retry("Retry", self._grow(depth - 1), 3)
        children, either = [self._grow(depth - 1) for _ in range(2)], self.random.random() < 0.5
        if kind < 5:
            return (composites.Sequence, composites.Selector)[kind - 3]("Pair", either, children)
        policy = ParallelPolicy.SuccessOnAll() if either else ParallelPolicy.SuccessOnOne()
        return composites.Parallel("Both", policy, children)
