import inspect
import shutil
import subprocess
import sys
from importlib.metadata import distributions
from pathlib import Path

import pytest
from py_trees.blackboard import Blackboard

from bt_estop.errors import InputError
from bt_estop.hazards.discovery import BEHAVIOUR_GROUP, BUILT_IN, HAZARD_GROUP, Catalogue
from bt_estop.hazards.protocol import Alarm

ROOT = Path(__file__).parents[2]
GOOD = "class Smoke:\n    def check(self, situation): ...\n"


@pytest.fixture
def provide(tmp_path, monkeypatch):
    """Lays out an installed package that offers its `Smoke` as a hazard."""
    packages = []

    def install(package, name, source):
        packages.append(package)
        (tmp_path / f"{package}.py").write_text(source)
        info = tmp_path / f"{package}-1.2.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Name: {package}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[{HAZARD_GROUP}]\n{name} = {package}:Smoke\n")
        monkeypatch.syspath_prepend(tmp_path)

    yield install
    for package in packages:
        sys.modules.pop(package, None)


def test_the_example_plugin_installs_and_works(tmp_path, monkeypatch, watch, at):
    source = shutil.copytree(ROOT / "examples" / "plugin", tmp_path / "source")
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--disable-pip-version-check"]
    if any(int(found.version.split(".")[0]) >= 77 for found in distributions(name="setuptools")):
        pip.append("--no-build-isolation")  # Then no network is needed.
    subprocess.run([*pip, "--target", tmp_path / "site", source], check=True)
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setattr(Blackboard, "storage", {})

    monitor = watch(Catalogue(HAZARD_GROUP, BUILT_IN).find("speed_limit")(limit=0.4))
    assert monitor.check(at(velocity=(0.3, 0, 0))) is None
    assert monitor.check(at(velocity=(0.3, 0.4, 0))) == Alarm("moving at 0.50 m/s, above 0.4 m/s")
    count = Catalogue(BEHAVIOUR_GROUP, {}).find("Count")("count", key="cups")
    count.tick_once()
    count.tick_once()
    assert Blackboard.get("cups") == 2
    del sys.modules["bt_estop_example_plugin"]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import absent_driver", "ModuleNotFoundError: No module named 'absent_driver'"),
        ("raise SystemExit('no licence')", "SystemExit: no licence"),
        ("def", "SyntaxError"),
        ("", "AttributeError"),
        ("Smoke = 3", "bad:Smoke is not callable"),
        ("class Smoke: ...", "bad:Smoke has no check method"),
    ],
)
def test_a_broken_plugin_is_named_and_breaks_nothing_else(provide, source, cause):
    provide("bad", "fire", source)
    provide("good", "smoke", GOOD)
    catalogue = Catalogue(HAZARD_GROUP, BUILT_IN)
    assert {"elapsed", "fire", "smoke"} <= set(catalogue.names())
    assert "good" not in sys.modules
    assert catalogue.find("smoke").__module__ == "good"
    assert catalogue.find("unheard_of") is None
    with pytest.raises(InputError, match=f"plugin 'fire' from bad 1.2 is broken: {cause}"):
        catalogue.find("fire")


def test_a_plugin_cannot_shadow_a_built_in(provide, caplog):
    provide("usurper", "flag", GOOD)
    catalogue = Catalogue(HAZARD_GROUP, BUILT_IN)
    assert catalogue.find("flag") is catalogue.find("flag") is BUILT_IN["flag"]
    assert caplog.messages == ["using the built-in 'flag', not the one from 'usurper 1.2'"]
    (plugin,) = [plugin for plugin in catalogue.plugins if plugin.name == "flag"]
    with pytest.raises(InputError, match="a built-in has that name"):
        plugin.load()


def test_two_plugins_with_one_name_are_both_named(provide):
    provide("first", "smoke", GOOD)
    provide("second", "smoke", GOOD)
    with pytest.raises(InputError, match="provides that name too") as raised:
        Catalogue(HAZARD_GROUP, BUILT_IN).find("smoke")
    assert "first 1.2" in str(raised.value)
    assert "second 1.2" in str(raised.value)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_parameter_of_a_built_in_is_documented(name):
    manual = (ROOT / "docs" / "hazards.md").read_text(encoding="utf-8").splitlines()
    row = next(line for line in manual if line.startswith(f"| `{name}` |"))
    for parameter in inspect.signature(BUILT_IN[name]).parameters:
        assert f"{parameter}: " in BUILT_IN[name].__doc__
        assert f"`{parameter}`" in row
