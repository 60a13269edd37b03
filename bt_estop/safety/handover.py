"""What becomes of the waves when the arm is told that it holds something else."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bt_estop.arm.chain import Chain
from bt_estop.liquid.groups import SHARE, LiquidState
from bt_estop.liquid.model import LiquidModel
from bt_estop.liquid.unphased import unphased_waves
from bt_estop.quantities import Array
from bt_estop.safety.corners import Corners, CornerState


class _Cup(NamedTuple):
    """One container's models and their states. The first is the liquid as stated.

    Attributes:
        place: The origin of its frame in the mount's.
        dry: Whether it is an empty cup on a tray, whose pendulums stand for no liquid.
    """

    models: tuple[LiquidModel, ...]
    states: list[LiquidState]
    place: Array
    dry: bool

    def moves_as(self, other: _Cup) -> bool:
        """Whether the two have the same equations of motion, whatever their limits are."""
        return np.array_equal(self.place, other.place) and all(
            np.array_equal(mine.pendulums, its.pendulums) and np.array_equal(mine.waves, its.waves)
            for mine, its in zip(self.models, other.models, strict=False)
        )


def handed_over(
    before: Corners, after: Corners, chain: Chain, joints: Array, state: CornerState
) -> CornerState:
    """Return the state of the models `after`, when they replace `before` on an arm at `joints`.

    Liquid that has not changed keeps its state. Other liquid keeps the size of its waves, as an
    angle, at the worst phase. Liquid in a hand or a cup that was empty is still.

    On a tray, a cup takes the waves of the one that stood in its place. If none did, it may be any
    cup that has left its own place, and takes the largest waves of those.
    """
    pose, old = chain.poses(joints[None])[0], _cups(before, state)
    still = after.still(chain, joints)
    new, states = _cups(after, still), []
    moved = [cup for cup in old if not _in_place_of(cup, new)]
    for cup in new:
        earlier = _in_place_of(cup, old) or moved
        if earlier and cup.moves_as(earlier[0]):
            states += earlier[0].states
            continue
        sizes = [_sizes(each, pose) for each in earlier if not (each.dry or cup.dry)]
        for index, (model, level) in enumerate(zip(cup.models, cup.states, strict=True)):
            # A corner of the tolerance may have been any corner, or the liquid as stated.
            found = [size for each in sizes for size in (each if index else each[:1])]
            swing, wave = np.max([(0.0, 0.0), *found], axis=0)
            each_size = np.repeat([swing, wave], [len(model.pendulums), len(model.waves)])
            states.append(level._replace(unphased=unphased_waves(each_size, model.first_stiffness)))
    return still._replace(liquid=after.joined(states))


def _cups(corners: Corners, state: CornerState) -> list[_Cup]:
    states, cups = corners.split(state.liquid), []
    for first in range(0, len(corners.models), corners.per_cup):
        own = slice(first, first + corners.per_cup)
        dry = bool(len(corners.stands)) and not len(corners.models[first].waves)
        cups.append(_Cup(corners.models[own], states[own], corners.places[first], dry))
    return cups


def _in_place_of(cup: _Cup, others: list[_Cup]) -> list[_Cup]:
    return [other for other in others if np.array_equal(other.place[:2], cup.place[:2])]


def _sizes(cup: _Cup, pose: Array) -> list[tuple[float, float]]:
    """For each of a cup's models, the size of wave to hand to a pendulum and to a filling.

    Both come from the modes where there are any, because those decay as water does, whereas the
    pendulums swing on long after the water has settled.
    """
    sizes = []
    for model, state in zip(cup.models, cup.states, strict=True):
        linear, count = model._replace(crests=model.crests[:0]), len(model.pendulums)
        terms = np.linalg.norm(linear.ring_down(pose, state)[:, 1:], axis=2)
        if len(model.waves):
            first, last = terms[count:, 0], terms[count:, -1]
            swings = first / model.waves[:, 0, 0, SHARE] + last
            sizes.append((swings.max(), terms[count:].sum(axis=1).max()))
        else:
            sizes.append((terms.sum(axis=1).max(initial=0.0),) * 2)
    return sizes
