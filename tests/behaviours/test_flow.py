"""The walk of a tree against real py_trees, with toy moves in place of transports."""

import itertools
import random

from py_trees import behaviours, composites, decorators
from py_trees.behaviour import Behaviour
from py_trees.common import OneShotPolicy, ParallelPolicy, Status

from bt_estop.behaviours.flow import Flow, Outcome, State, unsure


class Toy:
    """An arm whose place is 2n at the end of move n, and 2n + 1 part of the way along it."""

    def __init__(self, seed):
        self.random, self.numbers = random.Random(seed), itertools.count(1)
        self.place, self.mover, self.seen, self.foreseen = 0, None, set(), set()

    def acts(self, node):
        return isinstance(node, Move)

    def act(self, node, state):
        self.foreseen.add((node.number, state.place))
        midway = unsure([state, state._replace(place=2 * node.number + 1)])
        return Outcome(frozenset([state._replace(place=2 * node.number)]), midway, midway)

    def starts(self, root, number):
        Flow(self).through(root, [State(0, 0)])
        return {place for each, place in self.foreseen if each == number}


class Move(Behaviour):
    """Like a transport, it waits for the arm to be free, and takes several ticks."""

    def __init__(self, toy):
        super().__init__("Move")
        self.toy, self.number = toy, next(toy.numbers)

    def update(self):
        toy = self.toy
        if toy.mover is None:
            toy.seen.add((self.number, toy.place))
            toy.mover, toy.place = self, 2 * self.number + 1
        elif toy.mover is self and toy.random.random() < 0.5:
            if toy.random.random() < 0.3:
                return Status.FAILURE
            toy.place = 2 * self.number
            return Status.SUCCESS
        return Status.RUNNING

    def terminate(self, new_status):
        self.toy.mover = None if self.toy.mover is self else self.toy.mover


class Coin(behaviours.CheckBlackboardVariableExists):
    def __init__(self, toy):
        super().__init__("Coin", "coin")
        self.toy = toy

    def update(self):
        return self.toy.random.choice([Status.SUCCESS, Status.FAILURE, Status.RUNNING])


class Backward(composites.Sequence):
    def tick(self):
        self.children.reverse()
        yield from super().tick()


def grown(toy, depth):
    pick = toy.random.choice
    if depth == 0 or toy.random.random() < 0.15:
        leaf = pick([Move, Move, Move, Coin, behaviours.Success, behaviours.Failure])
        return leaf(toy) if leaf in (Move, Coin) else leaf("Leaf")
    child, memory = grown(toy, depth - 1), pick([True, True, False])
    if toy.random.random() < 0.6:
        children = [child, *(grown(toy, depth - 1) for _ in range(pick([1, 2])))]
        kind = pick([composites.Sequence, composites.Selector] * 4 + [Backward, None, None, None])
        policy = pick([
            ParallelPolicy.SuccessOnOne(), ParallelPolicy.SuccessOnAll(memory),
            ParallelPolicy.SuccessOnSelected(children[-1:], memory),
        ])  # fmt: skip
        return (
            kind("In turn", memory, children)
            if kind
            else composites.Parallel("All", policy, children)
        )
    kind, *arguments = pick([
        (decorators.Repeat, 2), (decorators.Repeat, 3), (decorators.Repeat, -1),
        (decorators.Retry, 2), (decorators.Inverter,), (decorators.FailureIsSuccess,),
        (decorators.SuccessIsFailure,), (decorators.FailureIsRunning,),
        (decorators.SuccessIsRunning,), (decorators.RunningIsFailure,),
        (decorators.RunningIsSuccess,), (decorators.OneShot, OneShotPolicy.ON_COMPLETION),
        (decorators.Condition, Status.FAILURE),
        (decorators.EternalGuard, lambda: toy.random.random() < 0.8),
    ])  # fmt: skip
    return kind("Decorator", child, *arguments)


def test_every_start_in_a_real_run_is_foreseen():
    seen = foreseen = 0
    for seed in range(400):
        for run in range(6):
            toy = Toy(seed)
            root = grown(toy, 3)
            if run == 0:
                toy.starts(root, 0)
                expected, starts = toy.foreseen, set()
            toy.random.seed(run)
            for _ in range(30):
                root.tick_once()
                if root.status is not Status.RUNNING:
                    break
            starts |= toy.seen
        assert starts <= expected, seed
        seen, foreseen = seen + len(starts), foreseen + len(expected)
    assert 500 < seen < foreseen < 10 * seen


def test_a_sequence_a_loop_and_a_fallback_have_no_more_starts_than_they_need():
    for number, expected in ((1, {0, 4}), (2, {2}), (3, {0, 2, 3, 4, 5}), (4, {4, 6})):
        toy = Toy(0)
        loop = decorators.Repeat(
            "Twice", composites.Sequence("Lap", True, [Move(toy), Move(toy)]), 2
        )
        task = composites.Selector("Or else", True, [loop, Move(toy)])
        assert toy.starts(composites.Sequence("Task", True, [task, Move(toy)]), number) == expected
