"""A picture of stop envelopes."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from bt_estop.files.text import printable
from bt_estop.reporting import palette
from bt_estop.reporting.envelope import Envelope
from bt_estop.reporting.output import write_output


def save_envelope_plot(envelopes: Sequence[Envelope], path: str | Path) -> None:
    """Plot speed and each bound as a PNG, with the transports one after another."""
    figure = Figure((9.0, 7.5), layout="constrained")
    rows = figure.subplots(4, 1, sharex=True)
    start = 0.0
    for envelope in envelopes:
        times = start + envelope.times
        curves = (
            envelope.speed,
            envelope.stop_time,
            1e3 * envelope.stop_distance,
            envelope.slosh_deg,
        )
        for axes, curve in zip(rows, curves, strict=True):
            axes.plot(times, curve, color=palette.LIQUID)
            axes.axvline(start, color=palette.MUTED, linewidth=0.6)
            for time in envelope.unsafe:
                axes.axvline(start + time, color=palette.LIMIT, alpha=0.3)
        if envelope.limit_deg is not None:
            rows[3].hlines(envelope.limit_deg, start, times[-1], palette.LIMIT, "dashed")
        rows[0].text(
            start, 0.97, f" {printable(envelope.name)[:24]}", va="top", fontsize=8,
            transform=rows[0].get_xaxis_transform(), parse_math=False,
        )  # fmt: skip
        start = float(times[-1])
    labels = ("Speed (m/s)", "Stop time (s)", "Stop distance (mm)", "Slosh (°)")
    for axes, label in zip(rows, labels, strict=True):
        axes.set_ylabel(label)
        axes.set_ylim(0, 1.12 * axes.get_ylim()[1])
        axes.grid(color=palette.GRID)
    rows[0].set_title("Bounds on a stop from each point", loc="left")
    rows[3].set_xlabel("Time along the transports (s)")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    write_output(path, picture.getvalue())
