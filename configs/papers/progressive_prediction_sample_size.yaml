kind: script
title: Sample size for prediction under progressive censoring (Basiri and MirMostafaee, 2017)
script: ../../experiments/papers/progressive_prediction_sample_size.py
inputs:
  # In Table 1 both tests withdraw all survivors at their last failure.
  units: 20
  future_units: 20
  rate: 1.0
  prices: {fixed: 1.0, per_time: 1.0, per_unit: 0.2}
  ranks: [1, 3, 5, 8, 10]
  errors: [0.1, 0.2, 0.3]
  budgets: [5.5, 6, 7]
  # The failure counts on either side of two close calls.
  shown: {error: [11, 12], cost: [8, 9]}
  # A gamma prior with a whole shape, the observed test, and the future one.
  example: {shape: 2, rate: 1.5, failures: 8, total: 9.3, removals: [2, 0, 3, 0, 5], rank: 4, level: 0.95}
