# A barista: for each order, take a cup from the side, fill it, and put it on the bar. The arm slows
# as a guest comes near, stops if they come too near, and carries on once they have stepped back.
version: 1
robot:
  model: fr3
  mount: {offset: [2 cm, -2 cm, 11 cm], axis: [1, -1, 0]}  # a side grip in the Franka Hand
  obstacles:
    - plane: {name: counter, point: [0, 0, 0], normal: [0, 0, -1]}
    - box: {name: machine, min_corner: [50 cm, 46 cm, 0], max_corner: [80 cm, 75 cm, 55 cm]}
    - box: {name: bar, min_corner: [44 cm, -20 cm, 0], max_corner: [74 cm, -10 cm, 16 cm]}
blackboard:
  stack: [36 cm, 40 cm, 30 cm]
  spout: [60 cm, 38 cm, 30 cm]
  orders:  # the place of each: with the cup standing on the bar
    - [48 cm, -15 cm, 23.6 cm]
    - [58 cm, -15 cm, 23.6 cm]
    - [68 cm, -15 cm, 23.6 cm]
subtrees:
  order:
    tree:
      Sequence:
        name: One order
        memory: true
        children:
          - MoveTo: {name: To the cups, goal: {stack}}
          - Grasp: {width: 66 mm}
          - SetContainer:
              name: Take a cup
              container: {shape: paper_cup, fill_height: 0, bottom_thickness: 4 mm}
              surface_depth: 72 mm  # the mount's offset is where a full cup's surface will be
          - MoveTo: {name: To the spout, goal: {spout}}
          - Wait: {name: Fill, duration: 1 s}
          - SetContainer:
              name: Full
              container: {shape: paper_cup, fill_height: 72 mm, max_slosh: 6 deg, bottom_thickness: 4 mm}
          - MoveThrough:
              name: To the bar
              waypoints: [[58 cm, -10 cm, 32 cm], {place}]
              blend: 6 cm
          - OpenGripper
          - SetContainer: {name: Leave the cup, container: none}
          - MoveTo: {name: Lift clear, goal: [58 cm, -20 cm, 38 cm]}
          - Log: Served
tree:
  Parallel:
    policy: SuccessOnOne
    children:
      # Stands in for a sensor. It comes first, so that `guest` is there on the first tick.
      - SimulatedPerson:
          key: guest
          waypoints: [[2.5, -2.5, 0.4], [0.8, -0.5, 0.4], [1.6, -1.1, 0.4], [3, -3, 0.4]]
          speed: 0.7 m/s
          delay: 1 s
          pauses: [0, 1 s, 2 s, 0]
      - EmergencyStop:
          name: Mind the guest
          hazards:
            - person:
                key: guest
                distance: 0.25 m
                approach_speed: 0.7 m/s
                slow_from: 1.2 m
            - force: {limit: 20 N}
          resume_after: 0.5 s
          child:
            ForEach:
              name: Each order
              source_key: orders
              target_key: place
              child: {Subtree: order}
