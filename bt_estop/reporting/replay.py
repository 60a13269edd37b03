"""The frames and shapes that the page's 3D replay draws."""

from __future__ import annotations

import itertools
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from bt_estop.quantities import SLOSH_TOLERANCE_DEG, Array
from bt_estop.reporting.arm import RecordedArm
from bt_estop.reporting.cup import Cup, cup_of, cup_on_tray
from bt_estop.reporting.events import Event
from bt_estop.reporting.run import Run
from bt_estop.reporting.thinning import Rows, evenly, extremes

_EVEN_FRAMES, _BRAKING_FRAMES, _PEAK_BUCKETS = 6000, 3000, 300


def replay_data(run: Run) -> dict[str, Any]:
    """What assets/replay.js needs, ready for JSON: a list for each measure, an item a frame."""
    motion = run.motion
    rows = _frame_rows(run)
    held, cup_index = np.unique(run.held[rows], return_inverse=True)
    events = [run.containers[index] if index >= 0 else None for index in held]
    cells, surfaces = run.events.of("cell") or [{"t": 0.0}], run.events.of("cups")
    arm = None if motion.joints is None else run.arm

    def sampled(values: Array | None, decimals: int) -> list[Any] | None:
        return None if values is None else values[rows].round(decimals).tolist()

    return {
        "t": sampled(motion.times, 6),
        "position": sampled(motion.position, 4),
        "quaternion": sampled(motion.rotation.as_quat(), 4),
        "slope": sampled(motion.slope, 4),
        "speed": sampled(motion.speed, 2),
        "tilt": sampled(motion.tilt_deg, 1),
        "slosh": sampled(motion.slosh_deg, 2),
        "cupSlosh": _cup_slosh(run, rows),
        "tolerance": SLOSH_TOLERANCE_DEG,
        "phase": (2 * motion.stopping + motion.moving)[rows].tolist(),
        "joints": sampled(motion.joints, 3) if arm else None,
        "arm": _arm_data(arm, cells[0]) if arm else None,
        "obstacles": [each["corners"] for each in cells[0].get("obstacles", [])],
        "later": [[cell["t"], [it["corners"] for it in cell["obstacles"]]] for cell in cells[1:]],
        "surfaces": _surfaces(surfaces, motion.times[rows]) if surfaces else None,
        "people": _people(run.events.of("people"), motion.times[rows]),
        "zones": [[event["t"], _zones(event)] for event in run.events.of("zones")],
        "cup": cup_index.tolist(),
        "cups": [
            None if event and not event["container"] else _held_data(event) for event in events
        ],
    }


def _surfaces(events: list[Event], times: Array) -> list[Any]:
    """The slope in each cup on a tray, as last noted at each of `times`."""
    noted = np.searchsorted([event["t"] for event in events], times, side="right") - 1
    return [events[max(index, 0)]["slopes"] for index in noted]


def _cup_slosh(run: Run, rows: Rows) -> list[list[list[Any]]] | None:
    """For each frame, the name, slosh and limit of each cup on the tray that holds liquid."""
    cups = [cup for cup in run.cups if cup.name]
    frames: list[list[list[Any]]] = [[] for _ in rows]
    for cup in cups:
        _, shown, own = np.intersect1d(rows, cup.rows, return_indices=True)
        angles, limits = (
            cup.angle_deg[own].round(2).tolist(),
            cup.allowed_deg[own].round(3).tolist(),
        )
        for frame, angle, allowed in zip(shown, angles, limits, strict=True):
            frames[frame].append([cup.name, angle, allowed])
    return frames if cups else None


def _people(events: list[Event], times: Array) -> list[Any] | None:
    """Where they were last seen at each of `times`."""
    noted = np.searchsorted([event["t"] for event in events], times, side="right")
    return [events[index - 1]["people"] if index else [] for index in noted] if events else None


def _zones(event: Event) -> list[dict[str, Any]]:
    return [{key: zone[key] for key in ("corners", "radius")} for zone in event["zones"]]


def _held_data(event: Event | None) -> dict[str, Any]:
    """A container, or a tray and what it `carries`."""
    data = _cup_data(cup_of(event))
    if event and "cups" in event["container"]:
        data["allowed"] = None  # each cup has its own limit
        data["carries"] = [
            _cup_data(cup_on_tray(event, cup)) | {"at": cup["at"], "name": cup["name"]}
            for cup in event["container"]["cups"]
        ]
    return data


def _arm_data(arm: RecordedArm, cell: dict[str, Any]) -> dict[str, Any]:
    """How the base is turned, each joint's frame in its parent's, and the body's solids."""
    parts = [
        {"joint": part.frame, "holds": part.name in ("the fingers", "the tool")}
        | _hull(tuple(map(tuple, part.balls.tolist())))
        for part in arm.parts
    ]
    base = cell.get("base") or np.eye(3).tolist()
    return {"base": base, "links": arm.links.tolist(), "parts": parts}


@lru_cache(maxsize=256)  # the live page asks again and again
def _hull(rows: tuple[tuple[float, ...], ...]) -> dict[str, Any]:
    """The `points` and outward `faces` of a solid round some balls."""
    ways = np.array([way for way in itertools.product((-1, 0, 1), repeat=3) if any(way)])
    ways, balls = ways / np.linalg.norm(ways, axis=1, keepdims=True), np.array(rows)
    points = (balls[:, None, :3] + np.maximum(balls[:, None, 3:], 1e-3) * ways).reshape(-1, 3)
    hull = ConvexHull(points)
    corners = points[hull.simplices]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    inward = np.sum(normals * hull.equations[:, :3], axis=1, keepdims=True) < 0
    faces = np.where(inward, hull.simplices[:, ::-1], hull.simplices)
    return {
        "points": points[hull.vertices].round(4).tolist(),
        "faces": np.searchsorted(hull.vertices, faces).tolist(),
    }


def _frame_rows(run: Run) -> Rows:
    """Even frames, with more where the arm brakes and one at every peak of slosh."""
    motion = run.motion
    count = len(motion.times)
    picks = [
        evenly(np.arange(count), _EVEN_FRAMES),
        evenly(np.flatnonzero(motion.stopping & motion.moving), _BRAKING_FRAMES),
        np.array([count - 1]),
    ]
    buckets = max(_PEAK_BUCKETS // (len(run.cups) or 1), 1)
    picks += [cup.rows[extremes(cup.angle_deg, buckets)] for cup in run.cups]
    return np.unique(np.concatenate(picks))


def _cup_data(cup: Cup) -> dict[str, Any]:
    return {
        "outline": cup.outline.round(4).tolist(),
        "heights": cup.heights.round(5).tolist(),
        "radii": cup.radii.round(5).tolist(),
        "surface": cup.surface,
        "allowed": cup.allowed_slosh_deg,
        "toScale": cup.to_scale,
    }
