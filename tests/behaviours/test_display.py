from py_trees.behaviours import Running

import bt_estop as bt


def test_tools_that_expect_one_child_of_a_decorator_get_the_guarded_one():
    task = Running("Task")
    guard = bt.EmergencyStop("Guard", task, [])
    listed = [node for node in guard.iterate(direct_descendants=True) if node is not guard]
    assert guard.decorated is guard.children[0] is listed[-1] is task
    assert {node.name for node in listed} == {"Task", "MPC stop"}
