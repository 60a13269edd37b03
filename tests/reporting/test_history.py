from bt_estop.reporting.history import MAX_ENTRIES, MAX_NODES, entries, lanes
from bt_estop.reporting.run import read_run


def test_each_status_lasts_until_the_next(record):
    shown, _ = lanes(read_run(record().write()))
    assert [(lane.depth, [(s.start, s.end, s.status) for s in lane.spans]) for lane in shown] == [
        (0, [(0, 0.45, "RUNNING"), (0.45, 0.7, "FAILURE")]),
        (1, [(0, 0.2, "RUNNING")]),
        (1, [(0.2, 0.45, "RUNNING"), (0.45, 0.7, "SUCCESS")]),
    ]


def test_a_large_tree_keeps_the_nodes_that_ran(record):
    recording = record()
    idle = [{"id": i, "parent": 0, "name": "idle", "type": "Wait"} for i in range(10, 110)]
    recording.event("tree")["nodes"][1:1] = idle
    shown, left_out = lanes(read_run(recording.write()))
    assert [lane.name for lane in shown if lane.spans] == ["Serve", "Carry", "Brake"]
    assert left_out == 103 - MAX_NODES


def test_a_flickering_node_keeps_its_one_failure(record):
    recording = record()
    for step in range(5000):
        status = "FAILURE" if step == 1234 else ("RUNNING", "SUCCESS")[step % 2]
        recording.add(0.3 + step / 20_000, "status", id=1, status=status)
    statuses = [span.status for span in lanes(read_run(recording.write()))[0][1].spans]
    assert len(statuses) < 1000
    assert statuses.count("FAILURE") == 1


def test_a_flood_of_log_messages_hides_no_hazard(record):
    recording = record()
    for _ in range(MAX_ENTRIES):
        recording.add(0.1, "log", message="chatter")
    listed, unlisted = entries(read_run(recording.write()))
    assert [entry.kind for entry in listed[-2:]] == ["hazard", "rest"]
    assert unlisted == 3


def test_children_come_directly_below_their_parent(record):
    recording = record()
    recording.event("tree")["nodes"].append({"id": 3, "parent": 1, "name": "Leg", "type": "Wait"})
    shown, _ = lanes(read_run(recording.write()))
    assert [lane.name for lane in shown] == ["Serve", "Carry", "Leg", "Brake"]


def test_a_hazards_direction_is_given_without_noise(record):
    recording = record()
    recording.event("hazard")["direction"] = [0.528, -0.849, -3e-7]
    listed, _ = entries(read_run(recording.write()))
    assert listed[1].text == "a person is near (toward 0.53, -0.85, 0)"
