kind: script
title: Replacement of a multistate deteriorating system (Joseph, 1997)
script: ../../experiments/papers/control_limit_replacement_multistate.py
files:
  record: data/mean_sojourn_sets.csv
inputs:
  # A replacement at level c costs fixed + per_level c, and level j costs running j per unit of time.
  prices: {fixed: 100, per_level: 10, running: 20}
  equal: {mean: 2, levels: 20, prices: {fixed: 200, per_level: 10, running: 25}}
  curve_means: [1, 2, 3, 4, 5, 6]
  # The chapter prints no curves over time, so these stays are choices made here. The limit is level 4.
  exponential: {means: [1, 2, 3], time: 4}
  gamma: {shapes: [2.5, 1.5, 3], scales: [1, 2, 0.5], time: 9}
  weibull: {shapes: [2, 3, 1.5], scales: [4, 3, 2], time: 10}
