"""Lets `python -m bt_estop` stand for the `bt-estop` command."""

import sys

from bt_estop.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
