kind: script
title: Entropy between two quantiles (Shokrani and Khorashadizadeh, 2017)
script: ../../experiments/papers/interval_quantile_entropy.py
inputs:
  interval: [0.2, 0.7]
  # The probability that divides the past entropy from the residual entropy.
  split: 0.4
  rate: 2
  pareto: {shape: 3, scale: 2}
  power: {shape: 2, scale: 3}
  weibull: {shape: 2, scale: 1.5}
  # The upper probabilities of the figure.
  curve: [0.25, 1, 31]
