version: 1
robot:
  model: fr3
  mount: {offset: [0, 0, 30 cm]}
container:
  shape: tray
  length: 30 cm
  width: 22 cm
  friction: 0.3
  cups:
    - {name: coffee, shape: mug, fill_volume: 250 ml, at: [8 cm, 0]}
    - {shape: cylinder, radius: 30 mm, fill_height: 90 mm, max_slosh: 6 deg, at: [-7 cm, 4 cm]}
tree:
  Selector:
    memory: true
    children:
      - EmergencyStop:
          hazards:
            - elapsed: {after: 0.3 s}
          child: {MoveTo: {goal: [0.5, -0.1, 0.2]}}
      - Log: Stopped
