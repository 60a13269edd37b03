import json
import re
import subprocess
import sys

import pytest
from py_trees.blackboard import Blackboard

from bt_estop.cli.main import main


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def check(text, *options):
        (tmp_path / "t.yaml").write_text(text)
        return main(["check", "t.yaml", *options]), *capsys.readouterr()

    return check


def test_prints_the_tree(capsys):
    assert main(["check", "lissajous"]) == 0
    out, err = capsys.readouterr()
    assert out.startswith("Selector  memory: true\n    EmergencyStop  hazards: [{elapsed: ")
    assert "\n        Lissajous  duration: " in out
    assert out.endswith("is valid: 4 nodes, 0 warnings\n")
    assert err == ""


def test_warns_only_of_the_unguarded_transport(check):
    status, _, err = check("""tree:
      Sequence:
        memory: true
        children:
          - EmergencyStop: {hazards: [manual], child: {Inverter: Lissajous}}
          - Lissajous: {name: bare}
    """)
    assert status == 0
    assert (
        err == "warning: t.yaml:6:13: 'bare' has no EmergencyStop above it, so no hazard stops it\n"
    )


def test_warns_of_each_container(check):
    cup = "{shape: cylinder, radius: 4 cm, fill_height: 0.1, max_slosh: 40 deg}"
    status, out, err = check(f"container: {cup}\ntree: {{SetContainer: {cup}}}", "--json")
    places = {warning.split(": ")[0] for warning in json.loads(out)["warnings"]}
    assert (status, places, err) == (0, {"t.yaml", "t.yaml:2:8"}, "")


def test_a_fault_is_one_line(check):
    message = "bt-estop: t.yaml:1:7: unknown node 'Sucess'; did you mean 'Success'?\n"
    assert check("tree: Sucess") == (2, "", message)


def test_names_stay_text(check):
    _, out, _ = check('tree: {Log: {name: "\\e[2J", message: "a\\nb"}}')
    assert out.splitlines()[0] == r'Log "\x1b[2J"  message: a\nb'


def test_paths_are_timed(capsys):
    assert main(["check", "lissajous", "--paths", "--json"]) == 0
    transports = json.loads(capsys.readouterr().out)["transports"]
    assert [transport["name"] for transport in transports] == ["Lissajous"]
    assert transports[0]["duration"] >= 4


def test_paths_use_initial_values_and_leave_none_behind(check):
    _, out, _ = check("blackboard: {spot: [0.5, 0.1, 0.3]}\ntree: {MoveTo: {spot}}", "--paths")
    assert re.search(r"^MoveTo: \d\.\d\d s$", out, re.MULTILINE)
    assert not Blackboard.exists("spot")


def test_the_slow_libraries_stay_out():
    program = (
        "import sys; from bt_estop.cli.main import main; main(['check', 'lissajous']); "
        "slow = {'scipy', 'numba', 'matplotlib', 'plotly', 'roboticstoolbox'}; "
        "print(sorted(slow & sys.modules.keys()))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.endswith("0 warnings\n[]\n")
