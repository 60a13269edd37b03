# Move a beaker to a balance. After a hazard nothing moves again until someone resets the stop,
# however often Retry asks. So this tree fails, and `bt-estop run` exits with status 1.
version: 1
robot: {model: fr3}
container:
  shape: beaker
  fill_height: 60 mm
  fill_range: [50 mm, 70 mm]  # the limit holds however well it was filled
  max_slosh: 6 deg
blackboard:
  sash_closing: false
tree:
  Retry:
    num_failures: 5
    child:
      EmergencyStop:
        reset_key: operator_reset
        hazards:
          - flag: {key: sash_closing, reason: the fume hood's sash is closing}
          - contact
          - elapsed: {after: 0.9 s, lasting: 0.1 s}  # stands in for a passing alarm
        child:
          MoveTo: {name: To the balance, goal: [45 cm, -30 cm, 25 cm], speed: 0.4 m/s}
