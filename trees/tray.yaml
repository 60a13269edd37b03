# Carry three drinks on a tray, and stop for a guest who steps in.
version: 1
robot:
  mount: {offset: [0, 0, 30 cm]}  # the centre of the tray's top face, which hangs below the hand
container:
  shape: tray
  length: 30 cm
  width: 22 cm
  friction: 0.3
  cups:
    - {name: coffee, shape: mug, fill_volume: 250 ml, max_slosh: 5 deg, at: [8 cm, 0]}
    - {name: water, shape: cylinder, radius: 30 mm, height: 110 mm, fill_height: 90 mm, max_slosh: 6 deg, at: [-7 cm, 5 cm]}
    - {name: tea, shape: paper_cup, fill_volume: 200 ml, max_slosh: 6 deg, at: [-7 cm, -5 cm]}
tree:
  Parallel:
    policy: SuccessOnOne
    children:
      - SimulatedPerson:
          key: guest
          waypoints: [[2.4, -0.3, 0.3], [0.9, -0.2, 0.3], [0.9, -2.5, 0.3]]
          speed: 1 m/s
          pauses: [0, 0.5 s, 0]
      - EmergencyStop:
          hazards:
            - person: {key: guest, distance: 0.25 m, approach_speed: 1 m/s}
          resume_after: 0.5 s
          child:
            MoveTo: {name: To the table, goal: [50 cm, -40 cm, 25 cm]}
