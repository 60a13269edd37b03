import json
import math
import os
from unittest import mock

import pytest
from excuses import excuse
from oracle import Trace
from py_trees.blackboard import Blackboard
from py_trees.common import Status
from py_trees.trees import BehaviourTree
from starvation import STARVED, WINDOW, Witness

import bt_estop as bt
from bt_estop.cli.main import main


def pytest_collection_modifyitems(items):
    """The tutorial takes longest, so it goes first and leaves no worker idle at the end."""
    items.sort(key=lambda item: item.path.name != "test_tutorial.py")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Skip a test on the wall clock that a starved machine has cut short: see excuses.py."""
    if not item.get_closest_marker("real_time"):
        return (yield)
    witness, robots, make = Witness(os.getpid()), [], bt.Robot.__init__

    def make_and_keep(robot, *arguments, **options):
        make(robot, *arguments, **options)
        robots.append(robot)

    try:
        with mock.patch.object(bt.Robot, "__init__", make_and_keep):
            return (yield)
    except Exception as error:
        if (wait := witness.longest_wait) < STARVED:
            raise
        for robot in robots:
            robot.close()  # so that all of its motion has been judged
        faults = [fault for robot in robots for fault in robot.summary().faults]
        arm = item.funcargs.get("arm")
        if not (fault := excuse(error, faults, arm.harms() if hasattr(arm, "harms") else ())):
            raise
        pytest.skip(f"starved for {wait:.2f} s in {WINDOW} s, and then {fault}: {error!r:.200}")
    finally:
        _ = witness.longest_wait


@pytest.fixture(autouse=True)
def empty_blackboard():
    Blackboard.clear()


@pytest.fixture
def cup():
    return bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=math.radians(5))


class Bench:
    """A tree on a simulated arm, ticked by hand at 100 Hz."""

    def __init__(self, root, container, path, **options):
        self.robot = bt.Robot(container, trace=path, **{"clock": "virtual", **options})
        self.tree, self._path = BehaviourTree(root), path
        self.tree.setup(robot=self.robot)

    def tick(self, seconds=20.0, to_the_end=True):
        for _ in range(round(seconds * 100)):
            self.tree.tick()
            self.robot.sleep(0.01)
            if to_the_end and self.tree.root.status is not Status.RUNNING:
                break
        return self.tree.root.status

    def trace(self):
        self.robot.close()
        return Trace(self._path)


@pytest.fixture
def bench(cup, tmp_path):
    made = []

    def make(root, container=cup, **options):
        made.append(Bench(root, container, tmp_path / f"trace{len(made)}.csv", **options))
        return made[-1]

    yield make
    for each in made:
        each.tree.shutdown()
        each.robot.close()


@pytest.fixture
def command(capsys):
    """Runs the command line in this process: its status, any JSON, and standard error."""

    def run(*words):
        status = main([word for each in words for word in str(each).split()])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out.startswith("{") else out, err

    return run
