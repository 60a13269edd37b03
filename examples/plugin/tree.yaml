# Uses the plugin beside this file:
#   pip install ./examples/plugin && bt-estop run examples/plugin/tree.yaml
version: 1
robot: {model: panda}
container: {shape: cylinder, diameter: 80 mm, fill_height: 100 mm, max_slosh: 5 deg}
tree:
  Selector:
    memory: true
    children:
      - EmergencyStop:
          hazards:
            - speed_limit: {limit: 0.4 m/s}
          child:
            Lissajous: {duration: 4 s}
      - Count: {key: stops}
