kind: script
title: The Marshall-Olkin inverse Maxwell law (Yadav, Kumar and Panwar, 2021)
script: ../../experiments/papers/marshall_olkin_inverse_maxwell.py
files:
  gag: data/gag_urine.csv
  relief: data/relief_times.csv
inputs:
  # Every `law` and every pair is [alpha, theta].
  start: [1.0, 0.1]
  point: {law: [0.5, 1.5], y: 1.1}
  table_1: [[0.5, 0.5], [0.5, 1.0], [1.5, 0.5], [1.5, 1.0]]
  peaks: [[0.5, 1.1], [1.0, 1.15], [1.8, 1.1], [1.1, 0.9], [0.8, 0.7]]
  loading: {strength: [1.8, 0.8], stress: [0.5, 0.8]}
  records: {law: [0.5, 0.2], times: [1.1, 1.4, 1.7, 1.9, 2.2, 2.7, 4.1]}
  system: {law: [1.2, 0.85], needed: 2, units: 3, t: 1.0}
