"""What is changed for the whole process."""

import gc
import multiprocessing
import os
import signal
import subprocess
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


def test_sigterm_in_a_users_own_loop_ends_in_a_stop(bench):
    run = bench(bt.MoveTo("Go", (0.5, -0.4, 0.3)))
    with pytest.raises(SystemExit) as caught, run.robot:
        run.tick(0.7)
        run.robot._rig.sleep = interrupted(run.robot._rig.sleep)
        signal.raise_signal(signal.SIGTERM)
    assert caught.value.code == 128 + signal.SIGTERM
    assert run.robot.summary().causes == ("the robot was closed",)
    run.trace().assert_safe()


def interrupted(sleep):
    """The same function, with another SIGTERM in its first call."""
    again = [signal.SIGTERM]
    return lambda ticks: (again and signal.raise_signal(again.pop()), sleep(ticks))


def test_a_programs_own_handler_is_left_alone(cup):
    before = signal.signal(signal.SIGTERM, own := lambda *_: None)
    try:
        with bt.Robot(cup, clock="virtual"):
            assert signal.getsignal(signal.SIGTERM) is own
        assert signal.getsignal(signal.SIGTERM) is own
    finally:
        signal.signal(signal.SIGTERM, before)


def test_sigterm_kills_as_before_once_another_thread_has_closed_the_robot():
    program = (
        "import signal, threading, bt_estop as bt; robot = bt.Robot(None, clock='virtual'); "
        "closer = threading.Thread(target=robot.close); closer.start(); closer.join(); "
        "signal.raise_signal(signal.SIGTERM)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == -signal.SIGTERM
