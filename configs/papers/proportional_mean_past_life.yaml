kind: script
title: Regression for the mean past lifetime (Mansourvar and Asadi, 2017)
script: ../../experiments/papers/proportional_mean_past_life.py
files:
  lives: data/synthetic_past_life.csv
inputs:
  # The paper has no data. These are the values from which the lives were simulated.
  coefficients: {z1: 0.3, z2: -0.4}
  baseline_slope: 0.3333333333333333
  times: [3, 5, 8]
  weibull: {shape: 2, scale: 1, time: 1.5}
