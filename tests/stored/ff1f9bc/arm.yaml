format: bt-estop calibration
version: 2
model: "ur5e"
delay: [0.0]  # s
smoothing: [0.0]  # s, of a first-order lag
scatter: [2.5605e-06, 2.5827e-06, 2.505e-06, 2.6503e-06, 2.415e-06, 2.7449e-06]  # rad rms, left unexplained
leftover: [2.6648e-05, 3.2801e-05, 4.0915e-05, 5.1562e-05, 6.5349e-05, 8.1174e-05, 0.00010132, 0.00013109, 0.00017882, 0.00022879, 0.00030329, 0.00036534, 0.00038477, 0.0004291, 0.00049953, 0.0005355, 0.00069952, 0.0010427, 0.0013883, 0.0012838, 0.0012873, 0.0014951, 0.0025222, 0.0022347, 0.001693, 0.0028487]  # rad of slosh that it causes, from 1 to 12 Hz
checksum: crc-cd0d535f
