"""Plans a tree's transports without a robot, from every place at which each can start."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np
from py_trees.behaviour import Behaviour
from py_trees.decorators import ForEach

from bt_estop.behaviours.cases import Cases, Rehearsal
from bt_estop.behaviours.emergency_stop import EmergencyStop
from bt_estop.behaviours.feasibility import CanDo
from bt_estop.behaviours.flow import Flow, Outcome, State, unsure
from bt_estop.behaviours.foresight import Foresight, Unknown
from bt_estop.behaviours.gripper import Grasp
from bt_estop.behaviours.moves import MoveThrough
from bt_estop.behaviours.node import RobotNode
from bt_estop.behaviours.payload import Changing
from bt_estop.behaviours.transport import StreamingTransport, Transport
from bt_estop.behaviours.zones import zone_in_the_way
from bt_estop.errors import InputError
from bt_estop.execution.moves.cores import on_all_cores
from bt_estop.execution.moves.library import shape_of
from bt_estop.execution.moves.planned import PlannedMove
from bt_estop.execution.moves.planning import MovePlanner
from bt_estop.execution.payload import Payload
from bt_estop.planning.stop.minimum_time import MinimumTime
from bt_estop.planning.stop.problem import StopProblem
from bt_estop.planning.transport.options import Path, Started
from bt_estop.planning.transport.places import Places
from bt_estop.planning.transport.planner import LayOut, TransportPlanner
from bt_estop.planning.transport.reference import RouteReference
from bt_estop.planning.transport.trial import TRIAL_STEP, where
from bt_estop.quantities import Array

MOST_CASES = 300
_MOST_STATES = 50_000
_NOWHERE = -1
_PLANNING = 0.2  # s of work for each second of a move
_INWARD = (1.0, 0.75, 0.5, 0.0)  # of the way to a region's corner, tried until the arm gets there
_EXACT = 0.01  # rad, within which a place is the very one that a run comes to

Outset = tuple[StopProblem, Payload, Array]  # the arm, what it holds, and where it stands


class TooManyCases(InputError):
    """The tree has more ways through it than can be planned in a reasonable time."""


def explore(
    root: Behaviour, outset: Outset, users_too: bool = False, anchor: Array | None = None
) -> list[Cases]:
    """Every case of each transport that the tree can come to, in the order written.

    Args:
        users_too: Also call the `trajectory` of users' transports, which a run calls only once,
            and take a goal that is not known at each corner of its region.
        anchor: The posture in which the heading was last chosen, if not where the arm stands.

    Raises:
        InputError: If a transport is sure to fail, or there are more than `MOST_CASES`.
    """
    stage = _Stage(root, outset, users_too, anchor)
    stage.play(stops=False)  # so that the usual way comes first, and its places count exactly
    found = stage.play(stops=True)
    for cases in found:
        if cases.doomed:
            raise _refusal(cases.node, next(iter(cases.refusals.values())))
    return found


def rehearse(root: Behaviour, outset: Outset, anchor: Array | None = None) -> list[PlannedMove]:
    """Return the moves of a tree that no hazard stops, as far as they can be known.

    Raises `InputError` if a transport is sure to fail. It plans no more than it takes to tell.
    """
    stage = _Stage(root, outset, False, anchor)
    with contextlib.suppress(TooManyCases):
        if any(cases.doomed for cases in stage.play(False, True)):
            explore(root, outset, anchor=anchor)
    return stage.moves


def accepted(task: Behaviour, outset: Outset, anchor: Array) -> list[PlannedMove]:
    """Return the moves of a task that is about to begin.

    Raises `InputError` with the reason if it may not get through, even if no hazard stops it.
    """
    stage = _Stage(task, outset, False, anchor, imminent=True)
    for cases in stage.play(False, True):
        for reason in cases.refusals.values():
            raise _refusal(cases.node, reason)
        if cases.unknown:
            raise _refusal(cases.node, f"it cannot be tried, as {cases.unknown}")
    return stage.moves


class _Stage:
    """The `World` in which transports are planned, containers changed and goals written."""

    def __init__(
        self,
        root: Behaviour,
        outset: Outset,
        users_too: bool,
        anchor: Array | None,
        imminent: bool = False,
    ) -> None:
        self._root, self._users_too, self._stops = root, users_too, False
        self._before_run = False
        self._problem, payload, joints = outset
        self._payloads, self._places = [payload], Places(self._problem.chain)
        self._places.index(joints)
        self._anchors = [joints if anchor is None else anchor]
        payload.body.require_clear(joints)
        self._foresight = Foresight(root, imminent)
        self._imminent, self._lost_by = imminent, "it may start where a path that is not known ends"
        nodes = list(root.iterate())
        asked = {it for node in nodes if isinstance(node, CanDo) for it in node._task().iterate()}
        self._cases = {
            it: Cases(it, asked=it in asked) for it in nodes if isinstance(it, Transport)
        }
        self._resumes = any(
            node.resume_after is not None or node.resume_on_reset
            for node in nodes
            if isinstance(node, EmergencyStop)
        )
        self._planned: dict[Hashable, Rehearsal | InputError] = {}
        self._changes: dict[Hashable, Payload] = {}
        self._kept_out: list[InputError] = []
        self._acted: dict[tuple[Behaviour, State], Outcome] = {}

    def play(self, stops: bool, before_run: bool = False) -> list[Cases]:
        """Follow the tree, with or without `stops` in mid-transport.

        Just `before_run`, what is sure to be run is all planned, however much that is.
        """
        self._stops, self._before_run, self._acted = stops, before_run, {}
        outcome = Flow(self).through(self._root, [State(0, 0)])
        if self._find_stops():  # which has slowed or refused a move, or taken it another way
            return self.play(stops, before_run)
        if not outcome.success and self._kept_out:
            raise self._kept_out[0]  # no branch of the task gets past its keep-out zones
        found = self._cases.values()
        return [each for each in found if each.rehearsals or each.refusals or each.unknown]

    @property
    def moves(self) -> list[PlannedMove]:
        """Those that have their stops, in the order in which the tree came to them."""
        cases = (each for each in self._planned.values() if isinstance(each, Rehearsal))
        return [each.move for each in cases if each.move.slices]

    def acts(self, node: Behaviour) -> bool:
        if self._imminent and isinstance(node, Grasp):
            return True
        return isinstance(node, Transport | Changing) or node in self._foresight.writers

    def items(self, node: ForEach, state: State) -> list[Callable[[State], State]] | None:
        return self._foresight.items(node, state)

    def act(self, node: Behaviour, state: State) -> Outcome:
        if len(self._acted) > _MOST_STATES:
            raise TooManyCases(f"the tree has over {_MOST_STATES} states: split it into parts")
        if (node, state) not in self._acted:
            if isinstance(node, Transport):
                outcome = self._transport(self._cases[node], state)
            elif isinstance(node, Changing | Grasp):
                outcome = self._changed(node, state)
            else:
                outcome = self._foresight.write(node, state)
            self._acted[node, state] = outcome
        return self._acted[node, state]

    def _changed(self, node: Changing | Grasp, state: State) -> Outcome:
        resolve, here = partial(self._foresight.resolve, state), unsure([state])
        before = self._payloads[state.payload]
        try:
            if isinstance(node, Grasp):
                node._grip(resolve)
                return Outcome(frozenset([state]), here, here)
            if (key := (node, state.payload, state.written)) not in self._changes:
                self._changes[key] = node._change(resolve)(before)
            new = self._changes[key]
            if state.sure or (self._imminent and state.place != _NOWHERE):
                new.require_fit(before, self._places.joints[state.place])
        except InputError as error:
            if self._imminent or (state.sure and not isinstance(error, Unknown)):
                raise _refusal(node, error) from None
            self._lost_by = f"it may come after '{node.name}', and {error}"
            return Outcome(unsure([state._replace(place=_NOWHERE)]), here, here)
        alike = [_likeness(payload) == _likeness(new) for payload in self._payloads]
        self._payloads += [] if any(alike) else [new]
        stirred = state.stirred and bool(before.planned.gauges and new.planned.gauges)
        changed = state._replace(payload=[*alike, True].index(True), stirred=stirred)
        return Outcome(frozenset([changed]), running=here)

    def _anchor(self, joints: Array) -> int:
        """The index of an anchor, which is added if it is new."""
        alike = [np.abs(each - joints).max() < _EXACT for each in self._anchors]
        self._anchors += [] if any(alike) else [joints]
        return [*alike, True].index(True)

    def _transport(self, cases: Cases, state: State) -> Outcome:
        lost = frozenset([state._replace(place=_NOWHERE, stirred=True, sure=False)])
        if state.place == _NOWHERE:
            cases.unknown = cases.unknown or self._lost_by
            return Outcome(lost, lost, lost)
        planner, node = self._planner(state, self._places.joints[state.place]), cases.node
        try:
            if (
                self._users_too
                and isinstance(node, MoveThrough)
                and node.region
                and self._is_open(node, state)
            ):
                return self._across(cases, state._replace(sure=False, sampled=True), planner)
            lay_out = self._lay_out(node, state, planner)
        except TooManyCases:
            raise
        except InputError as error:
            if self._imminent:
                raise _refusal(node, error) from None
            cases.unknown = str(error)
            return Outcome(lost, lost, lost)
        return self._along(cases, state, planner, lay_out, False)

    def _is_open(self, node: MoveThrough, state: State) -> bool:
        """Whether it has a waypoint that the tree has not set. A first value may be replaced."""
        return not all(self._foresight.is_set(state, each) for each in node._referred)

    def _across(self, cases: Cases, state: State, planner: TransportPlanner) -> Outcome:
        """To each corner of a region, or as near to it as the arm can go."""
        node, outcome = cases.node, Outcome()
        assert isinstance(node, MoveThrough) and node.region
        for spoke in node.region._spokes:
            for share in _INWARD:
                lay_out = node._lay_out_across(
                    share * spoke, partial(self._foresight.resolve, state)
                )
                outcome |= (tried := self._along(cases, state, planner, lay_out, True))
                if tried.success:
                    break
        return outcome

    def _along(
        self, cases: Cases, state: State, planner: TransportPlanner, lay_out: LayOut, sample: bool
    ) -> Outcome:
        try:
            path = lay_out(planner)
        except InputError as error:  # which no other start would mend
            raise _refusal(cases.node, error) from None
        found, here = self._plan(cases, state, planner, path, 0.0), unsure([state])
        if found and self._imminent and (zone := zone_in_the_way(cases.node, found)):
            self._kept_out.append(_refusal(cases.node, zone))
            found = None
        if found is None:
            return Outcome(failure=here, running=here)
        end = self._places.index(found.joints[-1])
        exact = bool(np.abs(self._places.joints[end] - found.joints[-1]).max() < _EXACT)
        state = state._replace(anchor=self._anchor(found.joints[-1])) if found.steered else state
        sure = state.sure and exact
        ends = frozenset([state._replace(place=end, stirred=True, sure=sure, sampled=sample)])
        if not self._stops:
            return Outcome(ends, here, here)
        state = state._replace(stirred=True, sure=False)
        places = {state.place, end}
        # A stop on the way to or from a region's corner is between places that count already.
        for joints, progress, roughly in () if state.sampled else found.rests:
            places.add(self._places.index(joints, roughly))
            if self._resumes:
                self._plan(cases, state, self._planner(state, joints), found.move.path, progress)
        found.stirred |= self._resumes  # it may be stopped just as it sets off
        cut_short = here | {state._replace(place=place) for place in places}
        return Outcome(ends, cut_short, cut_short)

    def _planner(self, state: State, joints: Array) -> TransportPlanner:
        payload = self._payloads[state.payload]
        problem = replace(self._problem, liquid=payload.planned)
        return payload.planner(problem, joints, self._anchors[state.anchor])

    def _lay_out(self, node: Transport, state: State, planner: TransportPlanner) -> LayOut:
        """Raises `InputError` with the reason if its path cannot be known."""
        own = type(node)._lay_out_with is Transport._lay_out_with
        if not (own and self._users_too) or isinstance(node, StreamingTransport):
            return node._lay_out_with(partial(self._foresight.resolve, state))
        try:
            with self._foresight.constants_only():
                path, again = (node._lay_out(planner.pose[0].copy())(planner) for _ in range(2))
        except Exception as error:  # the user's code, called outside a run
            raise InputError(f"its trajectory raised {type(error).__name__}: {error}") from None
        if shape_of(path) != shape_of(again):
            raise InputError("its trajectory differs from one call to the next")
        return lambda _: path

    def _plan(
        self, cases: Cases, state: State, planner: TransportPlanner, path: Path, progress: float
    ) -> Rehearsal | None:
        start = self._places.index(planner.joints, roughly=bool(progress))
        key = (state.payload, state.anchor, start, *shape_of(path, progress))
        if key not in self._planned:
            if len(self._planned) >= MOST_CASES and not (state.sure and self._before_run):
                raise TooManyCases(
                    f"the tree's transports have over {MOST_CASES} cases of a path, a start and a "
                    "container: split it into parts"
                )
            try:
                move, payload = _timed(planner, path, progress), self._payloads[state.payload]
                self._planned[key] = self._rehearsal(payload, move, path, progress)
            except InputError as error:
                self._planned[key] = error
        found = self._planned[key]
        if isinstance(found, InputError):
            if state.sure:
                raise _refusal(cases.node, found)
            cases.refusals.setdefault(where(planner.pose), str(found))
            return None
        found.stirred |= state.stirred or state.sampled
        found.sampled |= state.sampled
        cases.rehearsals += [] if found in cases.rehearsals else [found]
        return found

    def _find_stops(self) -> bool:
        """Plan whole each case that so far is only timed. Return whether any has changed by it."""
        timed = {
            key: case
            for key, case in self._planned.items()
            if isinstance(case, Rehearsal) and not case.move.slices
        }
        plan, changed = partial(_whole, self._users_too), False
        seconds = _PLANNING * sum(case.duration for case in timed.values())
        given = [(case.move, case.asked, case.progress) for case in timed.values()]
        found = on_all_cores(plan, given, seconds, "Planning the moves")
        for (key, case), move in zip(timed.items(), found, strict=True):
            if isinstance(move, PlannedMove):
                move = replace(move, planner=case.move.planner)  # and not another process's copy
                if np.array_equal(move.trial, case.move.trial):
                    case.move = move
                    continue
                self._planned[key] = self._rehearsal(case.payload, move, case.asked, case.progress)
            else:
                self._planned[key] = move
            changed = True
            for cases in self._cases.values():
                cases.rehearsals = [each for each in cases.rehearsals if each is not case]
        return changed

    def _rehearsal(
        self, payload: Payload, move: PlannedMove, asked: Path, progress: float
    ) -> Rehearsal:
        planner, reference = move.planner, move.route
        assert isinstance(move.path, Started)
        upright = planner.upright_along(reference)
        rests = [
            (upright[row], max(reference.progress(row * TRIAL_STEP), 1e-9), roughly)
            for row, roughly in self._places.along(upright)
        ]
        joints = move.joints.joints if move.whole else planner.joints_along(reference)
        steered = move.path.anchor is not None
        return Rehearsal(joints, move, progress, payload, steered, asked, rests)


def _timed(planner: TransportPlanner, path: Path, progress: float) -> PlannedMove:
    """Return a move without its stops. That is enough to tell where the next one starts."""
    reference, started = planner.reference(path, progress)
    assert isinstance(reference, RouteReference)
    mover = MovePlanner.for_still_liquid(MinimumTime(), planner)
    return mover.unsearched(planner, started, reference, planner.trial(reference))


def _whole(to_the_end: bool, case: tuple[PlannedMove, Path, float]) -> PlannedMove | InputError:
    """Return a timed move with its stops, as a run would plan it in still liquid, or its refusal.

    Unless `to_the_end`, a long one only has those with which a run would set off.
    """
    timed, path, progress = case
    mover = MovePlanner.for_still_liquid(MinimumTime(), timed.planner)
    mover = replace(mover, whole_up_to=sys.maxsize) if to_the_end else mover
    try:
        found = mover.again(timed) or mover.plan(path, progress)
    except InputError as error:
        return InputError(str(error))
    assert found is not None  # still liquid need not settle
    return found.move


def _refusal(node: RobotNode, reason: object) -> InputError:
    return InputError(f"{node.name}: {reason}{node._place}")


def _likeness(payload: Payload) -> tuple[object, ...]:
    return payload.container, payload.surface_depth, payload.cell and payload.cell.obstacles
