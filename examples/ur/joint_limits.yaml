# As in UR's MoveIt configuration. Speeds and ranges come from the URDF.
joint_limits:
  shoulder_pan_joint: &every_joint
    has_acceleration_limits: true
    max_acceleration: 5.0
  shoulder_lift_joint: *every_joint
  elbow_joint: *every_joint
  wrist_1_joint: *every_joint
  wrist_2_joint: *every_joint
  wrist_3_joint: *every_joint
