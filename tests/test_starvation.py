import os
import subprocess
import sys

import pytest
from excuses import excuse
from py_trees.common import Status
from starvation import STARVED, Witness

_SPIN = "import time\nend = time.monotonic() + 0.5\nwhile time.monotonic() < end: pass"


@pytest.mark.skipif(not os.path.exists("/proc/self/schedstat"), reason="needs Linux's accounting")
def test_the_witness_sees_programs_that_fight_for_one_processor():
    core = {min(os.sched_getaffinity(0))}
    witness = Witness(os.getpid())
    rivals = [subprocess.Popen([sys.executable, "-S", "-c", _SPIN]) for _ in range(3)]
    for rival in rivals:
        os.sched_setaffinity(rival.pid, core)
    for rival in rivals:
        rival.wait()
    assert witness.longest_wait > STARVED


STARVING = "the solver hung, or was starved of processor time"
SPILL = "slosh reached 5.20°, over the limit of 5.00°"


def has_no_faults(faults):
    assert ([], faults) == ([], ())


def succeeds(faults):
    status = Status.FAILURE
    assert status is Status.SUCCESS


def fails(faults):
    status = Status.SUCCESS
    assert status is Status.FAILURE


def spills(faults):
    true_slosh = 5.2
    assert (true_slosh <= 5, faults) == (True, ())


def leaves_a_thread(faults):
    threads = 2
    assert threads == 1


@pytest.mark.parametrize(("test", "faults", "harms", "excused"), [
    (has_no_faults, (STARVING,), [], True),
    (has_no_faults, ("Python was frozen for 0.31 s",), [], True),
    (succeeds, ("the tree stalled: no tick for 0.26 s",), [], True),
    (succeeds, (), [], False),
    (has_no_faults, ("the solver raised KeyError",), [], False),
    (has_no_faults, (STARVING, SPILL), [], False),
    (has_no_faults, (STARVING, "joint jerk reached 120.0% of its limit"), [], False),
    (has_no_faults, (STARVING,), ["joint_velocity_violation"], False),
    (spills, (STARVING,), [], False),
    (fails, (STARVING,), [], False),
    (leaves_a_thread, (STARVING,), [], False),
])  # fmt: skip
def test_only_a_fault_that_names_starvation_is_excused(test, faults, harms, excused):
    with pytest.raises(AssertionError) as caught:
        test(faults)
    assert excuse(caught.value, faults, harms) == (faults[0] if excused else None)
