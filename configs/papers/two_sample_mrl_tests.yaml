kind: script
title: Comparing the mean residual life of two groups (Sharafi, 2017)
script: ../../experiments/papers/two_sample_mrl_tests.py
inputs:
  # The mean residual life is mu - c t.
  mu: 2
  c: 0.3
  # The size of the local alternative, and the share of the first sample.
  v: 1
  share: 0.5
  # Made-up samples: the paper has no data.
  x: [3, 7, 12, 15, 21, 26, 34, 48, 55, 80]
  y: [5, 12, 19, 30, 41, 52, 66, 73, 95, 120, 160, 210]
  # Exponential samples of this size, with these ratios of means.
  size: 20
  ratios: [1, 1.5, 2]
  replicates: 4000
  level: 0.05
