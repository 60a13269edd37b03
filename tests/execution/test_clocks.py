import subprocess
import sys
import threading
import time

import pytest

from bt_estop.execution.deciding.clocks import VirtualClock, WallClock, Work


def test_a_few_slow_solves_leave_the_allowance_alone():
    clock, solve = WallClock(lambda: 0, threading.Event()), Work("a solve", 10, 1.5)
    assert clock.allowance(solve) == 17
    for milliseconds in (4, 4, 4, 4, 60, 60, 60):
        clock.timed(solve, milliseconds)
    assert clock.allowance(solve) == 8
    clock.timed(solve, 60)
    assert clock.allowance(solve) == 80 + 2


@pytest.mark.parametrize("computing", [True, False])
def test_the_virtual_clock_waits_for_a_slow_solve_but_not_for_a_hung_one(computing):
    clock, freed, done = VirtualClock(lambda: 0, threading.Event()), threading.Event(), []
    clock.patience = 0.3

    def solver():
        clock.wait(0, 0)
        end = time.thread_time() + 0.7
        while computing and time.thread_time() < end:
            pass
        done.append(computing or freed.wait())
        clock.wait(0, 0)

    (thread := threading.Thread(target=solver)).start()
    clock.step()
    assert bool(done) is computing
    freed.set()
    clock.close()
    thread.join()


LOADED_LATE = """
import gc, sys, numba, py_trees, bt_estop as bt
def loaded():
    kernels = [it for it in gc.get_objects() if type(it) is numba.core.registry.CPUDispatcher]
    ours = [it for it in kernels if it.__module__.startswith("bt_estop")]
    return {(it.__name__, kinds) for it in ours for kinds in it.signatures} | set(sys.modules)
cup = bt.Container(bt.Cylinder(0.04), 0.1, max_slosh=0.09)
cell = bt.RobotSettings(obstacles=[bt.Obstacle.box((0.3, -0.9, -0.1), (1.0, 0.9, 0.1))])
guard = bt.EmergencyStop("Guard", bt.MoveTo("Go", (0.5, 0.3, 0.3)), [bt.Elapsed(0.7)])
with bt.Robot(cup, cell, clock="virtual") as robot:
    (tree := py_trees.trees.BehaviourTree(guard)).setup(robot=robot)
    before = loaded()
    for _ in range(200):
        tree.tick()
        robot.sleep(0.01)
    print(robot.summary().stops, *(loaded() - before))
"""


def test_nothing_is_compiled_or_imported_once_the_robot_has_started():
    assert subprocess.check_output([sys.executable, "-c", LOADED_LATE], text=True).split() == ["1"]
