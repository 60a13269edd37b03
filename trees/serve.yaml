# Pick up a cup, carry it to a table, wait for a person who crosses the path, set it down, return.
version: 1
robot:
  walls:
    - {point: [0, 0, 12 cm], normal: [0, 0, -1]}  # the table top, raised by the cup's depth
container: &cup {shape: cylinder, diameter: 80 mm, fill_height: 100 mm, max_slosh: 5 deg}
blackboard:
  counter: [50 cm, 35 cm, 20 cm]
  table: [50 cm, -35 cm, 20 cm]
tree:
  Sequence:
    name: Serve
    memory: true
    children:
      - SetContainer: {name: Start empty-handed, container: none}
      - EmergencyStop:
          name: Fetch
          hazards: &touch
            - force: {limit: 20 N}
          child:
            Sequence:
              memory: true
              children:
                - OpenGripper
                - MoveTo: {name: To the counter, goal: {counter}}
                - Grasp: {width: 75 mm}
                - SetContainer: {name: Take the cup, container: *cup}
      - Parallel:
          policy: SuccessOnOne
          children:
            # Stands in for a sensor. It comes first, so that `guest` is there on the first tick.
            - SimulatedPerson:
                key: guest
                waypoints: [[2.4, -0.3, 0.3], [0.85, -0.2, 0.3], [0.85, -2.5, 0.3]]
                speed: 1 m/s
                pauses: [0, 0.5 s, 0]
            - EmergencyStop:
                name: Carry
                hazards:
                  - person: {key: guest, distance: 0.25 m, approach_speed: 1 m/s}
                  - force: {limit: 20 N}
                resume_after: 0.5 s
                child:
                  Sequence:
                    memory: true
                    children:
                      - MoveThrough:
                          name: To the table
                          waypoints: [[50 cm, 35 cm, 30 cm], [50 cm, -35 cm, 30 cm], {table}]
                          blend: 4 cm
                          speed: 0.5 m/s
                      - OpenGripper
                      - SetContainer: {name: Leave the cup, container: none}
      - EmergencyStop:
          name: Return
          hazards: *touch
          child:
            MoveThrough: {name: Home, waypoints: [[50 cm, -35 cm, 35 cm], [60 cm, 20 cm, 30 cm]], blend: 4 cm}
      - Log: Served
