kind: script
title: Scheduled replacement of a series-parallel system (Waziri and Yusuf, 2021)
script: ../../experiments/papers/discrete_scheduled_replacement.py
inputs:
  fatal: [[0.0014, 2], [0.003, 3], [0.004, 4]]       # lambda and shape of the three units in parallel
  minor: [[0.03, 4, 3], [0.002, 3, 2], [0.03, 3, 2]] # lambda, shape and cost of a minimal repair
  failure_cost: 50
  preventive_cost: 40
  periods: [1, 2, 3, 4]
  multiples: 15
  times: [4, 10, 30] # at which the reliability of the parallel units is reported
