"""An outside view of a trace. It shares no code with the product, and integrates another way."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

G = 9.81
real_time = pytest.mark.real_time  # see starvation.py

# Franka's data sheets: velocity, acceleration and jerk.
JOINT_LIMITS = {
    "panda": (
        [2.175] * 4 + [2.61] * 3,
        [15, 7.5, 10, 12.5, 15, 20, 20],
        [7500, 3750, 5000, 6250, 7500, 10000, 10000],
    ),
    "fr3": ([2.62] * 4 + [5.26, 4.18, 5.26], [10] * 7, [5000] * 7),
}


def cylinder_pendulum(radius, fill, tension=0.0):
    """Rod length and hinge depth of the first mode, from the closed forms. `tension` is in N/m."""
    k = 1.84118 / radius
    rod = 1 / (k * math.tanh(k * fill) * (1 + tension * k**2 / (1000 * G)))
    return rod, (math.cosh(k * fill) - 2) / (k * math.sinh(k * fill))


def while_held(trace, cut):
    """Write to `cut` the rows of `trace` over which the last container was held, and return it."""
    events = map(json.loads, Path(f"{trace}.events.jsonl").read_text("utf-8").splitlines()[1:])
    changes = [each for each in events if each["event"] == "container"]
    taken = max(index for index, each in enumerate(changes) if each["container"])
    first, last = (round(1000 * each["t"]) for each in changes[taken : taken + 2])
    header, *rows = Path(trace).read_text("utf-8").splitlines(keepends=True)
    Path(cut).write_text("".join([header, *rows[first:last]]), "utf-8")
    return cut


class Trace:
    def __init__(self, path):
        with open(path, encoding="utf-8") as file:
            names = file.readline().strip().split(",")
        table = dict(zip(names, np.loadtxt(path, delimiter=",", skiprows=1).T, strict=True))
        self.time, self.stopping = table["t"], table["stopping"] > 0
        self.position = np.column_stack([table[name] for name in "xyz"])
        self.rotation = Rotation.from_quat(np.column_stack([table[f"q{name}"] for name in "xyzw"]))
        self.joints = (
            np.column_stack([table[f"q{i}"] for i in range(1, 8)]) if "q1" in table else None
        )
        self.speed = np.linalg.norm(np.diff(self.position, axis=0), axis=1) * 1e3
        self.spin = (self.rotation[1:] * self.rotation[:-1].inv()).magnitude() * 1e3
        self.moving = (self.speed >= 0.01) | (self.spin >= 0.05)

    @property
    def hazard(self):
        """The row on which the first stop was called for."""
        assert self.stopping.any(), "there was no stop"
        return int(self.stopping.argmax())

    @property
    def stop_time(self):
        """Of a trace that ends with its only stop."""
        return max(np.flatnonzero(self.moving)[-1] + 1 - self.hazard, 0) / 1e3

    def slosh(self, rod, hinge=0.0):
        """Peak degrees of a spherical pendulum, by midpoint steps of its angular velocity."""
        axis = self.rotation.apply([0, 0, 1])
        felt = np.diff(self.position - hinge * axis, 2, axis=0) * 1e6 + [0, 0, G]
        felt = np.vstack([felt[:1], felt, np.tile([0, 0, G], (700, 1))]) / rod
        (x, y, z), (a, b, c) = axis[0], np.cross(axis[0], axis[1]) * 1e3
        normals, kick = [], 5e-4
        for u, v, w in felt.tolist():
            normals.append((x, y, z))
            a, b, c = (
                a + kick * (y * w - z * v),
                b + kick * (z * u - x * w),
                c + kick * (x * v - y * u),
            )
            p, q, r = (
                x + 5e-4 * (b * z - c * y),
                y + 5e-4 * (c * x - a * z),
                z + 5e-4 * (a * y - b * x),
            )
            x, y, z = (
                x + 1e-3 * (b * r - c * q),
                y + 1e-3 * (c * p - a * r),
                z + 1e-3 * (a * q - b * p),
            )
            kick = 1e-3
        axis = np.vstack([axis, np.tile(axis[-1], (699, 1))])
        return math.degrees(
            math.asin(min(np.linalg.norm(np.cross(normals, axis), axis=1).max(), 1))
        )

    def cup_slosh(self):
        return self.slosh(*cylinder_pendulum(0.04, 0.1))

    def assert_unspilled(self, limit=5.0, pendulum=None):
        """No starved machine excuses this: see excuses.py."""
        assert self.slosh(*(pendulum or cylinder_pendulum(0.04, 0.1))) <= limit

    def assert_safe(self, model="panda", limit=5.0, pendulum=None):
        """At rest in the end, unspilled, seated and within the joints' limits."""
        self.assert_unspilled(limit, pendulum)
        assert not self.moving[-50:].any()
        felt = np.diff(self.position, 2, axis=0) * 1e6 + [0, 0, G]
        assert np.sum(felt * self.rotation.apply([0, 0, 1])[1:-1], axis=1).min() >= 0.25 * G
        if self.joints is not None:
            for order, bound in enumerate(JOINT_LIMITS[model], start=1):
                rate = np.diff(self.joints, order, axis=0) * 1e3**order
                assert (np.abs(rate) <= 1.005 * np.array(bound)).all(), f"derivative {order}"
