from bt_estop import margins


def test_a_margin_changes_only_with_the_benchmark_that_set_it():
    assert {name: value for name, value in vars(margins).items() if name.isupper()} == {
        "GRIP_SHARE": 0.9,
        "SLOSH_OF_GRIP": 0.8,
        "MODES": 8,
        "INTEGRATION_RESERVE": 0.01,
        "TAIL_RESERVE": 0.09,
        "CORNER_TAIL_RESERVE": 0.05,
        "WATER_RESERVE": 0.06,
        "MIN_SEATING": 0.25,
        "MOST_LEAN": 2.5,
        "LEAST_LOAD": 0.5,
        "UNCALIBRATED_SLOSH": 0.45,
        "POSITION_MODE_SLOSH": 0.6,
        "REFIT_LEEWAY": 1.25,
        "HEADROOM": 0.2,
        "MOST_INHERITED": 0.6,
        "SPLINE_JERK_SHARE": 0.9,
        "UNKNOWN_RAMP": 0.04,
        "TORQUE_SHARE": 0.9,
        "TORQUE_RATE_SHARE": 0.65,
        "COMMANDED_ACCELERATION_SHARE": 0.97,
        "JERK_SHARE": 0.2,
        "CALIBRATED_STOP": 0.95,
        "CALIBRATED_TRANSPORT": 0.8,
        "UNCALIBRATED_STOP": 0.88,
        "UNCALIBRATED_TRANSPORT": 0.33,
        "WALL_TOLERANCE": 5e-4,
        "RESTING": 5e-4,
        "NEGLIGIBLE_TURN": 1e-7,
    }
