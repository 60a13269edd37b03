version: 1
robot:
  model: fr3
  calibration: arm.yaml
  tolerance: {radius: 4 %, surface: 5 mm, lag: 2 ms}
  stray: 12 mm
  max_stop_distance: 15 cm
  obstacles:
    - box: {min_corner: [0.7, 0.3, 0], max_corner: [0.9, 0.6, 0.4]}
container: {shape: mug, fill_volume: 250 ml, max_slosh: 6 deg}
tree:
  Selector:
    memory: true
    children:
      - EmergencyStop:
          hazards:
            - keep_out: {centre: [0, 1.5, 0.3], radius: 0.2 m, to: arm}
            - elapsed: {after: 0.4 s}
          child: {MoveTo: {goal: [0.5, -0.2, 0.3]}}
      - Log: Stopped
