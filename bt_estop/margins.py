"""Every margin that stands between a model and the real thing, with where it comes from.

Benchmarks are named as in docs/benchmarks.md. The planner aims inside these by amounts of its own,
which decide only how often it has to try again.
"""

# The liquid. Reserves are shares of the slosh limit that a motion may not use.

MODES = 8  # of each series. Set by `containers`: 32 modes stay inside the reserves below.
INTEGRATION_RESERVE = 0.01  # in every model. For leapfrog's error; `agreement` tests it.
TAIL_RESERVE = 0.09  # for the modes past the last, in the liquid as stated. Set by `containers`.
CORNER_TAIL_RESERVE = 0.05  # the same at a corner of the tolerance, which is an extreme already.
WATER_RESERVE = 0.06  # on the stated crest, for the orders past the second. Set by `water`.
MIN_SEATING = 0.25  # g along the axis. At 0 the liquid lifts out, which no model here would show.

# A tray. Not measured: they allow for the tolerance's lag, and for friction that is a little less.

GRIP_SHARE = 0.9  # of the lean at which a cup would slide or tip
SLOSH_OF_GRIP = 0.8  # of that, the steepest wave that a cup is allowed, and so its tilt at rest

# Where the models hold, from stops that went over the limit in OpenFOAM without them. A stop
# gives these up before anything that it owes, so they bind the planner and not the gate.

MOST_LEAN = 2.5  # slosh limits by which the force at the surface may lean from the axis
LEAST_LOAD = 0.5  # g along the axis

# A real arm's tracking error makes waves of its own. These are the shares that are left for motion.

UNCALIBRATED_SLOSH = 0.45  # set by `franka`, where heavy joints lag the wrist by up to 10 ms
POSITION_MODE_SLOSH = 0.6  # of that, where franky follows by position waypoints: `franka` again
REFIT_LEEWAY = 1.25  # on that, for a stop fitted to a later state: 0.56 is still about half

# Headroom above slosh that a motion did not cause, without which the arm could not move or stop.

HEADROOM = 0.2  # for the stop of an external motion
MOST_INHERITED = 0.6  # of that motion's slosh that counts for it, so that 0.2 stays free
MOVE_HEADROOM = 0.35  # for a move and its stops: HEADROOM, and 0.15 for the move's own waves
LEVELLING_HEADROOM = 0.02  # above the tilt of a container that starts nearly at its limit

# A move's stops are found before it starts, with this much of its share left unused. The liquid may
# then differ a little from the forecast. `availability` tests the first, and `franka` the second.

EXACT_ARM_RESERVE, REAL_ARM_RESERVE = 0.03, 0.1
REACTION_RESERVE = 0.01  # s by which the tree's ticks may grow, before a stop limit is exceeded

# In ticks. The arm holds HORIZON of its path and then a stop, so that is how far it drives on if
# Python freezes. It outlasts a full garbage collection, 0.15 s. A hazard waits for the next stop.

HORIZON, STOP_SPACING = 280, 20

# Shares of a real arm's limits. Set by `franka`, whose arm enforces libfranka's: franky turns a
# ramp of torque into steps that are steeper, and needs some acceleration and jerk to keep up.

TORQUE_SHARE = 0.9
TORQUE_RATE_SHARE = 0.65
COMMANDED_ACCELERATION_SHARE = 0.97
JERK_SHARE = 0.2
SPLINE_JERK_SHARE = 0.9  # a trajectory controller adds none, but its splines round each step off

# Seconds in which a joint may reach its full acceleration, where no jerk limit is given. It is an
# xArm's, the slowest that a maker states: 20 rad/s² at 500 rad/s³. A Franka takes 2 ms.
UNKNOWN_RAMP = 0.04

# Shares of its acceleration limits that a stop and a transport are planned with, from the same.

CALIBRATED_STOP, CALIBRATED_TRANSPORT = 0.95, 0.8
UNCALIBRATED_STOP, UNCALIBRATED_TRANSPORT = 0.88, 0.33

# Geometry, in metres.

WALL_TOLERANCE = 5e-4  # past a wall: about what a transport's tilt moves the surface by at its end
RESTING = 5e-4  # left off a container's underside, so that it can stand on an obstacle

# rad by which a joint may turn in a plan's last tick, and by which two plans may differ and be the
# same. That is 0.1 mrad/s: 500 times below `REST_SPIN`, and far above rounding.
NEGLIGIBLE_TURN = 1e-7
