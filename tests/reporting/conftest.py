"""Made-up runs whose figures are known in closed form."""

import json
import os
import shutil
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.browser import chromium
from bt_estop.arm.franka import FRANKAS
from bt_estop.arm.geometry import Mount
from bt_estop.liquid.container import Container
from bt_estop.liquid.shapes import Cylinder
from bt_estop.reporting.live import view
from bt_estop.reporting.live.server import Server
from bt_estop.reporting.live.sources import Files
from bt_estop.reporting.live.window import Window
from bt_estop.reporting.page import write_report


@dataclass
class Recording:
    """A trace and its events, which a test may change before writing them."""

    path: Path
    columns: dict
    header: dict
    events: list

    @property
    def events_path(self):
        return Path(f"{self.path}.events.jsonl")

    def event(self, kind):
        return next(event for event in self.events if event["event"] == kind)

    def add(self, time, kind, /, **fields):
        self.events.insert(-1, {"t": time, "event": kind, **fields})

    def write(self):
        table = np.column_stack(list(self.columns.values()))
        np.savetxt(self.path, table, "%.17g", ",", header=",".join(self.columns), comments="")
        lines = [json.dumps(entry) + "\n" for entry in [self.header, *self.events]]
        self.events_path.write_text("".join(lines))
        return self.path

    def write_bare(self):
        self.columns = {name: v for name, v in self.columns.items() if "slosh" not in name}
        self.write()
        self.events_path.unlink()
        return self.path


def _carried_poses(joints):
    poses = np.eye(4)
    for link, angles in zip(FRANKAS["panda"].links, joints.T, strict=True):
        turn = np.tile(np.eye(4), (len(joints), 1, 1))
        turn[:, :3, :3] = Rotation.from_rotvec(np.outer(angles, [0, 0, 1])).as_matrix()
        poses = poses @ link @ turn
    poses = poses @ Mount().transform()
    return poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3])


def _events(end, peak):
    cup = Container(Cylinder(0.04), fill_height=0.1, max_slosh=np.radians(5))
    names = [("Serve", "EmergencyStop"), ("Carry", "Lissajous"), ("Brake", "MpcStop")]
    nodes = [
        {"id": index, "parent": 0 if index else None, "name": name, "type": kind}
        for index, (name, kind) in enumerate(names)
    ]
    statuses = [
        *[(0.0, 0, "RUNNING"), (0.0, 1, "RUNNING"), (0.2, 1, "INVALID"), (0.2, 2, "RUNNING")],
        *[(0.45, 2, "SUCCESS"), (0.45, 0, "FAILURE")],
    ]
    stop = {"stop_time": 0.245, "stop_distance": 0.0625, "reaction_ms": 8.0}
    slosh = {"peak_slosh_deg": peak, "max_slosh_deg": 5.0}
    return [
        {"t": 0.0, "event": "tree", "nodes": nodes},
        {"t": 0.0, "event": "container", "container": cup.outline(), "surface_depth": 0.0},
        *({"t": t, "event": "status", "id": i, "status": s, "message": ""} for t, i, s in statuses),
        {"t": 0.1, "event": "solve", "ms": 3.0, "kind": "backup"},
        {"t": 0.2, "event": "hazard", "reason": "a person is near", "direction": [0, 1, 0]},
        {"t": 0.25, "event": "solve", "ms": 5.0, "kind": "stop"},
        {"t": 0.3, "event": "solve", "ms": 9.0, "kind": "stop"},
        {"t": 0.445, "event": "rest", **stop},
        {"t": end, "event": "summary", "status": "SUCCESS", "faults": [], **stop, **slosh},
    ]


@pytest.fixture(scope="module")
def browser():
    if shutil.which("chromium") is None and "CI" not in os.environ:
        pytest.skip("chromium is not on PATH")
    with chromium() as launched:
        yield launched


@pytest.fixture
def record(tmp_path):
    """Makes a run at 0.5 m/s that brakes at 2 m/s² from 0.2 s, with slosh peaking at 0.3 s.

    A free container goes along x, tilted by 3°. An arm turns its first joint by 2 rad a metre.
    """

    def make(arm=False, peak=4.0, duration=0.7, name="t.csv"):
        times = np.arange(round(duration * 1000) + 1) / 1000
        braking = np.clip(times - 0.2, 0, 0.25)
        travel = 0.5 * np.minimum(times, 0.45) - braking**2
        joints = np.add([0, -0.3, 0, -2.2, 0, 1.9, 0.7854], np.outer(2 * travel, np.eye(7)[0]))
        position = np.outer(travel, [1, 0, 0])
        rotation = Rotation.from_rotvec(np.tile([0, np.radians(3), 0], (len(times), 1)))
        if arm:
            position, rotation = _carried_poses(joints)
        wave = peak * np.exp(-(((times - 0.3) / 0.2) ** 2)) * np.cos(21 * (times - 0.3))
        columns = {"t": times, "stopping": times >= 0.2}
        columns |= zip("xyz", position.T, strict=True)
        columns |= zip(["qw", "qx", "qy", "qz"], np.roll(rotation.as_quat(), 1, 1).T, strict=True)
        if arm:
            columns |= {f"q{index + 1}": joints[:, index] for index in range(7)}
        columns |= {
            "slosh_deg": abs(wave),
            "slosh_x": np.tan(np.radians(wave)),
            "slosh_y": 0 * wave,
        }
        header = {"format": "bt-estop-run", "version": 1, "name": "tea", "model": "panda"}
        header |= {"method": "default", "arm": arm}
        return Recording(tmp_path / name, columns, header, _events(times[-1], peak))

    return make


@pytest.fixture
def watch(monkeypatch):
    """Looks at a trace, and gives the window. A slow test is not taken for a silent run."""
    monkeypatch.setattr(view, "SILENT", 1e3)
    watched = {}

    def look(path):
        window = Window(path.name)
        window, files = watched.setdefault(path, (window, Files(path, window)))
        files.look()
        return window

    return look


@pytest.fixture
def serve():
    servers = []

    def start(window):
        servers.append(Server(window, 0))
        threading.Thread(target=servers[-1].serve_forever, args=[0.01], daemon=True).start()
        return servers[-1]

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def show(browser, tmp_path):
    """Opens a trace's report offline. Any request or error on the page fails the test."""
    problems, output = [], tmp_path / "report.html"
    page = browser.new_page(offline=True)
    page.set_default_timeout(60_000)

    def refuse(route):
        problems.append(f"requested {route.request.url}")
        route.abort()

    page.route(lambda url: url != output.as_uri(), refuse)
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("console", lambda line: line.type == "error" and problems.append(line.text))

    def open_report(trace, width):
        write_report(trace, output)
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(output.as_uri())
        page.wait_for_selector("#clock:not(:empty)")
        return page

    yield open_report
    page.close()
    assert problems == []


@pytest.fixture
def record_tray(record):
    """Makes that run with a tray: the wave is in a mug that allows 9°, and a share of it in an
    espresso that allows 3°. Without `angles`, the events are as earlier releases wrote them."""

    def make(peak, share, angles=True):
        recording = record(peak=peak)
        cup = recording.event("container")["container"]
        cups = [
            cup | {"name": name, "at": [x, 0], "allowed_slosh_deg": limit}
            for name, x, limit in [("mug", -0.06, 9.0), ("espresso", 0.06, 3.0)]
        ]
        tray = {"shape": "tray", "profile": None, "box": [0.3, 0.2, 0.01], "fill_height": 0.01}
        recording.event("container")["container"] = tray | {"allowed_slosh_deg": 9.0, "cups": cups}
        recording.event("summary")["max_slosh_deg"] = 9.0
        wave = recording.columns["slosh_deg"]
        for row in range(0, len(wave), 10):
            slopes = np.tan(np.radians(np.outer([1, share], [wave[row], 0]))).round(3).tolist()
            peaks = (np.array([1, share]) * wave[row : row + 10].max()).round(2).tolist()
            recording.add(row / 1000, "cups", slopes=slopes, **{"angles": peaks} if angles else {})
        return recording

    return make
