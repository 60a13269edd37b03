"""From a trace's seconds to ROS stamps, which are whole nanoseconds from 1970 to 2038."""

from __future__ import annotations

from decimal import Context, Decimal

import numpy as np

from bt_estop.errors import InputError
from bt_estop.quantities import Array
from bt_estop.reporting.export_messages import LATEST_STAMP

_DIGITS = Context(prec=28)  # the caller's own context may be coarser


class Clock:
    """The stamps of a run: stamp = t · 10⁹ + `offset`.

    Attributes:
        offset: Zero if every row's time fits a stamp. Otherwise it puts the first row at zero.
        rows: The stamp of each row.

    Raises:
        InputError: The rows span more time than stamps do.
    """

    def __init__(self, times: Array) -> None:
        first, last = _nanoseconds(times[0]), _nanoseconds(times[-1])
        if last - first > LATEST_STAMP:
            raise InputError("the trace lasts longer than ROS stamps do, 68 years: t is in seconds")
        self.offset = 0 if first >= 0 and last <= LATEST_STAMP else -first
        self.rows = np.fromiter(map(self.stamp, times), np.int64, len(times))

    def stamp(self, time: float) -> int:
        """That of `time`, or the nearest there is for an event far outside the trace."""
        return min(max(_nanoseconds(time) + self.offset, 0), LATEST_STAMP)


def _nanoseconds(seconds: float) -> int:
    # By way of the shortest decimal: as a float, the Unix time 1700000000.001 is 73 ns short.
    return round(Decimal(repr(float(seconds))).scaleb(9, _DIGITS))
