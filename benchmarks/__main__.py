"""Run benchmarks: Markdown tables go to standard output, and with the plots to a folder.

A benchmark is any module here with a function `measure(sheet)`, which may take `seeds` or `commit`.
"""

from __future__ import annotations

import argparse
import importlib
import inspect
import pkgutil
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path

from benchmarks.sheet import Sheet, machine, processor_ticks, withheld


def _loading(sheet: Sheet) -> None:
    """In a process of its own, since it clears the blackboard and times imports."""
    command = [sys.executable, str(Path(__file__).with_name("loading.py"))]
    command += ["--repeats", "1"] if sheet.quick else []
    sheet.heading("Checking and loading trees")
    sheet.text(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)


def discover() -> dict[str, Callable[..., None]]:
    """Every benchmark, by name."""
    found = {"loading": _loading}
    for entry in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if not entry.name.startswith("_"):
            module = importlib.import_module(f"benchmarks.{entry.name}")
            found |= {entry.name: module.measure} if hasattr(module, "measure") else {}
    return dict(sorted(found.items()))


def _seeds(text: str) -> range:
    first, _, end = text.partition(":")
    if not (first.isdigit() and end.isdigit() and int(first) < int(end)):
        raise argparse.ArgumentTypeError(f"expected a range such as 0:100, not {text!r}")
    return range(int(first), int(end))


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status 1 if a benchmark could not finish. The others still run."""
    known = discover()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="a small sample of each")
    parser.add_argument("--output", type=Path, default=Path("out/bench"), metavar="FOLDER")
    parser.add_argument("--seeds", type=_seeds, metavar="FIRST:END", help="in place of its own")
    parser.add_argument("--commit", help="to compare with, in place of the last release")
    arguments = parser.parse_args(argv)
    options = {key: value for key in ("seeds", "commit") if (value := getattr(arguments, key))}
    for name in arguments.names:
        if name not in known:
            parser.error(f"there is no benchmark {name!r}; choose from {', '.join(known)}")
    for name, key in product(arguments.names or known, options):
        if key not in inspect.signature(known[name]).parameters:
            parser.error(f"the benchmark {name!r} does not take --{key}")
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make {arguments.output}: {error.strerror}")

    print(machine(), end="\n\n")
    failed = []
    for name in arguments.names or known:
        sheet, began = Sheet(name, arguments.output, arguments.quick), time.perf_counter()
        ticks = processor_ticks()
        try:
            known[name](sheet, **options)
        except Exception:
            traceback.print_exc()
            failed.append(name)
            sheet.text("**This benchmark did not finish.**")
        sheet.text(withheld(ticks, processor_ticks()))
        sheet.save()
        print(f"{name} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
    if failed:
        print(f"Did not finish: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
