"""The widths and surface tensions at which a container is modelled.

Surface tension is anywhere from none to water's, and the width is anywhere within its tolerance.
All four corners of those two ranges are modelled. Both mainly shift the liquid's frequencies, so
one line of variants stands for what lies between: from the widest container with no tension, which
is the slowest, to the narrowest with water's, which is the fastest. A cup needs only the corners,
and a vial needs many variants along that line.
"""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from bt_estop.liquid.container import Container
from bt_estop.liquid.modes import WATER_TENSION

# The most by which the first and the second frequencies of neighbours differ, in rad/s. Over a stop
# of 0.5 s, a first mode halfway between two is at most about 3 % higher than theirs. The second
# mode carries less than a tenth of the wave.
_STEPS = np.array([2.0, 7.5])
MOST_VARIANTS = 14  # enough for a vial 10 mm wide, and each adds to the time of a solve
# A series of modes costs several pendulums, so fewer are followed where there are pendulums too.
MOST_SERIES = 7


def variants(
    container: Container, widths: list[float], modes: int, most: int
) -> list[tuple[float, float]]:
    """Return pairs of a factor on the width and a surface tension in N/m.

    They span `widths`, and are at least as many. They are close enough for the lowest one or two
    `modes`, unless that would take more than `most` pairs along the line.
    """
    slowest, fastest = container.modes(modes, max(widths)), container.modes(modes, min(widths))
    if not slowest:
        return [(width, 0.0) for width in widths]
    slow = np.array([filling.frequencies() for filling in slowest])
    fast = np.array([filling.frequencies(WATER_TENSION) for filling in fastest])
    # The fills of a range already cover a band of frequencies around each variant.
    band = np.ptp([filling.frequencies() for filling in container.modes(modes)], axis=0)
    steps = math.ceil(((fast - slow) / (_STEPS[:modes] + band)).max())
    count = max(min(steps + 1, most), len(widths))
    ends = (max(widths), 0.0), (min(widths), WATER_TENSION)
    line = [(width, tension) for width, tension in np.linspace(*ends, count).tolist()]
    return list(dict.fromkeys([*line, *product((widths[0], widths[-1]), (0.0, WATER_TENSION))]))
