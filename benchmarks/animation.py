"""Make the README's animation from two traces: our stop, and a plain one.

python benchmarks/animation.py ours.csv plain.csv --output docs/stop.gif
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from bt_estop.errors import InputError
from bt_estop.reporting.animation import save_animation


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ours", type=Path, help="trace of a stop by the default method")
    parser.add_argument("plain", type=Path, help="trace of the same stop by --method baseline")
    parser.add_argument("--output", type=Path, default=Path("stop.gif"), metavar="F.gif")
    arguments = parser.parse_args(argv)
    traces = {"bt-estop": arguments.ours, "A plain stop": arguments.plain}
    try:
        save_animation(traces, arguments.output)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    print(f"Wrote {arguments.output}, {arguments.output.stat().st_size / 1000:.0f} kB")
    return 0


if __name__ == "__main__":
    sys.exit(main())
