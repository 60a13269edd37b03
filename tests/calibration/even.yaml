format: bt-estop calibration
version: 1
model: fr3
delay: [0.0065]  # s
softness: [0.0, 0.0, 0.0, -0.0, -0.0, -0.0, -0.0]  # rad/s for each Nm of inertial torque
lag: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # s
friction: [-0.0, -0.0, -0.0, 0.0, 0.0, 0.0, 0.0]  # rad/s
drag: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # share of the velocity
recovery: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # 1/s
load: [0.73, -0.01, 0.0, 0.03]  # kg, and its centre in the flange's frame
scatter: [0.0001855, 0.0001765, 0.00018753, 0.00017943, 0.00018554, 0.00018592, 0.00017275]  # rad rms, left unexplained
leftover: [0.0014353, 0.0015992, 0.0018229, 0.0021872, 0.0026282, 0.0032173, 0.0040546, 0.0050748, 0.0063841, 0.0082972, 0.011273, 0.015443, 0.021724, 0.031435, 0.04873, 0.077296, 0.13263, 0.19755, 0.24186, 0.22315, 0.16675, 0.13761, 0.14474, 0.11778, 0.14427, 0.13972]  # rad of slosh that it causes, from 1 to 12 Hz
checksum: crc-57928968
