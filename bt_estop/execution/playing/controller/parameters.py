"""What the controller's parameters must be for a stream of overlapping plans."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from bt_estop.arm.model import Arm

# Each with the only value that will do, and what another would cause.
_NEEDED = {
    "interpolation_method": ("splines", "it would step from knot to knot"),
    "allow_trajectory_replacement": (False, "it would begin each plan afresh, and jump"),
    "speed_scaling.initial_scaling_factor": (1.0, "its speed is scaled, which makes it jump"),
    "use_sim_time": (False, "it would not play plans in real time"),
}
_SET_WHILE_RUNNING = ("allow_trajectory_replacement",)


def objections(
    parameters: Mapping[str, Any], model: Arm, controller: str, has_slider: bool = False
) -> Iterator[str]:
    """Yield each reason why the controller cannot be used. A parameter that it lacks is none.

    `has_slider` tells whether the arm's driver scales its speed, as a UR's does.
    """
    theirs = list(parameters.get("joints", model.joint_names))
    if sorted(theirs) != sorted(model.joint_names):
        yield f"has the joints {', '.join(theirs)}, and the arm {', '.join(model.joint_names)}"
    for name, (needed, otherwise) in _NEEDED.items():
        if (value := parameters.get(name, needed)) != needed:
            advice = "set it in the controller's YAML file, and start the driver again"
            if name in _SET_WHILE_RUNNING:
                advice = f"run `ros2 param set {controller} {name} {str(needed).lower()}`"
            yield f"has {name} set to {value}, and needs {needed}, or {otherwise}: {advice}"
    scales = "scaled" in controller or parameters.get("speed_scaling.state_interface")
    if has_slider and parameters and not scales:
        yield (
            "ignores the arm's speed scaling, so it would run on through a pause and then jump: "
            "activate scaled_joint_trajectory_controller in its place"
        )


def doubts(parameters: Mapping[str, Any], model: Arm, lag: float) -> Iterator[str]:
    """What may go wrong with it, on an arm that trails by `lag` seconds."""
    if "joints" not in parameters:
        yield "does not give its parameters, so they were not checked"
    if "position" not in parameters.get("command_interfaces", ["position"]):
        yield "does not command positions, so its gains decide how well a stop is followed"
    for name, speed in zip(model.joint_names, model.limits.velocity, strict=True):
        if 0 < (tolerance := parameters.get(f"constraints.{name}.trajectory", 0)) < lag * speed:
            yield (
                f"halts at once, which spills, if '{name}' is {tolerance:g} rad off its path: "
                f"set constraints.{name}.trajectory to {lag * speed:.2g} or more"
            )
