# Carry a cup to and fro under a stop button, a people tracker and a laser scanner.
# After each stop it waits for the reset service.
version: 1
container: {shape: cylinder, diameter: 80 mm, fill_height: 100 mm, max_slosh: 5 deg}
ros:
  subscribe:
    button: {topic: /estop, type: std_msgs/Bool}
    people: {topic: /people, type: geometry_msgs/PoseArray}
    scan: {topic: /scan, type: sensor_msgs/LaserScan}
tree:
  EmergencyStop:
    name: Guard
    resume_on_reset: true
    hazards:
      - flag: {key: button.data, reason: the button was pressed}
      - person:
          key: people
          distance: 0.8 m
          sensor: {frame: camera, position: [2, 0, 1.5], rpy: [0, 0, 180 deg]}
      - scan:
          key: scan
          sensor: {frame: laser, position: [0.2, 0, -0.6]}
          polygon: [[0.8, -1], [1.6, -1], [1.6, 1], [0.8, 1]]
          min_points: 3
    child:
      MoveThrough:
        name: To and fro
        waypoints: [[0.55, -0.3, 0.3], [0.55, 0.3, 0.3], [0.55, -0.3, 0.3]]
        speed: 0.3 m/s
