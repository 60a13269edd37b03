import os
import subprocess
import sys

import pytest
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
