format: bt-estop calibration
version: 1
model: fr3
delay: [0.00675]  # s
softness: [-0.0, -0.0, 0.0, -0.0, 0.0, -0.0, -0.0]  # rad/s for each Nm of inertial torque
lag: [0.0, 0.0, -0.0, 0.0, -0.0, 0.0, 0.0]  # s
friction: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # rad/s
drag: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # share of the velocity
recovery: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # 1/s
load: [0.73, -0.01, 0.0, 0.03]  # kg, and its centre in the flange's frame
scatter: [7.2469e-05, 6.3231e-05, 7.403e-05, 7.1567e-05, 7.3044e-05, 7.5203e-05, 6.8155e-05]  # rad rms, left unexplained
leftover: [0.00087445, 0.00099484, 0.0011437, 0.0014039, 0.0017692, 0.0021887, 0.002639, 0.0031071, 0.003736, 0.0048944, 0.0059986, 0.0075038, 0.0098986, 0.014468, 0.020833, 0.032748, 0.050965, 0.07258, 0.08773, 0.081737, 0.059984, 0.050079, 0.05032, 0.046252, 0.057093, 0.055604]  # rad of slosh that it causes, from 1 to 12 Hz
checksum: crc-505a6a55
