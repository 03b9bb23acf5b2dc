kind: script
title: The Harris extended two-parameter Lindley law (Thomas, Tomy and Jose, 2021)
script: ../../experiments/papers/harris_extended_lindley.py
files:
  wheaton: data/wheaton_river.csv
inputs:
  # The printed estimates of lam, k, beta and theta, from which the fits start.
  printed:
    wheaton: [0.0417, 7.4455, 3.1565, 0.1119]
    bladder: [0.0783, 0.845, 1.311, 0.0615]
  shapes: [2, 2, 2, 2]
  age: 1.0 # of the mean residual life
  confidences: [0.75, 0.9, 0.95, 0.99]
  most_failures: 10
  times: [0.4, 0.56, 0.72, 0.88, 1, 1.5, 2, 2.5]
  ratios: [2, 4, 6, 8, 10, 12]
  example: {units: 10, failures: 2, time: 0.56}
