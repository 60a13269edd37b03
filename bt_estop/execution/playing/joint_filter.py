"""What a real arm's joints did, without the noise of its encoders."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bt_estop.quantities import TICK, Array

# Ticks on either side of the one that is smoothed. With fewer, encoder noise of 10 µrad would read
# as more than 0.05° in a cup. With more, the quick waves of a narrow vial would read low.
DELAY = 35
_KEPT = 400  # ticks of commands; longer than any arm's delay


def _weights() -> Array:
    """Return the weights of a local parabolic fit. Its gain is 0.99 at 8 Hz, 0.94 at 12 Hz."""
    offsets = np.arange(-DELAY, DELAY + 1) / (DELAY + 1)
    root_of_window = 1 - offsets**2
    fit = np.linalg.pinv(root_of_window[:, None] * np.vander(offsets, 3))
    return fit[-1] * root_of_window


_WEIGHTS = _weights()


class JointFilter:
    """Adds the smoothed tracking error to the command of the same tick.

    Differencing the measured joints twice would blow their noise up, so the error is smoothed. A
    causal filter would make it late, and the waves that the error raises would then be added to
    the command's at the wrong phase: 14 ms is 17° in a cup, and 40° in a vial. This filter is
    symmetric, so it shifts nothing, but it knows a tick's motion only `DELAY` ticks later.
    """

    def __init__(self, joints: Array) -> None:
        """The arm has been at rest at `joints`, shape (joints,)."""
        self._commanded = np.tile(joints, (_KEPT, 1))
        self._errors: Array = np.zeros((2 * DELAY + 2, len(joints)))

    def rebase(self, command: Array) -> None:
        """Measure the errors from another standing `command`. The joints stay as they were."""
        self._errors = self._errors - (command - self._commanded[-1])
        self._commanded = np.tile(command, (_KEPT, 1))

    def feed(self, commanded: Array, errors: Array, delay: float = 0.0) -> tuple[Array, Array]:
        """Take in the commands and the tracking errors of new ticks, shape (ticks, joints).

        Each error is measured from the command of `delay` seconds before, and is added to that one.
        The delay may change only while the arm is at rest.

        Returns:
            The joint positions on as many ticks, `DELAY` and `delay` earlier, and then a forecast
            up to the newest tick in which the error keeps its rate. Each begins with the two rows
            that come before it.
        """
        commanded = np.vstack([self._commanded, commanded])
        errors = np.vstack([self._errors, errors])
        self._commanded, self._errors = commanded[-_KEPT:], errors[-2 * DELAY - 2 :]
        smoothed = sliding_window_view(errors, len(_WEIGHTS), axis=0) @ _WEIGHTS
        lag = DELAY + round(delay / TICK)
        continued = smoothed[-2] + np.outer(np.arange(lag + 2), smoothed[-1] - smoothed[-2])
        return commanded[-lag - len(smoothed) : -lag] + smoothed, commanded[-lag - 2 :] + continued
