"""Entry point: picks the subcommand and turns errors into exit statuses."""

from __future__ import annotations

import argparse
import contextlib
import importlib
import logging
import re
import sys
import traceback
from collections import deque
from collections.abc import Sequence
from typing import Any, NoReturn

from bt_estop.errors import EstopError, InputError
from bt_estop.files.text import printable

# Each is a module here with `add_arguments(parser)` and `execute(arguments) -> exit status`.
# Only the chosen one is imported, which keeps `--help` and `check` quick.
COMMANDS = {
    "run": "run a tree on the simulated arm or a robot",
    "stop": "simulate one stop from a given twist",
    "calibrate": "measure a real arm, so that it may move and stop at full speed",
    "check": "validate a tree without a robot, and print it",
    "list": "list the nodes and hazards that a tree may use",
    "schema": "print a JSON Schema of tree files for editors",
    "container": "show how the liquid in a container behaves",
    "report": "turn a trace into a page",
    "watch": "show a run in a browser as it goes",
    "export": "turn a trace into an MCAP file of ROS 2 messages",
    "envelope": "find the worst stop along a tree's transports",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Before Python 3.13, argparse takes -1e-3 for an option.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


class _Output:
    """A standard stream that never raises, so that printing cannot end a run."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        self._call("write", text.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        self._call("flush")

    def _call(self, name: str, *text: str) -> None:
        try:
            if self._stream is not None and self.error is None:
                getattr(self._stream, name)(*text)
        except OSError as error:
            self.error = error
            with contextlib.suppress(OSError):  # or Python tries again on exit, and complains
                self._stream.close()


class _Warnings(logging.Handler):
    """Prints each of the package's warnings once."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._said: deque[str] = deque(maxlen=100)

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record)
        if not any(said.endswith(text) for said in self._said):  # it may have had a place in front
            self._said.append(text)
            print(f"warning: {text}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    out, warnings = _Output(sys.stdout), _Warnings()
    logging.getLogger("bt_estop").addHandler(warnings)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(_Output(sys.stderr)):
        try:
            status = _execute(list(sys.argv[1:] if argv is None else argv))
            out.flush()
            if out.error and not isinstance(out.error, BrokenPipeError):  # a reader may leave
                raise EstopError(f"cannot write to standard output: {out.error.strerror}")
            return status
        except EstopError as error:
            status, message = 2 if isinstance(error, InputError) else 3, str(error)
        except KeyboardInterrupt:
            status, message = 1, "interrupted"
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            status, where = 3, f"{place.filename}, line {place.lineno}"
            message = printable(f"unexpected {type(error).__name__}: {error} ({where})")
        finally:
            logging.getLogger("bt_estop").removeHandler(warnings)
        print(f"bt-estop: {message}", file=sys.stderr)
        return status


def _without_ros_arguments(words: list[str]) -> tuple[list[str], list[str]]:
    """Our words and ROS's, which run from each `--ros-args` to a `--` or to the end."""
    ours: list[str] = []
    theirs: list[str] = []
    inside = False
    for word in words:
        inside |= word == "--ros-args"
        (theirs if inside else ours).append(word)
        inside &= word != "--"
    return ours, theirs


def _execute(words: list[str]) -> int:
    parser = _Parser(prog="bt-estop", description="Stop an arm that carries liquid, unspilled.")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            module = importlib.import_module(f"bt_estop.cli.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(execute=module.execute)
    words, ros_words = _without_ros_arguments(words) if words[:1] == ["run"] else (words, [])
    arguments = parser.parse_args(words, argparse.Namespace(ros_words=ros_words))
    return int(arguments.execute(arguments))
