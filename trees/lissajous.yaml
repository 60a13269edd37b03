# The paper's experiment: carry its cup along a Lissajous curve, and stop near top speed.
version: 1
container: {shape: cylinder, diameter: 80 mm, fill_height: 100 mm, max_slosh: 5 deg}
tree:
  Selector:
    memory: true
    children:
      - EmergencyStop:
          hazards:
            - elapsed: {after: 0.667 s}
          child:
            Lissajous: {duration: 4 s}
      - Log: {message: Stopped for a hazard}
