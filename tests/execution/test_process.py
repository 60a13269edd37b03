"""What is changed for the whole process."""

import gc
import multiprocessing
import os
import signal
import sys
import time

import pytest
from py_trees.behaviours import Success
from py_trees.common import Status

import bt_estop as bt

SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


def settings():
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    handlers = [signal.getsignal(number) for number in SIGNALS]
    return sys.getswitchinterval(), gc.get_freeze_count() > 1000, handlers, blocked


@pytest.mark.parametrize("first", [0, 1])
def test_two_robots_close_in_either_order(cup, first):
    before, robots = settings(), [bt.Robot(cup), bt.Robot(cup)]
    tuned = settings()
    assert tuned[:2] == (pytest.approx(2e-4, rel=0.02), True)
    robots.pop(first).close()
    assert settings() == tuned
    robots.pop().close()
    assert settings() == before


def test_what_the_program_froze_stays_frozen(cup):
    gc.freeze()
    try:
        bt.Robot(cup).close()
        assert gc.get_freeze_count() > 1000
    finally:
        gc.unfreeze()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_worker_inherits_nothing_and_cannot_close_the_robot(cup, tmp_path):
    before, fork, codes = settings(), multiprocessing.get_context("fork"), []

    def work():
        robot.close()
        os._exit(int(settings() != before or robot.fault is not None))

    def start_workers(root):
        workers = fork.Process(target=work), fork.Process(target=time.sleep, args=[60])
        for worker in workers:
            worker.start()
        workers[1].terminate()
        for worker in workers:
            worker.join(15)
            codes.append(worker.exitcode)
            worker.kill()

    with bt.Robot(cup) as robot:
        assert bt.run(Success("Done"), robot, on_change=start_workers) is Status.SUCCESS
    assert codes == [0, -signal.SIGTERM]
    assert settings() == before
