"""The paper's experiments, and seeded random states, as scenarios."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bt_estop import Container, Cylinder, RobotSettings, Rod
from bt_estop.arm.franka import LIMITS
from bt_estop.errors import InputError
from bt_estop.execution.single_stop import Scenario
from bt_estop.planning.stop.braking import Start
from bt_estop.planning.stop.corridor import Corridor
from bt_estop.planning.stop.problem import StopProblem

PAPER_TWIST = (-0.12, 0.32, 0.35, 0.35, 0.06, -0.01)
DIAGONAL = (3**-0.5, 3**-0.5, 3**-0.5, 0.0, 0.0, 0.0)
READY = (0.0, -0.3, 0.0, -2.2, 0.0, 1.9, 0.7854)
CUP = Container(Cylinder(0.04), 0.1, max_slosh=math.radians(5))
CUP_ROD = 0.021  # m, the paper's figure for that cup

GROUPS = ("ordinary", "near a joint limit", "near singular", "too late for a joint")
ORDINARY, NEAR_LIMIT, NEAR_SINGULAR, TOO_LATE = GROUPS
LIMIT_ROOM = 0.25  # rad
SMALLEST_GAIN = 0.05  # the Jacobian's least singular value


def rod(length: float, degrees: float = 5.0, span: tuple[float, float] | None = None) -> Container:
    """One pendulum, hinged at the container's origin."""
    return Container(Rod(length), max_slosh=math.radians(degrees), rod_range=span)


def free(
    container: Container, twist: tuple[float, ...], method: str = "default", ideal: bool = False
) -> Scenario:
    """A free container under the Panda's Cartesian limits."""
    return Scenario(container, twist, RobotSettings(method=method, ideal=ideal))


def on_arm(
    container: Container = CUP, method: str = "default", model: str = "panda", ideal: bool = False
) -> Scenario:
    """The paper's twist, on an arm in its ready posture."""
    settings = RobotSettings(model=model, joints=READY, method=method, ideal=ideal)
    return Scenario(container, PAPER_TWIST, settings, arm=True)


def scenario_start(scenario: Scenario) -> tuple[StopProblem, Start]:
    """What a planner is given at the moment of the hazard."""
    problem, _, coasting = scenario.posed()
    chain, joints = problem.chain, coasting.between(-1, 1)
    return problem, Start(joints, problem.liquid.carried(chain, joints), Corridor.of(chain, joints))


def random_states(
    seed: int,
    radii: tuple[float, float] = (0.015, 0.06),
    depths: tuple[float, float] = (0.3, 3.0),
    degrees: tuple[float, float] = (2.0, 12.0),
) -> Iterator[tuple[str, Scenario]]:
    """Endless states of a cylinder on an arm, each with its group.

    `depths` are in radii. Half the postures are within 0.8 rad of the ready one, and half are
    anywhere in the joints' ranges. A state in which a joint is already past 95 % of its speed limit
    is drawn again.
    """
    rng = np.random.default_rng(seed)

    def vector(longest: float) -> np.ndarray:
        direction = rng.normal(size=3)
        return rng.uniform(0.06, 1.0) * longest * direction / np.linalg.norm(direction)

    while True:
        model = str(rng.choice(sorted(LIMITS)))
        limits = LIMITS[model]
        anywhere = rng.uniform(limits.low, limits.high)
        nearby = np.clip(READY + rng.uniform(-0.8, 0.8, 7), limits.low + 0.01, limits.high - 0.01)
        joints = (anywhere if rng.random() < 0.5 else nearby).round(4)
        twist = np.concatenate([vector(0.8), vector(0.5)]).round(4)
        radius = round(rng.uniform(*radii), 4)
        fill = round(radius * math.exp(rng.uniform(*np.log(depths))), 4)
        allowed = math.radians(round(rng.uniform(*degrees), 1))
        settings = replace(RobotSettings(), model=model, joints=tuple(joints.tolist()))
        container = Container(Cylinder(radius), fill, max_slosh=allowed)
        scenario = Scenario(container, tuple(twist.tolist()), settings, arm=True)
        try:
            problem, start = scenario_start(scenario)
        except InputError:
            continue
        velocity = start.velocity
        if (np.abs(velocity) > 0.95 * limits.allowed_speed(joints, velocity)).any():
            continue
        reached = joints + velocity * np.abs(velocity) / (2 * limits.acceleration)
        if ((reached < limits.low) | (reached > limits.high)).any():
            yield TOO_LATE, scenario
        elif np.linalg.svd(problem.chain.jacobian(joints))[1][-1] < SMALLEST_GAIN:
            yield NEAR_SINGULAR, scenario
        elif np.minimum(joints - limits.low, limits.high - joints).min() < LIMIT_ROOM:
            yield NEAR_LIMIT, scenario
        else:
            yield ORDINARY, scenario


def command(scenario: Scenario) -> str:
    """The command that repeats one of `random_states`."""
    container, settings = scenario.container, scenario.settings
    words = [
        "bt-estop stop --twist", *scenario.twist,
        "--max-slosh-deg", round(math.degrees(container.allowed_slosh), 6),
        "--cylinder", container.shape.radius, container.level,
        "--arm", settings.model, "--joints", *settings.joints,
    ]  # fmt: skip
    return " ".join(map(str, words))
