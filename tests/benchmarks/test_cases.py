import json
from itertools import islice

from benchmarks.cases import GROUPS, command, random_states
from bt_estop.cli.main import main
from bt_estop.execution.single_stop import simulate


def test_random_states_cover_both_arms_and_every_group():
    states = list(islice(random_states(1), 200))
    assert {group for group, _ in states} == set(GROUPS)
    assert {scenario.settings.model for _, scenario in states} == {"panda", "fr3"}


def test_a_state_s_command_repeats_its_stop(capsys):
    scenario = next(random_states(1))[1]
    main([*command(scenario).split()[1:], "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert printed["stop_distance"] == simulate(scenario)[0].stop_distance
