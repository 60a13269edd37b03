version: 1
robot:
  model: fr3
  walls: [{point: [0, 0, 12 cm], normal: [0, 0, -1]}]
container: {shape: cylinder, diameter: 80 mm, fill_height: 100 mm, max_slosh: 5 deg}
blackboard: {door: false, goal: [0.5, -0.2, 0.3]}
subtrees:
  Say: {tree: {Log: Stopped}}
tree:
  Selector:
    memory: true
    children:
      - EmergencyStop:
          name: Guard
          hazards:
            - flag: {key: door, reason: the door is open}
            - elapsed: {after: 0.3 s}
          child:
            MoveTo: {name: Carry, goal: {goal}}
      - Subtree: Say
