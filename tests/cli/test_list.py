import json

from bt_estop.cli.main import main


def test_lists_nodes_hazards_and_shapes_with_parameters(capsys):
    assert main(["list"]) == 0
    out = capsys.readouterr().out
    for line in ["goal: [3 x length] | {key}", "after: time", "diameter: length (optional)"]:
        assert f"\n      {line}\n" in out
    assert "Broken" not in out


def test_one_name_is_explained_down_to_nested_keys(capsys):
    assert main(["list", "robot"]) == 0
    out = capsys.readouterr().out
    assert "offset: [3 x length] = [0.0, 0.0, 0.15]\n              Centre of the resting" in out
    assert "MoveTo" not in out


def test_json(capsys):
    assert main(["list", "--json"]) == 0
    nodes = {node["name"]: node for node in json.loads(capsys.readouterr().out)["nodes"]}
    required = [each["name"] for each in nodes["Sequence"]["parameters"] if each["required"]]
    assert required == ["memory", "children"]


def test_a_near_miss(capsys):
    assert main(["list", "MoveToo"]) == 2
    assert "did you mean 'MoveTo'?" in capsys.readouterr().err
