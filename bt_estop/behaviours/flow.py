"""Every way through a tree: the states in which each node can end, given one in which it starts.

Conditions may go either way and hazards may fire at any time, so what is found includes all that a
run can do. A kind of node that is not known here may tick what is below it in any order.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from py_trees import behaviours, composites, decorators, timers
from py_trees.behaviour import Behaviour
from py_trees.common import ParallelPolicy

from bt_estop.behaviours.basic import Log, Timeout, Wait
from bt_estop.behaviours.gripper import Grasp, OpenGripper
from bt_estop.behaviours.node import RobotNode
from bt_estop.behaviours.person import SimulatedPerson


class State(NamedTuple):
    """The cell between two nodes. The numbers index tables that the `World` keeps.

    Attributes:
        place: Where the arm rests; −1 if that is not known.
        written: Pairs of a blackboard key and the value that the tree has written to it.
        stirred: Whether the container has moved since its liquid was last still.
        sure: Whether every run in which nothing goes wrong comes here.
        anchor: The place at which the heading was last chosen.
        sampled: Whether its place stands for a whole region.
    """

    place: int
    payload: int
    written: tuple[tuple[str, int], ...] = ()
    stirred: bool = False
    sure: bool = True
    anchor: int = 0
    sampled: bool = False


States = frozenset[State]
_NONE: States = frozenset()


class Outcome(NamedTuple):
    """The states in which a node succeeds, fails, or is left if it is interrupted."""

    success: States = _NONE
    failure: States = _NONE
    running: States = _NONE

    def __or__(self, other: Outcome) -> Outcome:
        return Outcome(*(mine | theirs for mine, theirs in zip(self, other, strict=True)))

    def inverted(self) -> Outcome:
        """With success and failure exchanged."""
        return Outcome(self.failure, self.success, self.running)

    def possible(self) -> States:
        """All of its states, none of them sure."""
        return unsure(self.success | self.failure | self.running)


class World(Protocol):
    """What the nodes that change the state do."""

    def acts(self, node: Behaviour) -> bool:
        """Whether `node` itself changes the state."""

    def act(self, node: Behaviour, state: State) -> Outcome:
        """What such a node does. For a `ForEach`, it takes any one of its items."""

    def items(
        self, node: decorators.ForEach, state: State
    ) -> list[Callable[[State], State]] | None:
        """What taking each item in turn does to a state, if they are known and matter."""


def unsure(states: Iterable[State]) -> States:
    """`states`, as ones that a run need not come to."""
    return frozenset(state._replace(sure=False) for state in states)


def _guarded(child: Outcome, entry: State) -> Outcome:
    anywhere = child.possible() | unsure([entry])
    return child | Outcome(failure=anywhere, running=anywhere)


# What each leaf does. `doubt` is a failure that is not expected, and `either` a condition's answer.
_LEAVES: dict[type, str] = {
    **dict.fromkeys((Log, behaviours.Success), "success"),
    behaviours.SetBlackboardVariable: "success doubt",
    behaviours.UnsetBlackboardVariable: "success",
    behaviours.Failure: "failure",
    **dict.fromkeys((SimulatedPerson, behaviours.Running, behaviours.Dummy), "running"),
    **dict.fromkeys((Wait, timers.Timer), "success running"),
    **dict.fromkeys(
        (behaviours.WaitForBlackboardVariable, behaviours.WaitForBlackboardVariableValue),
        "success running",
    ),
    **dict.fromkeys((Grasp, OpenGripper), "success doubt running"),
    **dict.fromkeys(
        (
            behaviours.CheckBlackboardVariableExists,
            behaviours.CheckBlackboardVariableValue,
            behaviours.CheckBlackboardVariableValues,
        ),
        "either",
    ),
}
# How each decorator that ticks its child through once maps what that does.
_DECORATORS: dict[type, Callable[[Outcome, State], Outcome]] = {
    **dict.fromkeys(
        (decorators.PassThrough, decorators.Count, decorators.StatusToBlackboard),
        lambda child, entry: child,
    ),
    **dict.fromkeys(
        (Timeout, decorators.Timeout, decorators.RunningIsFailure),
        lambda child, entry: Outcome(
            unsure(child.success), child.failure | child.running, child.running
        ),
    ),
    decorators.EternalGuard: _guarded,
    decorators.RunningIsSuccess: lambda child, entry: Outcome(child.possible(), child.failure),
    decorators.Inverter: lambda child, entry: child.inverted(),
    decorators.FailureIsSuccess: lambda child, entry: Outcome(
        child.success | child.failure, _NONE, child.running
    ),
    decorators.SuccessIsFailure: lambda child, entry: Outcome(
        _NONE, child.success | child.failure, child.running
    ),
    decorators.OneShot: lambda child, entry: Outcome(
        unsure(child.success | {entry}), unsure(child.failure | {entry}), child.running
    ),
}


class Flow:
    """Follows a tree through a `World`."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._known: dict[tuple[Behaviour, State], Outcome] = {}

    def through(self, node: Behaviour, states: Iterable[State]) -> Outcome:
        """What `node` can do when it is entered in any of `states`."""
        outcome = Outcome()
        for state in sorted(states, key=lambda state: (not state.sure, state)):
            if (node, state) not in self._known:
                self._known[node, state] = self._from(node, state)
            outcome |= self._known[node, state]
        return outcome

    def _from(self, node: Behaviour, state: State) -> Outcome:
        kind, entry = type(node), frozenset([state])
        if not node.children:
            return self._world.act(node, state) if self._world.acts(node) else _leaf(kind, entry)
        if isinstance(node, composites.Sequence | composites.Selector) and _is_stock(node):
            return self._in_turn(node, entry)
        if isinstance(node, composites.Parallel) and _is_stock(node):
            return self._together(node, state)
        if isinstance(node, decorators.Decorator):
            if isinstance(node, RobotNode) and kind is not Timeout:  # EmergencyStop and its like
                kind = decorators.EternalGuard
            if kind in _DECORATORS:
                return _DECORATORS[kind](self.through(node.decorated, entry), state)
            if _is_stock(node) and (outcome := self._loop(node, state)):
                return outcome
        return self._any_order(node, entry)

    def _in_turn(self, node: composites.Sequence | composites.Selector, entries: States) -> Outcome:
        """A Sequence. A Selector is one with success and failure exchanged."""
        turn = Outcome.inverted if isinstance(node, composites.Selector) else lambda same: same
        while True:
            states, failure, running, again = entries, _NONE, _NONE, _NONE
            rerun = False  # whether the children so far run, or act, when they are ticked again
            for child in node.children:
                outcome = turn(self.through(child, states))
                # Without memory, the earlier children are ticked again, and may interrupt this one.
                if not node.memory:
                    again |= outcome.running if rerun else _NONE
                    failure |= outcome.running if failure else _NONE
                rerun |= bool(outcome.running) or self._acts(child)
                states, failure = outcome.success, failure | outcome.failure
                running |= outcome.running
            if again <= entries:
                return turn(Outcome(states, failure, running))
            entries |= again

    def _together(self, node: composites.Parallel, state: State) -> Outcome:
        acting = [child for child in node.children if self._acts(child)]
        if len(acting) > 1:
            return self._any_order(node, frozenset([state]))
        main = acting[0] if acting else node.children[0]
        others = Outcome()
        for child in node.children:
            others |= Outcome() if child is main else self.through(child, [state])
        first_wins = isinstance(node.policy, ParallelPolicy.SuccessOnOne)
        if first_wins or node.policy.synchronise:
            outcome = self.through(main, [state])
        else:  # it starts again each time that it succeeds before the others have
            outcome = self._repeated(main, frozenset([state]), math.inf, any_lap=True)
        waited_for = main in getattr(node.policy, "children", [main]) and not first_wins
        cut_short = outcome.possible()
        if others.success and not waited_for:
            outcome = outcome._replace(success=unsure(outcome.success))
        return outcome | Outcome(
            cut_short if others.success and not waited_for else _NONE,
            cut_short if others.failure else _NONE,
            _NONE if first_wins or not others.running else unsure(outcome.success),
        )

    def _loop(self, node: decorators.Decorator, state: State) -> Outcome | None:
        child, entry = node.decorated, frozenset([state])
        if isinstance(node, decorators.Repeat):
            laps = node.num_success if node.num_success > 0 else math.inf
            return self._repeated(child, entry, laps)
        if isinstance(node, decorators.Retry):
            return self._repeated(child, entry, node.num_failures, on_failure=True)
        if isinstance(node, decorators.SuccessIsRunning | decorators.FailureIsRunning):
            on_failure = isinstance(node, decorators.FailureIsRunning)
            return self._repeated(child, entry, math.inf, on_failure)
        if isinstance(node, decorators.Condition):
            return self._any_lap(lambda states: self.through(child, states), entry)
        if isinstance(node, decorators.ForEach):
            if items := self._world.items(node, state):
                outcome = Outcome(entry)
                for take in items:
                    lap = self.through(child, map(take, outcome.success))
                    outcome = lap | Outcome(_NONE, outcome.failure, outcome.running)
                    outcome |= Outcome(running=unsure(lap.success))
                return outcome
            if self._world.acts(node):
                entry = self._world.act(node, state).success
            outcome = self._repeated(child, unsure(entry), math.inf, any_lap=True)
            # With no items at all, it succeeds after one tick of its child.
            return outcome | Outcome(unsure(entry))
        return None

    def _repeated(
        self,
        child: Behaviour,
        states: States,
        laps: float,
        on_failure: bool = False,
        any_lap: bool = False,
    ) -> Outcome:
        """Run `child` until it has succeeded, or else failed, `laps` times."""
        turn = Outcome.inverted if on_failure else lambda same: same
        outcome, seen = Outcome(), list[States]()
        while len(seen) < laps and states not in seen:
            seen.append(states)
            lap = turn(self.through(child, states))
            states = lap.success
            outcome |= Outcome(states if any_lap else _NONE, lap.failure, lap.running)
            outcome |= Outcome(running=unsure(states))
        if len(seen) < laps:  # the laps go round in a cycle, at some point of which it ends
            cycle = seen[seen.index(states) :]
            states = states if len(cycle) == 1 else unsure(_NONE.union(*cycle))
        return turn(outcome | Outcome(states if laps < math.inf else _NONE))

    def _any_order(self, node: Behaviour, states: States) -> Outcome:
        acting = [each for each in node.iterate() if self._world.acts(each)]

        def step(states: States) -> Outcome:
            outcome = Outcome()
            for each in acting:
                for state in sorted(states):
                    outcome |= self._world.act(each, state)
            return Outcome(outcome.possible())

        return self._any_lap(step, states)

    def _any_lap(self, step: Callable[[States], Outcome], states: States) -> Outcome:
        """Take `step` again after every end that it comes to, and stop anywhere."""
        entries, reached = unsure(states), unsure(states)
        fresh = entries
        while fresh:
            outcome = step(fresh)
            reached |= outcome.possible()
            fresh = unsure(outcome.success | outcome.failure) - entries
            entries |= fresh
        return Outcome(reached, reached, reached)

    def _acts(self, node: Behaviour) -> bool:
        return any(map(self._world.acts, node.iterate()))


def _is_stock(node: Behaviour) -> bool:
    methods = type(node).tick, type(node).update
    return all(method.__module__.startswith("py_trees.") for method in methods)


def _leaf(kind: type, entry: States) -> Outcome:
    can, maybe = _LEAVES.get(kind, "either running").split(), unsure(entry)
    return Outcome(
        entry if "success" in can else maybe if "either" in can else _NONE,
        entry if "failure" in can else maybe if {"either", "doubt"} & set(can) else _NONE,
        maybe if "running" in can else _NONE,
    )
