"""The frames and shapes that the page's 3D replay draws."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from bt_estop.arm.geometry import franka_links
from bt_estop.quantities import SLOSH_TOLERANCE_DEG, Array
from bt_estop.reporting.cup import Cup, cup_of
from bt_estop.reporting.motion import Motion
from bt_estop.reporting.run import Run
from bt_estop.reporting.thinning import Rows, evenly, extremes

_EVEN_FRAMES, _BRAKING_FRAMES, _PEAK_BUCKETS = 6000, 3000, 300


def replay_data(run: Run) -> dict[str, Any]:
    """What assets/replay.js needs, ready for JSON: a list for each measure, an item a frame."""
    motion = run.motion
    rows = _frame_rows(motion)
    held, cup_index = np.unique(run.held[rows], return_inverse=True)
    events = [run.containers[index] if index >= 0 else None for index in held]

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
        "tolerance": SLOSH_TOLERANCE_DEG,
        "phase": (2 * motion.stopping + motion.moving)[rows].tolist(),
        "arm": None if motion.joints is None else skeleton(motion.joints[rows]).round(3).tolist(),
        "cup": cup_index.tolist(),
        "cups": [
            None if event and not event["container"] else _cup_data(cup_of(event))
            for event in events
        ],
    }


def skeleton(joints: Array) -> Array:
    """The corners of the arm in the frame of its base, shape (rows, 6, 3).

    In order: shoulder, end of the upper arm, elbow, wrist, end of the wrist's offset, flange.
    """
    frame, origins = np.eye(4), []
    for link, angles in zip(franka_links(), joints.T, strict=True):
        turn = np.tile(np.eye(4), (len(joints), 1, 1))
        turn[:, :3, :3] = Rotation.from_rotvec(np.outer(angles, [0, 0, 1])).as_matrix()
        frame = frame @ link @ turn
        origins.append(frame[:, :3, 3])
    # The last link is an L, which runs along x and then along the flange's axis.
    flange_drop = np.linalg.norm(franka_links()[-1, 1:3, 3])
    corner = origins[6] - flange_drop * frame[:, :3, 2]
    return np.stack([origins[0], origins[2], origins[3], origins[4], corner, origins[6]], axis=1)


def _frame_rows(motion: Motion) -> Rows:
    """Even frames, with more where the arm brakes and one at every peak of slosh."""
    count = len(motion.times)
    picks = [
        evenly(np.arange(count), _EVEN_FRAMES),
        evenly(np.flatnonzero(motion.stopping & motion.moving), _BRAKING_FRAMES),
        np.array([count - 1]),
    ]
    if motion.slosh_deg is not None:
        picks.append(extremes(motion.slosh_deg, _PEAK_BUCKETS))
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
