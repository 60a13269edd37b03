import importlib
import sys
import textwrap

import pytest
from py_trees.blackboard import Blackboard

from bt_estop.errors import InputError
from bt_estop.loading.loader import load


@pytest.fixture(autouse=True)
def _empty_blackboard():
    Blackboard.clear()
    yield
    Blackboard.clear()


@pytest.fixture
def write(tmp_path):
    def write(text, name="tree.yaml"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write


@pytest.fixture
def loaded(write):
    return lambda text: load(write(text))


@pytest.fixture
def refusal(write, tmp_path):
    """The message for a file, without the folder."""

    def refusal(text):
        with pytest.raises(InputError) as caught:
            load(write(text))
        return str(caught.value).replace(f"{tmp_path}/", "")

    return refusal


@pytest.fixture
def install(write, tmp_path, monkeypatch):
    """Put a package on the path as an installer would, with a module `cafe` and entry points."""

    def install(source, entry_points):
        write("from __future__ import annotations\n" + textwrap.dedent(source), "site/cafe.py")
        write("Name: cafe\nVersion: 1.2\n", "site/cafe-1.2.dist-info/METADATA")
        write(entry_points, "site/cafe-1.2.dist-info/entry_points.txt")
        monkeypatch.syspath_prepend(tmp_path / "site")
        importlib.invalidate_caches()

    yield install
    sys.modules.pop("cafe", None)
