kind: script
title: RAMD analysis of a reverse osmosis machine (Maihulla, Yusuf and Bala, 2021)
script: ../../experiments/papers/ramd_reverse_osmosis_machine.py
inputs:
  names: [raw water tank, sand filter, carbon filter, precision filter, RO membrane, product tank]
  failure: [0.005, 0.010, 0.015, 0.020, 0.025, 0.030]  # of one unit, per day
  repair: [0.07, 0.09, 0.11, 0.13, 0.15, 0.17]
  # [units needed, units in all], all active: as the equations have it, and as the prose does.
  equations: [[1, 2], [2, 2], [1, 2], [2, 2], [1, 3], [2, 2]]
  prose: [[2, 3], [2, 2], [2, 3], [2, 2], [3, 5], [2, 2]]
  days: {last: 360, step: 10}
  # Tables 5 to 10 give each subsystem in turn these two failure rates.
  swept: [[1e-4, 2e-4], [3e-4, 4e-4], [5e-4, 6e-4], [7e-4, 8e-4], [9e-4, 10e-4], [11e-4, 12e-4]]
  quoted_days: {table2: [30, 60], table3: [30, 60, 90], table9: [10, 50], exact: [10, 30]}
