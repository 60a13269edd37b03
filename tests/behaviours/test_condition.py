from operator import eq
from types import SimpleNamespace

import pytest
from py_trees.behaviour import Behaviour
from py_trees.behaviours import CheckBlackboardVariableValue, Failure, Running, StatusQueue, Success
from py_trees.blackboard import Blackboard
from py_trees.common import ComparisonExpression, Status
from py_trees.composites import Sequence

import bt_estop as bt
from bt_estop.behaviours.condition import Condition
from bt_estop.errors import InputError
from bt_estop.hazards.monitor import HazardMonitor
from bt_estop.hazards.protocol import Alarm

STATUSES = {status.name[0]: status for status in Status}


def play(letters):
    """The monitor's alarm and readiness, each second, for a behaviour with these statuses."""
    behaviour = StatusQueue("door", [STATUSES[letter] for letter in letters], eventually=None)
    monitor = HazardMonitor([Condition(behaviour, timeout=1.5)], realtime=False)
    monitor.open(print)
    try:
        return [
            (monitor.check(SimpleNamespace(time=t)), monitor.ready) for t in range(len(letters))
        ]
    finally:
        monitor.close()


def test_success_fires_and_running_keeps_the_last_result():
    alarms, ready = zip(*play("RFRSRF"), strict=True)
    assert alarms == (None, None, None, Alarm("door"), Alarm("door"), None)
    assert ready == (False, True, True, True, True, True)


@pytest.mark.parametrize(
    ("letters", "reason"),
    [("FRRR", "door stayed RUNNING for over 1.5 s"), ("I", "door returned no valid status")],
)
def test_no_result_is_a_fault(letters, reason):
    assert play(letters)[-1][0] == Alarm(reason, fault=True)


def test_a_subtree_is_set_up_and_shut_down():
    calls = []
    leaf = Success("leaf")
    leaf.setup = lambda **kwargs: calls.append(kwargs)
    leaf.shutdown = lambda: calls.append("shutdown")
    monitor = HazardMonitor([Condition(Sequence("both", False, [leaf]))], realtime=True)
    monitor.open(print, robot="arm")
    monitor.close()
    assert calls == [{"robot": "arm"}, "shutdown"]


def test_bad_behaviours_are_refused():
    leaf = Failure("leaf")
    with pytest.raises(InputError, match="wrap a py_trees behaviour in Condition"):
        HazardMonitor([leaf], realtime=False)
    with pytest.raises(InputError, match="must be a py_trees behaviour"):
        Condition(print)
    Sequence("task", False, [leaf])
    with pytest.raises(InputError, match="'leaf' is already a child of 'task'"):
        Condition(leaf)


def test_a_stock_check_reads_a_field_through_its_reading_and_a_lacking_one_is_a_fault(bench):
    Blackboard.set("door", bt.Reading(SimpleNamespace(data=True)))
    reasons = []
    for variable in ("door.data", "door.date"):
        check = CheckBlackboardVariableValue("Open", ComparisonExpression(variable, True, eq))
        guard = bt.EmergencyStop("Guard", Running("Task"), [bt.Condition(check)])
        bench(guard).tick(0.05)
        reasons.append((guard.alarm.reason.split(":")[0], guard.alarm.fault))
    assert reasons == [("Open", False), ("cannot read 'door.date'", True)]


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (None, "'door.data' is missing"),
        (bt.Reading(SimpleNamespace(data=False)), "'door.data' is stale"),
        (SimpleNamespace(data=False), None),
        (SimpleNamespace(data=None), None),
    ],
)
def test_a_compared_value_that_is_absent_or_stale_is_a_fault(bench, value, reason):
    if value is not None:
        Blackboard.set("door", value)
    check = CheckBlackboardVariableValue("Open", ComparisonExpression("door.data", True, eq))
    unreached = CheckBlackboardVariableValue("Other", ComparisonExpression("absent", True, eq))
    condition = bt.Condition(Sequence("Both", False, [check, unreached]))
    guard = bt.EmergencyStop("Guard", Running("Task"), [condition])
    bench(guard).tick(0.6)
    if reason is None:
        assert guard.alarm is None
    else:
        assert guard.alarm.fault
        assert guard.alarm.reason.startswith(reason)


def test_an_async_condition_is_refused():
    class Door(Behaviour):
        async def update(self):
            return Status.FAILURE

    with pytest.raises(InputError, match="update of 'door' is async"):
        Condition(Sequence("both", False, [Door("door")]))
