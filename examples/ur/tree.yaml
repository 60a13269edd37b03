# A UR5e carries a cup across its table, and is stopped on the way.
version: 1
robot:
  urdf:
    file: ur5e/ur5e.urdf
    flange: tool0
    joint_limits: joint_limits.yaml
    tool: {mass: 1.4 kg, min_corner: [-4 cm, -4 cm, 0], max_corner: [4 cm, 4 cm, 12 cm]}
  joints: [0, -90 deg, 90 deg, -90 deg, -90 deg, 0]
  mount: {offset: [0, 0, 15 cm]}
  obstacles:
    - plane: {name: table, point: [0, 0, 0], normal: [0, 0, -1]}
ros:
  controller: /joint_trajectory_controller
container: {shape: cylinder, radius: 40 mm, fill_height: 100 mm, max_slosh: 5 deg}
tree:
  Selector:
    memory: true
    children:
      - EmergencyStop:
          hazards:
            - elapsed: 0.9 s
          child:
            MoveTo: {goal: [0.45, -0.5, 0.3]}
      - Log: Stopped for a hazard
